"""Chooses the stretch of a survey on which passes are made, and reads it as a survey of its own."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from demultiple.arrays import Flags, Floats, Integers
from demultiple.axes import Axes
from demultiple.methods import Step, Survey
from demultiple.methods.base.profile import high_fold_rows
from demultiple.methods.srme import geometry
from demultiple.methods.srme.neighbours import NeighbourSrme

# A line's prediction reads half a spread to either side in each of its two usual iterations. So the
# middle third of three spreads gets what it would on the whole line.
_SPREADS = 3
_FEWEST_CMPS = 48
_MOST_BYTES = 2**30  # of its samples
_NEARLY_ALL = 0.75  # of a survey, which is then taken whole
_ROWS_AT_ONCE = 64


@dataclass(frozen=True)
class Stretch:
    """The survey's `rows`, and those among them that are `judged`, counted from their first.
    `is_cut` says that its size kept it shorter than the steps would have it."""

    rows: slice
    judged: Integers
    is_cut: bool = False

    @staticmethod
    def around(middle: int, survey: Survey, steps: Sequence[Step]) -> Stretch:
        """For these `steps` with passes, about the row `middle`."""
        axes, count = survey.axes, len(survey.axes.cmp)
        wanted = max(_FEWEST_CMPS, *(_cmps_for(step, survey, middle) for step in steps))
        wanted = count if wanted >= _NEARLY_ALL * count else wanted
        most = int(_MOST_BYTES // (4 * int(axes.fold.max()) * axes.samples))
        length = min(wanted, max(most, _FEWEST_CMPS))
        if length == count:
            return Stretch(slice(0, count), high_fold_rows(axes.fold))
        first = min(max(middle - length // 2, 0), count - length)
        rows, is_inner = slice(first, first + length), 3 * np.arange(length) // length == 1
        return Stretch(rows, high_fold_rows(axes.fold[rows], is_inner), length < wanted)

    def described(self, axes: Axes) -> str:
        """A sentence, given the whole survey's `axes`."""
        cmp = axes.cmp[self.rows]
        if len(cmp) == len(axes.cmp):
            return "The passes were made over the whole survey, as in a run."
        return (
            f"The passes were made over CMPs {cmp[0]} to {cmp[-1]}, which are {len(cmp):,} of "
            f"{len(axes.cmp):,}, and every flow was judged on the middle third of those."
            + " That is less than three spreads, so a run may predict better."
            * self.is_cut
        )


def with_offsets_at_hand(survey: Survey) -> Survey:
    """Passes ask for the offsets of whole spreads, which files give only with their samples."""
    fold = survey.axes.fold
    offsets = np.full((len(fold), fold.max()), np.nan)
    live = np.zeros(offsets.shape, bool)
    for first in range(0, len(fold), _ROWS_AT_ONCE):
        rows = slice(first, min(first + _ROWS_AT_ONCE, len(fold)))
        slots = rows, slice(fold[rows].max())
        offsets[slots], live[slots] = survey.offset_reader(rows)()

    def read(rows: slice | Integers) -> tuple[Floats, Flags]:
        return offsets[rows, : fold[rows].max()].copy(), live[rows, : fold[rows].max()].copy()

    def offset_reader(rows: slice | Integers) -> Callable[[], tuple[Floats, Flags]]:
        return partial(read, rows)

    return replace(survey, offset_reader=offset_reader)


def _cmps_for(step: Step, survey: Survey, middle: int) -> int:
    """0 if it reads only the nearest CMPs, or if the survey has no spacing to go by."""
    if isinstance(step, NeighbourSrme):
        return 0
    run = geometry.run_around(survey, middle)
    spacing = getattr(step, "cmp_spacing", None) or geometry.course_of(survey, run).spacing
    if not spacing > 0:
        spacing = geometry.spacing_from_offsets(geometry.offsets_in(survey, run))
    far = max(survey.profile.typical_offsets, default=0)
    return round(_SPREADS * far / spacing) if spacing > 0 else 0
