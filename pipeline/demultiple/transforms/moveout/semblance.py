"""Semblance along hyperbolas (Neidell and Taner 1971).

`reference.semblance` is the plain form.
"""

from __future__ import annotations

import numpy as np

from demultiple.arrays import Floats
from demultiple.gathers import Gathers
from demultiple.jit import loops
from demultiple.transforms.bandwidth import reflection_period_of
from demultiple.transforms.gain import balancing_gain, triangle_mean

MAX_STRETCH = 1.35
# These are tuned. A change of 30 % in the first three moves the picks' mean error by up to 1.2 %.
_STEPS = 6  # A panel has about this many times in a dominant period.
_WINDOW, _BALANCE = 0.6, 10.0  # dominant periods
LEAST_FOLD = 4  # With five, the picks under shallow water were 15 % off, and not 4 %.


def semblance(
    gathers: Gathers,
    slowness2: Floats,
    max_stretch: float = MAX_STRETCH,
    period_samples: float | None = None,
    slope: Floats | float = 0.0,
) -> tuple[Floats, Floats]:
    """The panel's times in s, and the (slowness, time) semblance of all live traces together:

        S = sum_t (sum_x d)² / sum_t (N sum_x d²),    d taken along t² = t0² + 2 t0 p x + x² / v²

    `slowness2` is 1 / v². The `slope` p, one or (slowness,), is 0 in a CMP gather. In a shot over a
    plane that dips by the angle a, it is sin(a) / v. The traces are balanced first, and S is
    rescaled so that N random traces give 0 and not 1 / N. The windows follow the dominant period,
    which is by default that of the traces.
    """
    traces = gathers.amplitude[gathers.live].astype(np.float64)
    period = period_samples or reflection_period_of(traces)
    gain = balancing_gain(traces**2, round(_BALANCE * period))
    stride = int(period / _STEPS) + 1
    sums = np.zeros((3, len(slowness2), -(-traces.shape[1] // stride)), np.float32)
    stacked, power, fold = sums
    _sum(
        traces=(traces * gain).astype(np.float32),
        offsets=gathers.offsets[gathers.live] / gathers.interval,
        slowness2=np.asarray(slowness2, float),
        slopes=slope + np.zeros(len(slowness2)),
        origin=gathers.start / gathers.interval,
        stride=stride,
        stretch=max_stretch,
        sums=sums,
    )
    length = max(round(_WINDOW * period / stride), 1)
    coherent, total = (
        triangle_mean(part, length) for part in (stacked**2 - power, (fold - 1).clip(0) * power)
    )
    panel = coherent / (total + 1e-3 * total.mean() + 1e-30) * (fold >= LEAST_FOLD)
    return gathers.times[::stride], panel.clip(0, 1)


@loops
def _sum(
    traces: Floats,
    offsets: Floats,
    slowness2: Floats,
    slopes: Floats,
    origin: float,
    stride: int,
    stretch: float,
    sums: Floats,
) -> None:
    samples = traces.shape[1]
    for row in range(len(slowness2)):
        stacked, power, fold = sums[0, row], sums[1, row], sums[2, row]
        for trace in range(len(traces)):
            data, delay = traces[trace], offsets[trace] ** 2 * slowness2[row]
            shallowest = np.sqrt(max(delay / (stretch**2 - 1), -delay))
            tilt = 2 * slopes[row] * offsets[trace]
            for column in range(max(int((shallowest - origin) / stride) + 1, 0), len(stacked)):
                time = origin + column * stride
                position = np.sqrt(max(time * (time + tilt) + delay, 0.0)) - origin
                if position >= samples - 1:
                    break
                whole = np.uint64(max(position, 0.0))
                value = data[whole] + (position - whole) * (
                    data[whole + np.uint64(1)] - data[whole]
                )
                stacked[column] += value
                power[column] += value * value
                fold[column] += value != 0
