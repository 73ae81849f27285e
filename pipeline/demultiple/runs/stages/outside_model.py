"""The stage that lays a multiple model from elsewhere slot for slot beside the survey.

A model in files is placed by the survey's own sorting, so it needs no headers. It is copied with a
digest for each CMP, and so a changed model recomputes just the CMPs in which it changed.
"""

from __future__ import annotations

import contextlib
from dataclasses import dataclass, field
from typing import Any, cast

import numpy as np

from demultiple.arrays import Floats, Integers
from demultiple.digests import digest_number, digest_rows
from demultiple.errors import InputError
from demultiple.files import storage
from demultiple.formats.headers import SurveyHeaders
from demultiple.formats.options import ReadOptions
from demultiple.formats.survey_files import SurveyFiles
from demultiple.methods.base.passes import Computation
from demultiple.methods.subtract import COMPANIONS, Subtract
from demultiple.runs.ingestion import time_axis_of
from demultiple.runs.ingestion.known_files import files_between
from demultiple.runs.source import Source
from demultiple.runs.stages import header_sample
from demultiple.runs.stages.base import Context
from demultiple.runs.stages.computed import ComputedStage
from demultiple.runs.view import open_pair
from demultiple.store.base import FINGERPRINT, Store, kind_of
from demultiple.store.companion import CompanionStore, read_companion, store_name
from demultiple.store.damage import require_whole
from demultiple.store.result import CONDITIONED, RESULT, ResultStore
from demultiple.store.survey import SurveyStore

# The options that say how one file is encoded, and need not hold for a file from another program.
_ENCODING = ("file_format", "endian", "sample_format", "samples", "trace_weights")


@dataclass(frozen=True)
class _Model:
    """`traces` hold the model or, for what a run removed, that run's input. `less` is then the
    location of its result."""

    name: str
    traces: header_sample.Traces
    less: str | None = None

    @property
    def locations(self) -> list[str]:
        if isinstance(self.traces, SurveyFiles):
            return [layout.location for layout in self.traces.layouts]
        return [self.traces.location, *filter(None, [self.less])]


@dataclass
class OutsideModelStage(ComputedStage):
    _opened: _Model | None = field(default=None, init=False)

    def settings(self) -> dict[str, Any]:
        return {"files": [storage.unsigned(location) for location in self._locations]}

    def shaped_by(self) -> dict[str, Any]:
        """Not by the list of files, which grows with the survey."""
        return {}

    def check(self, recorded: Source) -> None:
        _refuse(self._model(recorded.traces).name, self._difference(recorded.traces))

    def inputs(self) -> list[str]:
        return self._opened.locations if self._opened else []

    def make(self, context: Context) -> CompanionStore:
        model = self._model(context.survey)
        if isinstance(model.traces, Store):
            _refuse(model.name, self._difference(context.survey))
        return super().make(context)

    def depends_on(self, context: Context) -> Integers:
        survey, model = context.survey, self._model(context.survey)
        if isinstance(model.traces, Store):
            digests = [survey.read("digest"), model.traces.read("digest")]
            if model.less:
                done = Store(model.less)
                each = done.read(FINGERPRINT)
                if done.attrs["format_version"] == 1:  # which has one for each chunk
                    each = done.chunking.spread(each, len(digests[0]))
                digests.append(each)
            return digest_rows(0, *digests)
        layouts, ends = model.traces.layouts, model.traces.headers.ends
        marks = [(file.change_mark, file.endian, file.sample_format) for file in layouts]
        if "first_trace" not in survey.nodes:
            return digest_rows(digest_number(marks, survey.attrs["origin"]), survey.read("digest"))
        # The survey's fingerprints cover where each trace lies in the input, and so in the model.
        files = files_between(marks, ends, survey.read("first_trace"), survey.read("last_trace"))
        return digest_rows(0, survey.read(FINGERPRINT), files)

    def computation(self, context: Context, rows: slice) -> Computation:
        model, survey = self._model(context.survey), context.survey.location
        slots = int(context.survey.axes.fold[rows].max())
        if isinstance(model.traces, SurveyFiles):
            return _FromFiles(model.name, model.traces, survey, rows, slots)
        return _FromStore(model.name, model.traces.location, model.less, survey, rows, slots)

    @property
    def _locations(self) -> list[str]:
        models = cast(Subtract, self.step).model
        if not models:
            raise InputError("subtract needs a model of the multiples: --set subtract.model=FILE")
        return storage.locate_all(models[COMPANIONS.index(self.name)])

    def _model(self, recorded: header_sample.Traces) -> _Model:
        if self._opened is None:
            model, folder = _open(self._locations, recorded), self.options.folder
            written = {
                storage.join(folder, name) for name in (RESULT, *map(store_name, COMPANIONS))
            }
            if written & set(model.locations):
                raise InputError(
                    f"the model {model.name} is something that this run writes; give the run "
                    "another output folder"
                )
            self._opened = model
        return self._opened

    def _difference(self, recorded: header_sample.Traces) -> str | None:
        return header_sample.difference(self._model(recorded).traces, recorded)


