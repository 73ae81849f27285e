"""The velocity function that is offered for picking at a CMP, and the correction made of it."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from demultiple.arrays import Flags, Floats, Integers
from demultiple.errors import InputError
from demultiple.methods.base.profile import evenly_spaced
from demultiple.runs.velocity_analysis import EVERY
from demultiple.store.base import Axes
from demultiple.velocity import VelocityField
from demultiple.velocity.corrections import CorrectedField, Correction, function_at
from demultiple.viewer.edits import Edit, Place

Curve = tuple[Floats, Floats]  # times in s, and velocities

_MOST_PICKS = 30  # A function with more, as from a cube, is offered with fewer.
_TOLERANCE = 0.002  # of the velocity, where picks are left out
_APART = 0.04  # of the record
_SCANNED, _MARGINS, _LEAST_SPAN = 100, (0.8, 1.3), 2.0
_MOST_OFF = 4  # times slower than the panel starts
_MOST_REACH = 10_000


@dataclass(frozen=True)
class Picking:
    """The `base` picks of a run, without any corrections, on the `axes` of its result."""

    base: VelocityField
    axes: Axes

    @cached_property
    def by_bin(self) -> bool:
        """Corrections are placed as the picks are."""
        if len(self.base.functions) > 1:
            return self.base.by_bin
        # Unlike `is_area`, this takes in a diagonal line, whose saved corrections are by bin.
        return self.axes.bins is not None and bool(np.ptp(self.axes.bins, axis=0).all())

    @cached_property
    def places(self) -> Integers:
        """(cmp, 2)"""
        if self.by_bin and self.axes.bins is not None:
            return self.axes.bins
        return np.column_stack([0 * self.axes.cmp, self.axes.cmp])

    @cached_property
    def usual_reach(self) -> int:
        """In CMPs: the picker's spacing, or less on a short line."""
        return int(np.clip(len(np.unique(self.places[:, 1])) // 6, 2, EVERY))

    @cached_property
    def scanned(self) -> Floats:
        """The velocities of every semblance panel, so that its axis stays still."""
        some = evenly_spaced(len(self.base.functions), 200)
        speeds = np.concatenate([self.base.functions[number].arrays()[1] for number in some])
        fastest = max(_MARGINS[1] * speeds.max(), _LEAST_SPAN * speeds.min())
        return np.linspace(_MARGINS[0] * speeds.min(), fastest, _SCANNED)

    def place(self, row: int) -> Place:
        return int(self.places[row, 0]), int(self.places[row, 1])

    def field(self, edit: Edit, place: Place) -> VelocityField:
        """Good for this `place` alone."""
        where = np.array([place])
        return CorrectedField(self.base, edit.corrections.values(), where[:, 1], where)

    def curve(self, edit: Edit, place: Place) -> Curve:
        """The picks at `place`. Between functions, as few as give the velocities there."""
        where = np.array([place])
        field = self.field(edit, place).around(where[:, 1], where)
        curves = [function.arrays() for function in field.functions]
        picked = len(curves) == 1 and (len(self.base.functions) == 1 or self._is_picked(place))
        if place in edit.corrections:
            return curves[0]
        # A pick beyond the record could not be reached on the page.
        first, last = self.axes.times[[0, -1]]
        times = np.unique(np.concatenate([own for own, _ in curves]).clip(first, last))
        if picked and len(times) <= _MOST_PICKS:
            return times, np.interp(times, *curves[0])
        return _simplified(times, field.at(where[:, 1], times, where)[0], _APART * (last - first))

    def neighbours(self, edit: Edit, place: Place) -> dict[Place, Curve]:
        """The nearest function to each side."""
        places = self.picked_places(edit)
        away, found = (places - place) / self._steps, {}
        for axis in range(2):
            for side in (places[:, axis] < place[axis], places[:, axis] > place[axis]):
                if side.any():
                    across, along = places[side][np.hypot(*away[side].T).argmin()].tolist()
                    found[across, along] = self.curve(edit, (across, along))
        return found

    def picked_places(self, edit: Edit) -> Integers:
        """(function, 2), of the picks and the corrections. A lone function has no place."""
        own = self.base.places if len(self.base.functions) > 1 else np.empty((0, 2))
        return np.vstack([own, np.reshape(list(edit.corrections), (-1, 2))]).astype(np.int64)

    def are_among(self, rows: Integers, places: Integers) -> Flags:
        return np.isin(self.places[rows] @ [2**32, 1], places @ [2**32, 1])

    def reach_of(self, correction: Correction) -> int:
        """In CMPs."""
        return max(correction.reach[1] // int(self._steps[1]), 1)

    def reached(self, corrections: Sequence[Correction], rows: slice = slice(None)) -> Flags:
        """(cmp,) whether any of the `corrections` changes the velocities there."""
        places = self.places[rows]
        found = np.zeros(len(places), bool)
        for correction in corrections:
            found |= correction.strength(places) > 0
        return found

    def correction(self, place: Place, curve: Curve, reach: int) -> Correction:
        """Of picks in any order. `reach` is in CMPs."""
        times, velocities = np.array(curve, float)
        if not len(times):
            raise InputError("a function needs at least one pick")
        order = times.argsort()
        function = function_at(times[order], velocities[order], place, self.by_bin)
        if velocities.min() < self.scanned[0] / _MOST_OFF:
            raise InputError(f"{velocities.min():g} is not a seismic velocity in this survey")
        across, along = (checked_reach(reach) * self._steps).tolist()
        return Correction(function, (across if self.by_bin else 1, along))

    def name(self, place: Place) -> str:
        return "IL {}, XL {}".format(*place) if self.by_bin else f"CMP {place[1]}"

    def _is_picked(self, place: Place) -> bool:
        return bool((self.base.places == place).all(1).any())

    @cached_property
    def _steps(self) -> Integers:
        """(2,) the usual steps in the numbering."""
        gaps = [np.diff(np.unique(numbers)) for numbers in self.places.T]
        return np.array([int(np.median(own)) if len(own) else 1 for own in gaps])


def checked_reach(reach: int) -> int:
    if not 1 <= reach <= _MOST_REACH:
        raise InputError(f"the reach is a number of CMPs from 1 to {_MOST_REACH:,}, not {reach}")
    return reach


def interval_velocities(curve: Curve) -> Curve:
    """By Dix's equation: the (pick + 1,) times that bound the layers, and their (pick,) velocities.
    A velocity is NaN where the picks fall faster than any earth allows."""
    times, velocities = (values[curve[0] > 0] for values in curve)
    bounds = np.append(0, times)
    squares = np.diff(np.append(0, velocities**2 * times)) / np.diff(bounds)
    return bounds, np.sqrt(np.where(squares > 0, squares, np.nan))


def _simplified(times: Floats, velocities: Floats, gap: float) -> Curve:
    """Picks that are at least `gap` apart in time, so that each can be taken hold of."""
    kept = np.unique([0, len(times) - 1])
    while len(kept) < _MOST_PICKS:
        misfit = np.abs(np.interp(times, times[kept], velocities[kept]) / velocities - 1)
        misfit[np.abs(times[:, None] - times[kept]).min(1) < gap] = 0
        if misfit.max() <= _TOLERANCE:
            break
        kept = np.union1d(kept, misfit.argmax())
    return times[kept], velocities[kept]
