"""Finds channels that are too weak or strong, and bursts, by comparing traces with neighbours.

Traces are (trace, time), in order of signed offset, with their (trace, 2) unmuted `window`. A
`period` is in samples. The (trace, stretch) `power` may have a first axis more, for several
gathers.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import scipy.fft

from demultiple.arrays import Flags, Floats, Integers
from demultiple.transforms.filters import low_pass
from demultiple.transforms.gain import triangle_mean
from demultiple.transforms.robust import gates

_STRETCH = 4.0  # periods
_REACH = 4  # the neighbours on either side of a trace
_TREND_REACH = 16  # and those that set the trend of its level
_BURST, _SPIKE = 3.0, 6.0  # times the neighbours' amplitude
_KNEE = 2.4
_SWELL_TOP = (0.3, 0.9)  # swell ends between these shares of the data's frequency
_SWELL_EXCESS = 3.0  # times the power of the calm traces
_TAPER = 1.25  # the low band fades out over this factor on either side of that top
_RINGING = 1.2  # a band with so many times the power of the whole has a burst ringing through it
_DROWNED = 0.1  # where the high band has less of the power, swell may have leaked into it
_LEAST_STRETCHES = 5
_SILENCE = 1e-12  # of the strongest power
_WEAKEST, _STRONGEST = 1e-3, 1e3


class Levelled(NamedTuple):
    """traces: divided by their channels' gains, and without their bursts.
    gains: (trace,). emptied: (2, trace, time), the shares of the `low_band` and of the rest that
        went with the bursts. low_left: (trace, time), what is left of the low band.
    """

    traces: Floats
    gains: Floats
    emptied: Floats
    swell_top: float
    low_left: Floats


def low_band(traces: Floats, swell_top: float) -> Floats:
    """The frequencies of a swell that reaches `swell_top` cycles a sample."""
    return low_pass(traces, 1.0, swell_top / _TAPER, swell_top * _TAPER)


def power_of(traces: Floats, window: Integers, period: float) -> Floats:
    """By which traces are compared."""
    return _power(traces, window, gates.hop_of(_STRETCH, period))


def without_bursts(traces: Floats, window: Integers, period: float) -> Levelled:
    """For a gather in which some trace `stands_out`. Swell is taken out apart from the higher
    frequencies, which it leaves usable."""
    hop = gates.hop_of(_STRETCH, period)
    traces = _without_spikes(traces, _power(traces, window, hop), hop)
    power = _power(traces, window, hop)
    swell_top = _swell_top(traces, power, hop, period)
    low = low_band(traces, swell_top)
    high = traces - low
    above = _power(high, window, hop)
    told = (above < _DROWNED * power).sum(1) <= (power > 0).sum(1) / 2
    gains = np.ones(len(traces), np.float32)
    if told.any():
        gains[told] = channel_gains((above * (above < _RINGING * power))[told])
    even, noisy = traces / gains[:, None], stands_out(power / gains[:, None] ** 2)
    emptied = np.zeros((2, *even.shape), np.float32)
    for band, gone in zip((low, high), emptied, strict=True) if noisy.any() else ():
        band /= gains[:, None]
        gone[noisy] = burst_fraction(band[noisy], usual_rms(band, window, hop)[noisy], hop)
        even[noisy] -= band[noisy] * gone[noisy]
    return Levelled(even, gains, emptied, swell_top, low * (1 - emptied[0]))


def usual_rms(
    traces: Floats,
    window: Integers,
    gate: int,
    half_width: int | None = _REACH,
    quantile: float = 0.5,
) -> Floats:
    """(trace, time): a `quantile` of the rms amplitudes, in time gates of `gate` samples, of the
    traces up to `half_width` away. With None it is of the whole gather, and has one row."""
    usual = _usual(_power(traces, window, gate), half_width, quantile)
    return gates.spread(np.sqrt(usual), gate, traces.shape[1])


def burst_fraction(traces: Floats, usual: Floats, gate: int) -> Floats:
    """(trace, time), from 0 where `traces` have their `usual` rms amplitude to 1 far above it."""
    power = triangle_mean(np.square(traces, dtype=float), gate // 2)
    limit = np.square(_KNEE * usual, dtype=float) + _SILENCE * power.max() + 1e-300
    return (1 - 1 / (1 + (power / limit) ** 3)).astype(np.float32)


def _swell_top(traces: Floats, power: Floats, hop: int, period: float) -> float:
    """In cycles a sample: up to where the traces that stand out have more than the others."""
    usual, noisy, samples = _usual(power), stands_out(power), traces.shape[1]
    least, most = (share / period for share in _SWELL_TOP)
    if noisy.all() or not noisy.any():
        return least
    # Weak stretches count like strong ones, down to the weakest at the record's end.
    level = np.maximum(usual, np.median(usual[:, -max(usual.shape[1] // 4, 1) :]))
    gain = gates.spread((level / level.max()) ** -0.5, hop, samples)
    even = traces / np.abs(traces).max() * gain * np.hanning(samples).astype(np.float32) ** 0.5
    spectra = np.abs(scipy.fft.rfft(even)) ** 2
    means = np.array([spectra[noisy].mean(0), spectra[~noisy].mean(0)])
    own, calm = triangle_mean(means, round(0.05 * samples / period)).clip(1e-30)
    frequencies, excess = scipy.fft.rfftfreq(samples), own / calm
    signal = (frequencies > most) & (frequencies < 2 * most)
    bar = _SWELL_EXCESS * (np.median(excess[signal]) if signal.any() else 1)
    ended = (frequencies >= most) | ((frequencies > least) & (excess < bar))
    return float(frequencies[ended.argmax()]) or least


def _without_spikes(traces: Floats, power: Floats, hop: int) -> Floats:
    """A spike stands out along its own trace too. It goes first, since a filter would smear it."""
    beside = np.pad(power, ((0, 0), (1, 1)), "edge")
    level = np.maximum(_usual(power), np.minimum(beside[:, :-2], beside[:, 2:]))
    limit = np.where(power > _BURST**2 * level, _SPIKE * np.sqrt(level), np.inf)
    return traces * (np.abs(traces) < limit.repeat(hop, 1)[:, : traces.shape[1]])


def _power(traces: Floats, window: Integers, hop: int) -> Floats:
    """(trace, stretch) mean squares; 0 where a stretch is silent or mostly muted."""
    count = gates.counts(window, traces.shape[-1], hop)
    power = gates.products(traces, traces, window, hop) / np.maximum(count, 1)
    return power * (count >= hop / 4)


def stands_out(power: Floats) -> Flags:
    """(trace,): whether any stretch of a trace is a burst. It is above a multiple of the `_usual`
    power if it is above that multiple for half of the neighbours, and counting those is quick."""
    nearby, count = _nearby(power, _REACH), power.shape[-2]
    bar = power / _BURST**2 - _SILENCE * power.max((-2, -1), keepdims=True)
    heard, unmuted = nearby > 0, np.zeros(power.shape, np.int8)
    not_weaker = np.zeros_like(unmuted)
    for first in range(2 * _REACH + 1):
        unmuted += heard[..., first : first + count, :]
        not_weaker += nearby[..., first : first + count, :] >= bar
    return ((2 * not_weaker <= unmuted) & (bar > 0)).any(-1)


def _usual(power: Floats, half_width: int | None = _REACH, quantile: float = 0.5) -> Floats:
    """For one gather, a `quantile` of the unmuted `_nearby` powers of each trace's neighbours."""
    nearby = _nearby(power, half_width or 0)
    count = len(nearby) if half_width is None else 2 * half_width + 1
    around = np.lib.stride_tricks.sliding_window_view(nearby, count, 0)
    stronger = ((1 - quantile) * (around > 0).sum(2, keepdims=True)).astype(np.int64)
    return np.take_along_axis(np.sort(around), -1 - stronger, 2)[..., 0] + _SILENCE * power.max()


