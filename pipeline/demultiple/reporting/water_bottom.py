"""Says where a run's water bottom came from, and what is doubtful about it."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from demultiple.axes import Axes
from demultiple.flow.water_bottom import Columns, WaterBottom
from demultiple.methods import Profile
from demultiple.reporting.cmps import counted
from demultiple.transforms.horizons import jumps
from demultiple.transforms.moveout.sea_floor import Event

_MOST_STRAYS = 0.02  # of the CMPs; noise misleads a few picks on any survey
# A given time may differ from the pick by the wavelet's delay, and by the depth of the tow and the
# velocity of the water: so many periods, and this fraction.
_DELAY, _LEEWAY = 3.0, 0.1
_REMEDY = "Check it in the report, and give --water-bottom FILE or headers if it is wrong"


class Said(NamedTuple):
    choices: list[str]
    warnings: list[str]


def of_found(found: WaterBottom, axes: Axes, profile: Profile) -> Said:
    if found.kind == Event.FAST:
        choice = (
            "The first reflection is far faster than water, so it is no sea floor, and multiples "
            "are removed at all times."
        )
        return Said([choice], [])
    if found.filled is None or found.strays is None:
        choice = "No water bottom shows, so each gather goes by its own first reflection."
        return Said([choice], [])
    name = "The water bottom"
    if found.kind == Event.AT_MUTE:
        name = "The first reflection, which is as shallow as the near offsets can show,"
    choice = f"{name} is at {_range(found)}."
    if found.filled.any():
        choice += f" It is filled in from the neighbours at {counted(found.filled, axes.cmp)}."
    warnings = _jumps(found, axes, profile)
    if found.strays.sum() > max(_MOST_STRAYS * len(axes.cmp), 1):
        warnings.append(
            "the picks of the water bottom jump to another event at "
            f"{counted(found.strays, axes.cmp)}, so it is taken from the neighbours there. "
            f"{_REMEDY}"
        )
    return Said([choice], warnings)


def of_given(given: WaterBottom, source: str, picks: Columns, axes: Axes, profile: Profile) -> Said:
    """`picks` are those of `water_bottom.sample`."""
    assert given.times is not None
    warnings, seen = _jumps(given, axes, profile), picks["kind"] == Event.SEA_FLOOR
    own, picked = given.times[picks["row"][seen]], axes.start + axes.interval * picks["time"][seen]
    is_off = np.abs(own - picked) > _DELAY * profile.period + _LEEWAY * picked
    if 2 * is_off.sum() > len(seen):
        warnings.append(
            f"the water bottom from {source} is near {np.median(own[is_off]):.3g} s where the "
            f"gathers show a sea floor near {np.median(picked[is_off]):.3g} s. Check its unit, and "
            "that it is a two-way time"
        )
    return Said([f"The water bottom is at {_range(given)}, from {source}."], warnings)


def _range(bottom: WaterBottom) -> str:
    assert bottom.times is not None
    ends = dict.fromkeys(f"{time:.3g}" for time in (bottom.times.min(), bottom.times.max()))
    return f"{' to '.join(ends)} s"


def _jumps(bottom: WaterBottom, axes: Axes, profile: Profile) -> list[str]:
    assert bottom.times is not None
    rows = jumps(axes.places, bottom.times / axes.interval, profile.period_samples)
    if not len(rows):
        return []
    first, (before, after) = rows[0], bottom.times[rows[0] : rows[0] + 2]
    others = f", and at {len(rows) - 1:,} more places" * (len(rows) > 1)
    return [
        f"the water bottom jumps from {before:.3g} to {after:.3g} s between CMPs {axes.cmp[first]} "
        f"and {axes.cmp[first + 1]}{others}. {_REMEDY}"
    ]
