"""Parts the noise in a cell from the signal, which the neighbouring traces share.

Across the traces, a cell holds d = s + n. The noise has the diagonal covariance N, and the signal
the covariance C. The estimate with the least squared error is

    n = N (C + N)⁻¹ d.

It is zero where N is. Where noise drowns a trace, what stays is the signal as its neighbours
predict it. C is the transform of the signal's local spectrum of wavenumbers, which is measured
on the last estimate of s. So no velocity is needed, and offsets may be irregular.
"""

from __future__ import annotations

import numpy as np

from demultiple.arrays import Floats
from demultiple.transforms.noise.excess import smoothed

_BLOCK, _MARGIN = 6, 6  # traces that are estimated together, and their neighbours on either side
_WAVENUMBERS = 48
_ROUNDS = 3
_OWN = 0.02  # the fraction of the signal's power that no neighbour predicts
_SHARP = 1.0


def noise_in(cells: np.ndarray, signal: Floats, noise: Floats, places: Floats) -> np.ndarray:
    """The noise in (trace, frame, frequency) `cells`, from the powers of their `signal` and
    `noise`. The traces' (trace,) `places` are in units of their usual spacing."""
    found, waiting = np.zeros_like(cells), np.flatnonzero(noise.any((1, 2)))
    while len(waiting):
        own, waiting = np.split(waiting, [np.searchsorted(waiting, waiting[0] + _BLOCK)])
        near = slice(max(own[0] - _MARGIN, 0), own[-1] + 1 + _MARGIN)
        times, bands = (np.flatnonzero(noise[own].any((0, axis))) for axis in (2, 1))
        when, band = (slice(max(used[0] - 2, 0), used[-1] + 3) for used in (times, bands))
        at = near, when, band
        scale = np.sqrt(signal[at])
        block = _in_block(cells[at] / scale, noise[at] / signal[at], places[near]) * scale
        found[own, when, band] = block[own - near.start]
    return found


def _in_block(cells: np.ndarray, noise: Floats, places: Floats) -> np.ndarray:
    """For a signal of unit power."""
    data, noise = np.moveaxis(cells, 0, -1), np.moveaxis(noise, 0, -1)
    count, noisy = len(places), noise.any(-1)
    waves = np.exp(
        2j * np.pi * np.outer(np.arange(_WAVENUMBERS) / _WAVENUMBERS - 0.5, places - places[0])
    )
    waves = waves.astype(np.complex64)
    pairs = (waves[:, :, None] * waves[:, None].conj()).reshape(_WAVENUMBERS, -1)
    taper = np.sin(np.pi * (np.arange(count, dtype=np.float32) + 1) / (count + 1))
    found, diagonal = data * (noise / (1 + noise)), np.arange(count)
    signal = data / (1 + noise)
    for _ in range(_ROUNDS):
        spectrum = np.abs((signal * taper) @ waves.conj().T) ** 2
        spectrum = smoothed(np.moveaxis(spectrum, -1, 0), 5, 3)[:, noisy].T ** _SHARP + 1e-20
        covariance = (spectrum / spectrum.sum(1, keepdims=True) @ pairs).reshape(-1, count, count)
        covariance[:, diagonal, diagonal] += noise[noisy] + _OWN
        found[noisy] = noise[noisy] * np.linalg.solve(covariance, data[noisy][..., None])[..., 0]
        signal = data - found
    return np.moveaxis(found, -1, 0)
