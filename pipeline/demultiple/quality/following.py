"""Follows a horizon across the offsets of corrected gathers, and measures it on each trace.

The picks may not flatten it, so it is followed along the parabola that stacks best. That stack,
scaled to unit energy, is its wavelet w, and a trace d has the amplitude

    a = sum over t of w(t) d(t)

This is linear in d, so a multiple that crosses the horizon adds to some traces and takes from
others, and averages out along the line. Before and after share the parabola and the wavelet.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.ndimage import maximum_filter1d

from demultiple.arrays import Floats, Integers

_MOVEOUTS = np.arange(-3, 12.1, 0.25)  # dominant periods, at a horizon's farthest offset
# The horizon was found on a stack, so of two events that meet there it is likelier the flatter.
_FAVOUR = (1 + np.abs(_MOVEOUTS)) ** -0.5
_WAVELET = 0.75  # dominant periods to each side of the crest
_MOST_SCANNED = 60  # traces of a gather


@dataclass(frozen=True)
class Corrected:
    """A gather after NMO.

    before, after: (trace, time). distances: (trace,) absolute offsets.
    window: (trace, 2), each trace's first unmuted sample and the one after its last.
    velocity: (time,), or None if it came corrected.
    """

    before: Floats
    after: Floats
    distances: Floats
    window: Integers
    velocity: Floats | None = None

    @cached_property
    def both(self) -> Floats:
        return self.before + self.after


@dataclass(frozen=True)
class Event:
    """A horizon in one gather, on the traces where it is not muted.

    traces: (trace,), their places in the gather. distances: (trace,) absolute offsets.
    times: (trace,) of its crest after NMO, in s. amplitudes: (2, trace) before and after.
    slowness2: 1 / velocity² of its own hyperbola, less that of any NMO that the gather came with.
    semblance: of the traces before, from 0 to 1.
    """

    traces: Integers
    distances: Floats
    times: Floats
    amplitudes: Floats
    slowness2: float
    semblance: float

    @property
    def moveout(self) -> float:
        """In s, from the nearest trace to the farthest."""
        return float(self.times[self.distances.argmax()] - self.times[self.distances.argmin()])


def follow(starts: Sequence[tuple[Corrected, int]], times: Floats, period: float) -> list[Event]:
    """One horizon, from its sample on the nearest trace of each gather, wherever it is not muted.
    `times` are (time,) in s, and the dominant `period` is in samples."""
    half, scans = max(round(_WAVELET * period), 1), []
    lags = np.arange(-half, half + 1)
    for gather, at in starts:
        rows = np.flatnonzero((gather.window[:, 0] <= at) & (at + half < gather.window[:, 1]))
        if len(rows):
            squares = gather.distances[rows] ** 2
            curve = (squares - squares.min()) / (np.ptp(squares) or 1)
            crests = at + period * _MOVEOUTS[:, None] * curve
            scans.append((gather, rows, crests, _stack_power(gather, rows, crests, lags)))
    # Where the horizon is weak, the other gathers keep it from following something else.
    usual = sum(power for *_, power in scans) / max(len(scans), 1)
    events = [
        _event(gather, rows, _likeliest(crests, power + usual), lags, times)
        for gather, rows, crests, power in scans
    ]
    return [event for event in events if event.amplitudes[0].sum() > 0]


def _likeliest(crests: Floats, power: Floats) -> Floats:
    """(row,): between the (moveout, row) `crests`, at the likeliest peak of their `power`."""
    is_peak = power >= maximum_filter1d(power, 3)
    best = int((is_peak * power * _FAVOUR).argmax())
    if best in (0, len(power) - 1):
        return crests[best]
    less, peak, more = power[best - 1 : best + 2]
    shift = (more - less) / (2 * (2 * peak - less - more) or 1)
    return crests[best] + shift * (crests[1] - crests[0])


def _stack_power(gather: Corrected, rows: Integers, crests: Floats, lags: Integers) -> Floats:
    """(moveout,) how well before and after stack along the (moveout, row) samples `crests`."""
    some, samples = slice(None, None, -(-len(rows) // _MOST_SCANNED)), gather.before.shape[1]
    places = (crests[:, some].round().astype(np.int64) + lags[:, None, None]).clip(0, samples - 1)
    return np.square(gather.both.take(places + samples * rows[some]).mean(2), dtype=float).sum(0)


def _event(
    gather: Corrected, rows: Integers, crest: Floats, lags: Integers, times: Floats
) -> Event:
    top, stop = gather.window[rows].T
    unmuted = (top <= crest) & (crest + lags[-1] < stop)
    rows, crest = rows[unmuted], crest[unmuted]
    places = crest[:, None] + lags
    samples = np.stack([_sampled(side, rows, places) for side in (gather.before, gather.after)])
    wavelet = samples.sum((0, 1))
    amplitudes = samples @ wavelet / (np.linalg.norm(wavelet) or 1)
    distances, corrected = gather.distances[rows], times[0] + crest * (times[1] - times[0])
    recorded2 = corrected**2
    if gather.velocity is not None:
        recorded2 += (distances / np.interp(corrected, times, gather.velocity)) ** 2
    squares = distances**2 - np.mean(distances**2)
    slowness2 = float(squares @ recorded2 / (squares @ squares or 1))
    semblance = np.sum(samples[0].mean(0) ** 2) / (np.mean(samples[0] ** 2, 0).sum() or 1)
    return Event(rows, distances, corrected, amplitudes, slowness2, float(semblance))


def _sampled(traces: Floats, rows: Integers, places: Floats) -> Floats:
    """The (row, lag) values of `traces` at `places`, linear between samples."""
    places = places.clip(0, traces.shape[1] - 1)
    low = places.astype(np.int64).clip(max=traces.shape[1] - 2)
    early, late = traces[rows[:, None], low], traces[rows[:, None], low + 1]
    return early + (places - low) * (late - early)
