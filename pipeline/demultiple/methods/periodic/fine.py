"""A gather on the fine offsets that cylindrical waves need, with its time counted from the shot."""

from __future__ import annotations

import numpy as np

from demultiple.arrays import Floats
from demultiple.methods.base.gather import Gather
from demultiple.methods.base.profile import Profile
from demultiple.transforms.prediction.cylindrical import CylindricalWaves
from demultiple.transforms.prediction.interpolation import (
    after_first_arrival,
    from_time_zero,
    interpolate,
)

# The wavelet's length before its peak, in dominant periods. The mute ends there, and thinner water
# shows no ringing.
ONSET = 2.5  # At 30 % less, a stack lost 1.3 dB.
_BANDWIDTH = 5.0  # the highest frequency that is predicted, over the low one; it only limits noise


def highest_frequency(profile: Profile) -> float:
    """In Hz. Above the band of the signal, a prediction would cost much and hold only noise."""
    return min(profile.high_frequency, _BANDWIDTH * profile.low_frequency)


class Fine:
    """Of a recorded `gather` with the (time,) NMO `velocity`, up to the `highest` frequency in Hz.
    The shot is `wavelet_delay` samples after the gather's time zero. Time is in samples from it.

    traces: (offset, time) on the grid of the `waves`, without the direct wave.
    clock: (time,) of those. lead: the gather's first sample. first: its first reflection.
    water: the `water_velocity` in units of offset per sample.
    """

    def __init__(
        self,
        gather: Gather,
        velocity: Floats,
        water_velocity: float,
        highest: float,
        wavelet_delay: int = 0,
    ) -> None:
        interval, cycle = gather.interval, gather.period_samples
        self.water = water_velocity * interval
        self.lead = round(float(gather.times[0]) / interval) - wavelet_delay
        self.clock = np.arange(max(self.lead + len(gather.times), 1), dtype=np.float32)
        self.first = gather.water_bottom / interval - wavelet_delay
        self.waves = CylindricalWaves(
            gather.distances, len(self.clock), highest * interval, self.water
        )
        traces, grid = from_time_zero(gather.traces, self.lead), self.waves.grid
        times = gather.water_bottom + np.maximum(self.clock - self.first, 0) * interval
        slowness2 = (np.interp(times, gather.times, velocity) * interval) ** -2.0
        mute = after_first_arrival(slowness2, self.first, grid, ONSET * cycle, cycle)
        self.traces = interpolate(traces, gather.distances, grid, slowness2, self.water**-2.0, mute)
