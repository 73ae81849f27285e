"""What the forms of `srme` have in common."""

from __future__ import annotations

from typing import ClassVar, Literal

from pydantic import Field

from demultiple.arrays import Floats
from demultiple.methods.base.diagnostics import Diagnostics
from demultiple.methods.base.gather import Gather
from demultiple.methods.base.profile import Profile
from demultiple.methods.periodic.flat_layers import (
    ROUND_TRIPS,
    WATER_FILTER,
    WAVELET_FILTER,
    Choices,
    FlatLayers,
)
from demultiple.methods.periodic.matched import SurfaceFit, matcher_for
from demultiple.methods.periodic.matching_step import MatchingStep
from demultiple.methods.periodic.recorded import GainPower, WaterVelocity, water_speed
from demultiple.transforms.prediction.matching import Matcher
from demultiple.transforms.robust.protection import Protection

ITERATIONS = 2
_CANCELLED = 0.3  # where a multiple cancels a primary, its removal adds energy


class SrmeSettings(MatchingStep):
    """The settings of `srme`, and what its forms do alike."""

    name = "srme"
    diagnostics: ClassVar[type[Diagnostics]] = SurfaceFit
    before_nmo = True
    needs_velocity = False
    goes_by_period = True
    needs_moveout = True
    predicts_companions = True
    usual_filter, longest_filter = WAVELET_FILTER[1] - WAVELET_FILTER[0], 56.0

    form: Literal["line", "neighbours", "gather"] | None = Field(
        None,
        description="line: from all shots within a spread; neighbours: for flat layers, with the "
        "offsets of nearby CMPs; gather: for flat layers, from each CMP alone",
    )
    iterations: int | None = Field(
        None,
        ge=1,
        le=10,
        description="estimates of the primaries; auto: 2, or 4 on a line in shallow water",
    )
    water_layer: bool = Field(
        True, description="give the bounces in the water layer terms of their own"
    )
    water_velocity: WaterVelocity = None
    gain_power: GainPower = None
    cmp_spacing: float | None = Field(
        None, gt=0, description="of a line; auto: from the coordinates, or else from the offsets"
    )
    aperture: float | None = Field(
        None,
        gt=0,
        description="on a line, how far beyond source and receiver a multiple may meet the surface",
    )

    def doubts(self) -> Protection:
        return Protection(cancelled=_CANCELLED)

    def flat_layers(self, gather: Gather, profile: Profile) -> FlatLayers:
        scale = self.filter_scale(profile)
        choices = Choices(
            water_velocity=self.water_velocity or water_speed(gather),
            water_bottom_is_given=self.water_bottom_s is not None,
            round_trips=ROUND_TRIPS * self.water_layer,
            water_filter=WATER_FILTER * gather.period * scale,
            iterations=self.iterations or ITERATIONS,
            gain_power=self.gain_power,
            filter_scale=scale,
            windows=self.windows(profile),
        )
        return FlatLayers(gather, _velocity(gather), profile, choices)

    def matcher(self, gather: Gather) -> Matcher:
        """For a prediction that was made from other CMPs too."""
        return matcher_for(gather, _velocity(gather), 2 * gather.water_bottom)


def _velocity(gather: Gather) -> Floats:
    return gather.ordinary_velocity() if gather.velocity is None else gather.velocity
