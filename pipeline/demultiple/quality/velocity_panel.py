"""The semblance on which velocities are picked and checked."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from demultiple.flow import Flow, planned_alone
from demultiple.gathers import Gathers
from demultiple.methods import Profile
from demultiple.methods.srme import Srme
from demultiple.transforms.moveout.mutes import unmuted_window, within
from demultiple.transforms.moveout.picking import FASTEST, SLOWEST, VelocityPanel
from demultiple.transforms.robust.preconditioning import Preconditioning
from demultiple.units import FOOT

_SOILS = (1 / 4, 1 / 12)  # the fractions of the usual velocities that are tried next
SCANNED = (min(_SOILS) * SLOWEST, FASTEST)  # m/s
# These are set by hand. A panel is clear from this `clarity` on, and beats another panel, or that
# of its own traces shifted at random, if it has so many times their clarity.
_CLEAR, _CLEARER, _ABOVE_CHANCE = 0.4, 1.3, 1.6
_PREDICTION = Flow(steps=(Srme(form="gather", iterations=1),), robust=False)


def panel_of_primaries(
    gathers: Gathers, metre: float, limits: tuple[float, float] | None = None
) -> VelocityPanel:
    """Of uncorrected `gathers` without their bursts and their predictable multiples, which would
    otherwise be the strongest trend. A `metre` is in the unit of their offsets, and so are any
    `limits` to the velocities."""
    profile = replace(Profile.of(gathers), length_unit="m" if metre == 1 else "ft")
    window = unmuted_window(gathers.amplitude, gathers.live)
    samples = Preconditioning(gathers, window, profile.period).samples
    unmuted = within(window, samples.shape[-1]) & gathers.live[..., None]
    samples = np.where(unmuted, samples, np.float32(0))
    # A recorder's constant bias repeats after any delay, and so would pass for multiples.
    bias = samples.sum(-1, keepdims=True) / unmuted.sum(-1, keepdims=True).clip(1)
    unbiased = replace(gathers, amplitude=(samples - bias * unmuted).astype(np.float32))
    primaries = planned_alone(_PREDICTION, profile, False).apply(unbiased, None).primaries
    gathers = replace(gathers, amplitude=primaries)
    return VelocityPanel.of(gathers, metre, limits) if limits else clearest_panel(gathers, metre)


def likelier_unit(gathers: Gathers) -> str:
    """The unit, "m" or "ft", for uncorrected gathers that do not say. It is feet if the first
    reflection has water's velocity in feet, or if only velocities in feet fit the reflections."""
    metres, feet = (VelocityPanel.of(gathers, metre) for metre in (1.0, 1 / FOOT))
    in_metres, in_feet = (panel.merit(*panel.pick()) for panel in (metres, feet))
    as_clear = _ABOVE_CHANCE * feet.clarity() > metres.clarity()
    at_sea = feet.is_marine and not metres.is_marine and as_clear
    return "ft" if at_sea or in_feet > _CLEARER * in_metres else "m"


def beats_chance(panel: VelocityPanel, gathers: Gathers) -> bool:
    """Whether the `panel` of these gathers shows more than it would if they were noise."""
    limits = panel.limits if panel.fastest else None
    return panel.clarity() > _ABOVE_CHANCE * _by_chance(gathers, panel.metre, limits)


def clearest_panel(gathers: Gathers, metre: float) -> VelocityPanel:
    """The panel of rock's velocities or, if that shows little, one of soil's that shows more."""
    panel = VelocityPanel.of(gathers, metre)
    at_slowest = np.median(panel.pick()[1]) < 1.05 * panel.velocities[0]
    for fraction in _SOILS if panel.clarity() < _CLEAR or at_slowest else ():
        slower = VelocityPanel.of(gathers, fraction * metre)
        clearer = slower.clarity() > max(_CLEARER * panel.clarity(), _CLEAR)
        if clearer and beats_chance(slower, gathers):
            panel = slower
    return panel


def _by_chance(gathers: Gathers, metre: float, limits: tuple[float, float] | None) -> float:
    """The clarity that is left when the traces are shifted at random. It is high at soil's
    velocities, where the stretch mute leaves few traces."""
    *shape, samples = gathers.amplitude.shape
    shifts = np.random.default_rng(0).integers(samples, size=(shape[-1], 1))
    index = np.broadcast_to((np.arange(samples) + shifts) % samples, gathers.amplitude.shape)
    shifted = np.take_along_axis(gathers.amplitude, index, -1)
    return VelocityPanel.of(replace(gathers, amplitude=shifted), metre, limits).clarity()
