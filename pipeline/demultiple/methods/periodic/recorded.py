"""A gather with its moveout, which NMO takes out and the period needs, and the water's velocity."""

from __future__ import annotations

from dataclasses import replace
from typing import Annotated

import numpy as np
from pydantic import Field

from demultiple.arrays import Floats
from demultiple.methods.base.gather import Gather
from demultiple.transforms.moveout.mutes import whole_window
from demultiple.transforms.moveout.nmo import Nmo
from demultiple.units import WATER_VELOCITY

_WATER_RANGE = (1440.0, 1560.0)  # m/s
_LARGEST_STRETCH = 3.0

WaterVelocity = Annotated[
    float | None,
    Field(gt=0, description="the velocity of the water; auto: from the data, or 1500 m/s"),
]
GainPower = Annotated[
    float | None,
    Field(ge=-1, le=4, description="the power of time in a gain that the data carry; 0 for none"),
]


def water_speed(gather: Gather) -> float:
    """The pick at the water bottom if water can have that velocity, and else the usual one."""
    if gather.velocity is not None:
        picked = float(np.interp(gather.water_bottom, gather.times, gather.velocity))
        if _WATER_RANGE[0] < picked / gather.metre < _WATER_RANGE[1]:
            return picked
    return WATER_VELOCITY * gather.metre


class Recorded:
    """`gather` is the given one as it was recorded, and `velocity` (time,) flattens its primaries.

    A gather that arrives corrected gets back the moveout of ordinary sediments, which is right at
    near offsets only.
    """

    def __init__(self, given: Gather) -> None:
        self.gather, self._nmo = given, None
        self.velocity = given.ordinary_velocity() if given.velocity is None else given.velocity
        if given.velocity is None:
            gathers = given.as_gathers()
            self._nmo = Nmo(gathers, self.velocity, _LARGEST_STRETCH, upward=True)
            self._whole = whole_window(gathers.live, len(given.times))
            _, window = self._nmo.forward(given.traces[None], self._whole)
            traces = self._nmo.inverse(given.traces[None], window)
            unmuted = self._nmo.inverse(given.unmuted[None], window)[0] > 0.5
            ends = np.stack([unmuted.argmax(1), unmuted.argmax(1) + unmuted.sum(1)], 1)
            self.gather = replace(given, traces=traces[0], window=ends)

    def as_given(self, traces: Floats) -> Floats:
        """Recorded (trace, time) `traces`, corrected again if the given gather was."""
        return self._nmo.forward(traces[None], self._whole)[0][0] if self._nmo else traces
