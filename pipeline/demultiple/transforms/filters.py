"""Zero-phase filters in frequency, and in frequency and wavenumber.

`reference.fk_fan` is the plain form of `fan_filter`.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import scipy.fft

from demultiple.arrays import Floats
from demultiple.transforms.radon.aliasing import trace_spacing

_MOST_GRID_POINTS = 4  # The fan filter's grid has at most this many points for each trace.


def low_pass(traces: Floats, interval: float, whole_hz: float, none_hz: float) -> Floats:
    """A zero-phase low-pass filter with a linear taper.

    Parameters
    ----------
    traces : ndarray, (..., time)
        The samples.
    interval : float
        The sample interval in s.
    whole_hz, none_hz : float
        The gain is 1 up to the first of these frequencies, and falls to 0 at the second.

    Returns
    -------
    ndarray, (..., time)
        The filtered traces.

    Examples
    --------
    >>> import numpy as np
    >>> from demultiple.transforms import low_pass
    >>> times = 0.004 * np.arange(500)
    >>> slow, fast = np.sin(2 * np.pi * np.outer([5, 40], times))
    >>> kept = low_pass(slow + fast, interval=0.004, whole_hz=10, none_hz=20)
    >>> bool(np.abs(kept - slow)[100:400].max() < 0.01)
    True
    """
    length = _padded(traces.shape[-1])
    gain = np.interp(scipy.fft.rfftfreq(length, interval), (whole_hz, none_hz), (1, 0))
    spectra = scipy.fft.rfft(traces, length) * gain.astype(np.float32)
    return scipy.fft.irfft(spectra, length)[..., : traces.shape[-1]]


def band_pass(traces: Floats, interval: float, corners_hz: Sequence[float]) -> Floats:
    """A zero-phase filter of (..., time) `traces`, whose gain is 0, 1, 1 and 0 at the four
    `corners_hz`. Its tapers are half cosines, which ring less than straight ones."""
    low_stop, low, high, high_stop = corners_hz
    length = scipy.fft.next_fast_len(2 * traces.shape[-1], real=True)  # A low cut rings for long.
    frequencies = scipy.fft.rfftfreq(length, interval)
    rise = np.interp(frequencies, (low_stop, low), (0, 1)) if low else 1
    fall = np.interp(frequencies, (high, high_stop), (1, 0)) if high < high_stop else 1
    gain = np.sin(np.pi / 2 * rise * fall * np.ones_like(frequencies)) ** 2
    spectra = scipy.fft.rfft(traces, length) * gain.astype(np.float32)
    return scipy.fft.irfft(spectra, length)[..., : traces.shape[-1]]


def analytic(traces: Floats) -> Floats:
    """The analytic traces z + i H[z] of (..., time) `traces`. Their magnitude is the envelope."""
    length = _padded(traces.shape[-1])
    spectra = scipy.fft.rfft(traces, length)
    spectra[..., 1 : (length + 1) // 2] *= 2
    return scipy.fft.ifft(spectra, length)[..., : traces.shape[-1]]


def fan_filter(
    traces: Floats,
    offsets: Floats,
    interval: float,
    slopes: Sequence[float],
    gains: Sequence[float],
) -> Floats:
    """Filter a gather by dip in the F-K plane (Alvarez 1995, section 4.2.2).

    The gain at the frequency f and the wavenumber k is a function of the slope ``dt/dx = -k / f``.
    The offsets need not be regular: traces are interpolated linearly to a grid and back, which
    leaves flat events exact. The end traces are repeated and faded, so that events do not end in an
    edge.

    Parameters
    ----------
    traces : ndarray, (offset, time)
        The gather.
    offsets : ndarray, (offset,)
        The traces' offsets, in increasing order.
    interval : float
        The sample interval in s.
    slopes : sequence of float
        Increasing values of dt/dx, in s per unit of offset.
    gains : sequence of float
        The gain at each of the slopes. It is linear between them, and constant beyond them.

    Returns
    -------
    ndarray, (offset, time)
        The filtered gather.

    Examples
    --------
    An event of 500 m/s goes, and a flat one stays.

    >>> import numpy as np
    >>> from demultiple.transforms import fan_filter
    >>> offsets, times = 5.0 * np.arange(60), 0.004 * np.arange(300)
    >>> flat, slow = (
    ...     np.sinc(40 * (times - 0.3 - slope * offsets[:, None])) for slope in (0, 1 / 500)
    ... )
    >>> fan = {"slopes": [-1e-3, -5e-4, 5e-4, 1e-3], "gains": [0, 1, 1, 0]}
    >>> kept = fan_filter(flat + slow, offsets, interval=0.004, **fan)
    >>> bool(np.sum((kept - flat) ** 2) < 0.2 * np.sum(slow**2))
    True
    """
    span = offsets[-1] - offsets[0]
    count = min(round(span / trace_spacing(offsets - offsets[0])), _MOST_GRID_POINTS * len(offsets))
    grid, margin = np.linspace(offsets[0], offsets[-1], count + 1), max(count // 2, 4)
    regular = _interpolation(offsets, grid) @ traces
    fade = np.cos(np.linspace(0, np.pi / 2, margin, dtype=np.float32))[:, None] ** 2
    extended = np.vstack([fade[::-1] * regular[0], regular, fade * regular[-1]])

    length, width = _padded(traces.shape[1]), scipy.fft.next_fast_len(len(extended))
    frequencies = scipy.fft.rfftfreq(length, interval).clip(1e-9)
    slope = -scipy.fft.fftfreq(width, span / count)[:, None] / frequencies
    plane = scipy.fft.rfft2(extended, (width, length))
    plane *= np.interp(slope, slopes, gains).astype(np.float32)
    filtered = scipy.fft.irfft2(plane, (width, length))[margin:][: count + 1, : traces.shape[1]]
    return _interpolation(grid, offsets) @ filtered


def _interpolation(known: Floats, wanted: Floats) -> scipy.sparse.csr_array:
    place = np.interp(wanted, known, np.arange(len(known)))
    left = np.minimum(place.astype(np.int64), len(known) - 2)
    weights = np.stack([1 - (place - left), place - left], 1).astype(np.float32)
    columns, bounds = left[:, None] + np.arange(2), np.arange(0, weights.size + 1, 2)
    return scipy.sparse.csr_array(
        (weights.ravel(), columns.ravel(), bounds), shape=(len(wanted), len(known))
    )


def _padded(samples: int) -> int:
    return int(scipy.fft.next_fast_len(samples + samples // 4 + 16, real=True))
