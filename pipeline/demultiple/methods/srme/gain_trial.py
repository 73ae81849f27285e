"""Tries the gains in time that a line may carry, on the near offsets of one place.

The sum over the surface gives the multiples their true sizes only if the data spread as those of a
line source do. A point source, or a gain that was applied, makes them too weak or too strong with
time, and one filter cannot make up for that.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import scipy.fft

from demultiple.arrays import Floats, Integers
from demultiple.methods.srme.grid import Grid
from demultiple.methods.srme.line_tasks import Regularise, terms
from demultiple.methods.srme.wavelet import matched_terms
from demultiple.transforms.prediction.matching import Match, Matcher
from demultiple.transforms.prediction.surface import in_parts

_POWERS = (0.0, 0.5, 1.0, 1.5, 2.0, 2.5)  # the usual gains, from a point source or a line source
MIDDLE = 8  # CMPs on either side of a place, at which the prediction is judged
_STEPS = 16  # offsets beyond the nearest that are used
_ITERATIONS = 3


def near_grid(grid: Grid) -> Grid:
    """`grid` cut down to the offsets from zero to some way beyond the nearest recorded one."""
    offsets = min(round(grid.nearest / grid.step) + _STEPS, grid.offsets)
    aperture, bins = min(grid.aperture, offsets // 2), grid.bands * grid.bins
    gap = min(grid.gap, offsets)
    return replace(grid, offsets=offsets, aperture=aperture, bands=1, bins=bins, gap=gap)


def explained_by_power(place: Regularise) -> dict[float, float]:
    """For each power, the fraction of the energy in the middle of `place` that the prediction
    explains. `place` has a `near_grid`."""
    grid = place.grid
    parts = place().reshape(-1, grid.offsets + grid.gap, 2, grid.bins)
    spectra = parts[:, :, 0] + np.complex64(1j) * parts[:, :, 1]
    recorded = scipy.fft.irfft(spectra, grid.length)[..., : grid.samples] / grid.weights()
    middle, first = len(recorded) // 2, int(np.ceil(grid.nearest / grid.step))
    last = min(first + _STEPS // 2, grid.offsets)
    judged = slice(max(middle - MIDDLE, 0), middle + MIDDLE + 1), slice(first, last)
    data = recorded[judged].reshape(-1, grid.samples)
    if not data.any():
        return dict.fromkeys(_POWERS, 0.0)
    distances = grid.step * np.arange(grid.offsets)
    below = grid.below_first_multiple(grid.water_bottom, distances, grid.samples)
    starts = np.resize((below[judged[1]] < 1).sum(1), len(data))
    window = np.stack([starts, np.full_like(starts, grid.samples)], 1)
    matcher = Matcher(data, window, grid.period, flat=0)
    places = np.indices((len(recorded), grid.offsets))

    def spectra_of(traces: Floats) -> Floats:
        return in_parts(scipy.fft.rfft(traces, grid.length)[..., : grid.bins])

    def explained(power: float) -> float:
        weights = replace(grid, gain_power=power).weights()
        whole = primaries = spectra_of(recorded * weights)

        def summed(cmps: Integers, steps: Integers) -> Floats:
            sums = terms(grid, primaries, whole, np.arange(len(whole)), cmps.ravel(), steps.ravel())
            return sums.reshape(*cmps.shape, -1, grid.bins)

        def matched(product: Floats) -> Match:
            model = scipy.fft.irfft(product, grid.length)[..., : grid.samples] / weights
            return matched_terms(matcher, np.hsplit(model.reshape(len(data), -1), grid.terms), grid)

        for _ in range(_ITERATIONS - 1):
            product = summed(*places)
            taps = np.array(matched(product[judged]).filters)
            product = (product * grid.responses(taps)).sum(-2)
            multiples = scipy.fft.irfft(product, grid.length)[..., : grid.samples]
            primaries = whole[:, : grid.offsets] - spectra_of(multiples * below)
        return matched(summed(*places[:, *judged])).explained

    return {power: explained(power) for power in _POWERS}
