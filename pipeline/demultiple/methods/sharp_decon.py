"""Sharp Deconvolution of plane waves (Biryulina and Ryzhikov)."""

from __future__ import annotations

from typing import Self

from pydantic import Field

from demultiple.arrays import Floats
from demultiple.methods.base.gather_step import Gather
from demultiple.methods.base.multiple_step import MultipleStep
from demultiple.methods.base.profile import Profile
from demultiple.methods.periodic.plane_waves import OperatorLength, PlaneWaves, operator_length
from demultiple.methods.periodic.recorded import WaterVelocity
from demultiple.transforms.prediction.deconvolution import predictable


class SharpDecon(MultipleStep):
    """Sharp Deconvolution in tau-p: as taup-decon, but damped only outside the data's band.

    The filter r has the same lags. It follows equation 7 of Biryulina and Ryzhikov, where R and a
    hold the trace's normalised autocorrelation::

        (R + gamma R⁻¹) r = a
    """

    name = "sharp-decon"
    before_nmo = True
    goes_by_period = True

    water_velocity: WaterVelocity = None
    operator_ms: OperatorLength = None
    gamma: float = Field(0.01, gt=0, le=1e6, description="weight of the regulariser")

    def resolve(self, profile: Profile) -> Self:
        return self.model_copy(update={"operator_ms": operator_length(self.operator_ms, profile)})

    def unwanted_in(self, gather: Gather, profile: Profile) -> Floats:
        waves = PlaneWaves(gather, self.water_velocity, profile)
        lags = waves.lags(operator_length(self.operator_ms, profile))
        return waves.traces(predictable(waves.panel, lags, sharpness=self.gamma))
