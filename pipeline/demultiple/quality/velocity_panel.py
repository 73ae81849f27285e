"""The semblance on which velocities are picked and checked."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from demultiple.flow import Flow, planned_alone
from demultiple.gathers import Gathers
from demultiple.methods import Profile
from demultiple.methods.srme import Srme
from demultiple.transforms.bandwidth import band_of
from demultiple.transforms.filters import low_pass
from demultiple.transforms.moveout.best_path import FASTEST
from demultiple.transforms.moveout.evidence import shows_reflections
from demultiple.transforms.moveout.mutes import unmuted_window, within
from demultiple.transforms.moveout.picking import SLOWEST, VelocityPanel
from demultiple.transforms.moveout.semblance import MAX_STRETCH, semblance
from demultiple.transforms.robust.preconditioning import Preconditioning
from demultiple.units import FOOT, WATER_VELOCITY

_SOILS = (1 / 4, 1 / 12)  # the fractions of the usual velocities that are tried next
SCANNED = (min(_SOILS) * SLOWEST, FASTEST)  # m/s
# These are set by hand. A panel is clear from this `clarity` on, and beats another panel, or that
# of its own traces shifted at random, if it has so many times their clarity.
_CLEAR, _CLEARER, _ABOVE_CHANCE = 0.4, 1.3, 1.6
_PLAIN = 0.6  # A panel of less clarity may be that of a shot over dip.
_STEEPEST, _DIPS = 0.35, 101  # the sine of the steepest dip that is tried, and how many are
# A band whose ends have more than the first ratio may have swell at its low end. From the second on
# that is likely even if the panel is clear, since a direct wave stacks in long windows.
_BROAD, _VERY_BROAD = 8.0, 20.0
_SWELL, _ABOVE_SWELL = 2.0, 4.0  # the taper of the low-cut filter, in multiples of that end
_PREDICTION = Flow(steps=(Srme(form="gather", iterations=1),), robust=False)


def panel_of_primaries(
    gathers: Gathers, metre: float, limits: tuple[float, float] | None = None
) -> VelocityPanel:
    """Of uncorrected `gathers` without their bursts and their predictable multiples, which would
    otherwise be the strongest trend. A `metre` is in the unit of their offsets, and so are any
    `limits` to the velocities."""
    return _panel(_primaries(gathers, metre), metre, limits)


def panel_to_pick(
    gathers: Gathers, metre: float, limits: tuple[float, float] | None = None
) -> VelocityPanel:
    """The same or, if that is clearer, one that allows for swell or for dip."""
    traces = _primaries(gathers, metre)
    panel = _panel(traces, metre, limits)
    for filtered in _without_swell(gathers, _BROAD if panel.clarity() < _CLEAR else _VERY_BROAD):
        cleaner = _primaries(filtered, metre)
        if (other := _panel(cleaner, metre, limits)).clarity() < _CLEARER * panel.clarity():
            break
        panel, traces = other, cleaner
    in_doubt = panel.clarity() < _PLAIN or panel.metre != metre
    if in_doubt and (slope := _sea_floor_slope(traces, metre, panel.period)):
        other = VelocityPanel.of(traces, metre, limits, slope)
        if other.is_marine and shows_reflections(other) and other.clarity() > panel.clarity():
            panel = other
    return panel


def _panel(gathers: Gathers, metre: float, limits: tuple[float, float] | None) -> VelocityPanel:
    return VelocityPanel.of(gathers, metre, limits) if limits else clearest_panel(gathers, metre)


def _without_swell(gathers: Gathers, broad: float) -> Iterator[Gathers]:
    """Without more and more of their band's low end, while it is so `broad`. On all traces swell is
    no burst, and it sets the dominant period, so that the reflections are lost in long windows."""
    samples = np.where(gathers.live[..., None], gathers.amplitude, np.float32(0))
    low, high = band_of([samples[gathers.live]], len(gathers.times))
    while high > broad * low:
        kept = (samples - low_pass(samples, 1.0, _SWELL * low, _ABOVE_SWELL * low)) * (samples != 0)
        yield replace(gathers, amplitude=kept)
        above, high = band_of([kept[gathers.live]], len(gathers.times))
        low = max(above, _SWELL * low)


def _sea_floor_slope(gathers: Gathers, metre: float, period: float) -> float:
    """The slope at zero offset with which the sea floor stacks best, or 0 if it does about as well
    with none. Dip shifts a shot's hyperbolas by a distance that grows with
    depth, so in deep water a few degrees leave none about zero offset."""
    water, distances = metre * WATER_VELOCITY, np.abs(gathers.offsets)
    slopes = np.linspace(-_STEEPEST, _STEEPEST, _DIPS) / water
    # Farther out, an event could fall between two of the slopes.
    farthest = max(period / 2 / (slopes[1] - slopes[0]), np.quantile(distances[gathers.live], 0.25))
    near = replace(gathers, live=gathers.live & (distances <= farthest))
    # The last row is for no moveout at all, which a steep slope can resemble.
    slowness2, slopes = np.append(np.full(_DIPS, water**-2.0), 0), np.append(slopes, 0)
    times, panel = semblance(
        near, slowness2, period_samples=period / gathers.interval, slope=slopes
    )
    # A few near traces stack well at any slope.
    arrivals = np.hypot(times, np.median(distances[near.live]) / water)
    panel = panel * ((arrivals < MAX_STRETCH * times) & (arrivals < times[-1]))
    # The first strong event is taken, since the sea floor's multiple dips twice as much.
    top = times[(_CLEARER * panel.max(0) >= panel.max()).argmax()]
    best = panel[:, (times >= top) & (times <= top + 2 * period)].max(1)
    return float(slopes[best.argmax()]) if best.max() > _CLEARER * best[_DIPS // 2] else 0.0


def _primaries(gathers: Gathers, metre: float) -> Gathers:
    profile = replace(Profile.of(gathers), length_unit="m" if metre == 1 else "ft")
    window = unmuted_window(gathers.amplitude, gathers.live)
    samples = Preconditioning(gathers, window, profile.period).samples
    unmuted = within(window, samples.shape[-1]) & gathers.live[..., None]
    samples = np.where(unmuted, samples, np.float32(0))
    # A recorder's constant bias repeats after any delay, and so would pass for multiples.
    bias = samples.sum(-1, keepdims=True) / unmuted.sum(-1, keepdims=True).clip(1)
    unbiased = replace(gathers, amplitude=(samples - bias * unmuted).astype(np.float32))
    primaries = planned_alone(_PREDICTION, profile, False).apply(unbiased, None).primaries
    return replace(gathers, amplitude=primaries)


def likelier_unit(gathers: Gathers) -> str:
    """The unit, "m" or "ft", for uncorrected gathers that do not say. It is feet if the first
    reflection has water's velocity in feet, or if only velocities in feet fit the reflections."""
    gathers = replace(gathers, water_bottom=None)  # Its velocity is to tell a sea floor.
    metres, feet = (VelocityPanel.of(gathers, metre) for metre in (1.0, 1 / FOOT))
    in_metres, in_feet = (panel.merit(*panel.pick()) for panel in (metres, feet))
    as_clear = _ABOVE_CHANCE * feet.clarity() > metres.clarity()
    at_sea = feet.is_marine and not metres.is_marine and as_clear
    return "ft" if at_sea or in_feet > _CLEARER * in_metres else "m"