def _refuse(name: str, difference: str | None) -> None:
    if difference:
        raise InputError(f"the model {name} does not match the input: {difference}")


def _open(locations: list[str], recorded: header_sample.Traces) -> _Model:
    first, name = locations[0], storage.shown(locations[0])
    kind = kind_of(first) or kind_of(storage.join(first, RESULT))
    if not kind:
        files = _files(locations, recorded)
        return _Model(files.name, files)
    if len(locations) > 1:
        raise InputError(f"{name} is a store, and cannot be one of several parts of a model")
    if kind == ResultStore.kind:
        result, survey = open_pair(first)
        if part := result.attrs.get("part"):
            raise InputError(
                f"the model {name} must be of the whole survey, but was run with {part}"
            )
        return _Model(name, survey, result.location)
    store = SurveyStore.open(first) if kind == SurveyStore.kind else CompanionStore.open(first)
    require_whole(store)
    return _Model(name, store)


def _files(locations: list[str], recorded: header_sample.Traces) -> SurveyFiles:
    """Read as the input is, but in the encoding that the files declare if they then match it."""
    options = header_sample.read_options_of(recorded)
    declared = ReadOptions(**options.model_dump(exclude=set(_ENCODING)))
    with contextlib.suppress(InputError):
        files = SurveyFiles.open(locations, declared)
        if not header_sample.size_difference(files, recorded):
            return files
    return SurveyFiles.open(locations, options)


@dataclass(frozen=True)
class _FromFiles:
    """Reads the traces at the positions that the survey's have in the input."""

    name: str
    files: SurveyFiles
    survey: str
    rows: slice
    slots: int

    def __call__(self) -> Floats:
        survey, where = SurveyStore(self.survey), (self.rows, slice(self.slots))
        index, headers = (survey.read(name, *where) for name in ("trace_index", "trace_header"))
        row, slot = np.nonzero(index >= 0)
        order = index[row, slot].argsort()
        at = row[order], slot[order]
        words, traces = header_sample.words_in(self.files, index[at])
        recorded = header_sample.stored_words(survey, index[at], headers[at])
        _refuse(self.name, words.difference(recorded))
        axis = time_axis_of(survey)
        shifts = SurveyHeaders.of_store(survey.attrs).read(axis.shifts, headers[at], index[at])
        samples = np.zeros((*index.shape, axis.samples), np.float32)
        samples[at] = axis.put_on(_finite(traces), shifts)
        samples[at[0][np.isnan(words.delay)], at[1][np.isnan(words.delay)]] = 0
        return samples


@dataclass(frozen=True)
class _FromStore:
    name: str
    store: str
    less: str | None
    survey: str
    rows: slice
    slots: int

    def __call__(self) -> Floats:
        if kind_of(self.store) == SurveyStore.kind:
            stores = Store(self.store), Store(self.survey)
            _refuse(self.name, header_sample.offset_difference(*stores, self.rows))
        samples = read_companion(self.store, self.rows, self.slots)
        if self.less:
            result, where = ResultStore(self.less), (self.rows, slice(self.slots))
            if result.is_conditioned:
                samples = _finite(result.read(CONDITIONED, *where)) * samples.any(2, keepdims=True)
            primaries = result.read("primaries", *where)
            samples = (samples - _finite(primaries)) * samples.any(2, keepdims=True)
        return _finite(samples)


def _finite(traces: Floats) -> Floats:
    """With zeros for each trace that has a sample that is NaN or infinite."""
    return np.where(np.isfinite(traces).all(-1, keepdims=True), traces, 0)
