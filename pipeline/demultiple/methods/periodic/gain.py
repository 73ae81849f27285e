"""The search for a gain in time that the data carry, which a prediction has to undo.

A multiple is the product of two events, so it is predicted with their two gains where it carries
only that of its own time. No one filter makes up for that. Each form of prediction scores the
powers of time at a place in its own way, and the places then vote.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from demultiple.arrays import Floats

_EARLIEST = 0.5  # of the water bottom's time; a power of time would be infinite or zero at the top


def time_gain(samples: int, water_bottom: float, power: float) -> Floats:
    """(time,) float32 from time zero, and 1 at the `water_bottom`, which is in samples."""
    clock = np.arange(samples, dtype=np.float32) / np.float32(max(water_bottom, 1))
    return np.maximum(clock, _EARLIEST) ** power


def agreed_power(powers: Sequence[float]) -> float:
    """The median of the likeliest powers at several places, which one odd place cannot move."""
    return sorted(powers)[len(powers) // 2]
