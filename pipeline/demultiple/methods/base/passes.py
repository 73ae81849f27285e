"""Passes over a whole survey, by which a step predicts from more than one gather.

A step says what each pass computes. The `Workspace` sees to where it runs and is held: in a run
that is a store with a ledger and a task for each shard, and otherwise an array in memory.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from typing import Any, Protocol

import numpy as np

from demultiple.arrays import Flags, Floats, Integers
from demultiple.axes import Axes
from demultiple.errors import RunError
from demultiple.methods.base.diagnostics import Diagnosed, Diagnostics, as_columns

Computation = Callable[[], Floats | Diagnosed]


@dataclass(frozen=True)
class Pass:
    """Samples for every CMP, which are computed for a few neighbouring rows at a time.

    Attributes
    ----------
    computation : callable
        For a slice of rows it returns a function of no arguments, which is pickled and called on
        a worker. That returns their (cmp, offset, time) samples, with as many slots as their
        highest fold, or a `Diagnosed`. A CMP's samples must not depend on the rest of the slice.
    depends_on : callable
        It returns a (cmp,) digest of all that each CMP's samples depend on, such as
        `Survey.surroundings` gives. The step's settings, its code and the profile count anyway.
    prepare : callable, optional
        It is called first, with (cmp,) flags of the CMPs that have to be computed, and writes as
        much of any earlier pass as those read.
    half_width : int
        The rows that a computation reads on each side. If they are many, tasks are made larger.
    samples : int, optional
        The samples in a slot, if they differ from the survey's.
    slots : int, optional
        The slots of every CMP, if they hold something else than its traces. Each can then be read
        alone, with `Volume.read_slot`.
    """

    computation: Callable[[slice], Computation]
    depends_on: Callable[[], Integers]
    prepare: Callable[[Flags], None] | None = None
    half_width: int = 0
    samples: int | None = None
    slots: int | None = None

    def axes_on(self, survey: Axes) -> Axes:
        """Return the axes of what the pass writes.

        Parameters
        ----------
        survey : Axes
            Those of the survey.
        """
        fold = np.full_like(survey.fold, self.slots) if self.slots else survey.fold
        return replace(survey, fold=fold, samples=self.samples or survey.samples)


class Volume(Protocol):
    """What a pass wrote. It is small enough for a task to carry."""

    def read(self, rows: slice, slots: int) -> Floats:
        """Return a new (cmp, offset, time) array.

        Parameters
        ----------
        rows : slice
            The CMPs.
        slots : int
            How many of their first slots to read.
        """

    def read_slot(self, rows: slice, slot: int) -> Floats:
        """Return one slot as (cmp, sample), of a pass that has `slots` of its own.

        Parameters
        ----------
        rows : slice
            The CMPs.
        slot : int
            Its number, from 0.
        """


class Workspace(Protocol):
    """Where the earlier passes of a prediction run. They are removed once it is whole."""

    def volume(self, name: str) -> Volume:
        """Return the volume of a pass, which need not have been written yet.

        Parameters
        ----------
        name : str
            The pass's name, which must suit a file.
        """

    def write(self, name: str, work: Pass, needed: Flags | None = None) -> None:
        """Bring a volume up to date, reusing what is there.

        Parameters
        ----------
        name : str
            As for `volume`.
        work : Pass
            What it is to hold.
        needed : ndarray of bool, (cmp,), optional
            The CMPs that will be read. By default all are.
        """

    def results(self, label: str, tasks: Iterable[Callable[[], Any]]) -> list[Any]:
        """Run some tasks side by side, and return their results in order.

        Parameters
        ----------
        label : str
            What messages call them.
        tasks : iterable of callable
            Each takes no arguments, and returns a few numbers.
        """


def carried_out(
    computation: Computation, fold: Integers, samples: int, kind: type[Diagnostics] | None
) -> tuple[Floats, dict[str, Floats]]:
    """The samples of CMPs with this (cmp,) `fold`, zero in their empty slots, and the (cmp,)
    columns of their diagnostics."""
    made = computation()
    found, diagnostics = made if isinstance(made, Diagnosed) else (made, ())
    traces = np.asarray(found, np.float32)
    if traces.shape != (shape := (len(fold), int(fold.max()), samples)):
        raise RunError(f"its pass gave samples of the shape {traces.shape}, not {shape}")
    filled = np.arange(shape[1]) < fold[:, None]
    if not filled.all():
        traces = np.where(filled[..., None], traces, 0)
    return traces, as_columns(kind, diagnostics, len(fold))
