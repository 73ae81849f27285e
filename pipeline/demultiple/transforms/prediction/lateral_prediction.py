"""Predicts each trace of a cube from its neighbours, with a filter fitted in each subcube."""

import numpy as np

from demultiple.arrays import Floats, Integers
from demultiple.jit import kernel

_PREWHITENING = 1e-3  # of a subcube's energy, the usual 0.1 %
_SILENCE = 1e-8  # A subcube with less energy than this is silent, for data whose peak is 1.


@kernel
def predict_laterally(
    traces: Floats,
    orders: Integers,
    taps: Integers,
    subcube: tuple[int, int, int],
    first_steps: int,
    later_steps: int,
    warm: bool,
) -> Floats:
    """Predict each of the (trace, time) `traces` from its neighbours in each panel of a cube, and
    return the mean over the panels.

    orders: (panel, trace), the order of the traces in each panel. The cube wraps round.
    taps: (tap, 3), the filter's lags in panel, trace and time. No tap lies on the trace that is
        predicted.
    subcube: the size of a subcube along the same axes. Subcubes overlap by half in time.

    The filter minimises the prediction error by conjugate gradients. It takes `first_steps` in the
    first subcube and `later_steps` in the others. Those start from the previous filter if `warm` is
    set, and else from zero.
    """
    (count, samples), (deep, wide, long) = traces.shape, subcube
    margin = long + np.abs(taps[:, 2]).max()
    padded = np.zeros((count, samples + 2 * margin), np.float32)
    padded[:, margin : margin + samples] = traces
    total, weights = np.zeros_like(padded), np.zeros(len(taps), np.float32)
    taper = (np.sin(np.pi * (np.arange(long) + 0.5) / long) ** 2 / len(orders)).astype(np.float32)
    steps, across = first_steps, max(count // wide, 1)
    for start in range(margin - long // 2, margin + samples, long // 2):
        for panel in range(0, len(orders), deep):
            for part in range(across):
                first, stop = part * count // across, (part + 1) * count // across
                own, sources = _places(orders, taps, panel, deep, first, stop, padded.shape[1])
                if not warm:
                    weights[:] = 0
                error = _fit(padded.ravel(), own + start, sources + start, long, weights, steps)
                steps = later_steps
                for row in range(len(own)):
                    out, data = (
                        total.ravel()[own[row] + start :],
                        padded.ravel()[own[row] + start :],
                    )
                    for sample in range(long):
                        out[sample] += taper[sample] * (data[sample] - error[row, sample])
    return total[:, margin : margin + samples].copy()


@kernel
def _places(
    orders: Integers, taps: Integers, panel: int, deep: int, first: int, stop: int, length: int
) -> tuple[Integers, Integers]:
    """Where a subcube's (row,) traces, and their (row, tap) neighbours, start in the flat array."""
    panels, count = orders.shape
    rows = min(deep, panels - panel) * (stop - first)
    own, sources = np.empty(rows, np.int64), np.empty((rows, len(taps)), np.int64)
    for row in range(rows):
        y, x = panel + row // (stop - first), first + row % (stop - first)
        own[row] = orders[y, x] * length
        for tap in range(len(taps)):
            neighbour = orders[(y + taps[tap, 0]) % panels, (x + taps[tap, 1]) % count]
            sources[row, tap] = neighbour * length + taps[tap, 2]
    return own, sources


@kernel
def _fit(
    data: Floats, own: Integers, sources: Integers, long: int, weights: Floats, steps: int
) -> Floats:
    """Improve `weights` in place. Returns the (row, time) prediction error."""
    error, damping = -_convolve(data, sources, weights, long), _SILENCE
    for row in range(len(own)):
        for sample, value in enumerate(data[own[row] : own[row] + long]):
            error[row, sample] += value
            damping += _PREWHITENING * value * value
    direction, earlier = np.zeros_like(weights), np.inf
    for _ in range(steps):
        gradient = np.float32(-damping) * weights
        for row in range(len(own)):
            for tap in range(len(weights)):
                source, misfit, total = data[sources[row, tap] :], error[row], np.float32(0)
                for sample in range(long):
                    total += source[sample] * misfit[sample]
                gradient[tap] += total
        size = (gradient.astype(np.float64) ** 2).sum()
        if size < 1e-12 * damping**2:
            break
        direction, earlier = gradient + np.float32(size / earlier) * direction, size
        change = _convolve(data, sources, direction, long)
        curvature = np.vdot(change.ravel(), change.ravel()) + damping * (direction @ direction)
        step = np.float32(size / curvature)
        weights += step * direction
        error -= step * change
    return error


@kernel
def _convolve(data: Floats, sources: Integers, weights: Floats, long: int) -> Floats:
    out = np.zeros((len(sources), long), np.float32)
    for row in range(len(sources)):
        for tap in range(len(weights)):
            source, target, weight = data[sources[row, tap] :], out[row], weights[tap]
            for sample in range(long):
                target[sample] += weight * source[sample]
    return out
