"""Turns the strong parts of a gather down for a fit, so that they do not ring through the rest.

The gain divides by the root of a smooth envelope. A sharper one would follow the multiples
themselves, and so spread them over the moveouts.
"""

from __future__ import annotations

import numpy as np

from demultiple.arrays import Flags, Floats, Integers
from demultiple.transforms.robust import gates

# The envelope's smoothing is tuned: 30 % more or less of any of these moves a result by 0.2 dB.
_GATE, _HALF_WIDTH = 3.0, 2  # dominant periods; and gates to either side
_SPREAD = 0.2  # the fraction of the traces to either side
_RANGE = 1e-7  # of power, which bounds the gain at 35 dB


class Balancing:
    """Of (trace, time) `traces` in order of offset, within their (trace, 2) `window`. The dominant
    `period` is in samples, and `present` (trace,) marks the traces that the gather has. All three
    arrays may have a first axis more, for several gathers."""

    def __init__(self, traces: Floats, window: Integers, period: float, present: Flags) -> None:
        hop = gates.hop_of(_GATE, period)
        half_widths = np.rint(_SPREAD * present.sum(-1)).astype(np.int64), _HALF_WIDTH
        energy = gates.smoothed(gates.products(traces, traces, window, hop), *half_widths)
        count = gates.smoothed(gates.counts(window, traces.shape[-1], hop), *half_widths)
        power = energy / (count + 1e-9)
        strongest = (power * present[..., None]).max((-2, -1), keepdims=True)
        fraction = (power / (strongest + 1e-300) + _RANGE).clip(max=1 / _RANGE).astype(np.float32)
        self._hop, self._gains = hop, 1 / np.sqrt(np.sqrt(fraction))

    def gain(self, samples: int) -> Floats:
        """(trace, time) float32, for the first `samples`. It is 1 at the strongest gate."""
        return gates.spread(self._gains, self._hop, samples)
