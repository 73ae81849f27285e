"""The form that predicts each gather from itself, over flat layers."""

from __future__ import annotations

from demultiple.arrays import Floats
from demultiple.methods.base.gather import Gather
from demultiple.methods.base.profile import Profile
from demultiple.methods.periodic.flat_layers import FlatLayerFit
from demultiple.methods.srme.settings import SrmeSettings


class GatherSrme(SrmeSettings):
    """Predicts the surface multiples of each CMP alone, as if its layers were flat."""

    diagnostics = FlatLayerFit

    def unwanted_in(self, gather: Gather, profile: Profile) -> tuple[Floats, FlatLayerFit]:
        return self.flat_layers(gather, profile).multiples()
