"""The stage that sorts seismic files into a survey store. Headers are sorted; samples move once."""

from __future__ import annotations

import itertools
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from demultiple.digests import digest, digest_number, digest_rows
from demultiple.engine.resumable import write_chunks
from demultiple.engine.tasks import Executor, see_through
from demultiple.errors import InputError
from demultiple.files import storage
from demultiple.formats.geometry import CmpReader, Geometry
from demultiple.formats.geometry.sorting import usual_fold
from demultiple.formats.layout import traces_in_runs
from demultiple.formats.options import ReadOptions
from demultiple.formats.scan import Scan, ScanBlock
from demultiple.formats.survey_files import SurveyFiles
from demultiple.formats.time_axis import TimeAxis
from demultiple.runs.ingestion.known_files import (
    READER,
    KnownFiles,
    Scanned,
    files_between,
    keys_of,
)
from demultiple.runs.ingestion.same_survey import changes_of_files, sample_of
from demultiple.runs.ingestion.stored_traces import StoredTraces, at_hand
from demultiple.store.base import Axes, is_vacant, kind_of
from demultiple.store.chunking import DEFAULT_MEMORY_MB, Chunking
from demultiple.store.damage import flaw, mend_metadata
from demultiple.store.holdings import EARLIER, EarlierState, Holdings
from demultiple.store.layout import StoreLayout
from demultiple.store.ledger import Ledger
from demultiple.store.lock import Claim
from demultiple.store.survey import SurveyStore
from demultiple.store.writing import Assignment, Values, Written


