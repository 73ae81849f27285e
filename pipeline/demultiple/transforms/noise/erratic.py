"""Finds the spikes, the swell and the bursts of one side of a gather, in that order."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import scipy.fft

from demultiple.arrays import Floats, Integers
from demultiple.transforms.filters import low_pass
from demultiple.transforms.gain import triangle_mean
from demultiple.transforms.moveout.mutes import within
from demultiple.transforms.noise.cells import OVERLAP, Frames, smoothed
from demultiple.transforms.noise.detection import Bursts, Swell
from demultiple.transforms.noise.powers import signal_and_noise
from demultiple.transforms.noise.separation import noise_in
from demultiple.transforms.noise.spikes import spikes_in
from demultiple.transforms.robust import levels

_LEAST_SAMPLES = 64
_SHORTEST_PERIOD = 2.5  # samples
_ABOVE_SWELL = (1.4, 2.0)  # times the dominant frequency, where a channel's gain is measured
_SEARCHES = 3  # for noisy traces that their noisy neighbours had vouched for


class _Search(NamedTuple):
    """frame: in dominant periods. top: the highest frequency, over the dominant one. Powers are
    averaged over 3 frames and so many `frequencies`, and over `more` of them to be judged."""

    judge: type[Bursts]
    frame: float
    top: float
    frequencies: int
    more: int


_SWELL, _BURSTS = _Search(Swell, 14, 1.5, 3, 3), _Search(Bursts, 4, np.inf, 5, 1)


class Noise(NamedTuple):
    """Each is (trace, time), and zero where there is none."""

    spikes: Floats
    swell: Floats
    bursts: Floats


def erratic_noise(
    traces: Floats, distances: Floats, window: Integers, period: float, bursts: bool = True
) -> Noise:
    """The noise in (trace, time) `traces` at sorted `distances` from the source, within their
    (trace, 2) `window`. The survey's dominant `period` is in samples. Without `bursts`, those are
    not sought, which halves the time."""
    peak = np.abs(traces).max()
    if not peak or traces.shape[1] < _LEAST_SAMPLES:
        return Noise(*np.zeros((3, *traces.shape), np.float32))
    left = traces / peak
    spectrum = _quiet_spectrum(left)
    # Swell on many traces lengthens the survey's period, but not that of the quiet traces.
    quarter = np.searchsorted(spectrum.cumsum(), spectrum.sum() / 4)
    period = max(min(period, traces.shape[1] / max(quarter, 1)), _SHORTEST_PERIOD)
    spikes = spikes_in(left, window, period, spectrum)
    left = left - spikes
    spread = _Spread(_places(distances), _gains(left, window, period), window, period)
    swell = spread.noise(left, _SWELL)
    rest = spread.noise(left - swell, _BURSTS) if bursts else np.zeros_like(left)
    return Noise(spikes * peak, swell * peak, rest * peak)


def _quiet_spectrum(traces: Floats) -> Floats:
    """The lower quartile of the traces' power at each frequency."""
    taper = np.hanning(traces.shape[1]).astype(np.float32) ** 0.25
    power = np.abs(scipy.fft.rfft(traces * taper)) ** 2
    return np.sort(triangle_mean(power, power.shape[1] // 100), 0)[len(power) // 4]


def _places(distances: Floats) -> Floats:
    """In units of the usual spacing. Traces with no offsets are taken to be evenly spaced."""
    steps = np.diff(distances)
    return distances / np.median(steps[steps > 0]) if steps.any() else np.arange(len(distances))


def _gains(traces: Floats, window: Integers, period: float) -> Floats:
    # Coarsely sampled traces must keep some band above the filter.
    whole, none = np.array(_ABOVE_SWELL) / max(period, 2 * _SHORTEST_PERIOD)
    high = traces - low_pass(traces, 1.0, whole, none)
    return levels.channel_gains(levels.power_of(high, window, period))


@dataclass(frozen=True)
class _Spread:
    places: Floats
    gains: Floats
    window: Integers
    period: float

    def noise(self, traces: Floats, search: _Search) -> Floats:
        hop = scipy.fft.next_fast_len(round(search.frame * self.period / OVERLAP), real=True)
        frames = Frames(traces.shape[1], hop, search.top / self.period)
        even, found = traces / self.gains[:, None], np.zeros_like(traces)
        cells = frames.cells(even)
        power = smoothed(np.abs(cells) ** 2, 3, search.frequencies)
        judged = smoothed(power, 1, search.more)
        judge = search.judge(judged, self.gains, frames.frequencies * self.period)
        sure = judge.sure(judged)
        if not sure.any():
            return found
        for _ in range(_SEARCHES):
            signal, _noise = signal_and_noise(power, sure, judge.ceiling)
            more = judge.sure(np.minimum(judged, smoothed(signal, 1, search.more)))
            more[sure.any((1, 2))] = False
            if not more.any():
                break
            sure |= more
        rows = sure.any((1, 2))
        cells[rows] = frames.cells(even[rows], self.window[rows])
        power[rows] = smoothed(np.abs(cells[rows]) ** 2, 3, search.frequencies)
        noise = noise_in(cells, *signal_and_noise(power, sure, judge.ceiling), self.places)
        found[rows] = frames.traces(noise[rows]) * self.gains[rows, None]
        return found * within(self.window, traces.shape[1])
