"""A result as SEG-Y or SU: gathers with the input's headers and trace order, or the stack."""

from __future__ import annotations

import json
import logging
import os
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from demultiple.arrays import Bytes, Floats, Integers
from demultiple.engine.executors import executor_for
from demultiple.engine.tasks import see_through
from demultiple.errors import InputError, unknown
from demultiple.files import storage
from demultiple.files.drafts import Put, pieced_file
from demultiple.flow import Flow
from demultiple.formats.headers import HeaderReader, SurveyHeaders
from demultiple.formats.layout import Layout
from demultiple.formats.samples import IBM, IEEE
from demultiple.formats.time_axis import taken_off
from demultiple.formats.words import FILE_HEADER_BYTES, TRACE_HEADER_BYTES
from demultiple.formats.writer import LARGEST_COUNT, Output, kind_by_name
from demultiple.formats.writer.file_header import CMP_SORTED, STACKED, file_header
from demultiple.formats.writer.trace_headers import (
    converted_headers,
    restored_headers,
    stack_headers,
)
from demultiple.gathers import Gathers
from demultiple.runs.ingestion import time_axis_of
from demultiple.runs.places import places_in_store
from demultiple.runs.view import open_pair
from demultiple.store.result import ResultStore
from demultiple.store.selection import Selection, Span
from demultiple.store.survey import SurveyStore
from demultiple.transforms.radon.restoration import restore
from demultiple.version import __version__

log = logging.getLogger(__name__)

PRODUCTS = ("primaries", "multiples", "stack")
_MOST_OFFSETS = 2000


def export(
    result: storage.PathLike,
    product: str,
    output: storage.PathLike,
    *,
    ibm: bool = False,
    nmo: bool = False,
    endian: str | None = None,
    offsets: Sequence[int] | None = None,
    cmps: Span | None = None,
    inlines: Span | None = None,
    crosslines: Span | None = None,
    survey: storage.PathLike | None = None,
    workers: int | None = None,
    progress: bool = False,
) -> str:
    """Write a run's gathers or stack as SEG-Y or SU, whole or not at all.

    Parameters
    ----------
    result : path
        The run's folder, or its result store.
    product : {"primaries", "multiples", "stack"}
        The multiples are all that the separators removed: the input, after any conditioners, less
        the primaries. Gathers keep the input's headers and order.
    output : path
        A file that ends in .sgy, .segy or .su.
    ibm : bool
        Whether to write IBM floats, and not IEEE ones.
    nmo : bool
        Whether to write the gathers after NMO, muted as they were stacked.
    endian : {"big", "little"}, optional
        By default big, but SU from SU input keeps that file's byte order.
    offsets : sequence of int, optional
        Offsets to restore every gather onto, in the survey's unit.
    cmps, inlines, crosslines : str, tuple or range, optional
        The part to write, as for `run`.
    survey : path, optional
        The run's survey store, if it has been moved.
    workers : int, optional
        The threads to use. By default there is one for each core.
    progress : bool
        Whether to show a progress bar.

    Returns
    -------
    str
        The file's full path or URL.

    Examples
    --------
    >>> import demultiple
    >>> demultiple.export("out", "stack", "stack.sgy")
    '...stack.sgy'
    """
    if product not in PRODUCTS:
        raise unknown("product", product, PRODUCTS)
    location = storage.locate(output)
    done, recorded = open_pair(result, survey, Selection.of(cmps, inlines, crosslines))
    form = _output_form(location, recorded, ibm, endian)
    if product != "stack" and offsets is None and not nmo:
        form = _with_recorded_lengths(form, recorded)
    _refuse_to_replace_input(location, recorded)
    _check_gather_options(done, product, nmo, offsets)
    for warning in _losses(done, recorded, product, form):
        log.warning("%s", warning)

    axes, chunking = recorded.axes, done.chunking
    fold = 1 if product == "stack" else int(axes.fold.max()) if offsets is None else len(offsets)
    first = Layout.of_source(recorded.attrs["sources"][0])
    source = recorded.read("file_header")[first.label_bytes : first.first_trace_byte].tobytes()
    notes = _notes(done, product + " after NMO" * (nmo and product != "stack"))
    sorting = STACKED if product == "stack" else None if offsets is None else CMP_SORTED
    header = file_header(form, notes, fold, axes.length_unit, source, first.endian, sorting)
    as_recorded = product != "stack" and offsets is None
    starts = form.trace_starts(_lengths(recorded)) if form.lengths_vary else None
    traces = int(axes.fold.sum()) if as_recorded else fold * len(axes.cmp)
    size = form.size(traces) if starts is None else int(starts[-1])
    with executor_for(workers) as executor, pieced_file(location, size) as put:
        put([(0, memoryview(header))] if header else [])
        wanted = None if offsets is None else np.array(offsets)
        job = _Export(recorded, done, product, nmo, wanted, form, starts, put)
        tasks = (_ExportChunk(job, chunk) for chunk in range(chunking.count(len(axes.cmp))))
        see_through(executor, tasks, int, label="export", total=len(axes.cmp), progress=progress)
    return location


