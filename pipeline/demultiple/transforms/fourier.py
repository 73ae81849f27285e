"""A complex FFT of many traces at once, with one trace in each vector lane (Cooley and Tukey 1965).

Radon operators need their spectra as (bin, gather, trace), and only the lower bins. This transform
reads and writes that layout, which spares a transposition and the bins that are not used. The
libraries that are faster than scipy's are under the GPL, or only for Intel's processors.

It takes a block of traces at a time, in a work array that has each point's real parts and then its
imaginary ones. The last block repeats traces of the one before.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
import scipy.fft

from demultiple.arrays import Complexes, Floats, Integers
from demultiple.jit import loops, part
from demultiple.jit.lanes import (
    BLOCK,
    aligned_zeros,
    conjugate,
    load_complex,
    load_pairs,
    prefetch,
    splat,
    store_complex,
    store_pairs,
    times_i,
    transpose,
    width,
)

_POINT = 2 * BLOCK
_IN_ORDER = BLOCK * np.arange(BLOCK)  # where the work array has a block of samples at last
_SIN_60 = np.float32(np.sin(np.pi / 3))
_COS_72, _COS_144 = np.cos([0.4 * np.pi, 0.8 * np.pi]).astype(np.float32)
_SIN_72, _SIN_144 = np.sin([0.4 * np.pi, 0.8 * np.pi]).astype(np.float32)


@dataclass(frozen=True)
class Fourier:
    """For n complex points, with Z[k] = the sum over j of z[j] exp(-2 pi i j k / n).

    radices: the factors of n. There are none if n is small or has one above 5, and scipy is used.
    twiddles: (n,) exp(-2 pi i k / n).
    places: (2 n,) where in the work array each real and imaginary part must go at first.
    """

    radices: Integers
    twiddles: Complexes
    places: Integers

    @staticmethod
    @lru_cache(64)
    def of(points: int) -> Fourier:
        radices, order = [], np.zeros(1, np.int64)
        for radix in (4, 2, 3, 5):
            while points % (len(order) * radix) == 0:
                radices.append(radix)
                order = (order[:, None] + len(order) * np.arange(radix)).ravel()
        if len(order) < points or points < BLOCK:
            radices = []
        twiddles = np.exp(-2j * np.pi * np.arange(points) / points).astype(np.complex64)
        places = (_POINT * order[:, None] + [0, BLOCK]).ravel()
        return Fourier(np.array(radices, np.int64), twiddles, places)

    def forward(self, traces: Floats, factors: Complexes, spectra: Complexes, first: int) -> None:
        """spectra[k] = a[k] Z[k] + b[k] conj(Z[-k]), for (2, bin) `factors` a and b. `traces` are
        (trace, 2 n) real and imaginary parts in turn. Shorter ones are padded. They go to the
        columns of the (bin, column) `spectra` from the `first` on."""
        (count, samples), points = traces.shape, len(self.twiddles)
        self._check(spectra, first, count, factors)
        if not len(self.radices):
            found = scipy.fft.fft(traces[:, ::2], points) + 1j * scipy.fft.fft(
                np.pad(traces[:, 1::2], ((0, 0), (0, 1))), points
            )
            k = np.arange(len(spectra))
            found = factors[0] * found[:, k] + factors[1] * found[:, -k].conj()
            spectra[:, first : first + count] = found.T
        elif count < BLOCK or samples < BLOCK:
            lacking = (0, max(BLOCK - count, 0)), (0, max(BLOCK - samples, 0))
            wide = np.empty((len(spectra), max(count, BLOCK)), np.complex64)
            self.forward(np.pad(traces, lacking), factors, wide, 0)
            spectra[:, first : first + count] = wide[:, :count]
        else:
            self._run(np.require(traces, np.float32, ["C", "W"]), factors, spectra, first, False)

    def inverse(self, spectra: Complexes, first: int, count: int, factors: Complexes) -> Floats:
        """(trace, 2 n) for `count` columns of the `spectra` from the `first` on: n times the points
        whose Z[k] holds a[k] spectra[k], and whose Z[-k] holds b[k] times its conjugate."""
        spectra, points = np.require(spectra, np.complex64, ["C", "W"]), len(self.twiddles)
        self._check(spectra, first, count, factors)
        own = spectra[:, first : first + count]
        if not len(self.radices):
            found, k = np.zeros((count, points), np.complex64), np.arange(len(spectra))
            found[:, k] = factors[0] * own.T
            found[:, -k] += factors[1] * own.T.conj()
            return scipy.fft.ifft(found, norm="forward").view(np.float32)
        if count < BLOCK:
            return self.inverse(np.pad(own, ((0, 0), (0, BLOCK))), 0, BLOCK, factors)[:count]
        traces = np.empty((count, 2 * points), np.float32)
        self._run(traces, factors, spectra, first, True)
        return traces

    def _check(self, spectra: Complexes, first: int, count: int, factors: Complexes) -> None:
        """The kernels check no index, so that is done here."""
        bins, columns = spectra.shape
        if not (factors.shape[1] == bins <= len(self.twiddles) and 0 <= first <= columns - count):
            raise ValueError(f"spectra of shape {spectra.shape} do not fit the band or the traces")

    def _run(
        self, traces: Floats, factors: Complexes, spectra: Complexes, first: int, inverse: bool
    ) -> None:
        work = aligned_zeros(1, len(self.twiddles) * _POINT, np.float32)[0]
        _transform(
            traces=traces.reshape(-1),
            rows=traces.shape[1] * np.arange(BLOCK),
            spectra=spectra.view("f4").reshape(-1),
            first=2 * first,
            stride=2 * spectra.shape[1],
            factors=factors,
            radices=self.radices,
            twiddles=self.twiddles,
            places=self.places,
            in_order=_IN_ORDER,
            inverse=inverse,
            work=work,
        )


@loops
def _transform(
    traces: Floats,
    rows: Integers,
    spectra: Floats,
    first: int,
    stride: int,
    factors: Complexes,
    radices: Integers,
    twiddles: Complexes,
    places: Integers,
    in_order: Integers,
    inverse: bool,
    work: Floats,
) -> None:
    """`traces` and `spectra` are flat. A block's traces begin at `rows`, and the first trace's
    spectrum begins at `first` and goes on in steps of `stride`."""
    length = rows[1]
    count, samples = len(traces) // length, min(length, len(places))
    for block in range(0, count, BLOCK):
        trace = min(block, count - BLOCK)
        for at in range(len(work)):
            work[at] = 0
        if inverse:
            _from_spectra(spectra, first + 2 * trace, stride, factors, places, work)
        else:
            for start in range(0, samples, BLOCK):
                sample = min(start, samples - BLOCK)
                transpose(traces, rows, trace * length + sample, work, places[sample:], 0)
        _butterflies(work, radices, twiddles)
        if inverse:
            for start in range(0, samples, BLOCK):
                sample = min(start, samples - BLOCK)
                transpose(work, in_order, sample * BLOCK, traces, rows, trace * length + sample)
        else:
            _to_spectra(work, factors, spectra, first + 2 * trace, stride)


@part
def _to_spectra(work: Floats, factors: Complexes, spectra: Floats, first: int, stride: int) -> None:
    for k in range(factors.shape[1]):
        mirror = len(work) - k * _POINT if k else 0
        _ask_for_next_block(spectra, first + k * stride)
        for lane in range(0, BLOCK, width()):
            value = splat(factors[0, k]) * load_complex(work, k * _POINT + lane)
            value += splat(factors[1, k]) * conjugate(load_complex(work, mirror + lane))
            store_pairs(spectra, first + k * stride + 2 * lane, value)


@part
def _from_spectra(
    spectra: Floats, first: int, stride: int, factors: Complexes, places: Integers, work: Floats
) -> None:
    """Z[k] goes in as the point -k, which makes the forward transform an inverse one."""
    for k in range(factors.shape[1]):
        _ask_for_next_block(spectra, first + k * stride)
        for lane in range(0, BLOCK, width()):
            value = load_pairs(spectra, first + k * stride + 2 * lane)
            at = places[-2 * k] + lane
            store_complex(work, at, load_complex(work, at) + splat(factors[0, k]) * value)
            at, value = places[2 * k] + lane, splat(factors[1, k]) * conjugate(value)
            store_complex(work, at, load_complex(work, at) + value)


@part
def _ask_for_next_block(spectra: Floats, at: int) -> None:
    """The bins lie too far apart for the processor to foresee that it will need them."""
    prefetch(spectra, at + 3 * BLOCK - 1)
    prefetch(spectra, at + 4 * BLOCK - 1)


@part
def _butterflies(z: Floats, radices: Integers, twiddles: Complexes) -> None:
    """In place. Each pass joins `radix` transforms of `span` points into one."""
    span = 1
    for radix in radices:
        gap, turn = span * _POINT, len(twiddles) // (span * radix)
        for place in range(0, span * BLOCK, width()):
            k = place // BLOCK
            for i in range(place + k * BLOCK, len(z), gap * radix):
                a = load_complex(z, i)
                b = load_complex(z, i + gap) * splat(twiddles[np.uint64(k * turn)])
                if radix == 2:
                    store_complex(z, i, a + b)
                    store_complex(z, i + gap, a - b)
                    continue
                c = load_complex(z, i + 2 * gap) * splat(twiddles[np.uint64(2 * k * turn)])
                if radix == 3:
                    even = a - splat(np.float32(0.5)) * (b + c)
                    odd = times_i(splat(_SIN_60) * (b - c))
                    store_complex(z, i, a + (b + c))
                    store_complex(z, i + gap, even - odd)
                    store_complex(z, i + 2 * gap, even + odd)
                    continue
                d = load_complex(z, i + 3 * gap) * splat(twiddles[np.uint64(3 * k * turn)])
                if radix == 4:
                    a, b, c, d = a + c, b + d, a - c, times_i(b - d)
                    store_complex(z, i, a + b)
                    store_complex(z, i + gap, c - d)
                    store_complex(z, i + 2 * gap, a - b)
                    store_complex(z, i + 3 * gap, c + d)
                    continue
                e = load_complex(z, i + 4 * gap) * splat(twiddles[np.uint64(4 * k * turn)])
                b, c, d, e = b + e, c + d, times_i(c - d), times_i(b - e)
                store_complex(z, i, a + (b + c))
                even = a + splat(_COS_72) * b + splat(_COS_144) * c
                odd = splat(_SIN_72) * e + splat(_SIN_144) * d
                store_complex(z, i + gap, even - odd)
                store_complex(z, i + 4 * gap, even + odd)
                even = a + splat(_COS_144) * b + splat(_COS_72) * c
                odd = splat(_SIN_144) * e - splat(_SIN_72) * d
                store_complex(z, i + 2 * gap, even - odd)
                store_complex(z, i + 3 * gap, even + odd)
        span *= radix
