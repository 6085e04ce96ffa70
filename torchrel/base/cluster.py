"""An executor on a Dask cluster.

Dask sees only bytes and functions of the standard library. So it cannot rearrange a task's tuples
or hand back read-only arrays, the scheduler needs no torchrel, and a worker that lacks it fails
with an ordinary error.
"""

import math
import operator
import pickle
import threading
import time
import uuid
from collections import Counter
from collections.abc import Callable, Generator, Iterable, Iterator
from concurrent.futures import CancelledError
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any
from weakref import WeakValueDictionary

from torchrel import __version__
from torchrel.base.errors import InputError
from torchrel.base.executor import Executor, Outcome, Task, in_order
from torchrel.base.progress import report_progress

_CONNECT_SECONDS = 5.0
_SECONDS_WITHOUT_WORKERS = 60.0
_POLL_SECONDS = 1.0


@contextmanager
def connect(scheduler: Any) -> Iterator[Executor]:
    """The cluster at an address, or that of a `distributed.Client`, which is left open."""
    try:
        from distributed import Client
    except ImportError:
        raise InputError(
            "a scheduler needs the package distributed, which torchrel's extra 'dask' installs"
        ) from None
    if isinstance(scheduler, Client):
        if scheduler.asynchronous or scheduler.status != "running":
            state = "asynchronous" if scheduler.asynchronous else scheduler.status
            raise InputError(f"the Dask client is {state}; a running, blocking one is needed")
        yield _Cluster(scheduler)
        return
    if not (isinstance(scheduler, str) and scheduler.strip()):
        raise InputError(
            "scheduler must be an address such as tcp://HOST:8786, or a distributed.Client, "
            f"not {scheduler!r}"
        )
    try:
        client = Client(scheduler, timeout=_CONNECT_SECONDS, set_as_default=False)
    except OSError:
        raise InputError(
            f"no Dask scheduler answered at {scheduler} within {_CONNECT_SECONDS:g} seconds; "
            "check the address, and that `dask scheduler` is running there"
        ) from None
    except (ValueError, TypeError, ImportError, RuntimeError) as error:
        raise InputError(f"the scheduler {scheduler} cannot be used: {error}") from None
    try:
        yield _Cluster(client)
    finally:
        client.close()


class _Parcel:
    """The work of one map. It travels as bytes, and each worker unpacks it once."""

    def __init__(self, name: str, packed: bytes, version: str) -> None:
        self._name, self._packed, self._version = name, packed, version
        self._work: Callable[[Any], Any] | None = None
        self._unpacking = threading.Lock()

    def __reduce__(self) -> tuple[Any, ...]:
        return _arrived, (self._name, self._packed, self._version)

    def __sizeof__(self) -> int:
        """Dask weighs this before it moves a block to another worker."""
        return len(self._packed)

    def __call__(self, task: bytes) -> bytes:
        if self._version != __version__:
            raise InputError(
                f"a Dask worker has torchrel {__version__}, and this is {self._version}; "
                "install the same version on every worker"
            )
        with self._unpacking:
            if self._work is None:
                self._work = pickle.loads(self._packed)
        return _packed(self._work(pickle.loads(task)))


_parcels_here: WeakValueDictionary[str, _Parcel] = WeakValueDictionary()


def _arrived(name: str, packed: bytes, version: str) -> _Parcel:
    return _parcels_here.setdefault(name, _Parcel(name, packed, version))


def _packed(value: Any) -> bytes:
    import cloudpickle  # comes with Dask, and also packs classes that a user defined in a notebook

    return bytes(cloudpickle.dumps(value))


