"""A wavelet that is estimated from the data, and tabulated at fractions of a sample."""

from __future__ import annotations

import numpy as np
import scipy.fft

from demultiple.arrays import Floats
from demultiple.transforms.radon.sparse.kernels import FINE, PHASES


class Wavelet:
    """A wavelet, with a table from which it can be drawn at any time.

    samples: (lag,), centred and scaled to unit energy.
    table: (2, phase, lag), the wavelet and its derivative. Each phase is a delay by another
        fraction of a sample.
    """

    def __init__(self, samples: Floats) -> None:
        lags = len(samples)
        self.samples = samples / np.linalg.norm(samples)
        spectrum = scipy.fft.rfft(self.samples) * _delays(lags, PHASES)
        derivative = 2j * np.pi * scipy.fft.rfftfreq(lags) * spectrum
        self.table = scipy.fft.irfft([spectrum, derivative], lags).astype(np.float32)

    @staticmethod
    def zero_phase(traces: Floats, lags: int) -> Wavelet:
        """The zero-phase wavelet with the smoothed amplitude spectrum of (trace, time) `traces`."""
        length = scipy.fft.next_fast_len(traces.shape[1] + lags, real=True)
        correlation = scipy.fft.irfft((np.abs(scipy.fft.rfft(traces, length)) ** 2).sum(0), length)
        short = np.roll(correlation, lags // 2)[:lags] * _taper(lags, 0.7)
        power = np.abs(scipy.fft.rfft(short, 4 * lags))
        amplitude = np.sqrt((power - np.median(power[-lags // 2 :])).clip(1e-12 * power.max()))
        return Wavelet(np.roll(scipy.fft.irfft(amplitude), lags // 2)[:lags] * _taper(lags))

    def corrected(self, gradient: Floats) -> Wavelet:
        """This wavelet plus a (phase, lag) `gradient`, whose rows are aligned and summed."""
        lags = len(self.samples)
        aligned = (scipy.fft.rfft(gradient) * _delays(lags, PHASES).conj()).sum(0)
        return Wavelet(self.samples + scipy.fft.irfft(aligned, lags) * _taper(lags))

    def draw(self, positions: Floats, peaks: Floats, samples: int) -> Floats:
        """Make (trace, time) traces that each hold the wavelet once. It is centred on the trace's
        entry in `positions`, in samples, and scaled to its entry in `peaks`."""
        lags = len(self.samples)
        whole, phase = np.divmod(np.rint(positions * PHASES).astype(np.int64), PHASES)
        columns = (whole[:, None] + np.arange(lags) - lags // 2).clip(-1, samples) + 1
        traces = np.zeros((len(positions), samples + 2), np.float32)
        values = self.table[0, phase] * (peaks / np.abs(self.samples).max())[:, None]
        np.put_along_axis(traces, columns, values, 1)
        return traces[:, 1:-1]

    def correlate(self, traces: Floats) -> Floats:
        """Correlate `traces` with the wavelet at FINE steps within each sample. The result is
        (trace, FINE, time)."""
        length, lags = scipy.fft.next_fast_len(traces.shape[1], real=True), len(self.samples)
        centred = np.roll(np.pad(self.samples, (0, length - lags)), -(lags // 2))
        filters = (scipy.fft.rfft(centred) * _delays(length, FINE)).conj().astype(np.complex64)
        return scipy.fft.irfft(scipy.fft.rfft(traces, length)[:, None] * filters, length)


def _delays(length: int, phases: int) -> Floats:
    return np.exp(-2j * np.pi * np.outer(np.arange(phases) / phases, scipy.fft.rfftfreq(length)))


def _taper(lags: int, fraction: float = 0.3) -> Floats:
    """A window that is flat except for cosine flanks, which take up a `fraction` of its length."""
    inward = 1 - np.abs(np.arange(lags) / (lags // 2) - 1)
    return np.sin(np.pi / 2 * np.minimum(inward / fraction, 1)) ** 2
