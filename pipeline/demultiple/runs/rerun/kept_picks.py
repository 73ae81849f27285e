"""Automatic picks that stay as they are while a survey grows, and are added to where it does.

Picked anew, they would fall at other CMPs, and a new trace at one place would move the blended
picks of a hundred CMPs around it. Only those whose traces were replaced are picked again, and only
the neighbours that drew on them move.
"""

from __future__ import annotations

from functools import partial
from typing import Any, NamedTuple

import numpy as np

from demultiple.arrays import Integers
from demultiple.axes import Axes
from demultiple.digests import digest
from demultiple.engine.tasks import Executor
from demultiple.runs import velocity_analysis as picking
from demultiple.runs.rerun.kept_profile import KeptProfile
from demultiple.runs.rerun.picked_places import PickedPlaces
from demultiple.runs.sampling import Sampler
from demultiple.runs.source import RunOptions
from demultiple.runs.velocity_analysis import Analysis
from demultiple.runs.velocity_analysis.one_place import Picked, marks_of
from demultiple.runs.velocity_analysis.places import (
    EVERY,
    SUPERGATHER,
    pickable_rows,
    supergather_at,
    thinned,
)
from demultiple.source_code import processing_code
from demultiple.store.survey import SurveyStore
from demultiple.velocity.blending import MEASURED, Blended, Picks

_FULLER = 1.5  # A place whose fold has grown by this factor is picked again.
_MOVED = 0.005  # A function stays unless replaced traces move it by this fraction.


class _Basis(NamedTuple):
    """What a place was picked on: its `fold` then, and its supergather. That went from the
    position `first` to `last` on its line, and had so many `traces`, with this `digest` and these
    `Picked.marks`."""

    fold: float
    first: int
    last: int
    traces: int
    digest: str
    marks: str


class _Kept(NamedTuple):
    """A place's `function`, and its `own` picks before they were blended."""

    function: Blended
    own: Picks

    def as_lists(self) -> list[Any]:
        return [*(values.tolist() for values in vars(self.function).values()), *self.own.as_lists()]

    @staticmethod
    def from_lists(times: Any, velocities: Any, *rest: Any) -> _Kept:
        """The profile of an earlier release has only the first two."""
        sharp = [0.01] * len(times)
        support, *own = rest or ([MEASURED] * len(times), times, velocities, sharp, 0.0)
        return _Kept(Blended(*map(np.array, (times, velocities, support))), Picks.from_lists(*own))


# With the analysis come the basis of each row that was tried, and the picks before their blend.
_Outcome = tuple[Analysis, dict[int, _Basis], dict[int, Picks]]


def kept_analysis(
    kept: KeptProfile,
    survey: SurveyStore,
    executor: Executor,
    options: RunOptions,
    *,
    sampler: Sampler | None = None,
    basis: str = "",
) -> Analysis:
    """The picks in `kept`, brought up to date with the survey; or new ones. It then keeps them.

    They are picked on the gathers of the `sampler`, by default the survey's as recorded. `basis`
    is a digest of what it does to them, and picks that were kept with another are made anew.
    """
    picker = _Picker(survey, sampler or Sampler.of_store(survey), basis, executor, options)
    axes = survey.axes
    chosen_for = axes.length_unit, axes.bins is None, _Basis._fields, *[basis] * bool(basis)
    try:
        analysis, tried, own = picker.up_to_date(kept.recall("velocity", *chosen_for))
    finally:
        picker.saved.save()
    places = axes.places
    described = {
        "length_unit": analysis.length_unit,
        "least_merit": analysis.least_merit,
        "warnings": analysis.warnings,
        "tried": [[*places[row].tolist(), *tried[row]] for row in sorted(tried)],
        "picked": [
            [*places[row].tolist(), *_Kept(function, own[row]).as_lists()]
            for row, function in sorted(analysis.functions.items())
            if function
        ],
    }
    kept.keep("velocity", described, *chosen_for)
    kept.write(options.folder)
    picker.saved.remove()
    return analysis


