"""Where velocities are picked, and on which CMPs."""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np

from demultiple.arrays import Floats, Integers
from demultiple.axes import Axes
from demultiple.methods.base.profile import high_fold_rows

EVERY, SUPERGATHER = 20, 3  # CMPs
_LEAST_TRACES = 60  # a supergather of low fold takes in more CMPs, up to three times as many
_LEAST_FOLD_FRACTION = 0.5  # picks are needed towards the ends of a line too, where the fold falls


def locations(axes: Axes, every: int) -> Integers:
    """Rows at about every so many CMPs, in 3-D on every so many inlines, among those of useful
    fold. Both ends are always among them."""
    rows = pickable_rows(axes)
    if axes.bins is None:
        return thinned(rows, every)
    inlines = axes.bins[rows, 0]
    lines = thinned(np.unique(inlines), every)
    return np.concatenate([thinned(rows[inlines == line], every) for line in lines])


def pickable_rows(axes: Axes) -> Integers:
    return high_fold_rows(axes.fold, share=_LEAST_FOLD_FRACTION)


def thinned(values: Integers, every: int) -> Integers:
    """About one in `every`, with both ends."""
    count = -(-(len(values) - 1) // every) + 1
    return values[np.unique(np.linspace(0, len(values) - 1, count).round().astype(np.int64))]


def supergather_at(axes: Axes, row: int, size: int) -> slice:
    size = int(np.clip(_LEAST_TRACES // axes.fold[row], size, 3 * size))
    near = np.arange(max(row - (size - 1) // 2, 0), min(row + size // 2 + 1, len(axes.cmp)))
    if axes.bins is None:
        near = near[np.abs(axes.cmp[near] - axes.cmp[row]) <= 4 * size]
    else:
        near = near[axes.bins[near, 0] == axes.bins[row, 0]]
    return slice(int(near[0]), int(near[-1]) + 1)


def spaced(axes: Axes, rows: Iterable[int], every: int) -> Floats:
    """(place, 2) lines and positions of the `rows`, in steps of so many CMPs. Where a survey is too
    small for one such step, its own length is taken."""
    places, steps = axes.places, []
    for numbers in map(np.unique, places.T):
        apart = np.median(np.diff(numbers)) if len(numbers) > 1 else 1
        steps.append(apart * np.clip(len(numbers) - 1, 1, every))
    return places[list(rows)] / np.array(steps)


def on_middle_line(axes: Axes, rows: Iterable[int]) -> list[int]:
    """Those of the `rows` that a section shows, in order: all, or in 3-D one inline's."""
    chosen = np.array(sorted(rows))
    lines = axes.places[chosen, 0]
    return list(map(int, chosen[lines == np.sort(lines)[len(lines) // 2]]))
