"""Takes spikes, swell and bursts out of one side of a gather, in that order."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import scipy.fft

from demultiple.arrays import Flags, Floats, Integers
from demultiple.transforms.filters import low_pass
from demultiple.transforms.gain import triangle_mean
from demultiple.transforms.moveout.mutes import within
from demultiple.transforms.noise import excess
from demultiple.transforms.noise.cells import OVERLAP, Frames
from demultiple.transforms.noise.separation import noise_in
from demultiple.transforms.noise.spikes import spikes_in
from demultiple.transforms.robust import levels


@dataclass(frozen=True)
class Search:
    periods: float
    top: float
    frames: int
    frequencies: int
    sure: float
    broad: int
    faint: float
    lasting: bool


SWELL = Search(16, 1.5, 5, 3, 12, 3, 0.01, True)
BURSTS = Search(4, np.inf, 3, 5, 25, 1, 0.3, False)
_BELOW = 0.4
_CEIL = 1
_PEEL = 3
_SHORTEST = 64
_HIGH = 1.3


class Noise(NamedTuple):
    """Each is (trace, time), and zero where there is none."""

    spikes: Floats
    swell: Floats
    bursts: Floats


def erratic_noise(traces: Floats, distances: Floats, window: Integers, period: float) -> Noise:
    """The noise in (trace, time) `traces` at sorted `distances` from the source, within their
    (trace, 2) `window`. The survey's dominant `period` is in samples."""
    peak = np.abs(traces).max()
    if not peak or traces.shape[1] < _SHORTEST:
        return Noise(*np.zeros((3, *traces.shape), np.float32))
    left = traces / peak
    spectrum = _quiet_spectrum(left)
    low = np.searchsorted(spectrum.cumsum(), spectrum.sum() / 4)
    period = max(min(period, traces.shape[1] / max(low, 1)), 2)
    found = [spikes_in(left, window, period, spectrum)]
    left = left - found[0]
    high = left - low_pass(left, 1.0, 0.8 * _HIGH / period, 1.2 * _HIGH / period)
    gains = levels.channel_gains(levels.power_of(high, window, period))[:, None]
    steps = np.diff(distances)
    places = distances / np.median(steps[steps > 0]) if steps.any() else np.arange(len(distances))
    for search in SWELL, BURSTS:
        found.append(_found_by(search, left, gains, places, window, period))
        left = left - found[-1]
    return Noise(*(part * peak for part in found))


def _quiet_spectrum(traces: Floats) -> Floats:
    taper = np.hanning(traces.shape[1]).astype(np.float32) ** 0.25
    power = np.abs(scipy.fft.rfft(traces * taper)) ** 2
    return np.sort(triangle_mean(power, power.shape[1] // 100), 0)[len(power) // 4]


def _found_by(
    search: Search, traces: Floats, gains: Floats, places: Floats, window: Integers, period: float
) -> Floats:
    hop = scipy.fft.next_fast_len(round(search.periods * period / OVERLAP), real=True)
    frames = Frames(traces.shape[1], hop, search.top / period)
    cells = frames.cells(traces / gains)
    power = excess.smoothed(np.abs(cells) ** 2, search.frames, search.frequencies)
    broad = excess.smoothed(power, 1, search.broad)
    own = broad * np.minimum(gains[..., None], 1) ** 2 / search.sure
    up = np.maximum(gains[..., None], 1) ** 2
    steady = search.lasting and excess.is_steady(broad)
    cycles = frames.frequencies * period
    in_band = _CEIL * power[..., cycles >= 0.6].max(2, keepdims=True)
    ceiling = np.where(steady & (cycles < _BELOW), in_band, np.inf)

    def stands_out(usual: Floats) -> Flags:
        if len(traces) < 2:
            return own > ceiling
        most = excess.most_signal(usual * up, steady)
        most = most + search.faint * np.where(np.isfinite(most), most, 0).mean(2, keepdims=True)
        return own > np.minimum(most, ceiling)

    sure = stands_out(broad)
    found, rows = np.zeros_like(traces), np.any(sure, axis=(1, 2))
    if not rows.any():
        return found
    for _ in range(_PEEL):
        signal = excess.smoothed(excess.signal_and_noise(power, sure, ceiling)[0], 1, search.broad)
        more = stands_out(np.minimum(broad, signal)) & ~np.reshape(rows, (-1, 1, 1))
        if not more.any():
            break
        sure |= more
        rows = np.any(sure, axis=(1, 2))
    cells[rows] = frames.cells(traces[rows] / gains[rows], window[rows])
    power[rows] = excess.smoothed(np.abs(cells[rows]) ** 2, search.frames, search.frequencies)
    noise = noise_in(cells, *excess.signal_and_noise(power, sure, ceiling), places)
    found[rows] = frames.traces(noise[rows]) * gains[rows]
    return found * within(window, traces.shape[1])
