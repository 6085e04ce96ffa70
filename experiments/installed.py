"""Every verb on RTS-79, from a wheel installed outside the checkout; then an install from git.

It installs the last commit. Dependencies come from the running environment.
"""

import os
import shlex
import shutil
import subprocess
import sys
import tempfile
import time
from pathlib import Path

ROOT = Path(__file__).parents[1]
COMMANDS = """
evaluate rts79 --save rts79.torchrel
sensitivity rts79.torchrel --bus 19
elcc rts79 --load peak --unit G22
reinforce rts79 --load peak --budget 10 --costs data/rts79-costs-fictional.csv
simulate rts79 --years 30 --log log.csv
cutsets rts79 --order 2
uncertainty rts79 --load peak --model models/priors-triangular.toml --draws 200 --method exact
invert rts79.torchrel --indices indices.csv --unknown G22:failure_rate
infer rts79.torchrel --interruptions log.csv --start 2001-01-01 --end 2030-11-25 \
    --unknown G22:failure_rate
storm rts79 --forecast data/hurricane/fictional-forecast.csv --model models/rts79-regions.toml
fit-hazard data/hurricane/simulated-observations.csv --out fitted.toml
trace rts79 --load peak
convert rts79 --out folder
report rts79 --load peak --out report.html
"""


def install(source: str, target: Path) -> dict[str, str]:
    pip = [sys.executable, "-m", "pip", "install", "--quiet", "--no-deps", "--target"]
    subprocess.run([*pip, target, source], check=True, stderr=subprocess.DEVNULL)
    return os.environ | {
        "PYTHONPATH": str(target),
        "PATH": f"{target / 'bin'}{os.pathsep}{os.environ['PATH']}",
    }


def run(line: str, folder: Path, environment: dict[str, str]) -> int:
    start = time.perf_counter()
    words = ["torchrel", *shlex.split(line)]
    done = subprocess.run(
        words, cwd=folder, env=environment, capture_output=True, text=True, check=False
    )
    print(
        f"exit {done.returncode} in {time.perf_counter() - start:4.0f} s: torchrel {line}",
        flush=True,
    )
    if done.returncode:
        print(done.stderr)
    return done.returncode


def main(folder: Path) -> bool:
    url = f"git+{ROOT.as_uri()}"
    wheel = [sys.executable, "-m", "pip", "wheel", "--quiet", "--no-deps", "--wheel-dir"]
    subprocess.run([*wheel, folder, url], check=True, stderr=subprocess.DEVNULL)
    from_wheel = install(str(next(folder.glob("*.whl"))), folder / "wheel")
    for name in ("data", "models"):
        shutil.copytree(ROOT / name, folder / name)
    (folder / "indices.csv").write_text("bus,index,value\n,eens,1400\n")
    failed = [run(line, folder, from_wheel) for line in COMMANDS.strip().splitlines()]
    print("From a git URL:")
    return any([*failed, run("evaluate rts79", folder, install(url, folder / "git"))])


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        sys.exit(main(Path(scratch)))
