"""Moves traces between time and the (bin, gather, trace) spectra that Radon operators work on."""

from __future__ import annotations

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
import scipy.fft

from demultiple.arrays import Complexes, Floats
from demultiple.transforms.fourier import Fourier


@dataclass(frozen=True)
class Band:
    """The first `bins` frequencies of traces padded to `length` samples, an even number."""

    length: int
    bins: int
    interval: float

    @staticmethod
    def covering(samples: int, interval: float, max_frequency: float) -> Band:
        """A band from 0 to `max_frequency` in Hz, for traces of at least `samples` samples. It
        always ends below the Nyquist frequency."""
        half = scipy.fft.next_fast_len(-(-samples // 2), real=True)
        return Band(2 * half, min(int(max_frequency * 2 * half * interval) + 1, half), interval)

    @property
    def step(self) -> float:
        """The spacing of the bins, in Hz."""
        return 1 / (self.length * self.interval)

    def analyse(self, traces: Floats, spectra: Complexes, gather: int) -> None:
        """Put the spectra of one gather's (trace, time) `traces` into `spectra[:, gather]`.
        (gather, trace, time) `traces` fill that gather and those after it."""
        self._forward(traces, _factors(self).analysis, spectra, gather)

    def synthesise(self, spectra: Complexes, gather: int | slice) -> Floats:
        """The (trace, length) traces of `spectra[:, gather]`, or (gather, trace, length) for a
        slice of neighbouring gathers."""
        return self._inverse(spectra, gather, _factors(self).synthesis)

    def to_analytic(
        self, spectra: Complexes, gain: Floats | None = None, gathers: slice = slice(None)
    ) -> Complexes:
        """The (gather, trace, length / 2) analytic traces z + i H[z] of `spectra`, at every second
        sample. If a (bin,) `gain` is given, the spectra are multiplied by it first. `gathers`
        chooses some neighbouring ones.

        Their magnitude is the envelope (Alvarez 1995, equation 3.8). They have no negative
        frequencies, so they lose nothing at half the sampling rate.
        """
        factors = _factors(self).to_analytic
        factors = factors if gain is None else factors * gain.astype(np.float32)
        return self._inverse(spectra, gathers, factors).view(np.complex64)

    def from_analytic(self, traces: Complexes, mask: Floats) -> Complexes:
        """The spectra of the real part of `traces` times `mask`, both (gather, trace, time)."""
        spectra = np.empty((self.bins, *traces.shape[:2]), np.complex64)
        self.put_analytic(np.multiply(traces, mask, dtype=np.complex64, order="C"), spectra, 0)
        return spectra

    def put_analytic(self, traces: Complexes, spectra: Complexes, gather: int) -> None:
        """As `analyse`, for the real part of analytic `traces`."""
        self._forward(traces.view(np.float32), _factors(self).from_analytic, spectra, gather)

    def _forward(self, traces: Floats, factors: Complexes, spectra: Complexes, gather: int) -> None:
        if not (spectra.flags.c_contiguous and spectra.dtype == np.complex64):
            raise ValueError("the spectra must be a contiguous array of complex64")
        bins, gathers, room = spectra.shape
        if traces.shape[-2] > room or (traces.ndim > 2 and traces.shape[1] < room):
            raise ValueError(f"spectra of shape {spectra.shape} do not fit the band or the traces")
        traces, first = traces.reshape(-1, traces.shape[-1]), room * range(gathers)[gather]
        self._fourier.forward(traces, factors, spectra.reshape(bins, -1), first)

    def _inverse(self, spectra: Complexes, gather: int | slice, factors: Complexes) -> Floats:
        bins, gathers, room = spectra.shape
        rows = np.arange(gathers)[gather]
        first, count = room * int(rows.min()), room * rows.size
        traces = self._fourier.inverse(spectra.reshape(bins, -1), first, count, factors)
        return traces.reshape(*rows.shape, room, self.length)

    @property
    def _fourier(self) -> Fourier:
        return Fourier.of(self.length // 2)


class _Factors:
    """The (2, bin) factors of `Fourier` for each of a band's transforms. A real trace goes through
    a transform of half its length, with its odd samples as the imaginary parts."""

    def __init__(self, band: Band) -> None:
        k, half = np.arange(band.bins), band.length // 2
        turns = 1j * np.exp(-2j * np.pi * k / band.length)
        inverse = np.where(k, 1, 0.5) / half
        # A mask that varies in time shifts some energy below 0 Hz; the real part folds it back.
        folded = k <= (half - band.bins) // 2
        self.analysis, self.synthesis, self.to_analytic, self.from_analytic = np.array(
            [
                [(1 - turns) / 2, (1 + turns) / 2],
                [(1 - turns.conj()) / 2 * inverse, (1 + turns) / 2 * inverse],
                [inverse, 0 * k],
                [k >= 0, folded],
            ],
            np.complex64,
        )


_factors = lru_cache(64)(_Factors)
