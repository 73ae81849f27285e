"""The band in which neighbouring traces agree. It needs no velocities, and survives a whitening."""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np
import scipy.fft
from scipy.ndimage import uniform_filter1d

from demultiple.arrays import Floats

_GATE = 8  # dominant periods
_MOST_GATES = 10  # in a record, since whitened noise makes the dominant period too short
_LARGEST_LAG = 1 / 8  # of a gate
_MOST_TRACES = 128  # of a gather
_BLOCK = 4  # frequencies, which is the width over which a Hann window ties them together
_LEAST_COHERENCE = 0.2  # Noise alone reaches about 0.1.
# Of the peak coherence. The low end needs more, since ground roll is partly coherent too.
_LOW_EDGE, _HIGH_EDGE = 0.8, 0.4
_LEAST_BREADTH = 3  # the high end over the low one; a narrower band rings


def coherent_band(gathers: Iterable[Floats], period: float) -> tuple[float, float] | None:
    """The ends of the band as fractions of the sampling rate, or None if nothing is coherent.
    `gathers` are (trace, time) in order of offset, and the dominant `period` is in samples."""
    sums = [_agreement(traces, period) for traces in gathers if len(traces) > 1]
    if not sums or (count := sums[0].shape[1]) < 4 * _BLOCK:
        return None
    shared, whole = uniform_filter1d(np.sum(sums, 0), _BLOCK + 1)
    # Where there is next to no energy, the gates' leakage would pass for signal.
    coherence = shared / (whole + 1e-2 * whole.max() + 1e-300)
    peak = int(coherence.argmax())
    if coherence[peak] < _LEAST_COHERENCE:
        return None
    # A notch may split the band, so it ends where most of what lies beyond is incoherent.
    excess = np.cumsum(coherence[peak:] - _HIGH_EDGE * coherence[peak])
    high = max(peak + int(excess.argmax()), 2 * _BLOCK)
    low = (coherence >= _LOW_EDGE * coherence[peak]).argmax()
    return min(int(low), high / _LEAST_BREADTH) / (2 * count - 2), high / (2 * count - 2)


def _agreement(traces: Floats, period: float) -> Floats:
    """(2, frequency): the sums of the aligned cross-spectra of neighbours, and of their sizes."""
    samples = traces.shape[1]
    half = max(min(int(max(_GATE * period, samples / _MOST_GATES)), samples) // 2, 1)
    first = max(len(traces) - _MOST_TRACES, 0) // 2
    some = traces[first : first + _MOST_TRACES].astype(np.float64)
    gates = np.lib.stride_tricks.sliding_window_view(some, min(2 * half, samples), 1)[:, ::half]
    spectra = scipy.fft.rfft(gates * np.hanning(gates.shape[2]))
    spectra /= np.linalg.norm(spectra, axis=2, keepdims=True) + 1e-300
    cross = (spectra[1:] * spectra[:-1].conj()).reshape(-1, spectra.shape[2])
    bins, largest = np.arange(cross.shape[1]), 2 * half * _LARGEST_LAG
    shifts = np.exp(1j * np.pi / half * np.outer(np.arange(-largest, largest, 0.25), bins))
    # Each gate's moveout is found on every other block of frequencies, and tried on the rest. Noise
    # would agree with itself at a lag that was fitted to it.
    shared = np.zeros(len(bins))
    for tried in (bins // _BLOCK % 2 == 0, bins // _BLOCK % 2 == 1):
        best = (cross[:, ~tried] @ shifts[:, ~tried].T).real.argmax(1)
        shared[tried] = (cross * shifts[best]).real.sum(0)[tried]
    return np.stack([shared, np.abs(cross).sum(0)])
