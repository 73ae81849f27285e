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

from demultiple.arrays import Flags, Floats
from demultiple.transforms.noise.cells import smoothed

# These are tuned on marine gathers with swell of several bands, steady or not, and with bursts.
_BLOCK, _MARGIN = 6, 5  # traces that are estimated together, and their neighbours on either side
_WAVENUMBERS = 48
_FRAMES, _FREQUENCIES = 5, 3  # over which a spectrum of wavenumbers is averaged
_SHARPER = 1.5  # a power of that spectrum, which undoes some of the blur of so few traces
_OWN = 0.01  # the fraction of the signal's power that no neighbour predicts
_ROUNDS = 2


def noise_in(cells: np.ndarray, signal: Floats, noise: Floats, places: Floats) -> np.ndarray:
    """The noise in (trace, frame, frequency) `cells`, from the powers of their `signal` and
    `noise`. The traces' (trace,) `places` are in units of their usual spacing."""
    found, waiting = np.zeros_like(cells), np.flatnonzero(noise.any((1, 2)))
    while len(waiting):
        own, waiting = np.split(waiting, [np.searchsorted(waiting, waiting[0] + _BLOCK)])
        near = slice(max(own[0] - _MARGIN, 0), own[-1] + 1 + _MARGIN)
        when, band = (_span(noise[own].any((0, axis))) for axis in (2, 1))
        at = near, when, band
        scale = np.sqrt(signal[at])
        block = _in_block(cells[at] / scale, noise[at] / signal[at], places[near]) * scale
        found[own, when, band] = block[own - near.start]
    return found


def _span(flags: Flags | np.bool_) -> slice:
    """From the first flag to the last, with room to average."""
    used = np.flatnonzero(flags)
    return slice(max(used[0] - _FRAMES // 2, 0), used[-1] + 1 + _FRAMES // 2)


def _in_block(cells: np.ndarray, noise: Floats, places: Floats) -> np.ndarray:
    """For a signal of unit power."""
    data, noise = np.moveaxis(cells, 0, -1), np.moveaxis(noise, 0, -1)
    count, noisy, diagonal = len(places), noise.any(-1), np.arange(len(places))
    wavenumbers = np.arange(_WAVENUMBERS) / _WAVENUMBERS - 0.5
    waves = np.exp(2j * np.pi * np.outer(wavenumbers, places - places[0])).astype(np.complex64)
    pairs = (waves[:, :, None] * waves[:, None].conj()).reshape(_WAVENUMBERS, -1)
    taper = np.sin(np.pi * (diagonal + 1) / (count + 1)).astype(np.float32)
    found = data * (noise / (1 + noise))
    for _ in range(_ROUNDS):
        spectra = np.moveaxis(np.abs(((data - found) * taper) @ waves.conj().T) ** 2, -1, 0)
        spectra = smoothed(spectra, _FRAMES, _FREQUENCIES)[:, noisy].T ** _SHARPER + 1e-20
        covariance = (spectra / spectra.sum(1, keepdims=True) @ pairs).reshape(-1, count, count)
        covariance[:, diagonal, diagonal] += noise[noisy] + _OWN
        found[noisy] = noise[noisy] * np.linalg.solve(covariance, data[noisy][..., None])[..., 0]
    return np.moveaxis(found, -1, 0)
