"""Prediction along single traces: Wiener's, Sharp Deconvolution, and the energetic envelope.

`reference.wiener_prediction` and `reference.sharp_prediction` are the plain forms of `predictable`.
"""

from __future__ import annotations

import numpy as np
import scipy.fft
from scipy.linalg import solve_toeplitz

from demultiple.arrays import Flags, Floats, Integers
from demultiple.transforms.filters import analytic

_ENVELOPE_FLOOR = 0.1  # This is beta in Biryulina and Ryzhikov's equation 6.


def sharp_solve(normal: Floats, right: Floats, sharpness: float) -> Floats:
    """The filters r that minimise |(I + r) f|² + gamma |S r|², S = R^(-1/2) (Biryulina and
    Ryzhikov, equation 7), with their sign turned so that they predict:

        (R + gamma R⁻¹) r = a

    R is `normal` (..., lag, lag), scaled to a unit diagonal, a is `right` (..., lag), and gamma is
    `sharpness`. The penalty bears on what the data do not contain, and hardly at all on the rest.
    """
    scale = np.sqrt(np.diagonal(normal, axis1=-2, axis2=-1)) + 1e-150
    values, vectors = np.linalg.eigh(normal / scale[..., None] / scale[..., None, :])
    gains = values / (values**2 + sharpness)
    along = np.einsum("...ij,...i->...j", vectors, right / scale)
    return np.einsum("...ij,...j->...i", vectors, gains * along) / scale


def predictable(
    traces: Floats, lags: Integers, prewhitening: float = 0.01, sharpness: float | None = None
) -> Floats:
    """The part of each trace that its own earlier samples predict.

    Subtract it from the traces to deconvolve them. With R the autocorrelation matrix of a trace,
    and a its autocorrelation at the lags, the filter r solves one of::

        (R + prewhitening R₀ I) r = a        Wiener's
        (R + sharpness R⁻¹) r = a            Sharp Deconvolution

    The second is equation 7 of Biryulina and Ryzhikov, with R scaled to a unit diagonal.

    Parameters
    ----------
    traces : ndarray, (trace, time)
        The samples.
    lags : ndarray of int, (trace, lag)
        The delays in samples that each trace's filter uses.
    prewhitening : float
        The fraction that is added to the zero lag R₀ of Wiener's filter.
    sharpness : float, optional
        If this is given, the filter is that of Sharp Deconvolution.

    Returns
    -------
    ndarray of float32, (trace, time)
        The prediction.

    Examples
    --------
    A spike that rings every 10 samples is predicted from its second arrival on.

    >>> import numpy as np
    >>> from demultiple.transforms import predictable
    >>> trace = np.zeros((1, 200))
    >>> trace[0, ::10] = (-0.5) ** np.arange(20)
    >>> left = trace - predictable(trace, lags=np.array([[10]]))
    >>> np.abs(left[0, :30:10]).round(1).tolist()
    [1.0, 0.0, 0.0]
    """
    samples = traces.shape[1]
    length = scipy.fft.next_fast_len(samples + max(samples, int(lags.max()) + 1), real=True)
    spectra, rows = scipy.fft.rfft(traces.astype(np.float64), length), np.arange(len(traces))
    correlation = scipy.fft.irfft(np.abs(spectra) ** 2, length)
    normal = correlation[rows[:, None, None], np.abs(lags[:, :, None] - lags[:, None, :])]
    right = correlation[rows[:, None], lags]
    if sharpness is None:
        white = (prewhitening * correlation[:, :1, None] + 1e-300) * np.eye(lags.shape[1])
        weights = np.linalg.solve(normal + white, right[..., None])[..., 0]
    else:
        weights = sharp_solve(normal, right, sharpness)
    filters = np.zeros((len(traces), length))
    np.add.at(filters, (rows[:, None], lags), weights)
    return scipy.fft.irfft(spectra * scipy.fft.rfft(filters), length)[:, :samples].astype("f4")


def prediction_error(
    traces: Floats, design: Flags, gap: int, length: int, prewhitening: float
) -> Floats:
    """(trace, time) `traces` less what Wiener's filter of `length` lags from `gap` on predicts.

    Each trace's filter comes from its `design` samples. The lags are adjacent, unlike those of
    `predictable`, so Levinson's recursion solves for hundreds of them in little time.
    """
    samples = traces.shape[1]
    padded = scipy.fft.next_fast_len(samples + gap + length, real=True)
    spectra = scipy.fft.rfft(traces.astype(np.float64), padded)
    designed = spectra if design.all() else scipy.fft.rfft(traces * design.astype(float), padded)
    correlations = scipy.fft.irfft(np.abs(designed) ** 2, padded)[:, : gap + length]
    filters = np.zeros((len(traces), gap + length))
    filters[:, 0] = 1
    for own, correlation in zip(filters, correlations, strict=True):
        if correlation[0] > 0:
            column = np.append(1 + prewhitening, correlation[1:length] / correlation[0])
            own[gap:] = -solve_toeplitz(column, correlation[gap:] / correlation[0])
    return scipy.fft.irfft(spectra * scipy.fft.rfft(filters, padded), padded)[:, :samples]


def energetic_envelope(traces: Floats, width: float) -> Floats:
    """The energetic envelope of traces (Biryulina and Ryzhikov, equation 6).

    It is the convolution ``e * |D|²``. The smoother e has the response ``g / (g + beta)``, with
    ``g = exp(-alpha w²)`` and beta 0.1. ``|D|`` is the analytic envelope, which lacks the ripple of
    the squared trace.

    Parameters
    ----------
    traces : ndarray, (..., time)
        The samples.
    width : float
        The smoother's width ``sqrt(2 alpha)``, in samples.

    Returns
    -------
    ndarray of float64, (..., time)
        The envelope, in the square of the traces' unit.

    Examples
    --------
    >>> import numpy as np
    >>> from demultiple.transforms import energetic_envelope
    >>> trace = 3 * np.sin(np.arange(400.0))
    >>> round(float(energetic_envelope(trace, width=5)[200]))
    9
    """
    samples = traces.shape[-1]
    length = scipy.fft.next_fast_len(samples + int(8 * width) + 1, real=True)
    gaussian = np.exp(-0.5 * (2 * np.pi * width * scipy.fft.rfftfreq(length)) ** 2)
    response = (1 + _ENVELOPE_FLOOR) * gaussian / (gaussian + _ENVELOPE_FLOOR)
    spectra = scipy.fft.rfft(np.abs(analytic(traces)).astype(np.float64) ** 2, length)
    return scipy.fft.irfft(spectra * response, length)[..., :samples].clip(0)
