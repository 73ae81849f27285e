"""Finds the cells in which a trace has more power than the source can account for.

Powers are (trace, frame, frequency), with the traces in order of distance from the source.
"""

from __future__ import annotations

import numpy as np
from scipy import ndimage

from demultiple.arrays import Flags, Floats

_SIDE = 8  # traces to either side, of which all but two may be noisy
_LOUD = 0.01  # of their peak power, down to which traces still ring with their first arrivals
_STEADY = 4.0  # times its power in the record's last third, which steady noise stays under
_DOUBTFUL = 2.5  # times the signal's power, from which a cell beside sure noise is noise too
_REACH = 1.5  # traces over which a neighbour's say in the signal's power falls by e
_ROUNDS = 3
_SILENCE = 1e-10  # of the strongest power, which is near the rounding of float32 spectra
_TRUST = 3
_CAP = 2
_NEAR = 3


def smoothed(power: Floats, frames: int, frequencies: int) -> Floats:
    """Means over so many cells. They are summed directly, since a running sum would lose the weak
    cells that follow strong ones."""
    for axis, size in ((-2, frames), (-1, frequencies)):
        if size > 1:
            power = ndimage.correlate1d(power, np.full(size, 1 / size), axis)
    return power


def is_steady(power: Floats) -> Flags:
    """The cells whose power lasts to the end of the record, as the source's does not."""
    late = np.median(power[:, -max(power.shape[1] // 3, 1) :], 1, keepdims=True)
    return (
        np.maximum(power, np.median(power[:, : 2 * power.shape[1] // 3], 1, keepdims=True))
        < _STEADY * late
    )


def most_signal(power: Floats, steady: Flags | bool = False) -> Floats:
    """The most power that the source can have put into each cell, to judge by the other traces.

    An event is also on the farther traces, then or later. Or it dies away with offset, as ground
    roll does, and is stronger on the nearer ones: at about that time, or at any earlier one if it
    is among the first arrivals. The nearest trace has none to vouch for it, so there it must only
    die away with time. The nearer traces do not vouch for `steady` cells.
    """
    later = np.maximum.accumulate(power[:, ::-1], 1)[:, ::-1]
    total = later.sum(2, keepdims=True)
    fall = ndimage.median_filter(total / (total[:, :1] + 1e-30), (5, 1, 1), mode="mirror")
    loud = ndimage.maximum_filter1d(fall > _LOUD, 5, 1)
    around = ndimage.maximum_filter1d(power, 3, 1)
    nearer = np.where(loud, _quiet_before(np.maximum.accumulate(around, 1)), _quiet_before(around))
    nearer[:_NEAR] = np.where(loud[:_NEAR], np.inf, nearer[:_NEAR])
    nearer[0] = np.minimum.accumulate(np.where(loud[0], np.inf, around[0]))
    farther = _quiet_before(later[::-1])[::-1]
    steady = steady & (np.arange(len(power)) < len(power) - 2 + (len(power) < 4))[:, None, None]
    return np.maximum(np.where(steady, 0, nearer), farther) + _SILENCE * power.max()


def _quiet_before(power: Floats) -> Floats:
    """The second least power of the `_SIDE` traces before each, or the least of a few."""
    least, second = np.full((2, *power.shape), np.inf, power.dtype)
    for lag in range(1, min(_SIDE + 1, len(power))):
        np.minimum(second[lag:], np.maximum(least[lag:], power[:-lag]), out=second[lag:])
        np.minimum(least[lag:], power[:-lag], out=least[lag:])
    second[:4] = least[:4]
    second[0] = 0
    return second


def signal_and_noise(power: Floats, sure: Flags, ceiling: Floats) -> tuple[Floats, Floats]:
    """The powers of the signal and of the noise. Noise is sought only around the `sure` cells."""
    rows, places = np.flatnonzero(sure.any((1, 2))), np.arange(len(power))
    nearness = np.exp(-np.abs(rows[:, None] - places) / _REACH) * (rows[:, None] != places)
    silence = _SILENCE * power.max()
    signal, noise, trust = power + silence, np.zeros_like(power), np.ones(power.shape)
    own, sure, trust[rows] = power[rows], sure[rows], 1e-9
    strongest = _CAP * (own * sure).max((1, 2), keepdims=True)
    within_trace = ndimage.generate_binary_structure(3, 1) * np.array([0, 1, 0])[:, None, None]
    for _ in range(_ROUNDS):
        total, weight = (np.tensordot(nearness, part, 1) for part in (trust * power, trust))
        usual = np.divide(total, weight, out=own.astype(float), where=weight > 0)
        usual = np.minimum(usual, ceiling[rows]) + silence
        above = (own > _DOUBTFUL * usual) & (own < strongest)
        noisy = ndimage.binary_propagation(sure & above, within_trace, above)
        signal[rows], noise[rows] = usual, (own - usual) * noisy
        trust[rows] = (usual / (usual + noise[rows])) ** _TRUST * np.where(sure, 1e-9, 1)
    return signal, noise
