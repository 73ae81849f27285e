"""Blends the picks of neighbouring places, time by time, by the evidence for each.

A neighbour's pick tells of the velocity here, but is off by its own error and by what the earth
changes on the way. Its weight falls with the sum of those two variances. So a sharp pick stays as
it is, and a vague one gives way to the nearest good ones. A pick on a multiple can be sharp too, so
a weighted median comes first, and picks far from it lose their weight. That also keeps a real step
in velocity from being smeared.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy

from demultiple.arrays import Floats, Integers

SLOWEST_LAYER = 0.92  # A layer has at least this fraction of the RMS velocity above it.
ASSUMED, BORROWED, MEASURED = range(3)  # what a blended pick rests on

_NEIGHBOURS = 12
# These are fractions of the velocity, set by hand.
_CHANGE = 0.02  # the usual change from one place to the next
_BLUNDER = 0.025  # In the median, no pick counts as sharper than this.
_AGREEING = 0.04  # A pick this far from the median has half its weight.
_RESOLVED = 0.06  # A pick with a greater error does not count as measured.
_GUESS = 0.3  # the error of a pick that only continues a trend


@dataclass(frozen=True)
class Picks:
    """Those of one place, from its first reflection down.

    times, velocities: (pick,) in s, and in units of length per s.
    errors: (pick,) the fraction by which each velocity may be off.
    water: the velocity of water if the first reflection is a sea floor, and else 0.
    """

    times: Floats
    velocities: Floats
    errors: Floats
    water: float

    def as_lists(self) -> list[Any]:
        return [self.times.tolist(), self.velocities.tolist(), self.errors.tolist(), self.water]

    @staticmethod
    def from_lists(*lists: Any) -> Picks:
        times, velocities, errors, water = lists
        return Picks(np.array(times), np.array(velocities), np.array(errors), water)


@dataclass(frozen=True)
class Blended:
    """`support` (pick,) says whether each velocity is `MEASURED` on a reflection at its own place,
    `BORROWED` from reflections nearby, or `ASSUMED`."""

    times: Floats
    velocities: Floats
    support: Integers


def blended(picks: Sequence[Picks], places: Floats) -> list[Blended]:
    """The `picks` at (place, 2) `places`, which are about 1 apart, each blended with its
    neighbours'."""
    count = min(_NEIGHBOURS + 1, len(picks))
    distances, nearest = scipy.spatial.KDTree(places).query(places, list(range(1, count + 1)))
    return [
        _blend([picks[n] for n in near], apart)
        for near, apart in zip(nearest, distances, strict=True)
    ]


def _blend(picks: list[Picks], distances: Floats) -> Blended:
    """At the first of the `picks`. Arrays are (place, time)."""
    times = _times_for(picks)
    speeds, errors = np.stack([_carried(other, picks[0], times) for other in picks], 1)
    variances = errors**2 + (_CHANGE * distances[:, None]) ** 2
    median = _weighted_median(speeds, 1 / (variances + _BLUNDER**2))
    weights = 1 / (variances**2 * (1 + (np.log(speeds / median) / _AGREEING) ** 6))
    weights /= weights.sum(0)
    velocities = (weights * speeds).sum(0)
    on_reflections = (errors < _RESOLVED) & (np.abs(np.log(speeds / velocities)) < _AGREEING)
    nearby = np.where((weights * on_reflections).sum(0) > 0.5, BORROWED, ASSUMED)
    support = np.where(on_reflections[0], MEASURED, nearby)
    return Blended(times, _physical(times, velocities), support)


def _times_for(picks: list[Picks]) -> Floats:
    """The place's own. On land, one without near offsets sees no shallow reflections, and takes
    the earlier times of the nearest place that has some."""
    own = picks[0]
    top = own.times[0] - np.ptp(own.times[:2]) / 2
    earlier = (other.times[(other.times < top) & (other.errors < _RESOLVED)] for other in picks[1:])
    above = np.empty(0) if own.water else next(filter(len, earlier), np.empty(0))
    return np.concatenate([above, own.times])


def _carried(picks: Picks, to: Picks, times: Floats) -> Floats:
    """(2, time) velocities and errors of `picks`, as they would be at the place of `to`.

    At sea the sediments go along, under another depth of water. Water of velocity w and two-way
    time T moves a pick from t to t + T, and adds w² T to its v² t.
    """
    deeper = to.times[0] - picks.times[0] if picks.water and to.water else 0.0
    moved, velocities = picks.times + deeper, picks.velocities
    if deeper:
        squares = (velocities**2 * picks.times + picks.water**2 * deeper) / moved
        velocities = np.sqrt(np.maximum(squares, min(velocities.min(), picks.water) ** 2))
        # The first pick is of the water itself.
        velocities[0] = picks.velocities[0]
    sharpness = np.interp(times, moved, picks.errors.clip(1e-4, _GUESS) ** -2.0)
    sharpness[(times < moved[0]) & ~np.isclose(times, moved[0])] = 1.0
    return np.array([np.interp(times, moved, velocities), sharpness**-0.5])


def _weighted_median(values: Floats, weights: Floats) -> Floats:
    order = values.argsort(0)
    below = np.take_along_axis(weights, order, 0).cumsum(0)
    middle = (below >= below[-1] / 2).argmax(0)
    return np.take_along_axis(values, order, 0)[middle, np.arange(values.shape[1])]


def _physical(times: Floats, velocities: Floats) -> Floats:
    """Weights that change with time can make a layer slower than any in the picks."""
    velocities = velocities.copy()
    for n in np.flatnonzero(times[:-1] > 0):
        above = times[n] / times[n + 1]
        least = velocities[n] * np.sqrt(above + (1 - above) * SLOWEST_LAYER**2)
        velocities[n + 1] = max(velocities[n + 1], least)
    return velocities