@dataclass(frozen=True)
class _Export:
    survey: SurveyStore
    result: ResultStore
    product: str
    nmo: bool
    offsets: Integers | None
    form: Output
    trace_starts: Integers | None
    put: Put

    def write(self, rows: slice) -> None:
        slots = slice(int(self.survey.axes.fold[rows].max()))
        if self.product == "stack":
            positions, samples = np.arange(rows.start, rows.stop), self.result.read("stack", rows)
            headers = self._stack_headers(rows, slots)
        elif self.offsets is None:
            index = self.survey.read("trace_index", rows, slots)
            filled = index >= 0
            positions = self.survey.places_in_output(index[filled])
            headers, samples = self._as_recorded(
                self.survey.read("trace_header", rows, slots)[filled],
                index[filled],
                self._gathers(rows, slots).amplitude[filled],
            )
        else:
            gathers, first = self._gathers(rows, slots), rows.start * len(self.offsets)
            samples = gathers.amplitude.reshape(-1, self.survey.axes.samples)
            positions, stacked = first + np.arange(len(samples)), self._stack_headers(rows, slots)
            headers = restored_headers(self.form, stacked, self.offsets, gathers.live, first)
        self.put(self.form.pieces(positions, headers, samples, self.trace_starts))

    def _gathers(self, rows: slice, slots: slice) -> Gathers:
        samples, axes = self.result.read("primaries", rows, slots), self.survey.axes
        live = self.result.read("live", rows, slots)
        if self.product == "multiples":
            recorded = self.result.input_in(self.survey, rows, slots.stop).amplitude
            samples = np.subtract(recorded, samples, np.zeros_like(samples), where=live[..., None])
        offsets, velocity = (
            self.result.read("trace_offset", rows, slots),
            self.result.velocity(rows),
        )
        gathers = Gathers(samples, offsets, live, axes.cmp[rows], axes.interval, axes.start)
        if self.offsets is not None:
            gathers = restore(gathers, self.offsets, velocity, moveouts=None)
        if not self.nmo:
            return gathers
        flow = Flow.muting_as(self.result.attrs["flow"])
        return flow.as_stacked(gathers, velocity, self.result.read("first_reflection", rows))

    def _as_recorded(self, stored: Bytes, index: Integers, samples: Floats) -> tuple[Bytes, Floats]:
        """The input's (trace, 240) headers, and the (trace, time) `samples` on the time axis that
        those state. `index` (trace,) has their positions in the input."""
        attributes, axis = self.survey.attrs, time_axis_of(self.survey)
        each = partial(SurveyHeaders.of_store(attributes).read, headers=stored, index=index)
        headers = each(partial(converted_headers, self.form))
        # Format version 1 knew one delay and one length. NMO moves events out of a trace's own.
        if self.nmo or "delays_vary" not in attributes:
            self.form.set_time_axis(headers)
            return headers, samples
        shifts = each(axis.shifts)
        delays = axis.start + shifts * axis.interval
        if "start_ms" not in attributes["read_options"]:
            delays = np.where(each(HeaderReader.seismic), delays, each(HeaderReader.delays))
        lengths = each(HeaderReader.lengths) if self.form.lengths_vary else None
        self.form.set_time_axis(headers, delays, lengths)
        return headers, taken_off(samples, shifts, self.form.samples)

    def _stack_headers(self, rows: slice, slots: slice) -> Bytes:
        fold = self.result.read("live", rows, slots).sum(1)
        headers = stack_headers(self.form, places_in_store(self.survey, rows), fold, rows.start)
        self.form.set_time_axis(headers)
        return headers


@dataclass(frozen=True)
class _ExportChunk:
    job: _Export
    chunk: int

    def __call__(self) -> int:
        chunking = self.job.result.chunking
        rows = chunking.rows(self.chunk)
        fold = self.job.survey.axes.fold[rows]
        for part in chunking.parts(fold):
            self.job.write(slice(rows.start + part.start, rows.start + part.stop))
        return len(fold)


def _check_gather_options(
    result: ResultStore, product: str, nmo: bool, offsets: Sequence[int] | None
) -> None:
    if offsets is not None and (product == "stack" or not 2 <= len(offsets) <= _MOST_OFFSETS):
        raise InputError(f"--offsets applies to gathers, and takes 2 to {_MOST_OFFSETS} offsets")
    uncorrected = not result.attrs["nmo_applied"] and result.velocity(slice(0, 1)) is None
    if uncorrected and (nmo or offsets is not None):
        raise InputError("--nmo and --offsets need velocities, and this run had none")


