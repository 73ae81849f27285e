"""Moves traces between time and the (bin, gather, trace) spectra that Radon operators work on."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import scipy.fft

from demultiple.arrays import Complexes, Floats
from demultiple.jit import kernel


@dataclass(frozen=True)
class Band:
    """The first `bins` frequencies of traces padded to `length` samples, an even number."""

    length: int
    bins: int
    interval: float

    @staticmethod
    def covering(samples: int, interval: float, max_frequency: float) -> Band:
        """A band from 0 to `max_frequency` in Hz, short of Nyquist, for at least `samples`."""
        half = scipy.fft.next_fast_len(-(-samples // 2), real=True)
        return Band(2 * half, min(int(max_frequency * 2 * half * interval) + 1, half), interval)

    @property
    def step(self) -> float:
        """Hz between bins."""
        return 1 / (self.length * self.interval)

    def analyse(self, traces: Floats, spectra: Complexes, gather: int) -> None:
        """Put the spectra of one gather's (trace, time) `traces` into `spectra[:, gather]`."""
        _scatter(scipy.fft.rfft(traces, self.length), spectra, gather)

    def synthesise(self, spectra: Complexes, gather: int) -> Floats:
        """The (trace, length) traces of `spectra[:, gather]`."""
        return scipy.fft.irfft(_collect(spectra, gather, self.length // 2 + 1), self.length)

    def to_analytic(self, spectra: Complexes) -> Complexes:
        """(gather, trace, length / 2) analytic traces z + i H[z], at every second sample.

        Their magnitude is the envelope (Alvarez 1995, equation 3.8). Having no negative
        frequencies, they lose nothing at half the rate.
        """
        padded = np.zeros((*spectra.shape[1:], self.length // 2), np.complex64)
        padded[..., : self.bins] = spectra.transpose(1, 2, 0)
        padded[..., 0] /= 2
        return scipy.fft.ifft(padded, overwrite_x=True)

    def from_analytic(self, traces: Complexes) -> Complexes:
        """The spectra of the real part of `traces`, which are overwritten."""
        spectrum = scipy.fft.fft(traces, overwrite_x=True)
        # A mask that varies in time shifts some energy below 0 Hz; the real part folds it back.
        folded = min((self.length // 2 - self.bins) // 2, self.bins - 1)
        spectrum[..., 1 : folded + 1] += spectrum[..., : -folded - 1 : -1].conj()
        spectrum[..., 0] = 2 * spectrum[..., 0].real
        return np.ascontiguousarray(spectrum[..., : self.bins].transpose(2, 0, 1))


@kernel
def _scatter(by_trace: Complexes, spectra: Complexes, gather: int) -> None:
    for bin_ in range(len(spectra)):
        out = spectra[bin_, gather]
        for trace in range(len(by_trace)):
            out[trace] = by_trace[trace, bin_]


@kernel
def _collect(spectra: Complexes, gather: int, all_bins: int) -> Complexes:
    by_trace = np.empty((spectra.shape[2], all_bins), np.complex64)
    by_trace[:, len(spectra) :] = 0
    for bin_ in range(len(spectra)):
        values = spectra[bin_, gather]
        for trace in range(len(values)):
            by_trace[trace, bin_] = values[trace]
    return by_trace
