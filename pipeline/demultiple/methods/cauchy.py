"""High-resolution parabolic Radon (Shankar, Singh and Sain 2009)."""

from __future__ import annotations

from collections.abc import Iterator

from pydantic import Field

from demultiple.arrays import Integers
from demultiple.gathers import WindowedGathers
from demultiple.methods.base.profile import Profile
from demultiple.methods.hampson import Hampson
from demultiple.methods.radon.batches import Batch, own_offsets
from demultiple.transforms.radon.cauchy import CauchyRadon
from demultiple.transforms.radon.grid import RadonGrid


class Cauchy(Hampson):
    """Hampson's mute on a Radon model made sparse by a Cauchy prior: sharper, and far slower.

    For the data d and the Radon operator L, the model m of each frequency minimises this cost, by
    reweighted least squares (Shankar, Singh and Sain 2009, after Sacchi and Ulrych 1995)::

        |d - L m|² + mu sum_q s² ln(1 + |m_q|² / s²)

    It uses the whole range of moveouts at every frequency, aliased or not.
    """

    name = "cauchy"
    antialias = False

    prewhitening_percent: float = Field(
        0.1, ge=0.001, le=1e6, description="damping of the strongest moveout; weak ones get more"
    )
    iterations: int = Field(3, ge=1, le=50, description="most reweightings at each frequency")

    def batches(
        self, windowed: WindowedGathers, wanted: Integers, grid: RadonGrid, profile: Profile
    ) -> Iterator[Batch]:
        return own_offsets(
            windowed.gathers, wanted, grid, lambda x: CauchyRadon(grid, x, self.iterations)
        )
