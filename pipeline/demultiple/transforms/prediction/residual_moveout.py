"""Finds by how much a prediction of the multiples is early or late, as a smooth curve in offset.

With C(x, w) the cross-spectrum of the data and the model on the trace at the offset x, one filter
for all traces explains

    sum over w of |sum over x of C(x, w) exp(i w delay(x))|² / (the model's power at w).

That needs no wavelet. The delay is the parabola in x that explains most, which is searched for, so
it may span several periods. Traces are (trace, time). Times are in samples.
"""

from __future__ import annotations

import numpy as np
import scipy.fft

from demultiple.arrays import Floats

# Dominant periods: the most that the delay changes from one end of the spread to the other, the
# most that it bows between them, and the step of the search, which is then refined.
_TILT, _BOW, _STEP = 4.0, 0.8, 0.2
_LAGS = 6.0  # dominant periods to either side, of the correlation
_WHITENING = 0.05  # of the model's greatest power, which is added to that at every frequency


def residual_moveout(
    data: Floats, model: Floats, distances: Floats, period: float
) -> tuple[np.polynomial.Polynomial, float]:
    """The delay that the `model` lacks, as a function of offset, and how many times as much of the
    `data` the model explains with it. Both are weighted already, and lie at the sorted (trace,)
    `distances`. The delay is zero in the middle of the spread."""
    half = round(_LAGS * period)
    length = scipy.fft.next_fast_len(data.shape[1] + half, real=True)
    recorded, predicted = (
        scipy.fft.rfft(x / (np.abs(x).max() + 1e-30), length) for x in (data, model)
    )
    lags = np.arange(-half, half + 1)
    taper = np.cos(np.pi / 2 * lags / (half + 1)) ** 2
    cross, power = (
        scipy.fft.rfft(scipy.fft.irfft(x, length)[..., lags] * taper)
        for x in (recorded * predicted.conj(), np.square(np.abs(predicted)).sum(0))
    )
    cross /= np.sqrt(np.abs(power) + _WHITENING * np.abs(power).max() + 1e-300)
    omega, ends = 2 * np.pi * scipy.fft.rfftfreq(len(lags)), distances[[0, -1]]
    along = np.interp(distances, ends, (-1, 1))

    def turns(sizes: Floats, shape: Floats) -> Floats:
        """(frequency, size, trace)."""
        angles = (omega[:, None, None] * np.outer(sizes * period, shape)).astype(np.float32)
        return np.cos(angles) + 1j * np.sin(angles)

    def explained(tilts: Floats, bows: Floats) -> Floats:
        """(tilt, bow)."""
        bowed = turns(bows, along**2) * cross.T[:, None].astype(np.complex64)
        return np.square(np.abs(turns(tilts, along / 2) @ bowed.swapaxes(1, 2))).sum(0)

    tilt = bow = 0.0
    for most_tilt, most_bow, step in ((_TILT, _BOW, _STEP), (_STEP, _STEP, _STEP / 8)):
        tilts = tilt + np.arange(-most_tilt, most_tilt + step / 2, step)
        bows = bow + np.arange(-most_bow, most_bow + step / 2, step)
        found = explained(tilts, bows)
        row, column = np.unravel_index(found.argmax(), found.shape)
        tilt, bow = tilts[row], bows[column]
    plain = explained(np.zeros(1), np.zeros(1)).item()
    delay = np.polynomial.Polynomial(period * np.array([0, tilt / 2, bow]), domain=ends)
    return delay, float(found.max() / (plain + 1e-30))