def _output_form(location: str, survey: SurveyStore, ibm: bool, endian: str | None) -> Output:
    kind = kind_by_name(location)
    if endian not in (None, "big", "little"):
        raise unknown("byte order", endian, ("big", "little"))
    first, axes = survey.attrs["sources"][0], survey.axes
    # SU has no fixed byte order: the user's own SU file shows which their programs read.
    order = endian or (first["endian"] if kind == first["kind"] == "su" else "big")
    return Output(kind, order, IBM if ibm else IEEE, axes.samples, axes.interval, axes.start)


def _with_recorded_lengths(form: Output, survey: SurveyStore) -> Output:
    """Traces too long for their header to state their length are all given the longest."""
    sources = list(map(Layout.of_source, survey.attrs["sources"]))
    lengths = {file.samples or form.samples for file in sources}
    vary = len(lengths) > 1 or any(file.lengths_vary for file in sources)
    return replace(form, samples=max(lengths), lengths_vary=vary and max(lengths) <= LARGEST_COUNT)


def _lengths(survey: SurveyStore) -> Integers:
    """(trace,) the samples that each trace was recorded with, in the order of the output."""
    fold, headers = survey.axes.fold, SurveyHeaders.of_store(survey.attrs)
    lengths = np.zeros(fold.sum(), np.int64)
    for chunk in range(survey.chunking.count(len(fold))):
        rows = survey.chunking.rows(chunk)
        slots = slice(int(fold[rows].max()))
        index, stored = (survey.read(name, rows, slots) for name in ("trace_index", "trace_header"))
        filled = index >= 0
        own = headers.read(HeaderReader.lengths, stored[filled], index[filled])
        lengths[survey.places_in_output(index[filled])] = own
    return lengths


def _refuse_to_replace_input(location: str, survey: SurveyStore) -> None:
    def real(place: str) -> str:
        return storage.unsigned(place) if storage.is_url(place) else os.path.realpath(place)

    name = storage.shown(location)
    if storage.is_folder(location):
        raise InputError(f"{name} is a folder")
    if any(real(source["location"]) == real(location) for source in survey.attrs["sources"]):
        raise InputError(f"{name} is the survey's input, which is never modified")


def _losses(result: ResultStore, survey: SurveyStore, product: str, form: Output) -> list[str]:
    sources, found = list(map(Layout.of_source, survey.attrs["sources"])), []
    if part := result.attrs.get("part"):
        found.append(f"the run holds only a part of the survey, chosen with {part}")
    if failed := result.attrs["cmps_failed"]:
        found.append(f"{failed:,} of the CMPs failed in the run: nothing was removed from them")
    left_out = {
        "extra trace headers": product != "stack"
        and any(file.header_bytes > TRACE_HEADER_BYTES for file in sources),
        "extended text headers": any(
            file.first_trace_byte > file.label_bytes + FILE_HEADER_BYTES for file in sources
        ),
    }
    found += [f"the input's {n} stay in the survey store" for n, lost in left_out.items() if lost]
    if any(file.trailer_bytes for file in sources):
        found.append("the input's trailer is not exported")
    named = {"inline", "crossline"} <= set(survey.attrs["read_options"].get("headers", ()))
    if form.kind == "su" and survey.axes.bins is not None and (product == "stack" or not named):
        found.append("SU has no words for inline and crossline; write SEG-Y to keep them")
    elif form.kind == "su" and product != "stack" and _has_segy_places(survey):
        found.append("SU has no words for CDP X and Y or the shot point; write SEG-Y to keep them")
    if np.abs(survey.axes.cmp).max() >= 2**31:
        found.append("the CMP numbers are too large for their word, and are cut to its limit")
    return found + form.losses()


def _has_segy_places(survey: SurveyStore) -> bool:
    """Going by the first trace."""
    header, index = (
        survey.read(name, slice(0, 1), slice(1))[0] for name in ("trace_header", "trace_index")
    )
    each = partial(SurveyHeaders.of_store(survey.attrs).read, headers=header, index=index)
    cdp = each(partial(HeaderReader.coordinates, of="cdp"))
    return bool(cdp.any() or each(HeaderReader.shot_points).any())


def _notes(result: ResultStore, product: str) -> list[str]:
    """The flow, for the text header."""
    flow = result.attrs["flow"]
    names = ", ".join(name for step in flow["steps"] for name in step)
    lines = [f"demultiple {__version__}: {product}; {names}; max_stretch={flow['max_stretch']:g}"]
    for step in flow["steps"]:
        for name, values in step.items():
            pairs = (
                f"{k}={json.dumps(v, separators=(',', ':'))}"
                for k, v in values.items()
                if v is not None
            )
            lines += [f"{name}: {' '.join(pairs)}"] * bool(values)
    return lines
