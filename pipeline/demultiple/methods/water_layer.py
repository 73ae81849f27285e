"""Multiples that ring in the water, predicted from its period and subtracted adaptively."""

from __future__ import annotations

from typing import Self

from pydantic import Field

from demultiple.arrays import Floats
from demultiple.methods.base.gather import Gather
from demultiple.methods.base.multiple_step import MultipleStep
from demultiple.methods.base.profile import LONGEST_MS, Profile
from demultiple.methods.periodic.flat_layers import (
    ROUND_TRIPS,
    WATER_FILTER,
    Choices,
    FlatLayerFit,
    FlatLayers,
)
from demultiple.methods.periodic.recorded import GainPower, Recorded, WaterVelocity, water_speed


class WaterLayer(MultipleStep):
    """Predicts the water bottom's multiples and peg-legs at all offsets, from the water's time.

    Each plane wave of the gather is delayed by one and two round trips Z in the water, and filtered
    for the water bottom's reflectivity r. With D the data and F the water bottom's reflection, the
    multiples of all orders are (Backus 1959; Lokshtanov 1999)::

        M = -2 r Z D - r² Z² D + r Z F

    The two-way time comes from the ringing itself, so F need not be recorded. The water bottom is
    taken to be flat across the spread.
    """

    name = "water-layer"
    diagnostics = FlatLayerFit
    before_nmo = True
    goes_by_period = True

    water_velocity: WaterVelocity = None
    filter_ms: float | None = Field(
        None,
        ge=0,
        le=LONGEST_MS,
        description="the setting that matters: the filters' length; longer for a layered sea bed",
    )
    orders: int | None = Field(
        None,
        ge=1,
        le=12,
        description="round trips in the water that are predicted: 1, or 2, which remove the "
        "multiples of every order; auto: 2",
    )
    gain_power: GainPower = None

    def resolve(self, profile: Profile) -> Self:
        length = profile.periods_ms(WATER_FILTER) if self.filter_ms is None else self.filter_ms
        orders = min(self.orders or ROUND_TRIPS, ROUND_TRIPS)
        return self.model_copy(update={"filter_ms": length, "orders": orders})

    def warnings(self, profile: Profile) -> list[str]:
        return [
            f"{self.name}.orders = {self.orders} is taken as {ROUND_TRIPS}, since two round trips "
            "already predict the multiples of every order"
        ] * ((self.orders or 0) > ROUND_TRIPS)

    def unwanted_in(self, gather: Gather, profile: Profile) -> tuple[Floats, FlatLayerFit]:
        recorded, step = Recorded(gather), self.resolve(profile)
        choices = Choices(
            water_velocity=self.water_velocity or water_speed(gather),
            water_bottom_is_given=self.water_bottom_s is not None,
            round_trips=step.orders or ROUND_TRIPS,
            water_filter=(step.filter_ms or 0) / 1e3,
            gain_power=self.gain_power,
        )
        layers = FlatLayers(recorded.gather, recorded.velocity, profile, choices)
        multiples, fit = layers.multiples()
        return recorded.as_given(multiples), fit
