"""Gives a run's survey its water bottom, its other horizons, and digests of the headers it uses."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cache, partial

import numpy as np

from demultiple.arrays import Floats, Integers
from demultiple.digests import digest_number, digest_rows
from demultiple.engine.tasks import Executor, results_of
from demultiple.errors import InputError
from demultiple.files import storage
from demultiple.flow import Flow, water_bottom
from demultiple.flow.horizons import after_leading_steps, placed, read_gates, with_horizons
from demultiple.flow.water_bottom import Columns, FirstEvent, WaterBottom
from demultiple.formats.picks.horizon import Horizon
from demultiple.methods import Pass, Survey
from demultiple.methods.base.diagnostics import meanings
from demultiple.methods.base.gate import WATER_BOTTOM
from demultiple.methods.base.identity import identity
from demultiple.reporting import water_bottom as wording
from demultiple.runs.places import places_in_store
from demultiple.runs.planning.passes import PassWriter
from demultiple.store.companion import vacant_companion
from demultiple.store.survey import SurveyStore
from demultiple.transforms.horizons import filled
from demultiple.units import WATER_VELOCITY

AUTO, HEADERS = "auto", "headers"
_NEAR_TRACES = 3


@dataclass(frozen=True)
class Marked:
    """survey: as it was recorded, with its horizons.
    conditioned: the same as the flow's leading steps leave it, whose digest is `basis`."""

    survey: Survey
    conditioned: Survey
    basis: str
    choices: list[str]
    warnings: list[str]


@dataclass(frozen=True)
class Horizons:
    """What the user asked for. `given` is the water bottom, if a file has it."""

    flow: Flow
    source: str
    given: Horizon | None
    gates: dict[str, Horizon]

    @staticmethod
    def read(flow: Flow, source: storage.PathLike | None) -> Horizons:
        """Before any work, so that a bad file is refused at once."""
        if source is None or str(source).lower() in (AUTO, HEADERS):
            return Horizons(flow, str(source or AUTO).lower(), None, read_gates(flow.steps))
        location = storage.locate(source)
        if not storage.exists(location):
            raise InputError(
                f"{storage.shown(location)}: no such file. --water-bottom takes {AUTO}, {HEADERS} "
                "or a table of times"
            )
        given = Horizon.read(location, may_be_depth=True)
        return Horizons(flow, location, given, read_gates(flow.steps))

    def on(self, survey: Survey, writer: PassWriter) -> Marked:
        """`survey` has no velocities. The `writer` has its store."""
        flow, axes, metre = self.flow, survey.axes, survey.profile.metre
        places = cache(partial(places_in_store, writer.survey))
        named, warnings = placed(self.gates, axes, places, metre)
        survey = _with_header_digests(survey, flow, writer)
        corrector = flow.corrector(survey.nmo_applied)
        left, leading = after_leading_steps(survey, flow.steps, corrector, flow.safeguards)
        basis = left.choices.basis if leading.segments else ""
        if self.source == AUTO:
            seed = digest_number(
                identity(leading), identity(FirstEvent), left.profile.period, metre
            )
            picked_by = partial(_stored_picks, writer, digest_number(seed, survey.nmo_applied))
            found = water_bottom.find(replace(left, digests=survey.digests), picked_by)
            said = wording.of_found(found, axes, left.profile)
        else:
            if self.given:
                times, own = self.given.on(axes, places, metre)
                warnings += own
            else:
                times = _from_headers(writer, WATER_VELOCITY * metre)
            found = WaterBottom(axes.rounded(times))
            source = self.given.name if self.given else "the water depths in the headers"
            said = wording.of_given(found, source, water_bottom.sample(left), axes, left.profile)
            # Picks that were made with another water bottom need not hold for this one.
            basis += f"{digest_number(self.given.values if self.given else HEADERS):016x}"
        survey = with_horizons(survey, found.times, named)
        left = with_horizons(left, found.times, named)
        return Marked(survey, left, basis, said.choices, warnings + said.warnings)


def _stored_picks(writer: PassWriter, seed: int, work: Pass) -> Columns:
    location = vacant_companion(writer.options.folder, WATER_BOTTOM)
    store = writer.write(location, "water bottom", work, seed, diagnostics=FirstEvent)
    return {name: store.read(name) for name in meanings(FirstEvent)}


def _with_header_digests(survey: Survey, flow: Flow, writer: PassWriter) -> Survey:
    """A store's own digests leave the headers out, so that renumbering them redoes nothing."""
    names = sorted({name for step in flow.steps for name in step.needs_headers})
    if not names:
        return survey
    own = _for_each_chunk(writer.survey, writer.executor, partial(_digests_of_words, names))
    return replace(survey, digests=cache(partial(digest_rows, 0, survey.digests(), own)))


def _digests_of_words(names: Sequence[str], location: str, rows: slice, fold: Integers) -> Integers:
    words = SurveyStore(location).header_words(rows, int(fold.max()), names).values()
    each = ([own[row, :traces] for own in words] for row, traces in enumerate(fold))
    return np.array([digest_number(*own) for own in each], np.uint64)


def _from_headers(writer: PassWriter, water_velocity: float) -> Floats:
    depths = _for_each_chunk(writer.survey, writer.executor, _depths)
    if np.isnan(depths).all():
        raise InputError(
            "--water-bottom headers: the water depths at the sources and the receivers (bytes 61 "
            f"to 68) are all zero. Give --water-bottom {AUTO}, or a table of times"
        )
    axes, times = writer.survey.axes, 2 * depths / water_velocity
    if np.nanmin(times) > axes.times[-1]:
        raise InputError(
            f"--water-bottom headers: the least water depth is {np.nanmin(depths):g}, which lies "
            "below the end of the record. Check its scalar, at bytes 69 and 70"
        )
    return filled(axes.places, times)


def _depths(location: str, rows: slice, fold: Integers) -> Floats:
    """(cmp,) midway between the sources and the receivers of the near traces, or NaN."""
    names = "water_depth_source", "water_depth_receiver"
    words = SurveyStore(location).header_words(rows, min(_NEAR_TRACES, int(fold.max())), names)
    depths = np.ma.masked_equal(np.abs([words[name] for name in names]), 0)
    return np.ma.median(depths.mean(0), 1).filled(np.nan)


def _for_each_chunk(
    survey: SurveyStore, executor: Executor, read: Callable[[str, slice, Integers], Floats]
) -> Floats:
    """(cmp,) what `read` makes of the headers, for a store's location, some rows and their fold."""
    shards, fold = survey.chunking.shards, survey.axes.fold
    each = map(shards.rows, range(shards.count(len(fold))))
    tasks = [partial(read, survey.location, rows, fold[rows]) for rows in each]
    return np.concatenate(results_of(executor, tasks, "headers"))