def _nearby(power: Floats, margin: int) -> Floats:
    """Each trace counts with its strongest stretch nearby, since a steep event is earlier or later
    on its neighbours. Silent traces are added on both sides."""
    *gathers, count, length = power.shape
    nearby = np.zeros((*gathers, count + 2 * margin, length))
    inner = nearby[..., margin : margin + count, :]
    inner[:] = power
    np.maximum(inner[..., 1:], power[..., :-1], out=inner[..., 1:])
    np.maximum(inner[..., :-1], power[..., 1:], out=inner[..., :-1])
    return nearby


def channel_gains(power: Floats) -> Floats:
    """(trace,) float32: the level of each trace over the smooth trend of the levels with offset.
    Differences that the data's own scatter can explain are left out."""
    if power.shape[-2] <= _REACH:
        return np.ones(power.shape[:-1], np.float32)
    heard = power > _SILENCE * power.max((-2, -1), keepdims=True)
    steps, errors = _steps(0.5 * np.log(np.where(heard, power, np.nan)))

    def median(values: Floats) -> Floats:
        return gates.median(values)[..., None]

    error = median(errors) / np.sqrt(2) + 0.005  # infinite if no step is known
    levels = np.concatenate([np.zeros_like(error), steps.cumsum(-1)], -1)
    coarse = _median_of_neighbours(levels)
    scatter = 1.5 * median(np.abs(levels - _trend(coarse)))
    odd = np.abs(levels - coarse) > 4 * np.maximum(scatter, error) + 0.1
    deviations = levels - _trend(np.where(odd, coarse, levels))
    # Channels differ at random, and then their second differences have 2.4 times their scatter.
    # What is much smoother than that is AVO, or events that interfere.
    scatter = np.minimum(scatter, 1.5 * median(np.abs(np.diff(steps))))
    share = np.maximum(1 - (1.5 * error / (scatter + 1e-9)) ** 2, 0)
    gains = np.exp(deviations * np.where(odd, 1, share))
    return gains.clip(_WEAKEST, _STRONGEST).astype(np.float32)


