"""Finds spikes: single samples that the samples around them do not predict.

With the traces' power spectrum P(f), the filter 1 / P(f), scaled to 1 at lag zero, gives each
sample less its best interpolation from the others. At a spike that is the spike's size, so the
signal under it is kept.
"""

from __future__ import annotations

import numpy as np
import scipy.fft
from scipy import ndimage

from demultiple.arrays import Floats, Integers
from demultiple.transforms.robust import gates, levels

_LAGS = 8  # to either side, in the filter
_WHITE = 1e-3  # of the spectrum's peak; it is added, to keep the filter stable
_GATE = 4.0  # dominant periods
_SPIKE = 8.0  # times the rms error of the interpolation, on the neighbours and around the sample
_VISIBLE = 3.0  # times the rms of the trace around it


def spikes_in(traces: Floats, window: Integers, period: float, spectrum: Floats) -> Floats:
    """(trace, time), zero but at the spikes. The `traces` are in order of offset, with their
    (trace, 2) `window`. The dominant `period` is in samples, and the power `spectrum` runs from
    zero to the Nyquist frequency."""
    hop, taps = max(gates.hop_of(_GATE, period), 2 * _LAGS), _error_filter(spectrum)
    errors = ndimage.correlate1d(traces, taps, 1, mode="mirror")
    size, spikes = np.abs(errors), np.zeros_like(traces)
    # Fewer than three traces cannot outvote a spike, so then only its own trace judges it.
    suspect = size > _SPIKE * levels.usual_rms(errors, window, hop) * (len(traces) > 2)
    rows = np.flatnonzero(suspect.any(1))
    suspect[rows] &= size[rows] == ndimage.maximum_filter1d(size[rows], 2 * _LAGS + 1, 1)
    for trace, time in np.argwhere(suspect & (traces != 0)).tolist():
        first = max(time - hop, 0)
        around, at = traces[trace, first : time + hop + 1].copy(), time - first
        around[at] -= errors[trace, time]
        left = ndimage.correlate1d(around, taps, mode="mirror")[max(at - _LAGS, 0) : at + _LAGS + 1]
        if size[trace, time] > max(_SPIKE * _rms(left), _VISIBLE * _rms(around)):
            spikes[trace, time] = errors[trace, time]
    return spikes


def _rms(samples: Floats) -> float:
    return float(np.sqrt(np.mean(np.square(samples, dtype=float))))


def _error_filter(spectrum: Floats) -> Floats:
    lags = np.arange(2 * _LAGS + 1)
    correlation = scipy.fft.irfft(spectrum / (spectrum.max() or 1) + _WHITE)[lags]
    taps = np.linalg.inv(correlation[np.abs(lags[:, None] - lags)])[_LAGS]
    return taps / taps[_LAGS]
