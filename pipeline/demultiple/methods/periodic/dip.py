"""What a prediction for flat layers lacks where they dip gently.

Under a shot, a dip takes the n-th bounce off its hyperbola n times as far as the first, and about
in proportion to the offset. A prediction for flat layers builds a multiple from events at shorter
offsets, and so has too little of that. Once the error reaches half a period, no one filter fits
both ends of the spread. It is measured on Z D, and the other terms get their fractions of it.
"""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from demultiple.arrays import Floats, Integers
from demultiple.methods.base.gather import Gather
from demultiple.transforms.prediction.aligning import triangles
from demultiple.transforms.prediction.matching import Matcher
from demultiple.transforms.prediction.residual_moveout import residual_moveout

# Z D and Z F lack 3/2 of the water bottom's own error, Z² D lacks 8/3, and P D lacks 1. These are
# relative to Z D.
RINGING_DELAYS, PRODUCT_DELAY = (1.0, 1.0, 16 / 9), 2 / 3

_DIPPING = 1.3  # times as much must be explained with the delays as without; flat layers give 1.03
_ACROSS, _DOWN = 0.5, 30.0  # between two windows: a fraction of the traces, and dominant periods


def dip_delays(gather: Gather, rows: Integers, matcher: Matcher, once: Floats) -> Floats | None:
    """(trace,) in samples: what Z D lacks, or None if the layers seem flat. `once` is Z D on those
    `rows` of the `gather`, and the `matcher` is for them."""
    distances, model = gather.distances[rows], once[:, : len(gather.times)]
    if distances[0] == distances[-1]:
        return None
    data = matcher.residual(np.zeros_like(model))
    delay, gain = residual_moveout(data, model * matcher.weight, distances, gather.period_samples)
    return delay(gather.distances.clip(*distances[[0, -1]])) if gain > _DIPPING else None


def dip_windows(gather: Gather) -> Iterator[Floats]:
    """(trace, time) tapers that add up to 1. Each bed has its own dip, so each needs its filter."""
    traces, samples = gather.traces.shape
    for across in triangles(traces, _ACROSS * traces):
        for down in triangles(samples, _DOWN * gather.period_samples):
            yield np.outer(across, down).astype(np.float32)
