"""The surface multiples of one gather over flat layers, predicted from the gather itself.

For each cylindrical wave, let D be the data, P its primaries, and Z a round trip in the water.

- All surface multiples are A P D, where A undoes the source's wavelet and the ghosts (Verschuur,
  Berkhout and Wapenaar 1992). P is at first unknown, so this is iterated.
- Those that ring in the water need no P. With r the water bottom's reflectivity and F its
  reflection, they are -2 r Z D - r² Z² D + r Z F (Backus 1959; Lokshtanov 1999).

A and r depend on frequency and angle. Each term therefore enters twice, plain and times sin² of the
angle, with a filter that is fitted to the data. `dip` mends the terms where the layers dip gently.
`water` finds the time of Z, and `chance` says how far to trust the fit.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, partial

import numpy as np

from demultiple.arrays import Complexes, Floats, Integers
from demultiple.methods.base.diagnostics import measured
from demultiple.methods.base.gather import Gather
from demultiple.methods.base.profile import Profile
from demultiple.methods.periodic.chance import CHANCE, judged
from demultiple.methods.periodic.coarse import Coarse
from demultiple.methods.periodic.dip import PRODUCT_DELAY, RINGING_DELAYS, dip_delays, dip_windows
from demultiple.methods.periodic.fine import ONSET, Fine, highest_frequency
from demultiple.methods.periodic.gain import time_gain
from demultiple.methods.periodic.matched import SurfaceFit, lags, matcher_for, narrow_angles
from demultiple.methods.periodic.water import Water
from demultiple.transforms.prediction.interpolation import from_time_zero
from demultiple.transforms.prediction.matching import Match, Matcher, Windows

ROUND_TRIPS = 2  # The ringing of all orders is exactly the terms up to Z² above.

# These lengths are in dominant periods, and are tuned. On flat wave-equation earths, 30 % more or
# less of one moves the gathers by at most 0.6 dB and the stacks by 0.5.
WATER_FILTER = 1.3
WAVELET_FILTER, _ANGLE_FILTER = (-6.0, 8.0), (-4.0, 2.0)  # They must span the ghosts and a bubble.
_BOTTOM_LENGTH = 3.0  # after the water bottom's peak, where its reflection ends
_EDGE = 4.0  # the taper towards the widest angles

_GAINS = (0.0, 1.0, 2.0)  # none, and the two usual corrections for spreading

# These only save time. A gain that leaves at most `_CLOSE` times the least misfit is tried further.
_CLOSE = 1.03
_FEW_TRACES = 32  # All fits but the last are to so many traces.
# Steps of conjugate gradients. But for the trials, each fit goes on from the one before.
_TRIAL_STEPS, _FIRST_STEPS, _FURTHER_STEPS, _LAST_STEPS = 2, 3, 4, 5

_WORTH_A_DIP = 0.03  # of the energy, that its delays must add; on real shots they add 0.06 to 0.09
_APPLIED_STRETCH = 2.0  # Nothing is removed beyond it. At 30 % less, up to 8 dB are lost.


@dataclass(frozen=True)
class FlatLayerFit(SurfaceFit):
    """What `FlatLayers` found in one gather."""

    water_time: float = measured("s", "two-way time in the water, from its ringing")
    has_water: float = measured("1", "1 if there is silent water above the first reflection")
    has_near_offsets: float = measured("1", "1 if the water bottom is recorded at steep angles")


@dataclass(frozen=True)
class Choices:
    """water_velocity: in units of offset per s.
    water_bottom_is_given: the gather's water bottom is the user's, so the water's time is near it.
    round_trips: 0, 1 or 2, the highest power of Z that is used.
    water_filter: the length of those terms' filters in s.
    iterations: of A P D; 0 leaves that out.
    gain_power: of a gain t^power that the data carry; None finds it.
    filter_scale: the length of the filters of A P D, over the usual one.
    windows: in which the matched multiples are corrected.
    """

    water_velocity: float
    water_bottom_is_given: bool
    round_trips: int
    water_filter: float
    iterations: int = 0
    gain_power: float | None = None
    filter_scale: float = 1.0
    windows: Windows = field(default_factory=Windows)


@dataclass(frozen=True)
class _Estimate:
    """With a gain of some `power` undone: D, the terms, and their `models` on a few traces. Those
    have so many times the `delays` of a dip, went through filters with the `filter_lags`, and gave
    the `match`."""

    power: float
    data: Complexes
    terms: list[Complexes]
    delays: list[float]
    models: list[Floats]
    filter_lags: list[Integers]
    match: Match


class FlatLayers:
    """Of a recorded `gather`, whose primaries have about the (time,) NMO `velocity`.

    water_time: the water's two-way time in s.
    has_water: whether the first reflection can be a water bottom, or can hide one.
    has_near_offsets: whether the water bottom is recorded steeply enough for A P D to be used.
    """

    def __init__(
        self, gather: Gather, velocity: Floats, profile: Profile, choices: Choices
    ) -> None:
        on_time = partial(
            FlatLayers, gather, velocity, profile, replace(choices, water_bottom_is_given=True)
        )
        self._coarse = Coarse(gather, velocity, highest_frequency(profile))
        given, gather, velocity = gather, self._coarse.gather, self._coarse.velocity
        self._gather, self._velocity, self._choices = gather, velocity, choices
        self._shape = given.traces.shape
        interval, self._cycle = gather.interval, gather.period_samples
        fine = partial(Fine, gather, velocity, choices.water_velocity, highest_frequency(profile))
        self._fine = fine()
        water = Water(
            gather,
            self._fine,
            profile,
            choices.water_velocity,
            is_given=choices.water_bottom_is_given,
        )
        self.water_time, self.has_water = water.time, water.is_there
        self.has_near_offsets = water.has_near_offsets
        self._if_on_time = on_time if water.wavelet_delay else None
        if water.wavelet_delay:
            self._fine = fine(water.wavelet_delay)
        self._waves = self._fine.waves
        self._iterations = choices.iterations * (self.has_near_offsets or not choices.round_trips)
        self._trip = self._waves.round_trip(self.water_time / interval)
        self._matcher = matcher_for(gather, velocity, 2 * self.water_time)
        self._few, self._few_matcher = self._few_traces()
        self._water_lags = lags(-0.5, 0.5, choices.water_filter / interval)
        # A filter that could advance P D by the water's time would turn it into the primaries.
        advance = max(self.water_time / interval - ONSET * self._cycle, 0)
        whole = (
            lags(*ends, choices.filter_scale * self._cycle)
            for ends in (WAVELET_FILTER, _ANGLE_FILTER)
        )
        self._product_lags = [own[own >= -advance] for own in whole]
        self._delays: Floats | None = None
        self._terms: dict[float, tuple[Complexes, list[Complexes]]] = {}

    def multiples(self) -> tuple[Floats, FlatLayerFit]:
        """(trace, time), matched to the gather. Ringing between beds can pass for a late wavelet,
        so one that is on time is then tried too."""
        rivals = [self._if_on_time(), self] if self._if_on_time else [self]
        return max((one._matched() for one in rivals), key=lambda found: found[1].explained)

    def _matched(self) -> tuple[Floats, FlatLayerFit]:
        if not self.has_water:
            given = self._choices.gain_power or 0.0
            fit = FlatLayerFit(explained=0, trust=0, gain_power=given, has_water=False)
            return np.zeros(self._shape, np.float32), fit
        if self.has_near_offsets:  # In shallower water, delays would only bend Z D onto primaries.
            self._follow_dip()
        best = self._best_trial()
        for _ in range(self._iterations - 1):
            best = self._iterated(best)
        terms, filter_lags = best.terms, list(best.filter_lags)
        models = self._models(terms, best.power, slice(None), best.delays)
        # Spreading that differs from a point source's changes a multiple's size with its time.
        clock = np.arange(models[0].shape[1], dtype=np.float32) + self._fine.lead
        in_water = 1 / np.maximum(clock * np.float32(self._gather.interval / self.water_time), 1)
        models += [model * in_water for model in models[::2]]  # the plain terms
        filter_lags += [self._water_lags] * (len(models) - len(terms))
        steps = _LAST_STEPS if self._iterations else _FURTHER_STEPS  # Short filters need fewer.
        match = self._matcher.fit(models, filter_lags, steps, best.match.filters)
        explained, trust = judged(
            match,
            self._matcher,
            models,
            filter_lags,
            first_multiple=2 * self.water_time / self._gather.interval - self._fine.lead,
            period=self._cycle,
            has_dip=self._delays is not None,
        )
        multiples = match.traces
        if trust and self._delays is not None:
            multiples = self._matcher.refitted(
                multiples, models, filter_lags, dip_windows(self._gather)
            )
        multiples = self._matcher.corrected(multiples, self._choices.windows)
        multiples = multiples * (self._narrow_angles() * trust)
        return self._coarse.as_given(multiples), FlatLayerFit(
            explained=explained,
            trust=trust,
            gain_power=best.power,
            water_time=self.water_time,
            has_water=True,
            has_near_offsets=self.has_near_offsets,
        )

    def _follow_dip(self) -> None:
        """Statics can pass for a dip on Z D alone, so the whole ringing must fit better too."""
        power = self._choices.gain_power or 0.0
        terms = self._water_terms(power)[1]
        (once,) = self._models(terms[:1], power, self._few, [0.0])
        delays = dip_delays(self._gather, self._few, self._few_matcher, once)
        if delays is not None:
            flat, self._delays = self._ringing_explained(terms, power), delays
            if self._ringing_explained(terms, power) < flat + _WORTH_A_DIP:
                self._delays = None

    def _best_trial(self) -> _Estimate:
        """With the likeliest gain. The ringing is quick to try, and tells raw data from gained, but
        hardly one gain from another. So the first iteration has a say among those that come close.
        """
        if (given := self._choices.gain_power) is not None:
            return self._trial(given, *self._water_terms(given))
        terms = {power: self._water_terms(power) for power in _GAINS}
        left = {p: max(1 - self._ringing_explained(terms[p][1], p), 1e-6) for p in _GAINS}
        least = min(left.values())
        most = least * (_CLOSE if self._iterations else 1)
        close = [p for p in _GAINS if left[p] <= most] if 1 - least >= CHANCE else [0.0]
        return min(
            (self._trial(power, *terms[power]) for power in close),
            key=lambda one: np.log(left[one.power]) + self._few_matcher.misfit(one.match.traces),
        )

    def _trial(self, power: float, data: Complexes, water: list[Complexes]) -> _Estimate:
        """The ringing, and then the first iteration if there is any."""
        trips, matcher = self._choices.round_trips, self._few_matcher
        terms = self._with_angles(water[: trips + 1] if trips else [])
        delays = np.repeat(RINGING_DELAYS, 2).tolist()[: len(terms)]
        models = self._models(terms, power, self._few, delays)
        filter_lags = [self._water_lags] * len(terms)
        match = Match(np.zeros_like(matcher.weight), [], 0)
        matcher.reweigh(match.traces)
        if terms:
            match = matcher.fit(models, filter_lags, _FIRST_STEPS)
        ringing = _Estimate(power, data, terms, delays, models, filter_lags, match)
        return self._iterated(ringing) if self._iterations else ringing

    def _iterated(self, last: _Estimate) -> _Estimate:
        """With A P D for the primaries that the `last` estimate leaves."""
        trips, data = self._choices.round_trips, last.data
        ringing = slice(2 * (trips + 1) if trips else 0)
        primaries = data - self._sum(last.terms, last.filter_lags, last.match.filters)
        scale = 1 / (np.abs(data.view(np.float32)).max() + np.float32(1e-30))
        product = self._with_angles([primaries * (data * scale)])
        terms, late = last.terms[ringing] + product, [PRODUCT_DELAY] * 2
        models = last.models[ringing] + self._models(product, last.power, self._few, late)
        filter_lags = last.filter_lags[ringing] + self._product_lags
        match = self._few_matcher.fit(models, filter_lags, _FURTHER_STEPS, last.match.filters)
        return _Estimate(
            last.power, data, terms, last.delays[ringing] + late, models, filter_lags, match
        )

    def _few_traces(self) -> tuple[Integers, Matcher]:
        """Some rows, evenly spread over those that are fitted, and a matcher for them alone."""
        gather, fitted = self._gather, self._matcher.weight.any(1)
        rows = np.flatnonzero(fitted | ~fitted.any())
        rows = rows[np.linspace(0, len(rows) - 1, min(len(rows), _FEW_TRACES)).round().astype(int)]
        few = replace(
            gather,
            traces=gather.traces[rows],
            offsets=gather.offsets[rows],
            window=gather.window[rows],
        )
        return rows, matcher_for(few, self._velocity, 2 * self.water_time)

    def _ringing_explained(self, terms: list[Complexes], power: float) -> float:
        """The fraction of the energy that the water's ringing explains, with that gain undone."""
        models = self._models(terms, power, self._few, RINGING_DELAYS)
        return self._few_matcher.fit(
            models, [self._water_lags] * len(models), _TRIAL_STEPS
        ).explained

    def _water_terms(self, power: float) -> tuple[Complexes, list[Complexes]]:
        """D, and Z D, Z F and Z² D, with a gain of that `power` undone."""
        if power not in self._terms:
            gain = self._gain(len(self._fine.clock), power)
            data, bottom = (
                self._waves.forward(part, gain) for part in (self._fine.traces, self._bottom)
            )
            once = self._trip * data
            self._terms[power] = data, [once, self._trip * bottom, self._trip * once]
        return self._terms[power]

    @cached_property
    def _bottom(self) -> Floats:
        """(offset, time): the fine gather down to the end of the water bottom's reflection."""
        end = self.water_time / self._gather.interval + (_BOTTOM_LENGTH + 0.5) * self._cycle
        ends = np.hypot(end, self._waves.grid[:, None] / self._fine.water).astype(np.float32)
        return self._fine.traces * np.clip((ends - self._fine.clock) / self._cycle, 0, 1)

    def _with_angles(self, terms: list[Complexes]) -> list[Complexes]:
        return [part for term in terms for part in (term, term * self._waves.sines2)]

    def _sum(
        self, terms: list[Complexes], filter_lags: list[Integers], filters: list[Floats]
    ) -> Complexes:
        total = np.zeros_like(self._trip)
        for term, own, taps in zip(terms, filter_lags, filters, strict=True):
            total += term * self._waves.response(taps, own)
        return total * self._waves.band

    def _gain(self, samples: int, power: float) -> Floats:
        return time_gain(samples, self._fine.first, power)

    def _models(
        self, terms: list[Complexes], power: float, rows: Integers | slice, delays: Sequence[float]
    ) -> list[Floats]:
        """Each term, with so many times the `delays` of a dip, as (trace, time) on the gather's own
        time axis, and as far beyond as a filter draws on."""
        samples = min(len(self._fine.clock) - int(self._product_lags[0][0]), self._waves.length)
        gain, models = self._gain(samples, power), []
        for term, times in zip(terms, delays, strict=True):
            late = None if self._delays is None else times * self._delays[rows]
            traces = self._waves.back(term, samples, gain, rows, late)
            models.append(from_time_zero(traces, -self._fine.lead))
        return models

    def _narrow_angles(self) -> Floats:
        """(trace, time) from 0 to 1. Nothing was fitted at the widest angles, so they stay."""
        top, bottom = narrow_angles(self._gather, self._velocity, _APPLIED_STRETCH, 0).T
        inward = (np.arange(len(self._velocity)) - top[:, None]) / (_EDGE * self._cycle)
        return (np.clip(inward + 0.5, 0, 1) * (bottom > 0)[:, None]).astype(np.float32)
