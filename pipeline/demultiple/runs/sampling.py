"""Reads a few CMPs of a survey, from its store or straight from its files."""

from __future__ import annotations

import logging
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache, partial

import numpy as np

from demultiple.arrays import Bytes, Flags, Floats, Integers
from demultiple.axes import Axes
from demultiple.engine.tasks import Executor
from demultiple.errors import InputError
from demultiple.files import storage
from demultiple.formats.geometry import CmpReader, Geometry
from demultiple.formats.headers import HeaderReader, SurveyHeaders
from demultiple.formats.options import ReadOptions
from demultiple.formats.survey_files import SurveyFiles
from demultiple.formats.trace_words import words_in
from demultiple.gathers import Gathers
from demultiple.methods import KeptChoices, Survey
from demultiple.methods.base.profile import SPECTRUM_SAMPLE, Profile, evenly_spaced, high_fold_rows
from demultiple.places import Places
from demultiple.runs.ingestion import axes_of, require_runnable, scan
from demultiple.runs.places import places_in_files, places_in_store
from demultiple.store.base import kind_of
from demultiple.store.damage import require_whole
from demultiple.store.survey import SurveyStore
from demultiple.velocity import VelocityField

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Sampler:
    """`reader` gives, for a slice of the CMPs, a function that a task can carry to a worker.
    `places` reads every trace header, so call it only if the axes do not say enough.
    `positions` is as in `Survey`, if there are headers. `store` holds the CMPs, if one does.
    `part` gives a sampler of a slice of the CMPs alone, which a task can carry too."""

    axes: Axes
    reader: Callable[[slice], Callable[[], Gathers]]
    places: Callable[[], Places]
    positions: Callable[[slice], Floats] | None = None
    by_shot: bool = False
    store: SurveyStore | None = None
    part: Callable[[slice], Sampler] | None = None

    @staticmethod
    def open(
        inputs: storage.Paths, options: ReadOptions | None, executor: Executor, progress: bool
    ) -> Sampler:
        locations = storage.locate_all(inputs)
        executor.check(locations, None)
        if any(map(kind_of, locations)):
            return Sampler.of_store(ingested(locations, options))
        files = SurveyFiles.open(locations, options or ReadOptions())
        geometry = Geometry.of(files, scan(files, executor, progress=progress))
        require_runnable(files.name, geometry.problems)
        for warning in geometry.warnings:
            log.warning("%s", warning)
        axes = axes_of(geometry)

        def reader(rows: slice) -> Callable[[], Gathers]:
            return _InFiles(geometry.reader(rows), files.headers, axes.at(rows)).gathers

        def positions(rows: slice) -> Floats:
            return _InFiles(geometry.reader(rows), files.headers, axes.at(rows)).positions()

        def part(rows: slice) -> Sampler:
            return _carried(_InFiles(geometry.reader(rows), files.headers, axes.at(rows)), by_shot)

        by_shot, places = files.options.group_by == "shot", partial(places_in_files, geometry)
        return Sampler(axes, reader, places, positions, by_shot, part=part)

    @staticmethod
    def of_store(survey: SurveyStore) -> Sampler:
        axes, location = survey.axes, survey.location

        def reader(rows: slice) -> Callable[[], Gathers]:
            return partial(_from_store, location, rows, axes.at(rows))

        def positions(rows: slice) -> Floats:
            return _stored_positions(survey, rows, axes.at(rows))

        def part(rows: slice) -> Sampler:
            return _carried(_InStore(location, rows.start, axes.at(rows)), by_shot)

        by_shot = survey.attrs["read_options"].get("group_by") == "shot"
        places = partial(places_in_store, survey)
        return Sampler(axes, reader, places, positions, by_shot, survey, part)

    def survey(
        self,
        profile: Profile,
        field: VelocityField | None,
        nmo_applied: bool,
        choices: KeptChoices | None = None,
    ) -> Survey:
        """As a step sees it. Only one in a store has the digests that let work be reused."""
        axes, store = self.axes, self.store

        def offset_reader(rows: slice | Integers) -> Callable[[], tuple[Floats, Flags]]:
            slots = int(axes.fold[rows].max())
            if store:
                return partial(_stored_offsets, store.location, rows, slots)
            each = [rows] if isinstance(rows, slice) else [slice(row, row + 1) for row in rows]
            return partial(_offsets_of, list(map(self.reader, each)), slots)

        def velocity_reader(rows: slice) -> Callable[[], Floats | None]:
            own = axes.at(rows)
            return partial(_velocities, own, field and field.around(own.cmp, own.bins))

        def no_positions(rows: slice) -> Floats:
            return np.zeros((len(axes.cmp[rows]), axes.fold[rows].max(), 2, 2))

        return Survey(
            axes=axes,
            profile=profile,
            reader=self.reader,
            offset_reader=offset_reader,
            velocity_reader=velocity_reader,
            positions=self.positions or no_positions,
            digests=cache(lambda: store.read("digest") if store else 0 * axes.cmp),
            velocity_digests=partial(axes.velocity_digests, field),
            nmo_applied=nmo_applied,
            by_shot=self.by_shot,
            choices=choices or KeptChoices(),
        )

    def gather(self, row: int) -> Gathers:
        return self.reader(slice(row, row + 1))()

    def representative(self, count: int) -> Integers:
        """Up to `count` rows of high fold, spread over the survey."""
        full = high_fold_rows(self.axes.fold)
        return full[evenly_spaced(len(full), count)]

    def profile(self) -> Profile:
        """From a few gathers only, so it knows no offset patterns."""
        gathers = [self.gather(row) for row in self.representative(SPECTRUM_SAMPLE)]
        offsets, live = ([getattr(g, name)[0] for g in gathers] for name in ("offsets", "live"))
        traces = (g.amplitude[g.live] for g in gathers)
        profile = Profile.measure(offsets, live, traces, self.axes.samples, self.axes.interval)
        return replace(profile, patterns=(), length_unit=self.axes.length_unit)


