"""What a task is, and how a batch of them is seen through.

A task is a callable that reads its own data, writes its own chunk, and returns a few numbers.
Tasks are made as they are needed, so neither this process nor a scheduler holds a survey's worth.
"""

from __future__ import annotations

import sys
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, Protocol

from tqdm import tqdm

from demultiple.errors import DemultipleError, InputError, RunError
from demultiple.files import storage
from demultiple.store.lock import Claim, LostClaimError
from demultiple.store.pinned import StoreChangedError

Task = Callable[[], Any]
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

    A failed task does not stop the rest, unless several fail in a row, the input is at fault or
    has changed, or the folder has passed to another job. The first failure is raised at the end.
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
        hopeless = isinstance(result.error, InputError | LostClaimError | StoreChangedError)
        if hopeless or in_a_row >= _MOST_FAILURES_IN_A_ROW:
            raise result.error

    pace = 0.2 if sys.stderr and sys.stderr.isatty() else 10  # a log file wants few lines
    hidden = not (progress and total)
    with tqdm(total=total, desc=label, unit=f" {unit}", disable=hidden, mininterval=pace) as bar:
        executor.execute(tasks, receive)
    if failures:
        raise failures[0]


def results_of(executor: Executor, tasks: Iterable[Task], label: str) -> list[Any]:
    """In the order of the `tasks`, each of which returns a few numbers."""
    numbered = [partial(_numbered, number, task) for number, task in enumerate(tasks)]
    found: dict[int, Any] = {}

    def keep(result: tuple[int, Any]) -> int:
        found.update([result])
        return 1

    see_through(executor, numbered, keep, label=label, total=len(numbered))
    return [found[number] for number in sorted(found)]


def _numbered(number: int, task: Task) -> tuple[int, Any]:
    return number, task()
