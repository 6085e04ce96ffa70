"""The Dask executor, on a scheduler and workers that are separate processes on loopback."""

import os
import socket
import subprocess
import sys
import time
from contextlib import ExitStack, contextmanager
from functools import cache

import numpy as np
import pandas as pd
import pytest
import torch

import torchrel as tr
from tests.conftest import ROOT
from torchrel.base import cluster as cluster_module
from torchrel.base.executor import open_executor
from torchrel.base.progress import listening

distributed = pytest.importorskip("distributed")


@contextmanager
def closed_port():
    """An address that refuses connections: the port is ours, and nothing listens on it."""
    with socket.socket() as held:
        held.bind(("127.0.0.1", 0))
        yield f"tcp://127.0.0.1:{held.getsockname()[1]}"


class LocalProcesses:
    def __init__(self, folder, stack):
        self.folder, self.stack, self.workers = folder, stack, {}
        with closed_port() as self.address:
            port = self.address.rpartition(":")[2]
        # Without a dashboard the scheduler still serves HTTP, by default on every interface.
        self.scheduler = self._start(
            "scheduler", "--port", port, "--dashboard-address", "127.0.0.1:0"
        )
        self.client = stack.enter_context(
            distributed.Client(self.address, timeout=120, set_as_default=False)
        )

    def _start(self, *words):
        process = subprocess.Popen(
            [sys.executable, "-m", "dask", *words, "--host", "127.0.0.1", "--no-dashboard"],
            cwd=self.folder,
            env={**os.environ, "OMP_NUM_THREADS": str(torch.get_num_threads())},
            stdout=subprocess.DEVNULL,
            stderr=subprocess.DEVNULL,
        )
        self.stack.callback(process.wait)
        self.stack.callback(process.kill)
        return process

    def staff(self, count):
        while len(self.workers) < count:
            options = ("--nthreads", "1", "--no-nanny", "--dashboard-address", "127.0.0.1:0")
            process = self._start("worker", self.address, *options, "--local-directory", ".")
            self.workers[process.pid] = process
        self.client.wait_for_workers(count, timeout=120)

    def kill(self, pid):
        process = self.workers.pop(pid)
        process.kill()
        process.wait()
        while len(self.client.nthreads()) > len(self.workers):
            time.sleep(0.02)


@pytest.fixture(scope="module")
def processes(tmp_path_factory):
    with ExitStack() as stack:
        yield LocalProcesses(tmp_path_factory.mktemp("cluster"), stack)


@pytest.fixture
def cluster(processes):
    processes.staff(2)
    return processes


@pytest.fixture
def unstaffed(tmp_path):
    with ExitStack() as stack:
        yield LocalProcesses(tmp_path, stack)


def compiled(**where):
    return tr.evaluate(tr.compile(tr.load_case("rts79"), load="peak", precision=0.02, **where))


def simulated(**where):
    return tr.simulate(tr.load_case("rbts"), years=1000, **where)


def stormed(**where):
    system = tr.load_case("rbts")
    multipliers = pd.DataFrame({"hour": [1, 2, 3], "component": "L1", "multiplier": 500.0})
    return tr.storm(system, multipliers=multipliers, method="importance", precision=0.05, **where)


def traced(**where):
    return tr.trace(tr.load_case("rts79"), load="peak", precision=0.05, **where)


def assert_same(first, second):
    assert first.tables.keys() == second.tables.keys()
    for name, table in first.tables.items():
        pd.testing.assert_frame_equal(table, second.tables[name], check_exact=True)


@cache
def locally(study):
    return study(workers=1)


@pytest.mark.parametrize("study", [compiled, simulated, stormed, traced])
def test_numbers_equal_the_local_ones(study, cluster):
    assert_same(locally(study), study(scheduler=cluster.address))


def test_the_command_takes_an_address(cluster, run_json):
    words = ("simulate", ROOT / "data" / "valley", "--years", 50)
    assert run_json(*words, "--scheduler", cluster.address) == run_json(*words)


@pytest.mark.parametrize("study", [compiled, simulated, stormed, traced])
def test_a_killed_worker_changes_no_number(study, cluster, monkeypatch):
    # The newest goes, since it takes seconds for a worker to load torch.
    victim, outcome, waits = list(cluster.workers)[-1], cluster_module._Cluster.outcome, []

    def kill_part_way(self, future):
        waits.append(future)
        if len(waits) == 2:
            cluster.kill(victim)
        return outcome(self, future)

    monkeypatch.setattr(cluster_module._Cluster, "outcome", kill_part_way)
    assert_same(locally(study), study(scheduler=cluster.client))
    assert len(waits) > 2
    assert cluster.client.status == "running"


