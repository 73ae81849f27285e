"""The ratio of reflections to ground roll, in gathers that have neither NMO nor picks.

Each trace is cut into cells of time and frequency. Reflections have much the same spectrum on all
traces at one time, and ground roll does not, since it is slow. So the upper half of the band gives
the reflections' level on a trace, and the other traces give the shape of their spectrum. A cell
that is much stronger than these two allow is covered by ground roll. The others are clear.

Only powers are compared, so aliasing and uneven offsets do not matter. Nothing need be known of
the method that ran.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import scipy.fft

from demultiple.arrays import Flags, Floats
from demultiple.gathers import Gathers

_LEAST_TRACES = 8
_ENOUGH_TRACES = 24  # for the ratios, which every shot gets
_GATE = 8  # dominant periods; with under 4, strong ground roll leaks into the upper band
_HIGHEST = 8  # times the dominant frequency, which ground roll lowers
_USUAL = 0.4  # the quantile across a gather, since ground roll may cover over half of it
_COVERED = 5.0  # times the expected power
_RICHEST = 10.0  # A gate's spectrum stays within this factor of the whole gather's.
_LOUDEST = 4.0  # times the level that the far traces have, then or later
_PRIOR = 0.1  # The gather's spectrum fills in a gate's, with this many traces' weight.
_IN_SIGHT = 0.5  # of the reflections' energy; bubbles, guided waves and chance give up to 0.4
_TINY = 1e-12  # of the square of the largest sample


def ratios(before: Gathers, after: Floats, period: float) -> Floats:
    """(2, shot): the amplitude of the reflections over that of the error, before and after.

    `after` is (shot, offset, time), and the dominant `period` is in samples. The error is what was
    taken from clear cells, plus how far the covered cells are from the reflections' power, above
    or below. Only the reflections that are left count, so an erased gather has the ratio 0.

    Both ratios are NaN where a gather is too small, or shows too little ground roll.
    """
    found = np.full((2, len(before)), np.nan, np.float32)
    for shot, cells in _shots(before, after, period, _ENOUGH_TRACES):
        if cells.shows_ground_roll():
            errors = [cells.error(cells.before, 0.0), cells.error(cells.after, cells.removed)]
            relative = np.maximum(np.divide(errors, cells.total(cells.reflections)), _TINY)
            found[:, shot] = (1, cells.kept()) / np.sqrt(relative)
    return found


def reflections_kept(before: Gathers, after: Floats, period: float) -> Floats:
    """(shot,): the fraction of the reflections' amplitude that is left.

    The arguments are those of `ratios`. It needs no ground roll, and is NaN only where a gather is
    too small. What is left in a covered cell is taken for reflections, up to their power.
    """
    found = np.full(len(before), np.nan, np.float32)
    for shot, cells in _shots(before, after, period, after.shape[1]):
        found[shot] = cells.kept()
    return found


@dataclass(frozen=True)
class _Cells:
    """The powers of one gather, as (trace, gate, frequency), and a weight for each gate."""

    before: Floats
    after: Floats
    removed: Floats
    reflections: Floats
    covered: Flags
    weights: Floats

    def spectrum(self, power: Floats) -> Floats:
        return self.weights @ power.sum(0)

    def total(self, power: Floats) -> float:
        return float(self.spectrum(power).sum())

    def shows_ground_roll(self) -> bool:
        """Only the lower half of the band counts, which leaves out the direct wave at sea."""
        reflections = self.spectrum(self.reflections)
        excess = (self.spectrum(self.before) - reflections)[: _middle(reflections)]
        return bool(excess.sum() > _IN_SIGHT * reflections.sum())

    def error(self, left: Floats, removed: Floats | float) -> float:
        return self.total(np.where(self.covered, np.abs(left - self.reflections), removed))

    def kept(self) -> float:
        size = np.sqrt(self.reflections)
        missing = size * np.maximum(size - np.sqrt(self.after), 0)
        taken = (self.before - self.after + self.removed) / 2  # the product of input and removed
        lost = self.total(np.where(self.covered, missing, taken))
        return max(1 - lost / self.total(self.reflections), 0.0)


def _shots(
    before: Gathers, after: Floats, period: float, enough: int
) -> Iterator[tuple[int, _Cells]]:
    """The row and the cells of each gather that is large enough, on `enough` of its traces."""
    hop = scipy.fft.next_fast_len(round(_GATE * period / 2), real=True)
    for shot, live in enumerate(before.live):
        if live.sum() < _LEAST_TRACES or after.shape[-1] < 2 * hop:
            continue
        traces = np.flatnonzero(live)[np.argsort(before.offsets[shot, live], kind="stable")]
        step = max(len(traces) // enough, 1)
        traces = traces[step // 2 :: step]
        given, left = before.amplitude[shot, traces], after[shot, traces]
        largest = np.abs(given).max() or 1
        old, new = (_spectra(each / largest, hop) for each in (given, left))
        power, of_left, of_removed = (np.square(np.abs(each)) for each in (old, new, old - new))
        reflections, covered = _reflections(power, np.abs(before.offsets[shot, traces]))
        if reflections.any():
            weights = _weights(reflections)
            yield shot, _Cells(power, of_left, of_removed, reflections, covered, weights)


def _spectra(traces: Floats, hop: int) -> Floats:
    """(trace, gate, frequency), of tapered gates that overlap by half."""
    padded = np.pad(traces, ((0, 0), (hop, 2 * hop - 1)))
    gates = np.lib.stride_tricks.sliding_window_view(padded, 2 * hop, 1)[:, ::hop]
    taper = np.hanning(2 * hop + 1)[:-1].astype(np.float32)
    return scipy.fft.rfft(gates * taper)[..., : _GATE * _HIGHEST]


def _reflections(power: Floats, distances: Floats) -> tuple[Floats, Flags]:
    """The reflections' part of the (trace, gate, frequency) `power`, and the covered cells."""
    usual = _usual(power) + _TINY
    by_gate = usual.sum(1, keepdims=True)
    shape = (usual / (by_gate + 1e-3 * by_gate.max())).sum(0)  # Silent gates have no say.
    shape /= shape.sum()
    upper = slice(_middle(shape), None)
    level = power[..., upper].sum(2, keepdims=True) / shape[upper].sum() + _TINY
    # Near the source the noise can fill the whole band.
    near = distances < np.median(distances)
    level[near] = np.minimum(level[near], _LOUDEST * np.median(_then_or_later(level[~near], 1), 0))

    in_gate = np.clip(_usual(power / level), shape, _RICHEST * shape)
    covered = _widened(power > _COVERED * in_gate * level)
    clear, prior = ~covered, _PRIOR * level.mean(0)
    seen, levels = (power * clear).sum(0), (level * clear).sum(0)
    in_gather = seen.sum(0) / (levels.sum(0) + _TINY)
    expected = level * ((seen + prior * in_gather) / (levels + prior))
    return np.where(covered, np.minimum(expected, power), power), covered


def _weights(reflections: Floats) -> Floats:
    """(gate,). The loud start of a raw record is brought down to the level of its second half, so
    that first breaks do not outweigh the reflections."""
    level = _then_or_later(reflections.sum((0, 2), dtype=np.float64), 0)
    return 1 / np.maximum(level, level[len(level) // 2] + _TINY)


def _usual(power: Floats) -> Floats:
    return np.sort(power, 0)[int(_USUAL * len(power))]


def _middle(spectrum: Floats) -> int:
    return int(np.searchsorted(np.cumsum(spectrum), spectrum.sum() / 2))


def _then_or_later(level: Floats, axis: int) -> Floats:
    return np.flip(np.maximum.accumulate(np.flip(level, axis), axis), axis)


def _widened(cells: Flags) -> Flags:
    """With the next traces and frequencies, where the ground roll fades out of sight."""
    across = cells.copy()
    across[1:] |= cells[:-1]
    across[:-1] |= cells[1:]
    wider = across.copy()
    wider[..., 1:] |= across[..., :-1]
    wider[..., :-1] |= across[..., 1:]
    return wider
