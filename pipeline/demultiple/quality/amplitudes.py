"""The amplitudes of a run's strongest horizons against offset, before and after.

Horizons are tracked on the envelopes of both stacks, so that one which the run destroyed is still
found. Multiples are then told by their times and their own velocities, and not by what the run did
to them or by its picks.
"""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from demultiple.arrays import Floats, Integers
from demultiple.quality.following import Corrected, Event, follow
from demultiple.transforms.bandwidth import reflection_period_of
from demultiple.transforms.filters import analytic
from demultiple.transforms.gain import balancing_gain
from demultiple.transforms.tracking import strongest_horizons

MOST_HORIZONS = 5
_TRACKED, _TRACKED_ALONE = 20, 60  # horizons on a line, and in a lone gather, where they cost less
_BALANCE = 25  # dominant periods
_FINEST = 8  # samples in a dominant period are enough for tracking
_CLASSES = 8  # of offset
_ENOUGH_GATHERS = 4  # for their scatter to give an error
_CURVED, _SAME_TIME = 0.5, 0.75  # dominant periods
_SAME_SLOWNESS = 0.95  # a ratio of squares
_MOST_BOUNCES = 4
_LEAST_DELAY = 0.8  # water times; under a dipping sea floor a multiple comes early
# With less, other events hide a horizon in the input, and their removal would pass for its loss.
_LEAST_SEMBLANCE = 0.3


