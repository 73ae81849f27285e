"""Finds channels that are too weak or strong, and bursts, by comparing traces with neighbours.

Traces are (trace, time), in order of signed offset, with their (trace, 2) unmuted `window`. The
dominant `period` is in samples. The (trace, gate) `power` may have a first axis more, for several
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

# These are tuned on gathers with swell, spikes and uneven channels. Unless a comment says
# otherwise, 30 % more or less moves no result by over 0.3 dB.
_GATE = 4.0  # dominant periods
_HALF_WIDTH = 4  # the neighbours on either side of a trace
_TREND_HALF_WIDTH = 16  # and those that set the trend of its level
_BURST = 3.0  # times the neighbours' amplitude, from which a trace is searched for bursts
_KNEE = 2.4  # and at which half of a burst is taken; 30 % either way can cost 0.7 dB
_SPIKE = 6.0  # and for single samples; 30 % less can cost 1 dB
_SWELL_TOP = (0.3, 0.9)  # swell ends between these fractions of the dominant frequency
_SWELL_EXCESS = 3.0  # times the power of the clean traces
_TAPER = 1.25  # the low band fades out over this factor on either side of that top
# A channel's gain is measured in the high band, but not where a burst rings through that, or where
# swell may have leaked into it. Leaving out either test can cost over 1 dB.
_RINGING, _DROWNED = 1.2, 0.1  # times the power of the whole band

_LEAST_GATES = 5  # Fewer have no quartiles apart from their ends and their median.
_SILENCE = 1e-12  # of the strongest power, which is near the rounding of float32 samples
_WEAKEST, _STRONGEST = 1e-3, 1e3  # A channel's gain stays within 60 dB.


class Levelled(NamedTuple):
    """traces: divided by their channels' gains, and without their bursts.
    gains: (trace,). emptied: (2, trace, time), the fractions of the `low_band` and of the rest that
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
    return _power(traces, window, gates.hop_of(_GATE, period))


def without_bursts(traces: Floats, window: Integers, period: float) -> Levelled:
    """For a gather in which some trace `stands_out`. Swell is taken out apart from the higher
    frequencies, which it leaves usable."""
    hop = gates.hop_of(_GATE, period)
    traces = _without_spikes(traces, _power(traces, window, hop), hop)
    power = _power(traces, window, hop)
    swell_top = _swell_top(traces, power, hop, period)
    low = low_band(traces, swell_top)
    high = traces - low
    above = _power(high, window, hop)
    measurable = (above < _DROWNED * power).sum(1) <= (power > 0).sum(1) / 2
    gains = np.ones(len(traces), np.float32)
    if measurable.any():
        gains[measurable] = channel_gains((above * (above < _RINGING * power))[measurable])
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
    hop: int,
    half_width: int | None = _HALF_WIDTH,
    quantile: float = 0.5,
) -> Floats:
    """(trace, time): a `quantile` of the rms amplitudes, in gates of `hop` samples, of the
    traces up to `half_width` away. With None it is of the whole gather, and has one row."""
    usual = _usual(_power(traces, window, hop), half_width, quantile)
    return gates.spread(np.sqrt(usual), hop, traces.shape[1])


