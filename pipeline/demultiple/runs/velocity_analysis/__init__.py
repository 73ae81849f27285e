"""Velocities picked from the data: a task for each supergather, then a blend along the line."""

from __future__ import annotations

import os
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Protocol

import numpy as np

from demultiple.axes import Axes
from demultiple.engine.tasks import Executor, see_through
from demultiple.errors import InputError
from demultiple.files import storage
from demultiple.formats.picks.writer import as_par, as_table
from demultiple.reporting import velocities as reporting
from demultiple.reporting.picks_support import described
from demultiple.runs.sampling import Sampler
from demultiple.runs.velocity_analysis.one_place import Picked, PickOne, unit_of, why_not
from demultiple.runs.velocity_analysis.places import EVERY as EVERY
from demultiple.runs.velocity_analysis.places import SUPERGATHER as SUPERGATHER
from demultiple.runs.velocity_analysis.places import (
    locations,
    on_middle_line,
    spaced,
    supergather_at,
)
from demultiple.transforms.moveout.picking import VelocityPanel
from demultiple.velocity import VelocityField, VelocityFunction
from demultiple.velocity.blending import MEASURED, Blended, Picks, blended

AUTO = "auto"
PICTURED = 3  # places along the line, beside the weakest
# These are set by hand. A clarity below the first gets a warning, as do more picks at a limit than
# the second. A place is left out if it has less than the third of the usual clarity.
_WEAK_MERIT, _MOST_AT_LIMIT, _LEAST_OF_USUAL = 0.3, 0.25, 1 / 3
_BY_CHANCE = 0.02  # of the places
_ALL_PANELS = 50  # So many places keep their panels, since one more pick would add to their time.


@dataclass(frozen=True)
class Analysis:
    """The automatic picks of a survey with these `axes`.

    functions: by row, at each place that was tried; None where it was left out.
    panels: a few of the semblance panels by row, for the picture.
    length_unit: the survey's, which is a guess unless the axes declare it.
    least_merit: a place was left out unless the clarity of its panel was above this.
    tried: what was found at each row that was picked for this analysis.
    """

    axes: Axes
    functions: Mapping[int, Blended | None]
    panels: Mapping[int, VelocityPanel]
    length_unit: str
    warnings: list[str]
    least_merit: float
    tried: Mapping[int, Picked]

    @cached_property
    def field(self) -> VelocityField:
        def placed(row: int, one: Blended) -> VelocityFunction:
            picks = one.times.round(7), one.velocities.round(1)
            if self.axes.bins is None:
                return VelocityFunction(*picks, int(self.axes.cmp[row]))
            return VelocityFunction(*picks, None, *self.axes.bins[row].tolist())

        return VelocityField([placed(row, one) for row, one in self.functions.items() if one])

    @property
    def support(self) -> str:
        """Sentences on which places and times rest on reflections."""
        unit, declared = self.length_unit, self.axes.length_unit
        guess = f" The survey declares no unit, and by its moveout is taken to be in {unit}."
        return described(self.axes, self.functions) + guess * (not declared)

    def write(self, location: str) -> str:
        """The picks, and a picture beside them, whose location is returned."""
        stem, suffix = os.path.splitext(location)
        as_su = suffix.lower() == ".par"
        text = as_par(self.field) if as_su else as_table(self.field, self.axes.length_unit)
        storage.write_text(location, text)
        shown = {row: self.functions[row] for row in on_middle_line(self.axes, self.functions)}
        with storage.whole_file(f"{stem}.png") as draft:
            picture = reporting.automatic_picks(self.axes, self.field, shown, self.panels)
            picture.savefig(draft, format="png")
        return f"{stem}.png"


class Saved(Protocol):
    """Keeps the picks at each row for a job that has to go on after a stop."""

    def recall(self, row: int) -> Picked | None: ...

    def keep(self, picked: Picked) -> None: ...


