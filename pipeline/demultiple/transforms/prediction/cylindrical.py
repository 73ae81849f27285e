"""A gather over flat layers as a sum of cylindrical waves, each of which meets the earth alone.

    D(k, w) = integral of d(x, w) J0(k x) x dx,    d(x, w) = integral of D(k, w) J0(k x) k dk

In this Hankel domain the sum over the sea surface that makes a multiple becomes a plain product,
and a round trip of T seconds in the water becomes the factor exp(-i w T cos a), where
sin a = k v / w. Time is in samples here, and the velocity v in units of offset per sample.
"""

from __future__ import annotations

import itertools
from dataclasses import dataclass

import numpy as np
import scipy.fft
import scipy.special

from demultiple.arrays import Complexes, Floats, Integers
from demultiple.transforms.radon.cache import OPERATORS

_MOST_OFFSETS = 1600  # a longer spread gives up its highest frequencies
_OVERSAMPLING = 1.1  # of the offsets, beyond two for each wavelength in water
# The spreads between the images of the source. A product reaches two; with 2.4 the images cost up
# to 13 dB, and 4.4 gains about 0.1 dB.
_PERIODICITY = 3.4
# These keep out what wraps round in time. With 30 % less padding added, a result loses up to 0.9
# dB.
_PADDING = 1.3  # times the record
_DAMPING = 4.0  # nepers over the padded record, which is 35 dB
_FAR_TAPER = 0.1  # of the spread; tuned, and over a hard water bottom 30 % moves a result by 1 dB
_BLOCKS = 5  # of frequency, each with only the waves that travel at its highest


@dataclass(frozen=True)
class _Bessel:
    matrix: Floats

    @property
    def nbytes(self) -> int:
        return self.matrix.nbytes


