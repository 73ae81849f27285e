"""Finds the one filter that matches a prediction to the whole line, and whether to trust it."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np
import scipy

from demultiple.arrays import Floats
from demultiple.methods.base.passes import Volume
from demultiple.methods.periodic.matched import fitted_window, trusted
from demultiple.methods.srme.grid import Grid
from demultiple.methods.srme.reading import Reader, merged
from demultiple.transforms.prediction.matching import Match, Matcher

_CORRECTION = 0.5  # periods to either side: enough for a size, a phase and a small shift
_CHANCE = 0.015  # the fraction of a line's energy that one filter can explain by chance


@dataclass(frozen=True)
class Wavelet:
    """taps: (term, lag) of the filters, already scaled by `trust`, which is from 0 to 1.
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
        return Wavelet(np.zeros((grid.terms, len(filter_lags))), 0.0, 0.0)
    data, window, model = (np.vstack(part) for part in zip(*parts, strict=True))
    matcher = Matcher(data, window, grid.period, flat=0)
    models = np.hsplit(model, grid.terms)
    matcher.reweigh(matcher.fit(models[:1], [filter_lags]).traces)
    match = matcher.fit(models[:1], [filter_lags])
    explained, trust = trusted(match, matcher, models[:1], [filter_lags], _CHANCE)
    if grid.gap:
        # A bounce in shallow water is little later than its primary, so a filter can explain much
        # by chance. However much that is, it must hold at times that were left out.
        held_out = matcher.held_out(models[:1], [filter_lags])
        if held_out < 2 * _CHANCE:
            explained, trust = max(held_out, 0.0), max(held_out / _CHANCE - 1, 0.0)
        match = matched_terms(matcher, models, grid)
    return Wavelet(np.array(match.filters) * trust, explained, trust)


def matched_terms(matcher: Matcher, models: list[Floats], grid: Grid) -> Match:
    """The (trace, time) `models` of the grid's terms matched jointly, at its `filter_lags`.

    The water layer's term has the same wavelet to undo as the first, so its filter is that one's
    through a short correction. A free filter would find the primaries that happen to lie about a
    water's time below others.
    """
    long = grid.filter_lags
    if not grid.gap:
        return matcher.fit(models, [long])
    half = min(round(_CORRECTION * grid.period), -long[0], long[-1])
    inner, short = long[half : len(long) - half], np.arange(-half, half + 1)
    (wavelet,) = matcher.fit(models[:1], [inner]).filters
    shaped = scipy.signal.fftconvolve(models[1], wavelet[None].astype(np.float32), axes=1)
    shaped = shaped[:, -inner[0] :][:, : models[1].shape[1]]
    joint = matcher.fit([models[0], shaped], [long, short])
    return replace(joint, filters=[joint.filters[0], np.convolve(wavelet, joint.filters[1])])