@dataclass(frozen=True)
class Ingest:
    files: SurveyFiles
    location: str
    chunk_cmps: int | None = None
    memory_mb: float = DEFAULT_MEMORY_MB
    overwrite: bool = False
    progress: bool = False

    def check_output(self) -> None:
        """Raise if the store would replace anything but an earlier reading of this survey."""
        name = storage.shown(self.location)
        if kind_of(self.location) != SurveyStore.kind:
            occupied = not storage.is_folder(self.location) or not is_vacant(self.location)
            if storage.exists(self.location) and occupied:
                raise InputError(f"{name} exists and is not a survey store; choose another output")
            return
        self.warnings()

    def warnings(self) -> list[str]:
        """Of the store's files that are no longer given. Raises if it is then another survey."""
        if self.overwrite or not self._earlier:
            return []
        return changes_of_files(storage.shown(self.location), self._earlier, self._sources)

    def carry_out(
        self, executor: Executor, claim: Claim, *, to_run: bool = False, undoable: bool = False
    ) -> tuple[SurveyStore, EarlierState | None]:
        """Bring the store up to date. With `to_run`, first refuse a survey that cannot be run.
        With `undoable`, also returns its earlier state, if that was whole and has changed."""
        self.check_output()
        if current := self._up_to_date():
            if to_run:
                require_runnable(self.files.name, current.attrs["problems"])
            return current, None
        keys, known = keys_of(self.files), KnownFiles(self.location)
        scanned = {} if self.overwrite else known.scanned(keys)
        new = {number: key for number, key in enumerate(keys) if key not in scanned}
        unknown = replace(self.files, layouts=tuple(self.files.layouts[number] for number in new))
        scanned |= zip(new.values(), self._scanned(unknown, executor), strict=True)
        geometry = Geometry.of(self.files, Scan.joined([scanned[key].scan for key in keys]))
        if to_run:
            require_runnable(self.files.name, geometry.problems)

        ledger = self._ledger(geometry, keys, claim, undoable)
        known.remember(self.files, {key: scanned[key] for key in new.values()})
        headers = np.concatenate([scanned[key].file_header for key in keys])
        ledger.store.blocks("file_header").write_rows(headers)
        write_chunks(executor, self._tasks(geometry, keys, ledger), ledger, "ingest", self.progress)
        for layout in self.files.layouts:
            if storage.describe(layout.location)[1] != layout.change_mark:
                raise InputError(f"{layout.name} changed while it was being read; try again")
        known.forget_all_but(keys)
        ledger.finish(
            origin=self._origin(),
            survey_digest=digest(ledger.tables["digest"], geometry.index.cmp, geometry.start),
            read_options=self.files.options.model_dump(mode="json", exclude_defaults=True),
            offset_range=list(geometry.offsets.span),
            delays_vary=geometry.axis.delays_vary,
            warnings=geometry.warnings + unusable_warning(int(ledger.tables["unusable"].sum())),
            problems=geometry.problems,
        )
        return SurveyStore(self.location, root=ledger.store.root), ledger.earlier_state

    def _up_to_date(self) -> SurveyStore | None:
        if self.overwrite or not kind_of(self.location):
            return None
        store = SurveyStore.open(self.location)
        if store.attrs.get("origin") != self._origin() or flaw(store, thorough=True):
            return None
        if min(self.chunk_cmps or store.chunking.cmps, len(store.axes.cmp)) != store.chunking.cmps:
            return None
        mend_metadata(store)
        storage.remove(
            storage.join(self.location, EARLIER)
        )  # A job that was stopped may have left it.
        return store

    def _scanned(self, files: SurveyFiles, executor: Executor) -> Iterator[Scanned]:
        scans = scan_each(files, executor, progress=self.progress) if files.layouts else []
        for layout, found in zip(files.layouts, scans, strict=True):
            yield Scanned(found, np.frombuffer(layout.file_header(), np.uint8))

    def _ledger(self, geometry: Geometry, keys: list[str], claim: Claim, undoable: bool) -> Ledger:
        axes, index, files = axes_of(geometry), geometry.index, self.files
        chunking = Chunking.choose(
            len(axes.cmp), usual_fold(axes.fold), axes.samples, self.chunk_cmps, self.memory_mb
        )
        sizes = {
            "header_byte": files.header_bytes,
            "file_header_byte": sum(layout.first_trace_byte for layout in files.layouts),
        }
        runs = digest_rows(
            digest_number(geometry.axis, geometry.offsets.from_coordinates, files.header_bytes),
            files_between(keys, files.headers.ends, index.firsts, index.firsts + index.counts - 1),
            index.firsts,
            index.counts,
            *[] if index.offsets is None else [index.offsets],
        )
        return Ledger(
            self.location,
            StoreLayout(SurveyStore, axes, chunking, sizes),
            np.add.reduceat(runs, index.bounds[:-1]),
            claim,
            afresh=self.overwrite,
            attributes={"sources": self._sources, "time_axis": digest(geometry.axis)},
            useful=lambda held: _shares_traces(held, geometry.axis, keys),
            undoable=undoable,
        )

    def _tasks(self, geometry: Geometry, keys: list[str], ledger: Ledger) -> Iterator[IngestChunk]:
        starts = dict(zip(keys, [0, *self.files.headers.ends.tolist()], strict=False))
        stored = [
            StoredTraces.of(held, starts, geometry.index)
            for held in ledger.earlier
            if _shares_traces(held, geometry.axis, keys)
        ]
        for assignment in ledger.assignments():
            near = [one.within(assignment.rows) for one in stored]
            yield IngestChunk(assignment, geometry.reader(assignment.rows), near)

    def _origin(self) -> str:
        """Changes with the files, and with how they are read."""
        marks = [(storage.name_of(file.location), file.change_mark) for file in self.files.layouts]
        return digest(marks, self.files.options.model_dump_json(), READER)

    @property
    def _earlier(self) -> list[dict[str, Any]]:
        """The files that the store was last read from."""
        is_there = kind_of(self.location) == SurveyStore.kind
        return SurveyStore.open(self.location).attrs.get("sources", []) if is_there else []

    @cached_property
    def _sources(self) -> list[dict[str, Any]]:
        """What the store records of each file."""
        samples = {source.get("key"): source.get("sample") for source in self._earlier}
        return [
            layout.as_source() | {"key": key, "sample": samples.get(key) or sample_of(layout)}
            for layout, key in zip(self.files.layouts, keys_of(self.files), strict=True)
        ]