def burst_fraction(traces: Floats, usual: Floats, hop: int) -> Floats:
    """(trace, time), from 0 where `traces` have their `usual` rms amplitude to 1 far above it."""
    power = triangle_mean(np.square(traces, dtype=float), hop // 2)
    limit = np.square(_KNEE * usual, dtype=float) + _SILENCE * power.max() + 1e-300
    # A gentler knee would take some of every strong event with it.
    return (1 - 1 / (1 + (power / limit) ** 3)).astype(np.float32)


def _swell_top(traces: Floats, power: Floats, hop: int, period: float) -> float:
    """In cycles a sample: up to where the traces that stand out have more than the others."""
    usual, noisy, samples = _usual(power), stands_out(power), traces.shape[1]
    least, most = (fraction / period for fraction in _SWELL_TOP)
    if noisy.all() or not noisy.any():
        return least
    # Weak gates count like strong ones, down to the weakest at the record's end.
    level = np.maximum(usual, np.median(usual[:, -max(usual.shape[1] // 4, 1) :]))
    gain = gates.spread((level / level.max()) ** -0.5, hop, samples)
    even = traces / np.abs(traces).max() * gain * np.hanning(samples).astype(np.float32) ** 0.5
    spectra = np.abs(scipy.fft.rfft(even)) ** 2
    means = np.array([spectra[noisy].mean(0), spectra[~noisy].mean(0)])
    own, clean = triangle_mean(means, round(0.05 * samples / period)).clip(1e-30)
    frequencies, excess = scipy.fft.rfftfreq(samples), own / clean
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
    """(trace, gate) mean squares; 0 where a gate is silent or mostly muted."""
    count = gates.counts(window, traces.shape[-1], hop)
    power = gates.products(traces, traces, window, hop) / np.maximum(count, 1)
    return power * (count >= hop / 4)


def stands_out(power: Floats) -> Flags:
    """(trace,): whether any gate of a trace is a burst. It is above a multiple of the `_usual`
    power if it is above that multiple for half of the neighbours, and counting those is quick."""
    nearby, count = _nearby(power, _HALF_WIDTH), power.shape[-2]
    bar = power / _BURST**2 - _SILENCE * power.max((-2, -1), keepdims=True)
    live, unmuted = nearby > 0, np.zeros(power.shape, np.int8)
    not_weaker = np.zeros_like(unmuted)
    for first in range(2 * _HALF_WIDTH + 1):
        unmuted += live[..., first : first + count, :]
        not_weaker += nearby[..., first : first + count, :] >= bar
    return ((2 * not_weaker <= unmuted) & (bar > 0)).any(-1)


def _usual(power: Floats, half_width: int | None = _HALF_WIDTH, quantile: float = 0.5) -> Floats:
    """For one gather, a `quantile` of the unmuted `_nearby` powers of each trace's neighbours."""
    nearby = _nearby(power, half_width or 0)
    count = len(nearby) if half_width is None else 2 * half_width + 1
    around = np.lib.stride_tricks.sliding_window_view(nearby, count, 0)
    stronger = ((1 - quantile) * (around > 0).sum(2, keepdims=True)).astype(np.int64)
    return np.take_along_axis(np.sort(around), -1 - stronger, 2)[..., 0] + _SILENCE * power.max()


def _nearby(power: Floats, margin: int) -> Floats:
    """Each trace counts with its strongest gate nearby, since a steep event is earlier or later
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
    if power.shape[-2] <= _HALF_WIDTH:
        return np.ones(power.shape[:-1], np.float32)
    live = power > _SILENCE * power.max((-2, -1), keepdims=True)
    steps, errors = _steps(0.5 * np.log(np.where(live, power, np.nan)))

    def median(values: Floats) -> Floats:
        return gates.median(values)[..., None]

    error = median(errors) / np.sqrt(2) + 0.005  # infinite if no step is known
    levels = np.concatenate([np.zeros_like(error), steps.cumsum(-1)], -1)
    coarse = _median_of_neighbours(levels)
    # A normal deviation is 1.5 times the median absolute one.
    scatter = 1.5 * median(np.abs(levels - _trend(coarse)))
    odd = np.abs(levels - coarse) > 4 * np.maximum(scatter, error) + 0.1
    deviations = levels - _trend(np.where(odd, coarse, levels))
    # Channels differ at random, and then their second differences have 2.4 times their scatter.
    # What is much smoother than that is AVO, or events that interfere.
    scatter = np.minimum(scatter, 1.5 * median(np.abs(np.diff(steps))))
    fraction = np.maximum(1 - (1.5 * error / (scatter + 1e-9)) ** 2, 0)
    gains = np.exp(deviations * np.where(odd, 1, fraction))
    return gains.clip(_WEAKEST, _STRONGEST).astype(np.float32)


def _steps(levels: Floats) -> tuple[Floats, Floats]:
    """From each trace to the next, the median change of the (trace, gate) `levels` that are not
    NaN, and its standard error."""
    changes = np.sort(np.diff(levels, axis=-2))
    count = np.maximum(np.isfinite(changes).sum(-1), 1)
    low, high, measurable = count // 4, count - 1 - count // 4, count >= _LEAST_GATES
    firsts = changes.shape[-1] * np.arange(count.size).reshape(count.shape)
    lowest, highest = changes.take(firsts + low), changes.take(firsts + high)
    sums = changes.cumsum(-1)
    steps = (sums.take(firsts + high) - sums.take(firsts + low) + lowest) / (high - low + 1)
    # The quartiles of a normal distribution are 1.35 deviations apart, and the mean between them
    # has about 1.1 times the error of a plain mean.
    errors = 0.85 * (highest - lowest) / count**0.5
    return np.where(measurable, steps, 0), np.where(measurable, errors, np.inf)


def _median_of_neighbours(values: Floats) -> Floats:
    last = values.shape[-1] - 1
    places = np.abs(np.arange(last + 1)[:, None] + np.arange(-_HALF_WIDTH, _HALF_WIDTH + 1))
    return np.sort(values.take(last - np.abs(last - places), -1))[..., _HALF_WIDTH]


def _trend(values: Floats) -> Floats:
    """A straight line through the neighbours of each value, so that a slope holds to the ends."""
    x = np.arange(values.shape[-1], dtype=float)
    count, *sums = gates.smoothed(np.stack([x**0, x, x * x]), 0, _TREND_HALF_WIDTH)
    mean_x, mean_xx = sums / count
    mean, mean_xy = gates.smoothed(np.stack([values, x * values]), 0, _TREND_HALF_WIDTH) / count
    return mean + (mean_xy - mean_x * mean) / (mean_xx - mean_x**2) * (x - mean_x)
