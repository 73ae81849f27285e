"""What the methods for multiples share: they leave all above the first multiple alone."""

from __future__ import annotations

import numpy as np
from pydantic import Field

from demultiple.arrays import Flags, Floats
from demultiple.gathers import WindowedGathers
from demultiple.methods.base.gather_step import GatherStep

LEAD = 2.0  # dominant periods by which the first multiple's wavelet comes before its peak


class MultipleStep(GatherStep):
    """A step that removes multiples. It knows the water bottom, and starts at its multiple."""

    fits_model = True

    protect_shallow: bool = Field(True, description="leave all above the first multiple alone")
    water_bottom_s: float | None = Field(
        None,
        ge=0,
        le=20,
        description="zero-offset time of the water bottom; auto: the survey's horizon",
    )

    def water_bottom(self, windowed: WindowedGathers) -> Floats:
        found = windowed.first_reflection
        return found if self.water_bottom_s is None else np.full(len(found), self.water_bottom_s)

    def removal_start(self, windowed: WindowedGathers) -> Floats:
        if not self.protect_shallow:
            return super().removal_start(windowed)
        start = 2 * self.water_bottom(windowed) - LEAD * windowed.period
        horizon = windowed.gathers.water_bottom
        if horizon is None or self.water_bottom_s is not None:
            return start
        # Without a sea floor, whatever makes the multiples may lie above the first reflection.
        return np.where(np.isnan(horizon), -np.inf, start)

    def too_deep(self, windowed: WindowedGathers) -> Flags:
        return self.removal_start(windowed) >= windowed.gathers.times[-1]
