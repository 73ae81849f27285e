"""Finds the one filter that matches a prediction to the whole line, and whether to trust it."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np

from demultiple.arrays import Floats
from demultiple.methods.base.passes import Volume
from demultiple.methods.periodic.matched import fitted_window, trusted
from demultiple.methods.srme.grid import Grid
from demultiple.methods.srme.reading import Reader, merged
from demultiple.transforms.prediction.matching import Matcher

_CHANCE = 0.015  # the fraction of a line's energy that one filter can explain by chance


@dataclass(frozen=True)
class Wavelet:
    """taps: of the filter, already scaled by `trust`, which is from 0 to 1.
    explained: the fraction of the energy that the filter explains."""

    taps: Floats
    explained: float
    trust: float


def wavelet_filter(grid: Grid, readers: Iterable[Reader], multiples: Volume) -> Wavelet:
    """Matches the volume of `multiples` to the data over `grid.unit`, at the single CMPs of
    `readers`."""
    parts = []
    for reader in readers:
        gathers, (bottom,) = reader.preconditioned()
        if bottom > 0:
            gather, (_, slots), scale = merged(gathers, float(bottom), reader.profile)
            gather = replace(gather, traces=gather.traces / np.float32(scale * grid.unit))
            model = multiples.read(reader.rows, gathers.live.shape[1])[0, slots]
            window = fitted_window(gather, gather.ordinary_velocity(), 2 * bottom)
            parts.append((gather.traces, window, model))
    filter_lags = grid.filter_lags
    if not parts:
        return Wavelet(np.zeros(len(filter_lags)), 0.0, 0.0)
    data, window, model = (np.vstack(part) for part in zip(*parts, strict=True))
    matcher = Matcher(data, window, grid.period, flat=0)
    matcher.reweigh(matcher.fit([model], [filter_lags]).traces)
    match = matcher.fit([model], [filter_lags])
    explained, trust = trusted(match, matcher, [model], [filter_lags], _CHANCE)
    return Wavelet(match.filters[0] * trust, explained, trust)
