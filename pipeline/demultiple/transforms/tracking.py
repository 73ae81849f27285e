"""Tracks the strongest horizons of a section. Times and the dominant `period` are in samples."""

from __future__ import annotations

import numpy as np

from demultiple.arrays import Floats
from demultiple.jit import loops

_APART = 1.5  # periods between two horizons, so that they are not two loops of one wavelet
_ONSET = (-0.5, 1.5)  # periods from a first reflection's pick to its crest
_USUAL_STEP = 0.15  # periods from trace to trace
_STEEPEST = 2.0  # usual steps
_BACKGROUND = 1.5  # times the median envelope
_FAINTEST = 0.1  # of that, so that a horizon can pass a dead trace
_FADED = 0.3  # of a horizon's median envelope
_SHORTEST = 0.2  # of the section


def strongest_horizons(
    envelope: Floats, phase: Floats, first: Floats, period: float, count: int
) -> Floats:
    """(horizon, trace) times, with NaN beyond a horizon's ends: the first reflection, near its
    (trace,) picks `first`, and then up to `count` horizons below it, from the strongest down.

    `envelope` and `phase` are (trace, time). A horizon is the path t(i) along peaks or along
    troughs, over any range of traces i, that has the largest sum of

        log(envelope (1 ± cos phase) / (2 background)) - ((t(i) - t(i - 1)) / usual step)²

    and keeps clear of those before it. A path that crosses from one reflection to another turns
    through the phase, so only its longest part within one cycle is kept.
    """
    below = (np.arange(envelope.shape[1]) - first[:, None]) / period
    counted = envelope[(below > _ONSET[0]) & (envelope > 0)]
    if not len(counted):
        return np.empty((0, len(envelope)))
    lobes = np.stack([1 + np.cos(phase), 1 - np.cos(phase)]) / 2
    strength = (lobes * envelope / (_BACKGROUND * np.median(counted))).astype(np.float32)
    # The traces of a long line's section lie far apart, which the first reflection shows.
    relief = 2 * np.abs(np.diff(first, prepend=first[0])).mean()
    step = float(np.clip(relief, _USUAL_STEP * period, period))
    most = int(np.ceil(_STEEPEST * step))
    costs = np.square(np.arange(-most, most + 1) / step, dtype=np.float32)
    is_first = (below >= _ONSET[0]) & (below <= _ONSET[1])
    paths = [_best_path(np.where(is_first, strength, -1), costs)]
    left = np.log(strength.clip(_FAINTEST))
    left[:, below <= _ONSET[1]] = -np.inf
    half = round(_APART * period)
    for _ in range(count):
        traces = np.flatnonzero(np.isfinite(paths[-1]))[:, None]
        taken = paths[-1][traces].astype(np.int64) + np.arange(-half, half + 1)
        left[:, traces, taken.clip(0, left.shape[2] - 1)] = -np.inf
        if left.max() <= 0:
            break
        paths.append(_on_one_reflection(_best_path(left, costs), envelope, phase))
    return np.array([paths[0], *(p for p in paths[1:] if np.isfinite(p).mean() >= _SHORTEST)])


def _on_one_reflection(path: Floats, envelope: Floats, phase: Floats) -> Floats:
    """The longest part of the `path` within a cycle of phase, less any faint ends."""
    traces = np.flatnonzero(np.isfinite(path))
    cycles = np.unwrap(phase[traces, path[traces].astype(np.int64)]) / (2 * np.pi)
    middles = np.arange(cycles.min(), cycles.max() + 0.25, 0.25)
    inside = np.abs(cycles - middles[:, None]) <= 0.5
    places = np.arange(len(traces))
    lengths = places - np.maximum.accumulate(np.where(inside, -1, places), 1)
    last = int(lengths.max(0).argmax())
    own, part = traces[last + 1 - lengths.max() : last + 1], np.nan * path
    along = envelope[own, path[own].astype(np.int64)]
    strong = own[along >= _FADED * np.median(along)]
    part[strong[0] : strong[-1] + 1] = path[strong[0] : strong[-1] + 1]
    return part


def _best_path(rewards: Floats, costs: Floats) -> Floats:
    """(trace,) samples in the best of the (polarity, trace, time) `rewards`, given the `costs` of
    the steps from the steepest up to the steepest down."""
    (polarities, count, samples), most = rewards.shape, len(costs) // 2
    sums = np.zeros((polarities, count, samples + 2 * most), np.float32)
    sums[:, 0, most:-most] = rewards[:, 0]
    if count > 1:
        for reward, totals in zip(rewards, sums, strict=True):
            _add_up(reward, costs, totals)
    polarity, last, sample = map(int, np.unravel_index(sums.argmax(), sums.shape))
    totals, path = sums[polarity], np.full(count, np.nan)
    if totals[last, sample] <= 0:
        return path
    for trace in range(last, -1, -1):
        path[trace] = sample - most
        reached = totals[trace - 1, sample - most : sample + most + 1] - costs
        if reached[step := reached.argmax()] <= 0:
            break
        sample += step - most
    return path


@loops
def _add_up(reward: Floats, costs: Floats, totals: Floats) -> None:
    """`totals` gets the sum of the best path to each sample. It has a margin for the steps, and
    comes with zeros, which stand for a path that begins there."""
    (count, samples), most = reward.shape, len(costs) // 2
    for trace in range(1, count):
        best = totals[trace, most : most + samples]
        for step in range(len(costs)):
            before, cost = totals[trace - 1, step : step + samples], costs[step]
            for sample in range(samples):
                best[sample] = max(best[sample], before[sample] - cost)
        for sample in range(samples):
            best[sample] += reward[trace, sample]