def identifying_work():
    """Defined here so that it travels by value: the workers cannot import the tests."""

    class Work:
        def __init__(self):
            self.large = np.arange(2_000_000)  # above the size at which Dask warns

        def __setstate__(self, state):
            vars(self).update(state, copy=(os.getpid(), time.monotonic_ns()))

        def __call__(self, task):
            time.sleep(0.02)
            return int(self.large[task]), self.copy

    return Work()


def test_every_worker_gets_the_work_once(cluster):
    with open_executor(scheduler=cluster.client) as executor:
        outcomes = executor.map(identifying_work(), range(30))
        first = [next(outcomes) for _ in range(10)]
        time.sleep(3)  # Dask's memory manager looks for idle replicas every 2 seconds
        values, copies = zip(*first, *outcomes, strict=True)
    assert values == tuple(range(30))
    assert sorted(pid for pid, _ in set(copies)) == sorted(cluster.workers)


def test_the_work_outlives_every_worker_that_held_it(cluster):
    with open_executor(scheduler=cluster.client) as executor:
        outcomes = executor.map(identifying_work(), range(20))
        values = [next(outcomes)[0] for _ in range(5)]
        for pid in list(cluster.workers):
            cluster.kill(pid)
        cluster.staff(2)
        values += [value for value, _ in outcomes]
    assert values == list(range(20))


def test_a_map_that_stops_early_leaves_nothing_on_the_cluster(cluster):
    with open_executor(scheduler=cluster.client) as executor:
        outcomes = executor.map(abs, range(10**9))
        assert next(outcomes) == 0
        outcomes.close()
    deadline = time.monotonic() + 30
    while cluster.client.run_on_scheduler(lambda dask_scheduler: len(dask_scheduler.tasks)):
        assert time.monotonic() < deadline
        time.sleep(0.05)


def test_errors_on_a_worker_come_back(cluster, monkeypatch):
    with open_executor(scheduler=cluster.client) as executor:
        with pytest.raises(ZeroDivisionError):
            list(executor.map(lambda task: 1 / task, [1, 0]))
        with pytest.raises(tr.InputError, match=r"cannot load the work.*no_such_package"):
            list(executor.map(__import__, ["no_such_package"]))
        monkeypatch.setattr(cluster_module, "__version__", "0.0")
        with pytest.raises(tr.InputError, match="install the same version"):
            list(executor.map(abs, [1]))


def test_a_scheduler_without_workers_and_then_its_loss(unstaffed, monkeypatch):
    monkeypatch.setattr(cluster_module, "_POLL_SECONDS", 0.1)
    with open_executor(scheduler=unstaffed.address) as executor:
        with monkeypatch.context() as patch:
            patch.setattr(cluster_module, "_SECONDS_WITHOUT_WORKERS", 0.3)
            with pytest.raises(tr.InputError, match=r"no worker for 0\.3 seconds"):
                list(executor.map(abs, [1]))
        unstaffed.client.close()
        with (
            listening(lambda *_: unstaffed.scheduler.kill()),
            pytest.raises(tr.InputError, match="lost the Dask scheduler"),
        ):
            list(executor.map(abs, [1]))
    with pytest.raises(tr.InputError, match="client is closed"):
        simulated(scheduler=unstaffed.client)


def test_an_unreachable_scheduler(run, monkeypatch):
    monkeypatch.setattr(cluster_module, "_CONNECT_SECONDS", 0.3)
    with closed_port() as address:
        outcome = run("simulate", "rbts", "--years", 10, "--scheduler", address)
    assert outcome.exit_code == 2
    assert f"no Dask scheduler answered at {address}" in outcome.stderr


@pytest.mark.parametrize("scheduler", ["", 8786, "tcp://127.0.0.1:port", "nonsense://127.0.0.1:0"])
def test_what_is_no_address(scheduler):
    with pytest.raises(tr.InputError, match="scheduler"), open_executor(scheduler=scheduler):
        pass


def test_a_missing_package(monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    with closed_port() as address, pytest.raises(tr.InputError, match="extra 'dask'"):
        simulated(scheduler=address)
