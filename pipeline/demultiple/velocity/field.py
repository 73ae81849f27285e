"""Velocity functions, and the field that they make together."""

from __future__ import annotations

import copy
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from demultiple.arrays import Floats, Integers
from demultiple.errors import InputError
from demultiple.units import WATER_VELOCITY
from demultiple.velocity.weights import Listed, Rows, Weights, weights_for

# The ways to say where a function is.
BY_CMP, BY_BIN, BY_SHOT_POINT, BY_XY = "CMP", "inline and crossline", "shot point", "X and Y"

_SEDIMENT = (1650.0, 24.0)  # m/s: interval velocity at the sea floor, and its gain in a period


@dataclass(frozen=True)
class VelocityFunction:
    """Picks at one place: times in s, increasing, and velocities in length units per second.

    The place is `cmp`, or `inline` and `crossline`, or `shot_point`, or `x` and `y`. A function
    with no place holds everywhere.
    """

    times: ArrayLike
    velocities: ArrayLike
    cmp: int | None = None
    inline: int | None = None
    crossline: int | None = None
    shot_point: float | None = None
    x: float | None = None
    y: float | None = None

    def __post_init__(self) -> None:
        times, velocities = self.arrays()
        if times.ndim != 1 or not times.size or times.shape != velocities.shape:
            raise InputError("a velocity function needs one velocity for each of its times")
        if not (np.isfinite(times).all() and (np.diff(times) > 0).all()):
            raise InputError("the times of a velocity function must increase")
        if not (np.isfinite(velocities) & (velocities > 0)).all():
            raise InputError("velocities must be positive")

    def arrays(self) -> tuple[Floats, Floats]:
        return np.asarray(self.times, float), np.asarray(self.velocities, float)

    @property
    def place(self) -> tuple[int, int]:
        """(line, position along it): inline and crossline in 3-D, else 0 and the CMP."""
        if self.inline is not None and self.crossline is not None:
            return self.inline, self.crossline
        return 0, self.cmp or 0

    @property
    def key(self) -> tuple[str, float, float]:
        """How the function is placed, and where. A place of one number comes after a 0."""
        if self.inline is not None and self.crossline is not None:
            return BY_BIN, self.inline, self.crossline
        if self.cmp is None and self.x is not None and self.y is not None:
            return BY_XY, self.x, self.y
        if self.cmp is None and self.shot_point is not None:
            return BY_SHOT_POINT, 0, self.shot_point
        return BY_CMP, 0, self.cmp or 0


class VelocityField:
    """Interpolates as Seismic Unix's sunmo does: velocity linearly in time, 1/v² linearly between
    CMPs, constant beyond the ends. In 3-D, along each picked inline and then between inlines, or
    within triangles if the picks are scattered.

    `alternatives` are the same functions placed in other ways, for a survey that these places do
    not fit. With `guessed`, the file did not say which of the ways is meant.
    """

    def __init__(
        self,
        functions: Sequence[VelocityFunction],
        *,
        alternatives: Sequence[VelocityField] = (),
        guessed: bool = False,
    ) -> None:
        self.functions = sorted(functions, key=lambda function: function.key)
        self.alternatives, self.guessed = alternatives, guessed
        keys = [function.key for function in self.functions]
        if not keys:
            raise InputError("there are no velocity functions")
        if len(set(keys)) < len(keys):
            raise InputError("two velocity functions are given for one place")
        self.placed_by, other = keys[0][0], keys[-1][0]
        if other != self.placed_by:
            raise InputError(f"some functions are placed by {self.placed_by}, others by {other}")
        self.by_bin = self.placed_by == BY_BIN
        self.places: Floats = np.array([key[1:] for key in keys], float)
        self._weights: Weights = weights_for(self.places) if self.by_bin else Rows(self.places)

    def blend(self, cmp: Integers, bins: Integers | None = None) -> tuple[Integers, Floats]:
        """The functions that each CMP draws on and their weights, both (cmp, 4).

        `bins` is (cmp, 2), inline and crossline; picks placed that way need it.
        """
        return self._weights(self._points(cmp, bins))

    def _points(self, cmp: Integers, bins: Integers | None) -> Floats:
        if self.by_bin and bins is not None:
            return np.asarray(bins)
        if self.placed_by != BY_CMP and len(self.functions) > 1:
            raise InputError(
                f"the picks are placed by {self.placed_by}, and only CMP numbers are known here; "
                "`run`, `probe` and `apply_flow` place such picks by the survey's headers"
            )
        return np.column_stack([np.zeros(len(cmp)), cmp])

    def around(self, cmp: Integers, bins: Integers | None = None) -> VelocityField:
        """The smallest field that gives the same velocities at these CMPs."""
        index, weight = self.blend(cmp, bins)
        used, part = np.unique(index[weight > 0]), copy.copy(self)
        part.functions, part.alternatives = [self.functions[number] for number in used], ()
        part.places = self.places[used]
        if isinstance(self._weights, Rows):
            part._weights = Rows(part.places)
        else:  # Fewer places could form other triangles, so the weights themselves are kept.
            index = np.searchsorted(used, index).clip(0, len(used) - 1)
            part._weights = Listed(self._points(cmp, bins), index, weight)
        return part

    def at(self, cmp: ArrayLike, times: Floats, bins: Integers | None = None) -> Floats:
        """(cmp, time) velocities at the given CMP numbers and times in s."""
        index, weight = self.blend(np.atleast_1d(np.asarray(cmp)), bins)
        used, where = np.unique(index, return_inverse=True)
        chosen = (self.functions[number] for number in used)
        curves = np.array([np.interp(times, *function.arrays()) for function in chosen])
        slowness2 = (1 / curves**2)[where.reshape(index.shape)]
        return 1 / np.sqrt((slowness2 * weight[..., None]).sum(1))


def ordinary_velocity(times: Floats, water_bottom: float, period: float) -> Floats:
    """RMS velocities in m/s of water over ordinary sediments: a guess, for want of picks. Its
    scale is the data's `period`, in s, so the sediments gain 600 m/s in a second at 25 Hz."""
    top, gradient, water = _SEDIMENT[0], _SEDIMENT[1] / period, max(water_bottom, period / 40)
    below = np.maximum(times - water, 0)
    squares = ((top + gradient * below) ** 3 - top**3) / (3 * gradient)
    return np.sqrt((squares + WATER_VELOCITY**2 * water) / (water + below))
