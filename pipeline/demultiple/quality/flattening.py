"""Tells which of a few velocities, far apart, flattens the reflections of some gathers."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from demultiple.arrays import Floats
from demultiple.gathers import Gathers
from demultiple.transforms.bandwidth import reflection_period_of
from demultiple.transforms.gain import balancing_gain
from demultiple.transforms.moveout.mutes import unmuted_window
from demultiple.transforms.moveout.nmo import Nmo

_BALANCE = 10.0  # dominant periods, as for the semblance
_CLEARER = 1.5  # times the coherent power of any other
_ABOVE_CHANCE = 5.0  # standard deviations


def flattest(gathers: Sequence[tuple[Gathers, Floats]], factors: Sequence[float]) -> int | None:
    """Which of the `factors` on each gather's (time,) velocities makes it stack clearly best.
    None if none does, or if the gathers stack as well with no NMO."""
    best = _clearly_best(gathers, factors)
    return None if best == len(factors) else best


def is_flat_already(gather: Gathers, velocities: Floats) -> bool:
    """Whether one gather stacks clearly better with no NMO than with these (time,) velocities."""
    return _clearly_best([(gather, velocities)], [1.0]) == 1


def _clearly_best(
    gathers: Sequence[tuple[Gathers, Floats]], factors: Sequence[float]
) -> int | None:
    """An index of `factors`, or the one after their last for no NMO."""
    coherent, variance = np.zeros((2, len(factors) + 1))
    for gather, velocities in gathers:
        if gather.live.sum() < 2:
            continue
        traces = gather.amplitude[gather.live].astype(np.float64)
        period = reflection_period_of(traces)
        balanced = np.zeros_like(gather.amplitude)
        balanced[gather.live] = traces * balancing_gain(traces**2, round(_BALANCE * period))
        window = unmuted_window(gather.amplitude, gather.live)
        tried = [Nmo(gather, f * velocities).forward(balanced, window)[0] for f in factors]
        for which, (flat,) in enumerate([*tried, balanced]):
            power = np.square(flat, dtype=float).sum(0)
            coherent[which] += (flat.sum(0, dtype=float) ** 2 - power).sum()
            # Samples within about half a dominant period of each other are not independent.
            variance[which] += period * (power**2).sum()
    *_, second, best = coherent.argsort()
    is_clear = coherent[best] > max(
        _CLEARER * coherent[second], _ABOVE_CHANCE * np.sqrt(variance[best])
    )
    return int(best) if is_clear else None
