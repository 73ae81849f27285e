"""The task that writes the traces of one chunk of a result, with their headers."""

from __future__ import annotations

from dataclasses import dataclass
from functools import partial

import numpy as np

from demultiple.arrays import Bytes, Floats, Integers
from demultiple.files.drafts import Put
from demultiple.flow import Flow
from demultiple.formats import words
from demultiple.formats.headers import HeaderReader, SurveyHeaders
from demultiple.formats.time_axis import taken_off
from demultiple.formats.words import Trace
from demultiple.formats.writer import Output
from demultiple.formats.writer.trace_headers import (
    converted_headers,
    restored_headers,
    stack_headers,
)
from demultiple.gathers import Gathers
from demultiple.jobs.export.partial_stack import PartialStack
from demultiple.jobs.export.products import SECTIONS
from demultiple.methods.conditioning.statics import Statics
from demultiple.runs.ingestion import time_axis_of
from demultiple.runs.places import places_in_store
from demultiple.store.result import NOISE, ResultStore
from demultiple.store.survey import SurveyStore
from demultiple.transforms.radon.restoration import restore


@dataclass(frozen=True)
class Export:
    """`offsets` are those to restore the gathers onto, and `partial_stack` replaces the run's."""

    survey: SurveyStore
    result: ResultStore
    product: str
    nmo: bool
    offsets: Integers | None
    partial_stack: PartialStack | None
    form: Output
    trace_starts: Integers | None
    put: Put

    def write(self, rows: slice) -> int:
        """Returns how many of the run's traces went into what was written."""
        slots = slice(int(self.survey.axes.fold[rows].max()))
        fold = self.result.read("live", rows, slots).sum(1)
        if self.product in SECTIONS:
            if self.partial_stack:
                samples, fold = self.partial_stack.at(rows, slots)
            else:
                samples = self.result.read(self.product, rows)
            positions, headers = np.arange(rows.start, rows.stop), self._stack_headers(rows, fold)
            if self.product == "velocity":  # A CMP without live traces has velocities too.
                self.form.put(headers, Trace.TraceIdentificationCode, "i2", 1)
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
            positions, stacked = first + np.arange(len(samples)), self._stack_headers(rows, fold)
            headers = restored_headers(self.form, stacked, self.offsets, gathers.live, first)
        self.put(self.form.pieces(positions, headers, samples, self.trace_starts))
        return int(fold.sum())

    def _gathers(self, rows: slice, slots: slice) -> Gathers:
        stored = NOISE if self.product == "noise" else "primaries"
        samples, axes = self.result.read(stored, rows, slots), self.survey.axes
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
        if self.product != "noise" and _applied_header_statics(self.result):
            _mark_statics_applied(headers, self.form.endian)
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

    def _stack_headers(self, rows: slice, fold: Integers) -> Bytes:
        headers = stack_headers(self.form, places_in_store(self.survey, rows), fold, rows.start)
        self.form.set_time_axis(headers)
        return headers


def _applied_header_statics(result: ResultStore) -> bool:
    settings = (
        step[Statics.name] for step in result.attrs["flow"]["steps"] if Statics.name in step
    )
    return any(own.get("use_headers") and not own.get("table") for own in settings)


def _mark_statics_applied(headers: Bytes, endian: str) -> None:
    """In the total static, so that the next program does not apply them again."""
    source, receiver, total = (
        words.read(headers, byte, "i2", endian)
        for byte in (
            Trace.SourceStaticCorrection,
            Trace.GroupStaticCorrection,
            Trace.TotalStaticApplied,
        )
    )
    applied = np.where((source != 0) | (receiver != 0), source + receiver, total)
    words.write(headers, Trace.TotalStaticApplied, "i2", endian, applied)


@dataclass(frozen=True)
class ExportChunk:
    job: Export
    chunk: int

    def __call__(self) -> tuple[int, int]:
        """The CMPs that were written, and the traces that went into them."""
        chunking = self.job.result.chunking
        rows = chunking.rows(self.chunk)
        fold = self.job.survey.axes.fold[rows]
        parts = (slice(rows.start + n.start, rows.start + n.stop) for n in chunking.parts(fold))
        return len(fold), sum(map(self.job.write, parts))
