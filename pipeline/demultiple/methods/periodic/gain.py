"""The search for a gain in time that the data carry, which a prediction has to undo.

A multiple is the product of two events, so it is predicted with their two gains where it carries
only that of its own time. No one filter makes up for that. So powers of time are tried at a few
places, by the prediction that is to be used: over structure, flat layers explain nothing with any.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable, Mapping

import numpy as np

from demultiple.arrays import Floats

_EARLIEST = 0.5  # of the water bottom's time; a power of time would be infinite or zero at the top


def time_gain(samples: int, water_bottom: float, power: float) -> Floats:
    """(time,) float32 from time zero, and 1 at the `water_bottom`, which is in samples."""
    clock = np.arange(samples, dtype=np.float32) / np.float32(max(water_bottom, 1))
    return np.maximum(clock, _EARLIEST) ** power


def best_power(places: Iterable[Mapping[float, float]]) -> float:
    """The power that explains most over all `places`, or else the least. Each place gives the
    fraction of its energy that is explained with each power that it tried."""
    totals = defaultdict[float, float](float)
    for place in places:
        for power, explained in place.items():
            totals[power] += explained
    return max(sorted(totals), key=totals.__getitem__)
