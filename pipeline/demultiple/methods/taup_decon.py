"""Predictive deconvolution of plane waves."""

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


class TauPDecon(MultipleStep):
    """Predictive deconvolution in tau-p, with the gap following the water layer's two-way time.

    In water of two-way time T and velocity v, the multiples of the plane wave with the slope p
    repeat after T sqrt(1 - p² v²). Wiener's filter r predicts them from the samples around one and
    two such lags::

        multiples(p, t) = sum_j r_j d(p, t - lag_j),    (R + n I) r = a

    R and a hold the trace's normalised autocorrelation, and n is the prewhitening.
    """

    name = "taup-decon"
    before_nmo = True
    goes_by_period = True

    water_velocity: WaterVelocity = None
    operator_ms: OperatorLength = None
    prewhitening_percent: float = Field(1.0, ge=0.001, le=1e6, description="damping of the filter")

    def resolve(self, profile: Profile) -> Self:
        return self.model_copy(update={"operator_ms": operator_length(self.operator_ms, profile)})

    def unwanted_in(self, gather: Gather, profile: Profile) -> Floats:
        waves = PlaneWaves(gather, self.water_velocity, profile)
        lags = waves.lags(operator_length(self.operator_ms, profile))
        return waves.traces(predictable(waves.panel, lags, self.prewhitening_percent / 100))
