"""The gathers that `demultiple velocity` picks on, with their water bottom."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from functools import partial

from demultiple.axes import Axes
from demultiple.engine.tasks import Executor, results_of
from demultiple.errors import InputError
from demultiple.files import storage
from demultiple.flow import water_bottom
from demultiple.flow.horizons import with_horizons
from demultiple.formats.options import ReadOptions
from demultiple.gathers import Gathers
from demultiple.methods import Pass
from demultiple.methods.base.diagnostics import as_columns
from demultiple.places import Places
from demultiple.runs.places import places_in_store
from demultiple.runs.sampling import Sampler
from demultiple.runs.velocity_analysis.places import locations, supergather_at
from demultiple.runs.view import open_pair
from demultiple.store.base import kind_of
from demultiple.store.damage import require_whole
from demultiple.store.result import SURVEY, ResultStore


def with_water_bottom(
    sampler: Sampler, executor: Executor, every: int, supergather: int
) -> Sampler:
    """With the horizon through the supergathers, so that no other CMPs need be read."""
    axes, kind = sampler.axes, water_bottom.FirstEvent
    parts = [supergather_at(axes, row, supergather) for row in locations(axes, every).tolist()]

    def picked_by(work: Pass) -> water_bottom.Columns:
        columns = as_columns(kind, (), len(axes.cmp))
        found = results_of(executor, map(work.computation, parts), "water bottom")
        for rows, own in zip(parts, found, strict=True):
            for name, values in as_columns(kind, own.diagnostics, rows.stop - rows.start).items():
                columns[name][rows] = values
        return columns

    survey = sampler.survey(sampler.profile(), None, False)
    marked = with_horizons(survey, water_bottom.find(survey, picked_by).times, {})
    return replace(sampler, axes=marked.axes, reader=marked.reader)


def primaries_of(
    inputs: storage.Paths, options: ReadOptions | None, executor: Executor
) -> Sampler | None:
    """If the input is a run's folder or its result, the primaries with the run's water bottom."""
    given = storage.locate_all(inputs)
    if not any(map(_is_run, given)):
        return None
    if len(given) > 1:
        raise InputError("a run must be the only input")
    executor.check(given, None)
    name, location = storage.shown(given[0]), ResultStore.find(given[0])
    if options and options != ReadOptions():
        raise InputError(f"{name} is a run; options for reading go to `demultiple run`")
    if not kind_of(location):
        raise InputError(
            f"{name} is a run that is unfinished, with no primaries yet. Repeat its `demultiple "
            f"run` command, or pick on its input, which is the {SURVEY} in it"
        )
    result = ResultStore.open(location)
    require_whole(result)
    if result.attrs["nmo_applied"]:
        raise InputError(
            f"{name} was run with --nmo-applied, and gathers that are NMO-corrected have no "
            "moveout to pick velocities on"
        )
    axes = replace(result.axes, water_bottom=result.water_bottom())

    def reader(rows: slice) -> Callable[[], Gathers]:
        return partial(_read, result.location, rows, axes.at(rows))

    def places() -> Places:
        return places_in_store(open_pair(location)[1])

    return Sampler(axes, reader, places)


def _is_run(location: str) -> bool:
    """A run that was stopped early has only its survey."""
    if kind := kind_of(location):
        return kind == ResultStore.kind
    return any(map(kind_of, (ResultStore.find(location), storage.join(location, SURVEY))))


def _read(location: str, rows: slice, axes: Axes) -> Gathers:
    result, slots = ResultStore(location), slice(int(axes.fold.max()))
    held = (result.read(name, rows, slots) for name in ("primaries", "trace_offset", "live"))
    return axes.gathers(*held)
