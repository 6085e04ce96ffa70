"""Where blocks of work run. Results come back in order, so workers never change a number."""

import os
from collections import deque
from collections.abc import Callable, Generator, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any, Protocol, TypeVar

import numpy as np

from torchrel.base.errors import InputError

Task = TypeVar("Task")
Outcome = TypeVar("Outcome")
Awaited = TypeVar("Awaited", covariant=True)


class Executor(Protocol):
    def map(
        self, work: Callable[[Task], Outcome], tasks: Iterable[Task]
    ) -> Generator[Outcome, None, None]:
        """Yield `work(task)` in order, running only a few tasks ahead of the consumer.

        `work` holds the large, shared data and tasks are small. Both must pickle.
        """


def block_generator(seed: int, *block: int) -> np.random.Generator:
    """The random numbers of one block, which depend on nothing but the seed and its number."""
    return np.random.default_rng(np.random.SeedSequence(seed, spawn_key=block))


class Pending(Protocol[Awaited]):
    def result(self) -> Awaited: ...

    def cancel(self) -> object: ...


def in_order(
    submit: Callable[[Task], Pending[Outcome]], tasks: Iterable[Task], threads: Callable[[], int]
) -> Generator[Outcome, None, None]:
    """Keep two tasks under way for each of the threads, whose number may change."""
    pending: deque[Pending[Outcome]] = deque()
    try:
        for task in tasks:
            pending.append(submit(task))
            if len(pending) > 2 * threads():
                yield pending.popleft().result()
        while pending:
            yield pending.popleft().result()
    finally:
        for future in pending:
            future.cancel()


@dataclass(frozen=True)
class Threads:
    workers: int

    def map(
        self, work: Callable[[Task], Outcome], tasks: Iterable[Task]
    ) -> Generator[Outcome, None, None]:
        if self.workers == 1:
            yield from map(work, tasks)
            return
        with ThreadPoolExecutor(self.workers) as pool:
            yield from in_order(lambda task: pool.submit(work, task), tasks, lambda: self.workers)


def local_threads(workers: int | None = None) -> Threads:
    """`workers` threads, or one for each core that this process may use."""
    if workers is None:
        allowed = getattr(os, "sched_getaffinity", None)
        return Threads(len(allowed(0)) if allowed else os.cpu_count() or 1)
    if not isinstance(workers, int | np.integer) or workers < 1:
        raise InputError(f"workers must be a whole number of at least 1, not {workers!r}")
    return Threads(workers)


@contextmanager
def open_executor(workers: int | None = None, scheduler: Any = None) -> Iterator[Executor]:
    """Local threads, or the Dask cluster given by an address or a client."""
    if scheduler is None:
        yield local_threads(workers)
        return
    from torchrel.base.cluster import connect

    with connect(scheduler) as cluster:
        yield cluster
