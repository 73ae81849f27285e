"""Keeps what a separator removes between its top and its bottom."""

from __future__ import annotations

import numpy as np

from demultiple.arrays import Floats
from demultiple.errors import InputError
from demultiple.gathers import WindowedGathers
from demultiple.methods import Step
from demultiple.methods.base.gate import BOTTOM, TOP, WATER_BOTTOM, Limit
from demultiple.methods.base.step import gate_of

_TAPER = 2.0  # dominant periods; a shorter taper would spread the spectrum of what it cuts
_LATEST = 10  # times the record's end. A gate may end beyond the record, but this is another unit.


def confine(model: Floats, step: Step, seen: WindowedGathers) -> None:
    """Taper the (cmp, offset, time) `model` of the gathers that the `step` has `seen`, in place.
    The tapers lie inside the gate."""
    gathers = seen.gathers
    for name, limit in gate_of(step).items():
        taper = step.gate_taper_ms / 1e3 if step.gate_taper_ms else _TAPER * seen.period
        edge = _times_of(limit, seen)[:, None]
        if step.before_nmo and seen.velocity is not None:
            edge = _as_recorded(edge, seen)
        inside = (gathers.times - edge[..., None]) * (1 if name == TOP else -1)
        model *= np.sin(np.pi / 2 * np.nan_to_num(inside / taper).clip(0, 1)) ** 2


def check_gate(step: Step, times: Floats) -> None:
    """Raise if a step's gate cannot be meant for a record with these (time,) `times` in s."""
    gate, label = gate_of(step), step.label()
    record = f"the record has {times[0]:g} to {times[-1]:g} s"
    for name, limit in gate.items():
        if abs(limit.shift) > _LATEST * times[-1]:
            raise InputError(
                f"{label}.{name} has the time {limit.shift:g} s, and {record}. Give seconds, or "
                f"write {limit.shift:g}ms"
            )
    top, bottom = gate.get(TOP), gate.get(BOTTOM)
    if top and bottom and top[:2] == bottom[:2] and top.shift >= bottom.shift:
        raise InputError(f"{label}.{TOP} must lie above {label}.{BOTTOM}")
    if (top and not top.horizon and top.shift >= times[-1]) or (
        bottom and not bottom.horizon and bottom.shift <= times[0]
    ):
        raise InputError(f"the gate of {label} leaves it nothing to do: {record}")


def _times_of(limit: Limit, seen: WindowedGathers) -> Floats:
    """(cmp,) in s."""
    if limit.horizon is None:
        return np.full(len(seen.gathers), limit.shift)
    is_water = limit.horizon == WATER_BOTTOM
    times = seen.first_reflection if is_water else seen.gathers.horizons[limit.horizon]
    return limit.factor * times + limit.shift


def _as_recorded(zero_offset: Floats, seen: WindowedGathers) -> Floats:
    """(cmp, offset): when a primary at the (cmp, 1) times arrives."""
    assert seen.velocity is not None
    gathers = seen.gathers
    pairs = zip(zero_offset, seen.velocity, strict=True)
    velocity = np.array([np.interp(time, gathers.times, own) for time, own in pairs])
    return np.where(zero_offset > 0, np.hypot(zero_offset, gathers.offsets / velocity), zero_offset)
