"""Puts the numbers that steps report for each CMP into sentences."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from demultiple.arrays import Floats, Integers
from demultiple.methods import Diagnostics
from demultiple.methods.base.diagnostics import meanings
from demultiple.methods.denoise import NoiseTaken
from demultiple.methods.periodic.flat_layers import FlatLayerFit
from demultiple.methods.periodic.matched import ModelFit
from demultiple.methods.srme.line import LineFit
from demultiple.reporting.cmps import in_stretches

_PLAIN_SOURCES = {0.0: "a point source with no gain", 0.5: "a line source with no gain"}


@dataclass(frozen=True)
class Account:
    """What the step with this `label` reported. The `columns` are (cmp,), by the names of the
    fields of their `kind`, for the CMPs with the numbers `cmp`."""

    label: str
    kind: type[Diagnostics]
    cmp: Integers
    columns: Mapping[str, Floats]

    def choices(self, rows: Integers) -> list[str]:
        """What the step found at these few `rows`, or in the whole survey."""
        if issubclass(self.kind, NoiseTaken):
            return [f"{self.label} {_noise_taken(self.cmp, self.columns)}"]
        found = [(self.cmp[row], self._at(row)) for row in rows.tolist()]
        found = [(cmp, one) for cmp, one in found if np.isfinite([*vars(one).values()]).any()]
        if found and isinstance(line := found[0][1], LineFit):
            return [f"{self.label} {_on_a_line(line)}"]
        return [f"{self.label}, at CMP {cmp}: {_at_a_cmp(one)}" for cmp, one in found]

    def warnings(self, rows: Integers) -> list[str]:
        """A warning if the step trusted its model at not all of these `rows`."""
        if not issubclass(self.kind, ModelFit):
            return []
        idle = rows[self.columns["trust"][rows] == 0]
        if not len(idle):
            return []
        first = self._at(int(idle[0]))
        if isinstance(first, LineFit):
            return [f"{self.label} removed nothing, since {_why_idle(first)}"]
        where = f"CMP {self.cmp[idle[0]]}"
        if len(idle) > 1:
            named = in_stretches(np.isin(self.cmp, self.cmp[idle]), self.cmp)
            where = f"{len(idle):,} of the {len(rows):,} CMPs of high fold ({named})"
        return [f"{self.label}, at {where}: nothing was removed, since {_why_idle(first)}"]

    def _at(self, row: int) -> Diagnostics:
        return self.kind(**{name: float(values[row]) for name, values in self.columns.items()})


def _noise_taken(cmp: Integers, columns: Mapping[str, Floats]) -> str:
    touched, taken, spikes = (columns[name] for name in ("touched", "taken", "spikes"))
    if not (touched > 0).any():
        return "found no swell, spikes or bursts, and changed nothing."
    worst, count = np.nanargmax(taken), int(np.nansum(spikes))
    return (
        f"took noise from {np.nanmean(touched):.1%} of a CMP's traces on average, with {count:,} "
        f"spike{'s' * (count != 1)} in all. It took most from CMP {cmp[worst]}: "
        f"{min(taken[worst], 1):.1%} of its energy. `export OUT noise` gives what it took."
    )


def _on_a_line(fit: LineFit) -> str:
    gained = f"a point source with a gain of t^{fit.gain_power:g}"
    return (
        f"took the data to spread like {_PLAIN_SOURCES.get(fit.gain_power, gained)}. Its "
        f"prediction explains {fit.line_explained:.0%} of the line's energy below the first "
        "multiple."
    )


def _at_a_cmp(found: Diagnostics) -> str:
    if isinstance(found, FlatLayerFit):
        return _over_flat_layers(found)
    if isinstance(found, ModelFit):
        return f"the model explains {found.explained:.0%} of the energy."
    numbers = (
        f"{name} is {getattr(found, name):.4g}" + f" {units}" * (units != "1")
        for name, (units, _) in meanings(type(found)).items()
    )
    return "; ".join(numbers) + "."


def _over_flat_layers(fit: FlatLayerFit) -> str:
    if not fit.has_water:
        return f"nothing was removed, since {_why_idle(fit)}."
    gain = f", after undoing a gain of t^{fit.gain_power:g}" * bool(fit.gain_power)
    gap = (
        " The nearest offset is too far for such shallow water, so only the ringing in the water "
        "is predicted well."
    ) * (not fit.has_near_offsets)
    return (
        f"multiples were predicted for flat layers. The water's two-way time is "
        f"{1e3 * fit.water_time:.4g} ms{gain}. The prediction explains {fit.explained:.0%} of the "
        f"gather's energy.{gap}"
    )


def _why_idle(found: Diagnostics) -> str:
    if isinstance(found, FlatLayerFit) and not found.has_water:
        return (
            "there is no silent water above the first reflection. Where there is no sea surface, "
            "as on land, it has no multiples to predict"
        )
    if isinstance(found, FlatLayerFit | LineFit):
        is_line = isinstance(found, LineFit)
        other = "their multiples are weak" if is_line else "the earth is far from flat here"
        return (
            "its prediction explains no more than chance would. Either there is no sea surface "
            f"above these data, as on land, or {other}"
        )
    return (
        "the model explains no more than chance would. Is it a model of these traces, and in the "
        "same domain?"
    )
