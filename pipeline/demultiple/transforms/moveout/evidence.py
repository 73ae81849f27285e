"""How far the picks on a panel can be trusted."""

from __future__ import annotations

import numpy as np

from demultiple.arrays import Flags, Floats
from demultiple.transforms.moveout.picking import SEEN, VelocityPanel
from demultiple.transforms.moveout.semblance import LEAST_FOLD, MAX_STRETCH
from demultiple.units import WATER_VELOCITY
from demultiple.velocity.blending import Picks

_SIGNIFICANT = 12.0  # Noise on 8 to 96 traces stayed below 8, and field records were above 25.
_ERROR = 0.09  # see `weighed`; it gives about the scatter of picks along modelled lines


def weighed(panel: VelocityPanel) -> Picks:
    """The NMO velocities, each with the fraction by which it may be off:

        error = 0.09 period / (s c² sqrt(fold S))

    S is the semblance of the reflection near the pick, less what chance and multiples give.
    The fold counts a CMP's unmuted traces, and s is the standard deviation of their moveouts.
    Near or far offsets alone differ little in moveout, and so stack well at any velocity.
    c is the fraction of the longest offset that lies beyond the shortest. Without near offsets
    no multiples can be predicted, and those that stay draw the picks.

    With a `slope`, the velocities are those of the hyperbolas about zero offset that fit best.
    """
    times, velocities = panel.pick()
    strength = panel.strength()
    arrivals, unmuted = _unmuted(panel, times, velocities)
    traces = unmuted.sum(1)

    def deviation(values: Floats) -> Floats:
        return unmuted * (values - (unmuted * values).sum(1)[:, None] / traces.clip(1)[:, None])

    evidence = (deviation(arrivals) ** 2).sum(1) / panel.cmps * strength
    evidence *= (strength > SEEN) & (traces >= LEAST_FOLD)
    if panel.slope:
        squares = deviation(panel.offsets**2)
        ratio = (squares * panel.offsets).sum(1) / (squares**2).sum(1).clip(1e-30)
        slowness2 = velocities**-2.0 + 2 * times * panel.slope * ratio
        velocities = slowness2.clip(panel.limits[1] ** -2.0) ** -0.5
    covered = np.ptp(np.abs(panel.offsets)) / np.abs(panel.offsets).max(initial=1e-30)
    errors = _ERROR * panel.period / np.sqrt(evidence * covered**4 + 1e-30)
    water = panel.metre * WATER_VELOCITY * panel.is_marine
    return Picks(times, velocities, errors.clip(max=1), water)


def shows_reflections(panel: VelocityPanel) -> bool:
    """Whether the best one along the picks is beyond chance. The measure is -N ln(1 - S) for a
    semblance S of N traces, which random traces make about the same for any N."""
    along = np.interp(panel.times, *panel.pick())
    rows = panel.velocities.searchsorted(along).clip(max=len(panel.velocities) - 1)
    found = panel.reward[rows, np.arange(len(rows))] ** 2
    traces = _unmuted(panel, panel.times, along)[1].sum(1)
    return bool(np.max(-traces * np.log1p(-found)) > _SIGNIFICANT)


def _unmuted(panel: VelocityPanel, times: Floats, velocities: Floats) -> tuple[Floats, Flags]:
    """(pick, trace) the times of the picks' hyperbolas, and where the semblance took them."""
    arrivals = np.hypot(times[:, None], panel.offsets / velocities[:, None])
    return arrivals, (arrivals <= MAX_STRETCH * times[:, None]) & (arrivals <= panel.times[-1])
