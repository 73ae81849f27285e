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

_EDGES = ((0.25, 0.5), (0.5, 1.0))  # between the bands, as fractions of the highest frequency
_QUANTILE = 0.4  # of the amplitudes across a gather; ground roll may cover more than half
_LEAST_FOLD = 16  # fewer traces, as under a mute, may all be in the ground roll
_GATE = 4.0  # cycles of the highest frequency


def burst_filter(gather: Gather, high: Floats, top: float) -> Callable[[Floats], Floats]:
    """A function that takes the bursts out of the (trace, time) noise in a `gather` of the
    frequencies below `top` Hz. `high` has the gather's other frequencies."""
    interval, unmuted = gather.interval, gather.unmuted
    gate = int(np.clip(round(_GATE / (top * interval)), 1, len(gather.times)))

    def bands(traces: Floats) -> Floats:
        below = [low_pass(traces, interval, top * start, top * end) for start, end in _EDGES]
        return np.diff([0 * traces, *below, traces], axis=0)

    # The rms amplitude that reflections have in each band follows that of the high band.
    envelope = triangle_mean(np.abs(analytic(high)), gate)
    strong = unmuted & (envelope > np.quantile(envelope, 0.7))
    ratios = np.abs(analytic(bands(gather.traces))[:, strong]) / envelope[strong] / np.sqrt(2)
    scales = np.median(ratios, 1) if strong.any() else np.zeros(len(ratios))
    is_known = (unmuted.sum(0) >= min(_LEAST_FOLD, len(high) / 2)) | ~scales.any()

    def filtered(noise: Floats) -> Floats:
        kept = bands(noise)
        for band, scale in zip(kept, scales, strict=True):
            usual = usual_rms(band, gather.window, gate, half_width=None, quantile=_QUANTILE)
            band *= 1 - burst_fraction(band, np.maximum(usual * is_known, scale * envelope), gate)
        return kept.sum(0) * unmuted

    return filtered
