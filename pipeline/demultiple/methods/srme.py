"""Surface-related multiple elimination (Verschuur, Berkhout and Wapenaar 1992)."""

from __future__ import annotations

from typing import Literal

import numpy as np
from pydantic import Field

from demultiple.arrays import Flags, Floats
from demultiple.gathers import Gathers, WindowedGathers
from demultiple.methods.base.gather_step import Gather
from demultiple.methods.base.multiple_step import MultipleStep
from demultiple.methods.base.profile import Profile
from demultiple.methods.periodic.flat_layers import WATER_FILTER, Choices, FlatLayers
from demultiple.methods.periodic.matched import matcher_for
from demultiple.methods.periodic.recorded import GainPower, WaterVelocity, water_speed
from demultiple.transforms.robust.protection import Protection

_CANCELLED = 0.3  # where a multiple cancels a primary, its removal adds energy
_EARLIER = 0.2  # of the water's two-way time


class Srme(MultipleStep):
    """Predicts all multiples of the sea surface from the data, and subtracts them adaptively.

    A surface multiple is a primary that the sea surface has sent down again, so the data convolved
    with their own primaries give the multiples. That needs no picks, and reaches the near offsets.
    On a 2-D line it uses all shots within a spread, and so follows any structure. Elsewhere it
    takes the earth under each CMP to be flat. A run says which form it chose, and why.
    """

    name = "srme"
    version = 2
    before_nmo = True
    needs_velocity = False
    goes_by_period = True
    needs_moveout = True
    predicts_companions = True

    form: Literal["line", "neighbours", "gather"] | None = Field(
        None,
        description="line: from all shots within a spread; neighbours: for flat layers, with the "
        "offsets of nearby CMPs; gather: for flat layers, from each CMP alone",
    )
    iterations: int = Field(2, ge=1, le=10, description="estimates of the primaries")
    water_layer: bool = Field(
        True, description="for flat layers, also predict the ringing in the water from its period"
    )
    water_velocity: WaterVelocity = None
    gain_power: GainPower = None
    cmp_spacing: float | None = Field(
        None, gt=0, description="of a line; auto: from the coordinates, or else from the offsets"
    )
    aperture: float | None = Field(
        None, gt=0,
        description="on a line, how far beyond source and receiver a multiple may meet the surface",
    )  # fmt: skip

    @property
    def needs_companions(self) -> tuple[str, ...]:  # type: ignore[override]
        return (self.name,) if self.form in ("line", "neighbours") else ()

    def doubts(self) -> Protection:
        return Protection(cancelled=_CANCELLED)

    def removal_start(self, windowed: WindowedGathers) -> Floats:
        """Over a sloping sea floor the first multiple can come before twice its time."""
        early = _EARLIER * self.water_bottom(windowed) * (self.form == "line")
        return super().removal_start(windowed) - np.nan_to_num(early)

    def too_thin(self, gathers: Gathers) -> Flags:
        """A line's prediction does not rest on the fold of one CMP."""
        return super().too_thin(gathers) & (self.form != "line")

    def flat_layers(self, gather: Gather, profile: Profile) -> FlatLayers:
        choices = Choices(
            self.water_velocity or water_speed(gather), self.water_bottom_s is not None,
            2 * self.water_layer,
            WATER_FILTER * gather.period, self.iterations, self.gain_power,
        )  # fmt: skip
        return FlatLayers(gather, _velocity(gather), profile, choices)

    def unwanted_in(self, gather: Gather, profile: Profile) -> Floats:
        if self.needs_companions:
            matcher = matcher_for(gather, _velocity(gather), 2 * gather.water_bottom)
            return matcher.corrected(gather.companions[self.name])
        layers = self.flat_layers(gather, profile)
        multiples = layers.multiples()
        gather.notes.append(f"{self.name}, at CMP {gather.cmp}: {layers.describe()}")
        return multiples


def _velocity(gather: Gather) -> Floats:
    return gather.ordinary_velocity() if gather.velocity is None else gather.velocity
