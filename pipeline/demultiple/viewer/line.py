"""The line that a CMP lies on: the way along it, its stack, and in 3-D the map around it."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from demultiple.arrays import Floats, Integers
from demultiple.places import is_area
from demultiple.reporting.pictures import Panels, cell_means
from demultiple.store.base import Axes
from demultiple.store.result import FAILED, OK
from demultiple.viewer.images import Images
from demultiple.viewer.run import OpenRun

_MOST_TRACES, _MOST_CHUNKS = 600, 160  # that are read for a stack
_MOST_MARKS = 1000  # of each kind
_MOST_CELLS = 300  # along a side of the map
_MUCH_HELD_BACK = 0.5


@dataclass(frozen=True)
class Lines:
    """A 2-D survey is one line, along which the CMP numbers count. In 3-D the lines are inlines."""

    axes: Axes

    @cached_property
    def is_area(self) -> bool:
        return is_area(self.axes.bins)

    @cached_property
    def places(self) -> Integers:
        """(cmp, 2): the line, and the position along it."""
        if self.is_area and self.axes.bins is not None:
            return self.axes.bins
        return np.column_stack([0 * self.axes.cmp, self.axes.cmp])

    def rows_of(self, line: int) -> Integers:
        """In order along it."""
        rows = np.flatnonzero(self.places[:, 0] == line)
        return rows[self.places[rows, 1].argsort(kind="stable")]

    def nearest(self, line: float, position: float) -> int:
        """The row of the nearest CMP on the nearest line."""
        rows = self.rows_of(self.places[np.abs(self.places[:, 0] - line).argmin(), 0])
        return int(rows[np.abs(self.places[rows, 1] - position).argmin()])

    def along(self, row: int, count: int) -> int:
        rows = self.rows_of(self.places[row, 0])
        return int(rows[np.clip(np.flatnonzero(rows == row)[0] + count, 0, len(rows) - 1)])

    def across(self, row: int, count: int) -> int:
        lines, (line, position) = np.unique(self.places[:, 0]), self.places[row]
        other = np.clip(np.searchsorted(lines, line) + count, 0, len(lines) - 1)
        return self.nearest(lines[other], position)


@dataclass(frozen=True, eq=False)
class Section:
    """A part of a line. `ratios` are P/M "before" and "after" at the `positions`, and `marks`
    are the positions of the CMPs that carry each flag."""

    stack: Images
    positions: Integers
    ratios: dict[str, Floats]
    marks: dict[str, Integers]

    @staticmethod
    def read(run: OpenRun, lines: Lines, line: int, span: tuple[float, float]) -> Section:
        """A long part is decimated, so that few files are read; a shorter `span` shows more."""
        rows = lines.rows_of(line)
        first, stop = np.searchsorted(lines.places[rows, 1], span)
        rows = rows[max(first - 1, 0) : stop + 1]
        chunks = len(np.unique(rows // run.result.chunking.cmps))
        shown = _decimated(rows, _MOST_CHUNKS if chunks > _MOST_CHUNKS else _MOST_TRACES)
        before, after = run.stacks(shown)
        panels = Panels("Stack", before, after, run.axes.times, lines.places[shown, 1], "")
        some = _decimated(rows, _MOST_MARKS)
        ratios = {"before": run.tables["pm_input"][some], "after": run.tables["pm_output"][some]}
        marks = {kind: lines.places[own, 1] for kind, own in flagged(run, rows).items()}
        return Section(Images.of(panels), lines.places[some, 1], ratios, marks)


def flagged(run: OpenRun, rows: Integers) -> dict[str, Integers]:
    """For each flag, those of the `rows` that carry it."""
    status = run.tables["status"][rows]
    kinds = {
        "held back": run.tables["held_back"][rows] > _MUCH_HELD_BACK,
        "passed through": (status != OK) & (status != FAILED),
        "failed": status == FAILED,
    }
    return {kind: _decimated(rows[chosen], _MOST_MARKS) for kind, chosen in kinds.items()}


def gain_map(run: OpenRun, lines: Lines) -> tuple[Floats, Floats]:
    """The (inline, crossline) gain in P/M in dB, and the (2, 2) limits of those two axes."""
    bins = lines.places
    with np.errstate(all="ignore"):
        gain = 20 * np.log10(run.tables["pm_output"] / run.tables["pm_input"])
    steps = np.array([np.diff(np.unique(numbers)).min() for numbers in bins.T])
    limits = np.stack([bins.min(0) - steps / 2, bins.max(0) + steps / 2], 1)
    cells = np.minimum(np.ptp(bins, axis=0) // steps + 1, _MOST_CELLS).tolist()
    means = cell_means(bins, gain, cells, limits).astype(np.float32)
    # The browser smooths an image, so a large cell is drawn as many small ones.
    return means.repeat(_MOST_CELLS // cells[0], 0).repeat(_MOST_CELLS // cells[1], 1), limits


def _decimated(rows: Integers, most: int) -> Integers:
    return rows[np.linspace(0, len(rows) - 1, min(most, len(rows))).round().astype(np.int64)]
