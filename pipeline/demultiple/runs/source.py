"""What the user gave as a survey: seismic files that have to be ingested, or a survey store."""

from __future__ import annotations

import contextlib
from collections.abc import Iterator
from dataclasses import dataclass

from demultiple.engine.tasks import Executor
from demultiple.errors import InputError
from demultiple.files import storage
from demultiple.formats.options import ReadOptions
from demultiple.formats.survey_files import SurveyFiles
from demultiple.runs.ingestion import Ingest, open_files
from demultiple.runs.sampling import ingested
from demultiple.store.base import kind_of
from demultiple.store.chunking import DEFAULT_MEMORY_MB
from demultiple.store.lock import Claim
from demultiple.store.survey import SurveyStore


@dataclass(frozen=True)
class RunOptions:
    """Where a run writes its stores, and its options for reading and writing."""

    folder: str
    read_options: ReadOptions | None = None
    chunk_cmps: int | None = None
    memory_mb: float = DEFAULT_MEMORY_MB
    overwrite: bool = False
    progress: bool = False


@dataclass(frozen=True)
class Source:
    """A survey that is ingested already, or the job that ingests it."""

    origin: SurveyStore | Ingest

    @staticmethod
    def open(paths: storage.Paths, store_name: str, options: RunOptions) -> Source:
        """Files will be ingested into `store_name` in the run's folder. Nothing is written yet."""
        locations = storage.locate_all(paths)
        if any(map(kind_of, locations)):
            return Source(ingested(locations, options.read_options))
        location = storage.join(options.folder, store_name)
        files = open_files(locations, options.read_options, location, options.overwrite)
        how = options.chunk_cmps, options.memory_mb, options.overwrite, options.progress
        return Source(Ingest(files, location, *how))

    @property
    def location(self) -> str:
        return self.origin.location

    @property
    def inputs(self) -> list[str]:
        if isinstance(self.origin, Ingest):
            return [layout.location for layout in self.origin.files.layouts]
        return [self.location]

    @property
    def length_unit(self) -> str | None:
        if isinstance(self.origin, Ingest):
            return self.origin.files.length_unit
        return self.origin.attrs["length_unit"]

    @property
    def traces(self) -> SurveyFiles | SurveyStore:
        """What can be read before any work is done."""
        return self.origin.files if isinstance(self.origin, Ingest) else self.origin

    def check_output(self) -> None:
        if isinstance(self.origin, Ingest):
            self.origin.check_output()

    def warnings(self) -> list[str]:
        """Of the files that have gone since they were ingested. Ask before they are again."""
        return self.origin.warnings() if isinstance(self.origin, Ingest) else []

    def survey(self, executor: Executor, claim: Claim) -> SurveyStore:
        with self.on_trial(executor, claim, undoable=False) as survey:
            return survey

    @contextlib.contextmanager
    def on_trial(self, executor: Executor, claim: Claim, undoable: bool) -> Iterator[SurveyStore]:
        """Gives the survey. If that is `undoable`, and an `InputError` then refuses it, its store
        is put back as it was."""
        if not isinstance(self.origin, Ingest):
            yield self.origin
            return
        survey, earlier = self.origin.carry_out(executor, claim, to_run=True, undoable=undoable)
        try:
            yield survey
        except InputError:
            if earlier:
                earlier.restore()
            raise
        if earlier:
            earlier.drop()