@dataclass(frozen=True)
class IngestChunk:
    """A task: copy one shard's traces to the store, from the files unless they are `stored`."""

    assignment: Assignment
    reader: CmpReader
    stored: Sequence[StoredTraces] = ()

    def __call__(self) -> Written:
        return self.assignment.carry_out(self._read)

    def _read(self, run: slice) -> Values:
        reader, fold, runs = self.reader, self.assignment.fold[run], self.reader.runs_of(run)
        wanted = traces_in_runs(reader.firsts[runs], reader.counts[runs])
        read = reader(run, list(at_hand(self.stored, self.assignment.in_store(run), wanted)))
        seismic = (~np.isnan(read.trace_offset)).sum(1)  # Those set aside have no offset.
        digests = [
            digest_number(read.amplitude[n, :k], read.trace_offset[n, :k], read.live[n, :k])
            for n, k in enumerate(fold)
        ]
        index = read.trace_index
        return vars(read) | {
            "digest": np.array(digests, np.uint64),
            "unusable": seismic - read.live.sum(1),
            "first_trace": index.min(1, where=index >= 0, initial=index.max()),
            "last_trace": index.max(1),
        }


def open_files(
    locations: Sequence[str], options: ReadOptions | None, store: str, overwrite: bool
) -> SurveyFiles:
    """The files to be ingested into `store`, which may know some of them already."""
    if overwrite or kind_of(store) != SurveyStore.kind:
        return SurveyFiles.open(locations, options or ReadOptions())
    return KnownFiles(store).open(locations, options or ReadOptions())


def axes_of(geometry: Geometry) -> Axes:
    index, axis, unit = geometry.index, geometry.axis, geometry.files.length_unit
    return Axes(index.cmp, index.fold, index.bins, axis.samples, axis.interval, axis.start, unit)


def time_axis_of(survey: SurveyStore) -> TimeAxis:
    axes = survey.axes
    return TimeAxis(axes.start, axes.interval, axes.samples, survey.attrs.get("delays_vary", False))


def scan(
    files: SurveyFiles, executor: Executor, *, check_samples: bool = False, progress: bool = False
) -> Scan:
    """Read every trace header."""
    return Scan.joined(scan_each(files, executor, check_samples=check_samples, progress=progress))


def scan_each(
    files: SurveyFiles, executor: Executor, *, check_samples: bool = False, progress: bool = False
) -> list[Scan]:
    """As `scan`, file by file."""
    blocks, parts = files.scan_blocks(check_samples), dict[int, Scan]()

    def keep(numbered: tuple[int, Scan]) -> int:
        parts[numbered[0]] = numbered[1]
        return int(numbered[1].counts.sum())

    tasks = (ScanHeaders(*numbered) for numbered in enumerate(blocks))
    traces = sum(layout.traces for layout in files.layouts)
    see_through(executor, tasks, keep, label="scan", total=traces, unit="trace", progress=progress)
    by_file = itertools.groupby(range(len(blocks)), lambda n: blocks[n].reader.layout.location)
    return [Scan.joined([parts.pop(number) for number in numbers]) for _, numbers in by_file]


@dataclass(frozen=True)
class ScanHeaders:
    number: int
    block: ScanBlock

    def __call__(self) -> tuple[int, Scan]:
        return self.number, self.block()


def require_runnable(name: str, problems: list[str]) -> None:
    if problems:
        raise InputError(f"{name}: {'. Also, '.join(problems)}")


def unusable_warning(count: int) -> list[str]:
    return [
        f"{count:,} trace{' is' if count == 1 else 's are'} dead, all zero, or with NaN or "
        "infinite samples: left as recorded, and kept out of the fit and the stack"
    ] * (count > 0)


def _shares_traces(held: Holdings, axis: TimeAxis, keys: list[str]) -> bool:
    """Whether it has traces of the files with these `keys`, on this `axis`."""
    attributes = held.store.attrs
    if attributes.get("time_axis") != digest(axis):
        return False
    return not {source["key"] for source in attributes["sources"]}.isdisjoint(keys)
