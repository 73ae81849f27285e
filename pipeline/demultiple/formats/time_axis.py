"""Puts traces that start or end at different times on the survey's one axis, and takes them off."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import scipy.fft

from demultiple.arrays import Bytes, Floats
from demultiple.formats.headers import HeaderReader

WHOLE_SAMPLE = 1e-3  # A shift this close to a whole number of samples is one.


@dataclass(frozen=True)
class TimeAxis:
    """`start` and `interval` are in s. `delays_vary` says that traces start at their own delays."""

    start: float
    interval: float
    samples: int
    delays_vary: bool = False

    def shifts(self, reader: HeaderReader, headers: Bytes) -> Floats:
        """(trace,) where on the axis each trace starts, in samples. Traces that are not processed
        are stored from the first sample on, whatever their delay."""
        moved = reader.seismic(headers) & reader.credible(headers) & self.delays_vary
        return np.where(moved, (reader.delays(headers) - self.start) / self.interval, 0)

    def put_on(self, traces: Floats, shifts: Floats) -> Floats:
        """(trace, samples) on this axis, from (trace, time) `traces` that start at `shifts`."""
        if traces.shape[1] == self.samples and not shifts.any():
            return traces
        placed = np.zeros((len(traces), self.samples), np.float32)
        for shift in np.unique(shifts):
            own, first = shifts == shift, round(shift)
            count = min(traces.shape[1], self.samples - first)
            placed[own, first : first + count] = _delayed(traces[own, :count], shift - first)
        return placed


def taken_off(placed: Floats, shifts: Floats, samples: int) -> Floats:
    """The inverse of `TimeAxis.put_on`, for traces of at most this many `samples`."""
    if placed.shape[1] == samples and not shifts.any():
        return placed
    traces = np.zeros((len(placed), samples), np.float32)
    for shift in np.unique(shifts):
        own, first = shifts == shift, round(shift)
        part = placed[own, first : first + samples]
        traces[own, : part.shape[1]] = _delayed(part, first - shift)
    return traces


def _delayed(traces: Floats, fraction: float) -> Floats:
    """Delays (trace, time) by a `fraction` of a sample, with a turn of phase that can be undone.

    Only the gate from a trace's first value to its last is turned, so muted zeros stay zero.
    """
    if abs(fraction) < WHOLE_SAMPLE:
        return traces
    delayed = traces.copy()
    for trace in delayed:
        if np.isfinite(trace).all() and len(filled := np.flatnonzero(trace)):
            gate = trace[filled[0] : filled[-1] + 1]
            cycles = scipy.fft.rfftfreq(len(gate))
            # A real trace has no phase at the Nyquist frequency, so that is left as it is.
            turn = np.exp(-2j * np.pi * fraction * np.where(cycles < 0.5, cycles, 0))
            gate[:] = scipy.fft.irfft(scipy.fft.rfft(gate.astype(float)) * turn, len(gate))
    return delayed
