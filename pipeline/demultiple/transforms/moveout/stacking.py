"""Sums across the traces of NMO-corrected gathers.

`reference.stack` is the plain form of `stack`.
"""

from collections.abc import Sequence

import numpy as np

from demultiple.arrays import Floats, Integers
from demultiple.jit import loops


def stack(corrected: Floats, window: Integers, weights: Floats | None = None) -> Floats:
    """The stack of NMO-corrected gathers, divided by its fold at each time.

    With both sums over the traces that are unmuted at the time t::

        s(t) = sum_x w(x) d(x, t) / sum_x w(x)

    Parameters
    ----------
    corrected : ndarray, (cmp, offset, time)
        The gathers after NMO.
    window : ndarray of int, (cmp, offset, 2)
        Each trace's first unmuted sample, and the one after its last.
    weights : ndarray, (cmp, offset), optional
        The weights w. By default all traces count alike.

    Returns
    -------
    ndarray of float32, (cmp, time)
        The stack, which is zero where all traces are muted.

    Examples
    --------
    The second trace is muted for its first two samples.

    >>> import numpy as np
    >>> from demultiple.transforms import stack
    >>> corrected = np.array([[[1, 1, 1, 1], [3, 3, 3, 3]]], np.float32)
    >>> stack(corrected, window=np.array([[[0, 4], [2, 4]]])).tolist()
    [[1.0, 1.0, 2.0, 2.0]]
    """
    weights = np.ones(window.shape[:2]) if weights is None else weights
    total = np.zeros(corrected.shape[::2], np.float32)
    _weighted_sums(corrected, window, weights.astype(np.float32), total)
    count = fold(window, corrected.shape[2], weights)
    return (total / np.where(count > 1e-9, count, np.inf)).astype(np.float32)


def tapered_stack(corrected: Floats, window: Integers, weights: Floats | None) -> Floats:
    """The same with (cmp, offset, time) `weights` from 0 to 1, which are zero outside the `window`.
    Where they add up to less than one trace, the stack fades with them."""
    if weights is None:
        return stack(corrected, window)
    total, count = np.zeros((2, *corrected.shape[::2]), np.float32)
    _tapered_sums(corrected, window, weights, total, count)
    return total / np.maximum(count, 1)


def partial_stacks(
    corrected: Floats, window: Integers, offsets: Floats, tapers: Sequence[tuple[float, float]]
) -> Floats:
    """(taper, cmp, time) float64. A taper is a bell, (v (1 - v))² for v from 0 to 1 between its
    ends. Those are fractions of the spread that is unmuted at each time."""
    distances, (count, _, samples) = np.abs(offsets).astype(np.float32), corrected.shape
    nearest = np.where(window[..., 1] > window[..., 0], distances, np.inf).min(1, keepdims=True)
    farthest = np.zeros((count, samples), np.float32)
    _farthest(window, distances, farthest)
    scale = 1 / np.maximum(farthest - nearest, 1e-3)
    total, weights = np.zeros((2, len(tapers), count, samples), np.float32)
    ends = np.array(tapers, np.float32)
    _bell_sums(corrected, window, distances - nearest, scale, ends, total, weights)
    return total / np.maximum(weights, 1e-6, dtype=float)


def fold(window: Integers, samples: int, weights: Floats | None = None) -> Floats:
    """(cmp, time): how many traces are unmuted at each time, or the sum of their `weights`."""
    weights = np.ones(window.shape[:2]) if weights is None else weights
    rows = (samples + 1) * np.arange(len(window))[:, None]
    begin, end = (
        np.bincount((rows + edge).ravel(), weights.ravel(), rows.size * (samples + 1))
        for edge in (window[..., 0], window[..., 1])
    )
    return (begin - end).reshape(-1, samples + 1)[:, :samples].cumsum(1, float)


@loops
def _weighted_sums(corrected: Floats, window: Integers, weights: Floats, total: Floats) -> None:
    for gather in range(corrected.shape[0]):
        for slot in range(corrected.shape[1]):
            first, stop = np.uint64(window[gather, slot, 0]), np.uint64(window[gather, slot, 1])
            weight = weights[gather, slot]
            for sample in range(first, stop if weight else first):
                total[gather, sample] += weight * corrected[gather, slot, sample]


@loops
def _tapered_sums(
    corrected: Floats, window: Integers, weights: Floats, total: Floats, count: Floats
) -> None:
    for gather in range(corrected.shape[0]):
        for slot in range(corrected.shape[1]):
            first, stop = np.uint64(window[gather, slot, 0]), np.uint64(window[gather, slot, 1])
            for sample in range(first, stop):
                weight = weights[gather, slot, sample]
                total[gather, sample] += weight * corrected[gather, slot, sample]
                count[gather, sample] += weight


@loops
def _farthest(window: Integers, distances: Floats, farthest: Floats) -> None:
    for gather in range(len(window)):
        for slot in range(window.shape[1]):
            first, stop = np.uint64(window[gather, slot, 0]), np.uint64(window[gather, slot, 1])
            distance = distances[gather, slot]
            for at in range(first, stop):
                so_far = farthest[gather, at]
                farthest[gather, at] = distance if distance > so_far else so_far


@loops
def _bell_sums(
    corrected: Floats,
    window: Integers,
    along: Floats,
    scale: Floats,
    tapers: Floats,
    total: Floats,
    weights: Floats,
) -> None:
    """A trace's fraction of the spread is `along` (cmp, offset) times `scale` (cmp, time)."""
    for gather in range(len(window)):
        for slot in range(window.shape[1]):
            first, stop = np.uint64(window[gather, slot, 0]), np.uint64(window[gather, slot, 1])
            for taper in range(len(tapers)):
                width = tapers[taper, 1] - tapers[taper, 0]
                slope, shift = along[gather, slot] / width, tapers[taper, 0] / width
                for at in range(first, stop):
                    v = slope * scale[gather, at] - shift
                    bell = v - v * v if v > v * v else np.float32(0)
                    weights[taper, gather, at] += bell * bell
                    total[taper, gather, at] += bell * bell * corrected[gather, slot, at]
