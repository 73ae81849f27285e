"""Turns ground roll down with the burst detector of the robust fit.

Aliased ground roll focuses as reflections do, so no transform can reject it. But at any one time
and frequency it lies on only some of the traces, and it has no counterpart in the high band.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from demultiple.arrays import Floats
from demultiple.methods.base.gather_step import Gather
from demultiple.transforms.filters import analytic, low_pass
from demultiple.transforms.gain import triangle_mean
from demultiple.transforms.robust.levels import burst_fraction, usual_rms

_EDGES = ((0.25, 0.5), (0.5, 1.0))  # Bands cross over in the octaves below the highest frequency.
# Of the amplitudes across a gather. Ground roll may cover more than half of it, and the median cost
# up to 1 dB on models; 0.3 took a third more of the reflections from uneven field traces.
_QUANTILE = 0.4
_LEAST_FOLD = 16  # Fewer traces, as under a mute, may all be in the ground roll.
_GATE = 4.0  # cycles of the highest frequency, as many as in a time gate of the robust fit


def burst_filter(gather: Gather, high: Floats, top: float) -> Callable[[Floats], Floats]:
    """A function that takes the bursts out of the (trace, time) noise in a `gather` of the
    frequencies below `top` Hz. `high` has the gather's other frequencies."""
    interval, unmuted = gather.interval, gather.unmuted
    hop = int(np.clip(round(_GATE / (top * interval)), 1, len(gather.times)))

    def bands(traces: Floats) -> Floats:
        below = [low_pass(traces, interval, top * start, top * end) for start, end in _EDGES]
        return np.diff([0 * traces, *below, traces], axis=0)

    # The rms amplitude that reflections have in each band follows that of the high band.
    envelope = triangle_mean(np.abs(analytic(high)), hop)
    strong = unmuted & (envelope > np.quantile(envelope, 0.7))
    ratios = np.abs(analytic(bands(gather.traces))[:, strong]) / envelope[strong] / np.sqrt(2)
    scales = np.median(ratios, 1) if strong.any() else np.zeros(len(ratios))
    is_known = (unmuted.sum(0) >= min(_LEAST_FOLD, len(high) / 2)) | ~scales.any()

    def filtered(noise: Floats) -> Floats:
        kept = bands(noise)
        for band, scale in zip(kept, scales, strict=True):
            usual = usual_rms(band, gather.window, hop, half_width=None, quantile=_QUANTILE)
            band *= 1 - burst_fraction(band, np.maximum(usual * is_known, scale * envelope), hop)
        return kept.sum(0) * unmuted

    return filtered