class _Picker:
    def __init__(
        self,
        survey: SurveyStore,
        sampler: Sampler,
        conditioning: str,
        executor: Executor,
        options: RunOptions,
    ) -> None:
        self._sampler, self._conditioning = sampler, conditioning
        self._executor, self._options = executor, options
        self._axes, self._places, self._digests = (
            survey.axes,
            survey.axes.places,
            survey.read("digest"),
        )
        self.saved = PickedPlaces(options.folder, self._key)
        if options.overwrite:
            self.saved.remove()

    def up_to_date(self, before: dict[str, Any] | None) -> _Outcome:
        """From the picks that were kept `before`."""
        axes = self._axes
        if before and (entries := _by_row(axes, before["picked"])):
            kept = {row: _Kept.from_lists(*entry) for row, entry in entries.items()}
            tried = {row: _Basis(*own) for row, own in _by_row(axes, before["tried"]).items()}
            replaced = {row for row, basis in tried.items() if self._is_replaced(row, basis)}
            if 2 * len(replaced & kept.keys()) < len(kept):
                return self._extended(before, tried, kept, replaced)
        analysis = picking.analyse(
            self._sampler, self._executor, self._options.progress, saved=self.saved
        )
        tried = {row: self._basis(found) for row, found in analysis.tried.items()}
        return analysis, tried, picking.picks_above(analysis.least_merit, analysis.tried.values())

    def _extended(
        self,
        before: dict[str, Any],
        tried: dict[int, _Basis],
        kept: dict[int, _Kept],
        replaced: set[int],
    ) -> _Outcome:
        """The picks at the `replaced` rows must go."""
        axes, unit = self._axes, before["length_unit"]
        fuller = [
            row for row, basis in tried.items() if _fold_at(axes, row) >= _FULLER * basis.fold
        ]
        new = {*replaced, *fuller, *_further_rows(axes, np.array(sorted(tried))).tolist()}
        pictured = picking.pictured_rows(axes, {*tried, *new})
        pick = partial(picking.pick_at, self._sampler, self._executor, unit=unit)
        found = pick(self._options.progress, sorted({*new, *pictured}), pictured, saved=self.saved)
        added = picking.picks_above(before["least_merit"], [found[row] for row in new])
        own = {row: one.own for row, one in kept.items() if row not in replaced}
        renewed = {row: added[row] for row in replaced & added.keys()}
        moved = self._moved(kept, own | renewed) if replaced else set()
        fixed = {row: kept[row].function for row in own.keys() - added.keys() - moved}
        own |= added
        functions = dict.fromkeys([*tried, *new]) | picking.blended_at(axes, own) | fixed
        further = picking.pick_warnings([found[row] for row in new], [found[row] for row in added])
        analysis = Analysis(
            axes=axes,
            functions=functions,
            panels=picking.with_weakest(
                found, pictured, functions, lambda rows: pick(False, rows, rows)
            ),
            length_unit=unit,
            warnings=list(dict.fromkeys(before["warnings"] + further)),
            least_merit=before["least_merit"],
            tried=found,
        )
        return analysis, tried | {row: self._basis(found[row]) for row in new}, own

    def _moved(self, kept: dict[int, _Kept], now: dict[int, Picks]) -> set[int]:
        """The rows whose blend is another with the picks as they are `now`."""
        then = picking.blended_at(self._axes, {row: one.own for row, one in kept.items()})

        def change(old: Blended, new: Blended) -> float:
            return float(
                np.abs(np.interp(old.times, new.times, new.velocities) / old.velocities - 1).max()
            )

        blends = picking.blended_at(self._axes, now)
        return {row for row in then.keys() & blends if change(then[row], blends[row]) > _MOVED}

    def _is_replaced(self, row: int, basis: _Basis) -> bool:
        """Whether traces that it was picked on have changed or gone. More may have come."""
        line, positions = self._places[row, 0], self._places[:, 1]
        near = np.arange(max(row - EVERY, 0), min(row + EVERY + 1, len(positions)))
        near = near[(self._places[near, 0] == line) & (basis.first <= positions[near])]
        near = near[positions[near] <= basis.last]
        rows = slice(int(near[0]), int(near[-1]) + 1)
        if digest(self._digests[rows]) == basis.digest:
            return False
        if self._axes.fold[rows].sum() <= basis.traces:
            return True
        gathers = self._sampler.reader(rows)()
        return not set(basis.marks.split()) <= set(marks_of(gathers.amplitude[gathers.live]))

    def _basis(self, picked: Picked) -> _Basis:
        rows = supergather_at(self._axes, picked.row, SUPERGATHER)
        return _Basis(
            fold=_fold_at(self._axes, picked.row),
            first=int(self._places[rows, 1].min()),
            last=int(self._places[rows, 1].max()),
            traces=int(self._axes.fold[rows].sum()),
            digest=digest(self._digests[rows]),
            marks=picked.marks,
        )

    def _key(self, row: int) -> str:
        axes, rows = self._axes, supergather_at(self._axes, row, SUPERGATHER)
        sampling = axes.interval, axes.start, axes.length_unit
        horizon = self._sampler.axes.at(rows).water_bottom
        return digest(self._digests[rows], sampling, self._conditioning, horizon, processing_code())


def _by_row(axes: Axes, entries: list[list[Any]]) -> dict[int, Any]:
    """The rest of each of the entries that start with the line and position of a CMP."""
    by_place, places = {(line, at): rest for line, at, *rest in entries}, axes.places
    lines, positions = np.reshape(list(by_place), (-1, 2)).T
    rows = np.flatnonzero(np.isin(places[:, 0], lines) & np.isin(places[:, 1], positions))
    own = zip(rows.tolist(), map(tuple, places[rows].tolist()), strict=True)
    return {row: by_place[place] for row, place in own if place in by_place}


def _fold_at(axes: Axes, row: int) -> float:
    return float(np.median(axes.fold[max(row - 1, 0) : row + 2]))


def _further_rows(axes: Axes, tried: Integers) -> Integers:
    """Rows to pick where the survey reaches beyond those `tried`, or has filled a gap in them."""
    rows, lines = pickable_rows(axes), axes.places[:, 0]
    own, known = lines[rows], np.unique(lines[tried])
    chosen = [*known.tolist(), *_further(np.unique(own), known).tolist()]
    return np.concatenate(
        [_further(rows[own == line], tried[lines[tried] == line]) for line in chosen]
    )


def _further(values: Integers, tried: Integers) -> Integers:
    """Those of the increasing `values` that fill in those `tried`, to about one in `EVERY`."""
    if not len(tried):
        return thinned(values, EVERY)
    found = [values[:0]]
    stretches = np.split(
        np.setdiff1d(values, tried), np.setdiff1d(values, tried).searchsorted(tried)
    )
    for number, stretch in enumerate(stretches):
        first, last = number == 0, number == len(tried)
        if len(stretch) >= (EVERY // 2 if first or last else 3 * EVERY // 2):
            bounded = np.concatenate(
                [tried[max(number - 1, 0) : number], stretch, tried[number:][:1]]
            )
            found.append(np.setdiff1d(thinned(bounded, EVERY), tried))
    return np.concatenate(found)