def _steps(levels: Floats) -> tuple[Floats, Floats]:
    """From each trace to the next, the median change of the (trace, stretch) `levels` that are not
    NaN, and its standard error."""
    changes = np.sort(np.diff(levels, axis=-2))
    count = np.maximum(np.isfinite(changes).sum(-1), 1)
    low, high, told = count // 4, count - 1 - count // 4, count >= _LEAST_STRETCHES
    firsts = changes.shape[-1] * np.arange(count.size).reshape(count.shape)
    lowest, highest = changes.take(firsts + low), changes.take(firsts + high)
    sums = changes.cumsum(-1)
    steps = (sums.take(firsts + high) - sums.take(firsts + low) + lowest) / (high - low + 1)
    errors = 0.85 * (highest - lowest) / count**0.5
    return np.where(told, steps, 0), np.where(told, errors, np.inf)


def _median_of_neighbours(values: Floats) -> Floats:
    last = values.shape[-1] - 1
    places = np.abs(np.arange(last + 1)[:, None] + np.arange(-_REACH, _REACH + 1))
    return np.sort(values.take(last - np.abs(last - places), -1))[..., _REACH]


def _trend(values: Floats) -> Floats:
    """A straight line through the neighbours of each value, so that a slope holds to the ends."""
    x = np.arange(values.shape[-1], dtype=float)
    count, *sums = gates.smoothed(np.stack([x**0, x, x * x]), 0, _TREND_REACH)
    mean_x, mean_xx = sums / count
    mean, mean_xy = gates.smoothed(np.stack([values, x * values]), 0, _TREND_REACH) / count
    return mean + (mean_xy - mean_x * mean) / (mean_xx - mean_x**2) * (x - mean_x)
