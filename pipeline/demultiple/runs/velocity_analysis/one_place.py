"""The task that picks one supergather, and the reasons why it may find nothing."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from demultiple.arrays import Floats
from demultiple.digests import digest
from demultiple.gathers import Gathers
from demultiple.methods.base.profile import evenly_spaced
from demultiple.quality.checks import obstacle_to_picking
from demultiple.quality.flattening import is_flat_already
from demultiple.quality.velocity_panel import SCANNED, likelier_unit, panel_to_pick
from demultiple.transforms.moveout.evidence import shows_reflections, weighed
from demultiple.transforms.moveout.picking import LEAST_SAMPLES, VelocityPanel
from demultiple.transforms.moveout.semblance import semblance
from demultiple.units import WATER_VELOCITY, metre_in
from demultiple.velocity.blending import Picks

_MARKED = 12  # traces of a supergather, by which a rerun tells whether it still has them
_LEAST_OFFSETS = 6
_AT_LIMIT = 0.01  # A pick within this fraction of a limit lies at it.
# Events are flat if no NMO gives so many times the semblance of the picks, and that of chance.
_FLATTER, _BY_CHANCE = 3.0, 0.1


@dataclass(frozen=True)
class Picked:
    """What was found at a `row`. It has no `picks`, and no `merit`, if no reflections were.

    merit: the clarity of its panel.
    at_limit: the fraction of the picks on reflections that are at a limit.
    dip: that of the sea floor in degrees, if the hyperbolas are shifted as in a shot.
    is_flat: whether its events have no moveout.
    marks: short digests of a few of the traces, with spaces between them.
    """

    row: int
    picks: Picks | None = None
    merit: float = 0.0
    panel: VelocityPanel | None = None
    at_limit: float = 0.0
    dip: float = 0.0
    is_flat: bool = False
    marks: str = ""


@dataclass(frozen=True)
class PickOne:
    row: int
    read: Callable[[], Gathers]
    length_unit: str
    limits: tuple[float, float] | None
    keep_panel: bool

    def __call__(self) -> Picked:
        gathers = self.read()
        traces = gathers.amplitude[gathers.live]
        marks = " ".join(marks_of(traces[evenly_spaced(len(traces), _MARKED)]))
        return replace(self._picked(gathers), marks=marks)

    def _picked(self, gathers: Gathers) -> Picked:
        if not _can_pick(gathers):
            return Picked(self.row)
        panel = panel_to_pick(gathers, metre_in(self.length_unit, 0), self.limits)
        kept = panel if self.keep_panel else None
        is_flat = _is_flat(gathers, panel)
        if is_flat or not shows_reflections(panel):
            return Picked(self.row, panel=kept, is_flat=is_flat)
        times, velocities = panel.pick()
        seen = panel.seen(times, velocities)
        at_limit = (np.abs(velocities[:, None] / panel.limits - 1) < _AT_LIMIT).any(1)
        return Picked(
            row=self.row,
            picks=weighed(panel),
            merit=panel.clarity(),
            panel=kept,
            at_limit=(at_limit & seen).sum() / seen.sum().clip(1),
            dip=np.degrees(np.arcsin(abs(panel.slope) * panel.metre * WATER_VELOCITY)),
        )


def marks_of(traces: Floats) -> list[str]:
    """A short digest of each of the (trace, time) `traces`."""
    return [digest(trace)[:8] for trace in traces]


def _can_pick(gathers: Gathers) -> bool:
    return bool(gathers.live.any()) and len(gathers.times) >= LEAST_SAMPLES


def _is_flat(gathers: Gathers, panel: VelocityPanel) -> bool:
    """Flat events have no velocity, though the few near traces at a slow one stack well too."""
    _, (flat,) = semblance(gathers, np.zeros(1), period_samples=panel.period / gathers.interval)
    if np.quantile(flat, 0.95) > _FLATTER * max(panel.clarity(), _BY_CHANCE):
        return True
    fullest, picks = int(gathers.live.sum(1).argmax()), weighed(panel)
    return is_flat_already(
        gathers[fullest : fullest + 1], np.interp(gathers.times, picks.times, picks.velocities)
    )


def unit_of(gathers: Gathers) -> str:
    return likelier_unit(gathers) if _can_pick(gathers) else "m"


def why_not(gathers: Gathers, unit: str, limits: tuple[float, float] | None, are_flat: bool) -> str:
    """Why nothing could be picked, going by one supergather."""
    if obstacle := obstacle_to_picking(gathers):
        return obstacle
    distances = len(np.unique(np.abs(gathers.offsets[gathers.live])))
    if distances < _LEAST_OFFSETS:
        return (
            f"a supergather has only {distances} different offset{'s' * (distances > 1)}; a larger "
            "--supergather may take in more"
        )
    if are_flat:
        return (
            "the events are flat as they are. The gathers are NMO-corrected already (run them "
            "with --nmo-applied), or their offsets are too short to show any moveout"
        )
    slowest, fastest = limits or np.multiply(SCANNED, metre_in(unit, 0))
    return (
        f"no hyperbolas stand out from the noise between {slowest:.0f} and {fastest:.0f} {unit}/s. "
        "`demultiple velocity` scans other velocities with --velocity-range, and gathers more "
        "traces with --supergather. Check the offsets and their unit with `demultiple info`"
    )