def _beats_chance(panel: VelocityPanel, gathers: Gathers) -> bool:
    """Whether the `panel` of these gathers shows more than it would if they were noise."""
    return panel.clarity() > _ABOVE_CHANCE * _by_chance(gathers, panel.metre)


def clearest_panel(gathers: Gathers, metre: float) -> VelocityPanel:
    """The panel of rock's velocities or, if that shows little, one of soil's that shows more."""
    panel = VelocityPanel.of(gathers, metre)
    at_slowest = np.median(panel.pick()[1]) < 1.05 * panel.velocities[0]
    gathers = replace(gathers, water_bottom=None)
    for fraction in _SOILS if panel.clarity() < _CLEAR or at_slowest else ():
        slower = VelocityPanel.of(gathers, fraction * metre)
        clearer = slower.clarity() > max(_CLEARER * panel.clarity(), _CLEAR)
        if clearer and shows_reflections(slower) and _beats_chance(slower, gathers):
            panel = slower
    return panel


def _by_chance(gathers: Gathers, metre: float) -> float:
    """The clarity that is left when the traces are shifted at random. It is high at soil's
    velocities, where the stretch mute leaves few traces."""
    *shape, samples = gathers.amplitude.shape
    shifts = np.random.default_rng(0).integers(samples, size=(shape[-1], 1))
    index = np.broadcast_to((np.arange(samples) + shifts) % samples, gathers.amplitude.shape)
    shifted = np.take_along_axis(gathers.amplitude, index, -1)
    return VelocityPanel.of(replace(gathers, amplitude=shifted), metre).clarity()
