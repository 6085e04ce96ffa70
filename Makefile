PYTHON ?= python3
BIN := .venv/bin
PIP := $(BIN)/pip install --quiet --no-compile --constraint constraints.txt
# The tests run in one process for each core, so each keeps to one thread.
ONE_THREAD := OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1 MKL_NUM_THREADS=1

.PHONY: demo test lint kernel wheel experiments

demo: .venv/installed
	$(BIN)/torchrel evaluate rts79

test: .venv/installed-dev
	$(MAKE) --no-print-directory --jobs 2 --output-sync lint kernel wheel
	$(ONE_THREAD) $(BIN)/pytest --quiet --numprocesses auto --dist loadfile

lint: .venv/installed-dev
	$(BIN)/ruff check
	$(BIN)/ruff format --check
	$(BIN)/lint-imports
	$(BIN)/mypy

# Compiles the kernel once, where every test process would otherwise do so.
kernel: .venv/installed-dev
	$(BIN)/torchrel evaluate data/valley > /dev/null

wheel: .venv/installed-dev
	$(ONE_THREAD) bash .ci/check-wheel

experiments: .venv/installed-dev
	$(ONE_THREAD) $(BIN)/python -m experiments

$(BIN)/pip:
	$(PYTHON) -m venv .venv

.venv/installed: pyproject.toml constraints.txt | $(BIN)/pip
	$(PIP) --editable .
	touch $@

.venv/installed-dev: pyproject.toml constraints.txt | $(BIN)/pip
	$(PIP) --editable '.[dev]'
	touch $@ .venv/installed
