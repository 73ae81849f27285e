"""Where in frequency a survey's ground roll ends."""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np
import scipy.fft

from demultiple.arrays import Floats

_GATE = 8  # dominant periods
_QUANTILE = 0.4  # of the powers across a gather, since ground roll may cover over half of it
_STRONG = 4.0  # times that power
_FEW = 0.02  # of the gates; so many are strong by chance
_LEAST_EXCESS = 0.15  # of their energy; plain ground roll has about 0.5
_ARRIVED = 0.01  # of its peak; before that, most traces have had no first break


def ground_roll_end(gathers: Iterable[Floats], period: float) -> float:
    """The frequency, as a fraction of the sampling rate, up to which the strong time gates of
    (trace, time) `gathers` are richer than the usual ones; 0 if no ground roll shows.

    At any one time, ground roll lies on only some of the traces, and reflections on all. The
    dominant `period` is in samples.
    """
    half, spectra = int(_GATE * period / 2), []
    for traces in gathers:
        if not (traces.size and 0 < 2 * half <= traces.shape[1]):
            continue
        gates = np.lib.stride_tricks.sliding_window_view(traces, 2 * half, 1)[:, ::half]
        power = np.abs(scipy.fft.rfft(gates * np.hanning(2 * half))) ** 2
        whole = power.sum(2)
        usual = np.quantile(whole, _QUANTILE, axis=0)
        arrived = np.logical_or.accumulate(usual > _ARRIVED * usual.max())
        colours, strong = power / (whole[..., None] + 1e-300), whole > _STRONG * usual
        spectra.append([colours[arrived & which].sum(0) for which in (strong, ~strong)])
    if not spectra or (sums := np.sum(spectra, 0))[0].sum() <= _FEW * sums[1].sum():
        return 0.0
    of_strong, of_usual = sums / sums.sum(1, keepdims=True)
    excess = np.cumsum(of_strong - of_usual)
    return (int(excess.argmax()) + 0.5) / (2 * half) if excess.max() > _LEAST_EXCESS else 0.0
