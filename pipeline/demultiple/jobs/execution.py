"""Runs tasks on Dask: in threads of this process, or on a `distributed` cluster.

A task is a callable that reads its own data, writes its own chunk, and returns a few numbers.
Tasks are made as they are needed, so neither this process nor a scheduler holds a survey's worth.
"""

from __future__ import annotations

import contextlib
import itertools
import sys
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Protocol

import dask.system
import dask.threaded
from threadpoolctl import threadpool_limits
from tqdm import tqdm

from demultiple import storage
from demultiple.errors import DemultipleError, InputError, RunError
from demultiple.store.lock import Claim

if TYPE_CHECKING:
    from distributed import Client

Task = Callable[[], Any]
DEFAULT_WORKER_TIMEOUT_S = 60.0
_WAVE = 1024  # tasks to a local graph
_MOST_FAILURES_IN_A_ROW = 4


@dataclass(frozen=True)
class Failure:
    """Stands for the result of a task that raised."""

    error: DemultipleError


class Executor(Protocol):
    def execute(self, tasks: Iterable[Task], on_done: Callable[[Any], None]) -> None:
        """Call `on_done` in this thread with each task's result or `Failure`, in any order."""

    def check(self, inputs: Sequence[str], claim: Claim | None) -> None:
        """Raise unless every worker can read `inputs`, and write in the claimed folder."""


@contextlib.contextmanager
def executor_for(
    workers: int | None = None,
    scheduler: str | None = None,
    client: Client | None = None,
    worker_timeout: float = DEFAULT_WORKER_TIMEOUT_S,
) -> Iterator[Executor]:
    if sum(choice is not None for choice in (workers, scheduler, client)) > 1:
        raise InputError("give only one of workers, scheduler and client")
    if workers is not None and workers < 1:
        raise InputError(f"--workers must be 1 or more, not {workers}")
    if scheduler is None and client is None:
        yield Threads(workers or dask.system.CPU_COUNT)
        return
    from demultiple.jobs.cluster import Cluster  # importing distributed takes half a second

    with contextlib.closing(Cluster(client, scheduler, worker_timeout)) as cluster:
        yield cluster


@dataclass(frozen=True)
class Threads:
    """Dask's threaded scheduler. The kernels, FFTs and BLAS all release the GIL."""

    workers: int

    def execute(self, tasks: Iterable[Task], on_done: Callable[[Any], None]) -> None:
        def after_task(key: Any, result: Any, *_: Any) -> None:
            on_done(result)

        remaining = iter(tasks)
        with threadpool_limits(1), ThreadPoolExecutor(self.workers) as pool:
            while wave := list(itertools.islice(remaining, _WAVE)):
                # Dask starts with the last name; counting down keeps to the order of the file.
                graph = {
                    f"task-{_WAVE - n:04}": (attempt, Opaque(task)) for n, task in enumerate(wave)
                }
                callbacks = [(None, None, None, after_task, None)]
                dask.threaded.get(graph, list(graph), pool=pool, callbacks=callbacks, chunksize=1)

    def check(self, inputs: Sequence[str], claim: Claim | None) -> None:
        """Threads see what this process sees."""


class Opaque:
    """Keeps Dask from searching a task's fields for keys."""

    def __init__(self, task: Task) -> None:
        self._task = task

    def __call__(self) -> Any:
        return self._task()


def attempt(task: Task) -> Any:
    """The task's result, or a `Failure`, so that one task does not stop the others."""
    try:
        return storage.retrying(task)
    except DemultipleError as error:
        return Failure(error)
    except Exception as error:
        return Failure(RunError(explain(error)))


def explain(error: BaseException) -> str:
    return storage.redacted(f"{type(error).__name__}: {error}")


def see_through(
    executor: Executor,
    tasks: Iterable[Task],
    on_done: Callable[[Any], int],
    *,
    label: str,
    total: int,
    unit: str = "CMP",
    progress: bool = False,
) -> None:
    """Run all `tasks` under a progress bar; `on_done` returns how much of `total` each finished.

    A failed task does not stop the rest, unless several fail in a row or the input is at fault.
    The first failure is raised at the end.
    """
    failures: list[DemultipleError] = []
    in_a_row = 0

    def receive(result: Any) -> None:
        nonlocal in_a_row
        if not isinstance(result, Failure):
            in_a_row = 0
            bar.update(on_done(result))
            return
        failures.append(result.error)
        in_a_row += 1
        if in_a_row >= _MOST_FAILURES_IN_A_ROW or isinstance(result.error, InputError):
            raise result.error

    pace = 0.2 if sys.stderr and sys.stderr.isatty() else 10  # a log file wants few lines
    hidden = not (progress and total)
    with tqdm(total=total, desc=label, unit=f" {unit}", disable=hidden, mininterval=pace) as bar:
        executor.execute(tasks, receive)
    if failures:
        raise failures[0]
