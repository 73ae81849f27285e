"""Corrections by hand, each of which changes the velocities only within its reach.

A function added to ordinary picks moves every CMP up to the next ones, however far those are, and
in 3-D it changes the triangles. So corrections are kept apart from the picks, and laid over them.
"""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from demultiple.arrays import Floats, Integers
from demultiple.errors import InputError
from demultiple.velocity.field import BY_BIN, BY_CMP, VelocityField, VelocityFunction
from demultiple.velocity.weights import Overlaid

_MOST_PLACES = 10**7


@dataclass(frozen=True)
class Correction:
    """The `function` holds at its own CMP or bin. Elsewhere the picks change by the same factor,
    which fades to 1 over the half-width `reach`, in the numbers of `function.place`."""

    function: VelocityFunction
    reach: tuple[int, int]

    def __post_init__(self) -> None:
        if self.function.cmp is None and self.function.key[0] != BY_BIN:
            raise InputError("a correction needs a CMP, or an inline and a crossline")
        if len(self.reach) != 2 or min(self.reach) < 1:
            raise InputError("the reach of a correction must be 1 or more")

    def strength(self, points: Integers) -> Floats:
        """(point,) from 1 at its place to 0 at its reach, for (point, 2) places."""
        return (1 - np.abs(points - self.function.place) / self.reach).clip(0).prod(1)


class CorrectedField(VelocityField):
    """The `base` field, but for a function of its own at each place that a correction reaches.
    All other places keep their functions and weights, and so their velocities bit for bit.

    Give the `cmp` numbers and `bins` of a survey to have it serve only those, which costs less.
    """

    def __init__(
        self,
        base: VelocityField,
        corrections: Iterable[Correction],
        cmp: Integers | None = None,
        bins: Integers | None = None,
    ) -> None:
        self.base, self.corrections = base, sorted(corrections, key=lambda c: c.function.key)
        ways = {correction.function.key[0] for correction in self.corrections}
        ways |= {base.placed_by} if len(base.functions) > 1 else set()
        if len(ways) > 1:
            raise InputError(
                f"the picks and their corrections are placed by {' and by '.join(sorted(ways))}; "
                "they must be placed alike"
            )
        if len({own.function.key for own in self.corrections}) < len(self.corrections):
            raise InputError("two corrections are given for one place")
        self.placed_by = min(ways, default=BY_CMP)
        self.by_bin, self.alternatives, self.guessed = self.placed_by == BY_BIN, (), False
        if self.by_bin and cmp is not None and bins is None:
            raise InputError("the corrections are placed by inline and crossline; the CMPs are not")
        self.functions = list(base.functions)
        points = self._within_reach() if cmp is None else self._points(cmp, bins)
        reached = [points[correction.strength(points) > 0] for correction in self.corrections]
        points = np.unique(np.concatenate([points[:0], *reached]).astype(np.int64), axis=0)
        self._weights = Overlaid(base._weights, points, len(base.functions))
        self._centres = np.reshape([c.function.place for c in self.corrections], (-1, 2))
        self._reaches = np.reshape([c.reach for c in self.corrections], (-1, 2))
        self.functions += [self._function_at(point) for point in points]
        self.places = np.concatenate([base.places, points])

    def _within_reach(self) -> Integers:
        reaches = [correction.reach for correction in self.corrections]
        if sum(4 * across * along for across, along in reaches) > _MOST_PLACES:
            raise InputError("the corrections reach too far to be read without their survey")
        boxes = [
            np.mgrid[1 - across : across, 1 - along : along].reshape(2, -1).T + c.function.place
            for c, (across, along) in zip(self.corrections, reaches, strict=True)
        ]
        return np.concatenate([np.empty((0, 2), np.int64), *boxes])

    def _function_at(self, point: Integers) -> VelocityFunction:
        which = np.flatnonzero((np.abs(point - self._centres) < self._reaches).all(1))
        near = [self.corrections[number] for number in which]
        strengths = np.concatenate([correction.strength(point[None]) for correction in near])
        if strengths.max() == 1:
            return near[strengths.argmax()].function
        places = np.vstack([point, self._centres[which]])
        index, weight = self.base.blend(places[:, 1], places)
        drawn_on = [self.base.functions[number] for number in np.unique(index[weight > 0])]
        curves = [function.arrays() for function in (*(c.function for c in near), *drawn_on)]
        times = np.unique(np.concatenate([own for own, _ in curves]))
        here, *there = self.base.at(places[:, 1], times, places)
        wanted = [np.interp(times, *curve) for curve in curves[: len(near)]]
        # Near its own place a correction outweighs all others, so that it holds there exactly.
        weights = strengths / (1 - strengths)
        weights *= min(strengths.sum(), 1) / weights.sum()
        changed = here * np.exp((weights[:, None] * np.log(np.divide(wanted, there))).sum(0))
        return function_at(times, changed, (int(point[0]), int(point[1])), self.by_bin)


def function_at(
    times: Floats, velocities: Floats, place: tuple[int, int], by_bin: bool
) -> VelocityFunction:
    """The function whose `VelocityFunction.place` is `place`."""
    if by_bin:
        return VelocityFunction(times, velocities, None, *place)
    return VelocityFunction(times, velocities, place[1])
