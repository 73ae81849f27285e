"""Sets up the adaptive subtraction for a gather, and says how far to trust what it matched."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from demultiple.arrays import Floats, Integers
from demultiple.methods.base.diagnostics import Diagnostics, measured
from demultiple.methods.base.gather import Gather
from demultiple.methods.base.multiple_step import LEAD
from demultiple.transforms.moveout.nmo import Nmo
from demultiple.transforms.prediction.flat_part import NormalMoveout
from demultiple.transforms.prediction.matching import Match, Matcher

# The usual stretch mute. Wider angles hold refractions, and 30 % more cost up to 0.8 dB.
_FITTED_STRETCH = 1.5
# Over even beds all traces are alike, so a long filter explains much of a short record by chance.
_BEYOND_CHANCE = 0.3  # a smaller explained fraction is tested on times that were held out


@dataclass(frozen=True)
class ModelFit(Diagnostics):
    """How well a model of the multiples matched the data."""

    explained: float = measured("1", "fraction of the energy that the model explains")
    trust: float = measured("1", "fraction of the matched model that was used; 0 if chance can do")


@dataclass(frozen=True)
class SurfaceFit(ModelFit):
    """The same for a prediction of the sea surface's multiples."""

    gain_power: float = measured("1", "power of time in the gain that the data were found to carry")


def trusted(
    match: Match,
    matcher: Matcher,
    models: Sequence[Floats],
    filter_lags: Sequence[Integers],
    chance: float,
) -> tuple[float, float]:
    """The fraction of the energy that a `match` of these `models` explains, and the `trust_in`
    it."""
    explained = match.explained
    if chance < explained < _BEYOND_CHANCE:
        explained = matcher.held_out(models, filter_lags)
    return max(explained, 0.0), trust_in(explained, chance)


def trust_in(explained: float, chance: float) -> float:
    """0 up to the fraction of the energy that `chance` can explain, and 1 from twice that."""
    return float(np.interp(explained, (chance, 2 * chance), (0, 1)))


def lags(first: float, last: float, period: float) -> Integers:
    """Whole samples from `first` to `last` times a `period` that is in samples."""
    return np.arange(round(first * period), round(last * period) + 1)


def narrow_angles(gather: Gather, velocity: Floats, stretch: float, start: float) -> Integers:
    """(trace, 2): the recorded samples that NMO with the (time,) `velocity` would stretch less than
    so much, and would put below the zero-offset time `start` in s."""
    nmo = Nmo(gather.as_gathers(), velocity, stretch, upward=True)
    first, stop = nmo.forward(gather.traces[None], gather.window[None])[1][0].T
    first = np.maximum(first, np.searchsorted(gather.times, start))
    inside = first.clip(0, len(gather.times) - 1)
    top = np.hypot(gather.times[inside], gather.distances / velocity[inside])
    window = np.stack([np.searchsorted(gather.times, top), gather.window[:, 1]], 1)
    return window * ((stop > first) & (window[:, 1] > window[:, 0]))[:, None]


def fitted_window(gather: Gather, velocity: Floats | None, first_multiple: float) -> Integers:
    """(trace, 2): the samples below the time `first_multiple` in s. With the (time,) NMO `velocity`
    the wide angles are left out, where refractions would decide a fit."""
    start = first_multiple - LEAD * gather.period
    if velocity is None:
        return np.maximum(gather.window, np.searchsorted(gather.times, start))
    return narrow_angles(gather, velocity, _FITTED_STRETCH, start)


def matcher_for(
    gather: Gather, velocity: Floats | None, first_multiple: float, *, wide_angles: bool = False
) -> Matcher:
    """For the `fitted_window`, with or without the `wide_angles`. Without a `velocity` the
    primaries are taken to be flat already."""
    window = fitted_window(gather, None if wide_angles else velocity, first_multiple)
    if velocity is None:
        return Matcher(gather.traces, window, gather.period_samples)
    moveout = NormalMoveout(gather.as_gathers(), velocity, _FITTED_STRETCH, window)
    return Matcher(gather.traces, window, gather.period_samples, moveout)