class _Cluster:
    def __init__(self, client: Any) -> None:
        self._client, self._address = client, client.scheduler.address
        self._threads: dict[str, int] = {}  # of each worker
        self._asked_at = -math.inf

    def map(
        self, work: Callable[[Task], Outcome], tasks: Iterable[Task]
    ) -> Generator[Outcome, None, None]:
        # The parcel is the outcome of a task, which the scheduler can run again. Scattered data
        # would be lost with the workers that held it.
        packed = _packed(_Parcel(uuid.uuid4().hex, _packed(work), __version__))
        parcels: dict[str | None, Any] = {None: self._submit("work", None, pickle.loads, packed)}
        running: list[tuple[str | None, Any]] = []

        def submit(task: Task) -> _Block:
            running[:] = [(worker, future) for worker, future in running if not future.done()]
            worker = self._idlest(Counter(worker for worker, _ in running))
            if worker not in parcels:
                # Dask drops the replicas on idle workers, so each holds one under a key of its own.
                parcels[worker] = self._submit("copy", worker, operator.getitem, [parcels[None]], 0)
            future = self._submit("block", worker, operator.call, parcels[worker], _packed(task))
            running.append((worker, future))
            return _Block(self, future)

        try:
            yield from in_order(submit, tasks, lambda: max(sum(self._workers().values()), 1))
        finally:
            for parcel in parcels.values():
                parcel.release()

    def _idlest(self, busy: Counter[str | None]) -> str | None:
        """Left to itself, Dask would queue the blocks on the worker that first held the parcel."""
        threads = self._workers()
        return min(threads, key=lambda worker: busy[worker] / threads[worker], default=None)

    def _submit(self, kind: str, worker: str | None, function: Any, *arguments: Any) -> Any:
        import dask

        preferred = {} if worker is None else {"workers": [worker], "allow_other_workers": True}
        key = f"torchrel-{kind}-{uuid.uuid4().hex}"
        # Dask's warning about a large task advises scattering it.
        quiet = dask.config.set({"distributed.admin.large-graph-warning-threshold": "1 PB"})
        with quiet, self._plain_errors():
            return self._client.submit(function, *arguments, key=key, **preferred)

    def _workers(self) -> dict[str, int]:
        if time.monotonic() - self._asked_at >= _POLL_SECONDS:
            with self._plain_errors():
                try:
                    self._threads = self._client.nthreads()
                except OSError:
                    raise self._lost() from None
            self._asked_at = time.monotonic()
        return self._threads

    def outcome(self, future: Any) -> Any:
        """Wait for as long as there is a worker. Dask itself reruns what a dead one held."""
        staffed_at, patience = time.monotonic(), _POLL_SECONDS
        while True:
            with self._plain_errors():
                try:
                    return pickle.loads(future.result(timeout=patience))
                except TimeoutError:
                    if future.status == "error":
                        future.result()
            # A timeout abandons a transfer, so a large outcome gets longer each time.
            patience = 2 * patience if future.done() else _POLL_SECONDS
            if self._workers():
                staffed_at = time.monotonic()
                continue
            waited = (time.monotonic() - staffed_at) / _SECONDS_WITHOUT_WORKERS
            report_progress("Waiting for a Dask worker", waited)
            if waited >= 1:
                raise InputError(
                    f"the Dask scheduler at {self._address} has had no worker for "
                    f"{_SECONDS_WITHOUT_WORKERS:g} seconds; start one with "
                    f"`dask worker {self._address}`"
                )

    def _lost(self) -> InputError:
        return InputError(f"lost the Dask scheduler at {self._address}, or it cancelled the work")

    @contextmanager
    def _plain_errors(self) -> Iterator[None]:
        from distributed import KilledWorker

        try:
            yield
        except KilledWorker:
            raise InputError(
                "one block of work was running on several Dask workers as they died; "
                "see their logs, and give them more memory or fewer threads"
            ) from None
        except ImportError as error:
            raise InputError(
                f"a Dask worker cannot load the work ({error}); install the same packages there"
            ) from None
        except Exception as error:
            if isinstance(error, CancelledError) or self._client.status != "running":
                raise self._lost() from None
            raise


@dataclass(frozen=True)
class _Block:
    cluster: _Cluster
    future: Any

    def result(self) -> Any:
        try:
            return self.cluster.outcome(self.future)
        finally:
            self.future.release()

    def cancel(self) -> None:
        # Unlike Dask's cancel, this does not wait for a scheduler that may be gone.
        self.future.release()