def analyse(
    sampler: Sampler,
    executor: Executor,
    progress: bool,
    every: int = EVERY,
    supergather: int = SUPERGATHER,
    limits: tuple[float, float] | None = None,
    saved: Saved | None = None,
) -> Analysis:
    """`limits` are the slowest and fastest velocity to pick, in the survey's unit per second."""
    axes = sampler.axes
    rows = locations(axes, every).tolist()
    middle = sampler.reader(supergather_at(axes, rows[len(rows) // 2], supergather))
    unit = axes.length_unit or unit_of(middle())
    pick = partial(pick_at, sampler, executor, unit=unit, supergather=supergather, limits=limits)
    pictured = pictured_rows(axes, rows)
    found = pick(progress, rows, pictured, saved=saved)
    usual = float(np.median([picked.merit for picked in found.values()]))
    least = _LEAST_OF_USUAL * usual
    kept = picks_above(least, found.values())
    # Among very many places of noise, one may pass for more by chance.
    are_flat = sum(picked.is_flat for picked in found.values()) > len(kept)
    if are_flat or len(kept) <= _BY_CHANCE * len(found):
        cause = why_not(middle(), unit, limits, are_flat)
        raise InputError(f"no reflections to pick velocities on: {cause}")
    functions = dict.fromkeys(rows) | blended_at(axes, kept, every, limits)
    return Analysis(
        axes=axes,
        functions=functions,
        panels=with_weakest(found, pictured, functions, lambda rows: pick(False, rows, rows)),
        length_unit=unit,
        warnings=pick_warnings(list(found.values()), [found[row] for row in kept]),
        least_merit=least,
        tried=found,
    )


def pick_at(
    sampler: Sampler,
    executor: Executor,
    progress: bool,
    rows: list[int],
    pictured: list[int],
    unit: str,
    supergather: int = SUPERGATHER,
    limits: tuple[float, float] | None = None,
    saved: Saved | None = None,
) -> dict[int, Picked]:
    """The picks at each of the `rows`, with panels at least at those that are `pictured`."""
    recalled = (saved.recall(row) for row in rows if saved and row not in pictured)
    found = {picked.row: picked for picked in recalled if picked}
    rows = [row for row in rows if row not in found]
    tasks = (
        PickOne(
            row=row,
            read=sampler.reader(supergather_at(sampler.axes, row, supergather)),
            length_unit=unit,
            limits=limits,
            keep_panel=row in pictured or len(rows) <= _ALL_PANELS,
        )
        for row in rows
    )

    def keep(picked: Picked) -> int:
        found[picked.row] = picked
        if saved:
            saved.keep(picked)
        return 1

    see_through(
        executor, tasks, keep, label="velocity", total=len(rows), unit="place", progress=progress
    )
    return found


def picks_above(least_merit: float, found: Iterable[Picked]) -> dict[int, Picks]:
    return {one.row: one.picks for one in found if one.picks and one.merit > least_merit}


def blended_at(
    axes: Axes,
    picks: Mapping[int, Picks],
    every: int = EVERY,
    limits: tuple[float, float] | None = None,
) -> dict[int, Blended]:
    """The `picks` by row, each blended with its neighbours', within any `limits`."""
    rows = sorted(picks)
    functions = blended([picks[row] for row in rows], spaced(axes, rows, every))
    return {
        row: replace(one, velocities=one.velocities.clip(*limits)) if limits else one
        for row, one in zip(rows, functions, strict=True)
    }


def pictured_rows(axes: Axes, rows: Iterable[int]) -> list[int]:
    """The ends and the middle of the line that the picture shows."""
    line = on_middle_line(axes, rows)
    return [line[n] for n in np.unique(np.linspace(0, len(line) - 1, PICTURED).round().astype(int))]


def with_weakest(
    found: Mapping[int, Picked],
    pictured: list[int],
    functions: Mapping[int, Blended | None],
    pick_again: Callable[[list[int]], Mapping[int, Picked]],
) -> dict[int, VelocityPanel]:
    """The panels of the `pictured` rows, and that of the weakest other place. Which one that is
    shows only after the blend, and so it is picked again unless its panel was `found`."""
    others = {
        row: np.mean(one.support == MEASURED) if one else -1
        for row, one in sorted(functions.items())
        if row not in pictured
    }
    weakest = sorted(others, key=others.__getitem__)[:1]
    if weakest and not (weakest[0] in found and found[weakest[0]].panel):
        found = {**found, **pick_again(weakest)}
    return {row: panel for row in sorted(pictured + weakest) if (panel := found[row].panel)}


def pick_warnings(tried: list[Picked], kept: list[Picked]) -> list[str]:
    """Warnings about the places that were `tried`, and the picks that were `kept` of them."""
    warnings = []
    if tried and np.median([picked.merit for picked in tried]) < _WEAK_MERIT:
        warnings.append(
            "the semblance along the automatic picks is weak, so check them in their picture"
        )
    if kept and np.median([picked.at_limit for picked in kept]) > _MOST_AT_LIMIT:
        warnings.append(
            "many automatic picks lie at an end of the velocities that were scanned; "
            "`demultiple velocity --velocity-range MIN:MAX` scans others"
        )
    dips = [picked.dip for picked in kept if picked.dip]
    if 4 * len(dips) > len(kept):
        warnings.append(
            "the reflections' apexes lie off zero offset, as in shots over a sea floor that dips "
            f"by {np.median(dips):.0f} degrees. The automatic picks flatten them as well as NMO "
            "can, but are not the earth's velocities. In CMP gathers they would be"
        )
    return warnings