class CylindricalWaves:
    """For traces of `samples` at the sorted absolute offsets `distances`, with frequencies up to
    `highest` cycles a sample. Spectra are (wavenumber, frequency), at a complex frequency.

    grid: (offset,) at which `forward` needs the gather, finely enough that nothing aliases.
    length: the samples of a padded trace.
    sines2: (wavenumber, frequency), sin² a, and 1 beyond the waves that travel in water.
    """

    def __init__(self, distances: Floats, samples: int, highest: float, water: float) -> None:
        far = float(distances[-1])
        highest = min(highest, _MOST_OFFSETS * water / (2 * _OVERSAMPLING * far))
        count = 16 * int(np.ceil(2 * _OVERSAMPLING * far * highest / water / 16))
        self._step = far / count
        self.grid = (np.arange(count) + 0.5) * self._step
        self._bessel = OPERATORS.get(("bessel", count), lambda: _bessel(count)).matrix
        spacing = 2 * np.pi / (_PERIODICITY * far)
        k = (np.arange(len(self._bessel)) + 0.5) * spacing
        back = scipy.special.j0(distances[:, None] * k) * k * spacing * self._step**2
        self._back = back.astype(np.float32)

        self._samples = samples
        self.length = scipy.fft.next_fast_len(int(_PADDING * samples) + 64, real=True)
        bins = int(np.clip(highest * self.length, 2, self.length // 2))
        self._decay = np.exp(-_DAMPING / self.length * np.arange(self.length), dtype=np.float32)
        self._omega = ((2 * np.pi * np.arange(bins) - 1j * _DAMPING) / self.length).astype("c8")
        along = (k[:, None] * water).astype(np.float32)
        self._vertical = _root(self._omega**2 - along**2)
        sines = along / np.abs(self._omega)
        self.sines2 = np.minimum(sines**2, 1)
        fading = np.minimum(np.linspace(10, 0, bins, dtype=np.float32), 1)
        self.band = np.clip(10.5 - 10 * sines, 0, 1) * fading
        edges = np.unique(np.linspace(0, bins, _BLOCKS + 1).astype(int)).tolist()
        self._blocks = [
            (slice(np.count_nonzero(sines[:, stop - 1] < 1.05)), slice(first, stop))
            for first, stop in itertools.pairwise(edges)
        ]

    def forward(self, traces: Floats, gain: Floats | float = 1.0) -> Complexes:
        """The spectra of (offset, time) `traces` on the grid, with their (time,) `gain` undone."""
        damped = np.zeros((len(traces), self.length), np.float32)
        np.multiply(traces, self._decay[: self._samples] / gain, out=damped[:, : self._samples])
        by_offset, spectra = scipy.fft.rfft(damped), np.zeros(self.band.shape, np.complex64)
        for waves, bins in self._blocks:
            _multiply(self._bessel[waves], by_offset[:, bins], spectra[waves, bins])
        return spectra

    def back(
        self,
        spectra: Complexes,
        samples: int,
        gain: Floats | float = 1.0,
        rows: Integers | slice = slice(None),
        delays: Floats | None = None,
    ) -> Floats:
        """(trace, time) at those `rows` of the recorded offsets, times a (time,) `gain`. `samples`
        may run on a little past the record. Those rows are made later by their `delays`."""
        matrix = self._back[rows]
        by_offset = np.zeros((len(matrix), self.length // 2 + 1), np.complex64)
        for waves, bins in self._blocks:
            within = spectra[waves, bins] * self.band[waves, bins]
            _multiply(matrix[:, waves], within, by_offset[:, bins])
        if delays is not None:
            turns = np.exp(-1j * delays.astype(np.float32)[:, None] * self._omega)
            by_offset[:, : len(self._omega)] *= turns
        return scipy.fft.irfft(by_offset, self.length)[:, :samples] * (gain / self._decay[:samples])

    def round_trip(self, two_way_time: float) -> Complexes:
        """The delay of one trip through water with this vertical `two_way_time`."""
        angles, size = (
            np.float32(two_way_time) * part for part in (self._vertical.real, self._vertical.imag)
        )
        return np.exp(size) * (np.cos(angles) - np.complex64(1j) * np.sin(angles))

    def response(self, taps: Floats, lags: Integers) -> Complexes:
        """(frequency,) of a filter with these (lag,) `taps`."""
        damped = np.zeros(self.length)
        np.add.at(damped, lags % self.length, taps * np.exp(-_DAMPING / self.length * lags))
        return scipy.fft.rfft(damped)[: len(self._omega)].astype(np.complex64)

    def repetition(self, spectra: Complexes, steepest: float) -> tuple[Floats, Floats]:
        """(lag,) two-way times, and the autocorrelation of the gather at each, with the time of
        every wave shortened by its angle. Waves up to the sine `steepest` count, and all
        frequencies in the band alike. The correlation is complex, so that its size is its
        envelope."""
        power = np.abs(spectra) ** 2 * (self.sines2 < steepest**2)
        power *= np.arange(len(power), dtype=np.float32)[:, None] + 0.5
        by_frequency = power.sum(0)
        width = np.ones(max(len(by_frequency) // 12, 1))
        level = np.convolve(by_frequency, width / len(width), "same")
        power /= level + 0.05 * level.max() + 1e-30
        fine = 4 * self.length
        places = np.rint(self._vertical.real * fine / (2 * np.pi)).astype(np.int64)
        correlation = scipy.fft.ifft(np.bincount(places.ravel(), power.ravel()), 2 * fine)
        two_way_times = np.arange(2 * self._samples) / 2
        return two_way_times, correlation[: len(two_way_times)] / (correlation[0].real + 1e-300)


def _bessel(count: int) -> _Bessel:
    """The forward transform for `count` offsets, in units of their spacing."""
    x, spacing = np.arange(count) + 0.5, 2 * np.pi / (_PERIODICITY * count)
    k = (np.arange(int(1.02 * np.pi / _OVERSAMPLING / spacing)) + 0.5) * spacing
    taper = np.sin(np.pi / 2 * np.minimum((count - x) / (_FAR_TAPER * count), 1)) ** 2
    return _Bessel((scipy.special.j0(k[:, None] * x) * x * taper).astype(np.float32))


def _root(values: Complexes) -> Complexes:
    """The square root whose imaginary part is negative, so that waves decay as they travel."""
    size = np.abs(values)
    real, imaginary = (np.sqrt(np.maximum(size + s * values.real, 0) / 2) for s in (1, -1))
    return real - np.complex64(1j) * imaginary


def _multiply(matrix: Floats, spectra: Complexes, out: Complexes) -> None:
    """A real matrix times a complex one, as one real product."""
    np.matmul(matrix, spectra.view(np.float32), out=out.view(np.float32))
