"""A gather with no more samples than its band needs, so that oversampled data cost no more."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import scipy.fft

from demultiple.arrays import Floats
from demultiple.methods.base.gather import Gather

# Cycles a sample at which the highest frequency comes to lie. Above it the band fades, and with
# less room for that, at 30 % more, up to 0.7 dB are lost.
_TOP = 0.3
_WORTHWHILE = 0.85  # a larger fraction of the samples saves too little
_PADDING = 16  # dominant periods


class Coarse:
    """`gather` is the given one up to the `highest` frequency in Hz, and `velocity` is the given
    (time,) velocity at its times. Its samples lie whole intervals from time zero."""

    def __init__(self, given: Gather, velocity: Floats, highest: float) -> None:
        self.gather, self.velocity, self._given = given, velocity, given
        samples, kept = len(given.times), round(highest * given.interval / _TOP, 6)
        length = scipy.fft.next_fast_len(samples + round(_PADDING * given.period_samples), True)
        self._lengths = length, scipy.fft.next_fast_len(int(np.ceil(kept * length)), True)
        kept = self._lengths[1] / length
        if kept > _WORTHWHILE:
            return
        interval = given.interval / kept
        lead = round(given.times[0] / interval, 6)
        early = lead - np.floor(lead)  # the part of a sample by which the coarse traces begin
        times = (np.floor(lead) + np.arange(np.ceil((samples - 1) * kept + early) + 1)) * interval
        cycles = scipy.fft.rfftfreq(self._lengths[1])
        fading = np.sin(np.pi / 2 * np.clip((0.5 - cycles) / (0.5 - _TOP), 0, 1)) ** 2
        self._response = (fading * np.exp(-2j * np.pi * cycles * early)).astype(np.complex64)
        spectra = scipy.fft.rfft(given.traces, length, norm="forward")[:, : len(cycles)]
        traces = scipy.fft.irfft(spectra * self._response, self._lengths[1], norm="forward")
        window = np.rint(given.window * kept + early).astype(np.int64).clip(0, len(times))
        self.velocity = np.interp(times, given.times, velocity)
        self.gather = replace(
            given,
            traces=np.ascontiguousarray(traces[:, : len(times)]),
            window=window,
            times=times,
            interval=interval,
            velocity=self.velocity,
            period_samples=given.period_samples * kept,
            companions={},
        )

    def as_given(self, traces: Floats) -> Floats:
        """Coarse (trace, time) `traces` at the given gather's times."""
        if self.gather is self._given:
            return traces
        spectra = scipy.fft.rfft(traces, self._lengths[1], norm="forward") * self._response.conj()
        fine = scipy.fft.irfft(spectra, self._lengths[0], norm="forward")
        return fine[:, : len(self._given.times)]