def ingested(locations: list[str], options: ReadOptions | None) -> SurveyStore:
    """The survey store that the user gave as input."""
    if len(locations) > 1:
        raise InputError("an ingested survey must be the only input")
    survey = SurveyStore.open(locations[0])
    if options and options != ReadOptions():
        raise InputError(
            f"{survey.name} is ingested already; options for reading go to `demultiple ingest`"
        )
    require_whole(survey)
    require_runnable(survey.name, survey.attrs["problems"])
    return survey


@dataclass(frozen=True)
class _InFiles:
    """Neighbouring CMPs, of which each method reads the `rows`."""

    read: CmpReader
    headers: SurveyHeaders
    axes: Axes

    def gathers(self, rows: slice = slice(None)) -> Gathers:
        traces = self.read(rows)
        return replace(
            self.axes.at(rows).gathers(traces.amplitude, traces.trace_offset, traces.live),
            read_headers=partial(words_in, self.headers, traces.trace_header, traces.trace_index),
        )

    def positions(self, rows: slice = slice(None)) -> Floats:
        traces = self.read(rows)
        return _positions(self.headers, traces.trace_header, traces.trace_index)


@dataclass(frozen=True)
class _InStore:
    """The same from a store's row `first` on."""

    location: str
    first: int
    axes: Axes

    def gathers(self, rows: slice) -> Gathers:
        return _from_store(self.location, self._stored(rows), self.axes.at(rows))

    def positions(self, rows: slice) -> Floats:
        return _stored_positions(SurveyStore(self.location), self._stored(rows), self.axes.at(rows))

    def _stored(self, rows: slice) -> slice:
        start, stop, _ = rows.indices(len(self.axes.cmp))
        return slice(self.first + start, self.first + stop)


def _carried(held: _InFiles | _InStore, by_shot: bool) -> Sampler:
    places = partial(Places.unknown, held.axes.cmp, held.axes.bins)
    return Sampler(held.axes, partial(partial, held.gathers), places, held.positions, by_shot)


def _stored_positions(store: SurveyStore, rows: slice, axes: Axes) -> Floats:
    slots = slice(int(axes.fold.max()))
    stored = (store.read(name, rows, slots) for name in ("trace_header", "trace_index"))
    return _positions(SurveyHeaders.of_store(store.attrs), *stored)


def _from_store(location: str, rows: slice, axes: Axes) -> Gathers:
    return SurveyStore(location).gathers(rows, int(axes.fold.max()), axes.cmp, axes.bins)


def _stored_offsets(location: str, rows: slice | Integers, slots: int) -> tuple[Floats, Flags]:
    store = SurveyStore(location)
    return store.take("trace_offset", rows, slice(slots)), store.take("live", rows, slice(slots))


def _offsets_of(readers: list[Callable[[], Gathers]], slots: int) -> tuple[Floats, Flags]:
    parts = [(gathers.offsets, gathers.live) for gathers in (read() for read in readers)]
    offsets, live = (
        np.concatenate([np.pad(own, ((0, 0), (0, slots - own.shape[1]))) for own in arrays])
        for arrays in zip(*parts, strict=True)
    )
    return offsets, live


def _velocities(axes: Axes, field: VelocityField | None) -> Floats | None:
    return axes.velocities(field, slice(None)) if field else None


def _positions(readers: SurveyHeaders, headers: Bytes, index: Integers) -> Floats:
    """(cmp, offset, 2, 2), from the slots' `headers` and their positions in the input."""

    def ends(reader: HeaderReader, some: Bytes) -> Floats:
        return np.stack(reader.positions(some), 1)

    positions = np.zeros((*index.shape, 2, 2))
    positions[index >= 0] = readers.read(ends, headers[index >= 0], index[index >= 0])
    return positions
