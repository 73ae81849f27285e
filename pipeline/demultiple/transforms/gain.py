"""Gains in time, and the smoother behind them."""

import numpy as np
from scipy.ndimage import uniform_filter1d

from demultiple.arrays import Flags, Floats
from demultiple.jit import loops

_SILENCE = 1e-12  # of a trace's mean power; float32 samples hold only rounding below that


def automatic_gain(traces: Floats, live: Flags, half_width: int) -> Floats:
    """The (trace, time) gain 1 / rms, of the `live` samples within `half_width` to each side."""
    power = np.square(traces, dtype=np.float64)
    total, count = (
        uniform_filter1d(values, 2 * half_width + 1, output=np.float64, mode="constant")
        for values in (power, live)
    )
    floor = _SILENCE * power.mean(1, keepdims=True) + 1e-300
    return live * np.sqrt(count.clip(0) / np.maximum(total, floor))


def balancing_gain(power: Floats, length: int) -> Floats:
    """The (cmp, time) gain 1 / rms, where the mean square is `power` (cmp, time) smoothed by a
    triangle of half-width `length` samples. The gain spans at most 60 dB, so that it does not blow
    up silence."""
    smooth = triangle_mean(power, length)
    return 1 / np.sqrt(smooth + 1e-6 * smooth.max(1, keepdims=True) + 1e-300)


def triangle_mean(rows: Floats, length: int) -> Floats:
    """Smooth (row, time) values twice with a centred mean of about `length` samples. Near the ends,
    the mean is over the samples that exist."""
    means, half = np.array(rows, np.float64, order="C"), int(length // 2)
    _smooth_twice(means, half, np.zeros(means.shape[1] + 2 * half + 1))
    return means


@loops
def _smooth_twice(means: Floats, half: int, sums: Floats) -> None:
    count = means.shape[1]
    for row in range(2 * len(means)):
        values, total = means[row // 2], 0.0
        for sample in range(count + half):
            total += values[sample] if sample < count else 0.0
            sums[np.uint64(half + 1 + sample)] = total
        for sample in range(count):
            size = min(sample + half + 1, count) - max(sample - half, 0)
            values[sample] = (sums[np.uint64(sample + 2 * half + 1)] - sums[sample]) / size