@dataclass(frozen=True)
class Horizon:
    """times: (trace,) on the stack in s, with NaN beyond its ends.
    events: as it is in each gather.
    is_curved: after NMO it still curves down.
    may_be_multiple: its time or its velocity is that of a multiple of a horizon above.
    """

    times: Floats
    events: list[Event]
    is_curved: bool = False
    may_be_multiple: bool = False

    @cached_property
    def time(self) -> float:
        return float(np.nanmedian(self.times))

    @cached_property
    def slowness2(self) -> float:
        return float(np.median([event.slowness2 for event in self.events]))

    @property
    def semblance(self) -> float:
        return float(np.median([event.semblance for event in self.events]))

    @property
    def kept(self) -> float:
        """The mean amplitude after, over that before."""
        return _ratio(self._amplitudes[1], self._amplitudes[0], self._units)[0]

    @property
    def kept_error(self) -> float:
        """Two standard errors of `kept`."""
        return _ratio(self._amplitudes[1], self._amplitudes[0], self._units)[1]

    def by_offset(self) -> tuple[Floats, Floats, Floats]:
        """The (class,) mean offsets of some classes; their (2, class) amplitudes before and after,
        as fractions of the mean before; and two standard errors of those."""
        distances = np.concatenate([event.distances for event in self.events])
        sizes = [len(event.distances) for event in self.events]
        usual = np.repeat([event.amplitudes[0].mean() for event in self.events], sizes)
        count = int(np.clip(max(sizes) // 2, 1, _CLASSES))
        numbers = np.digitize(distances, np.quantile(distances, np.arange(1, count) / count))
        classes = [numbers == number for number in np.unique(numbers)]
        ratios = [
            [_ratio(side[own], usual[own], self._units[own]) for own in classes]
            for side in self._amplitudes
        ]
        means, errors = np.moveaxis(np.array(ratios), 2, 0)
        return np.array([distances[own].mean() for own in classes]), means, errors

    @cached_property
    def _amplitudes(self) -> Floats:
        return np.concatenate([event.amplitudes for event in self.events], 1)

    @cached_property
    def _units(self) -> Integers:
        """A gather's traces share their errors, so with gathers enough they count as one."""
        sizes = [len(event.distances) for event in self.events]
        gathers = np.repeat(np.arange(len(sizes)), sizes)
        return gathers if len(sizes) >= _ENOUGH_GATHERS else np.arange(len(gathers))


def _ratio(values: Floats, scales: Floats, units: Integers) -> tuple[float, float]:
    """The sum of `values` over that of `scales`, and two standard errors of it, from the scatter
    among the independent `units` that they belong to. One unit gives the error NaN."""
    ratio, free = values.sum() / scales.sum(), len(np.unique(units)) - 1 or np.nan
    misfits = np.bincount(units, values - ratio * scales) / scales.sum()
    return float(ratio), float(2 * np.linalg.norm(misfits) * np.sqrt(1 + 1 / free))


def strongest(
    stacks: Floats,
    times: Floats,
    first_reflection: Floats,
    gathers: Mapping[int, Corrected],
    has_sea_floor: bool,
) -> list[Horizon]:
    """The first reflection and the strongest horizons that a run put at risk, from the top down.

    stacks: (2, trace, time) before and after. times: (time,) in s.
    first_reflection: (trace,) in s, with NaN where it is not known.
    gathers: some of the stack's CMPs, by their trace in it.
    """
    known = np.flatnonzero(np.isfinite(first_reflection))
    if len(times) < 2 or not len(known):
        return []
    interval, period = float(times[1] - times[0]), reflection_period_of(stacks.sum(0))
    first = np.interp(np.arange(len(first_reflection)), known, first_reflection[known])
    tracked = []
    for path in _paths(stacks, (first - times[0]) / interval, _end(gathers.values()), period):
        starts = [(gather, int(path[at])) for at, gather in gathers.items() if path[at] >= 0]
        if events := follow(starts, times, period):
            tracked.append(Horizon(times[0] + interval * path, events))
    primaries = _without_multiples(tracked, first, period * interval, has_sea_floor)
    return _chosen(primaries, float(np.median(first)) * (1 + has_sea_floor), float(times[-1]))


def _end(gathers: Iterable[Corrected]) -> float:
    """The sample at which NMO has taken a quarter of the traces out of the record. Below it, the
    stack of the few that are left is strong in anything."""
    stops = np.concatenate([gather.window[:, 1] for gather in gathers])
    return float(np.quantile(stops[stops > 0], 0.25)) if stops.any() else 0.0


def _paths(stacks: Floats, first: Floats, end: float, period: float) -> Floats:
    """(horizon, trace) between the (trace,) `first` reflection and the `end`, all in samples."""
    every = max(int(period // _FINEST), 1)
    both, period = analytic(stacks[..., ::every]), period / every
    envelope = np.abs(both).sum(0)
    power = np.square(envelope, dtype=np.float64).mean(0, keepdims=True)
    envelope *= balancing_gain(power + 1e-4 * power.max(), round(_BALANCE * period))
    envelope[:, max(round(end / every - period), 0) :] = 0
    count = _TRACKED if len(first) > 1 else _TRACKED_ALONE
    return every * strongest_horizons(envelope, np.angle(both.sum(0)), first / every, period, count)


def _without_multiples(
    horizons: list[Horizon], water: Floats, period: float, has_sea_floor: bool
) -> list[Horizon]:
    """A bounce in the water makes an event later by the (trace,) time `water`, and no faster. A
    horizon that is so to another, and curves down, is left out. One with fewer signs is marked."""
    left = []
    for horizon in horizons:
        sources = [
            other
            for other in horizons
            if other.time < horizon.time - _LEAST_DELAY * np.median(water.clip(period))
            and horizon.slowness2 >= _SAME_SLOWNESS * other.slowness2
        ]
        is_timed = has_sea_floor and any(
            _is_whole(horizon.times - other.times, water, _SAME_TIME * period) for other in sources
        )
        is_curved = float(np.median([e.moveout for e in horizon.events])) > _CURVED * period
        if not (is_timed and is_curved):
            # A dipping sea floor makes its multiples look faster than itself.
            repeats_sea_floor = has_sea_floor and _is_whole(
                horizon.times - horizons[0].times, water.clip(period), _SAME_TIME * period
            )
            is_doubtful = is_timed or (is_curved and (bool(sources) or repeats_sea_floor))
            left.append(Horizon(horizon.times, horizon.events, is_curved, is_doubtful))
    return left


def _is_whole(delays: Floats, water: Floats, tolerance: float) -> bool:
    """Whether most of the (trace,) `delays` that are not NaN are the same few `water` times."""
    both = np.isfinite(delays)
    misses = np.abs(delays[both] - np.arange(1, _MOST_BOUNCES + 1)[:, None] * water[both])
    return bool((2 * (misses < tolerance).sum(1) > both.sum()).any())


def _chosen(horizons: list[Horizon], top: float, bottom: float) -> list[Horizon]:
    """Of `horizons` in order of strength that are clear in the input, the first, and then the
    strongest. Those go first that lie between the times `top` and `bottom`, are surely primaries,
    and are not close to one another. At most one may be a multiple."""
    clear = [horizon for horizon in horizons if horizon.semblance >= _LEAST_SEMBLANCE]
    chosen, left = clear[:1], clear[1:]
    apart = (bottom - top) / (4 * MOST_HORIZONS)
    while left and len(chosen) < MOST_HORIZONS:
        ranks = [
            (
                np.nanmax(horizon.times) < top,
                horizon.may_be_multiple,
                any(abs(horizon.time - other.time) < apart for other in chosen),
            )
            for horizon in left
        ]
        chosen.append(left.pop(ranks.index(min(ranks))))
        if chosen[-1].may_be_multiple:
            left = [horizon for horizon in left if not horizon.may_be_multiple]
    return sorted(chosen, key=lambda horizon: horizon.time)
