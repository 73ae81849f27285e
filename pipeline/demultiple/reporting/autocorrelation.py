"""Autocorrelations, in which multiples show by their repetition even if they have no moveout."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
import scipy.fft

from demultiple.arrays import Floats
from demultiple.reporting.pictures import COLOURS, TALL, Panels, blank
from demultiple.transforms.bandwidth import period_of
from demultiple.transforms.filters import analytic

if TYPE_CHECKING:
    from demultiple.reporting.picture import Picture

_WATER_TIMES, _LEAST_PERIODS = 2.5, 20  # The lags span the longer of these two.
_LEAD = 2.0  # dominant periods before the first reflection
_CLIP = 0.4


def autocorrelations(panels: Panels, first_reflection: float) -> tuple[Floats, Floats]:
    """(2, trace, lag): of the balanced traces before and after, from the `first_reflection` in s
    down, each 1 at zero lag. Also returns the (lag,) lags in s."""
    period, samples = period_of(panels.before) * panels.interval, len(panels.times)
    below = panels.times >= first_reflection - _LEAD * period
    traces = np.array([panels.before, panels.after], float) * panels.gain * below
    span = max(_WATER_TIMES * first_reflection, _LEAST_PERIODS * period) / panels.interval
    count, length = int(min(span, 0.75 * samples)) + 1, scipy.fft.next_fast_len(2 * samples, True)
    products = scipy.fft.irfft(np.abs(scipy.fft.rfft(traces, length)) ** 2, length)[..., :count]
    return products / (products[..., :1] + 1e-30), panels.interval * np.arange(count)


def figures(panels: Panels, first_reflection: float) -> list[Picture]:
    """Each trace's before and after, and their sizes."""
    found, lags = autocorrelations(panels, first_reflection)
    each = Panels("Autocorrelation", found[0], found[1], lags, panels.positions, panels.label)
    sizes, ((curves,),) = blank(TALL)
    drawn = []
    for view, values in zip(("before", "after"), found, strict=True):
        figure, ((axes,),) = blank(TALL)
        each.draw(axes, view, gain=1 / _CLIP)
        axes.set_ylabel("Lag (s)")
        drawn.append(figure)
        # A plain mean would cancel a band whose lag changes along the line.
        size = np.sqrt(np.mean(np.abs(analytic(np.hstack([values[:, :0:-1], values]))) ** 2, 0))
        curves.plot(size[-len(lags) :], lags, color=COLOURS[view], linewidth=1, label=view)
    if 0 < first_reflection < lags[-1]:
        curves.axhline(first_reflection, color="tab:red", linestyle=":", label="first reflection")
    curves.set(
        xlim=(0, 1), ylim=axes.get_ylim(), xlabel="Envelope (rms of all traces)", ylabel="Lag (s)"
    )
    curves.set_title("Autocorrelation: size", y=1.0)
    curves.legend(loc="lower right")
    return [*drawn, sizes]
