"""Where the traces of a SEG-Y or SU file are, and how to read them."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from demultiple.arrays import Bytes, Floats, Integers
from demultiple.files import storage
from demultiple.formats import samples as sample_formats
from demultiple.formats import words
from demultiple.formats.content import Content
from demultiple.formats.samples import SAMPLE_BYTES
from demultiple.formats.words import TRACE_HEADER_BYTES, Trace

_RECORDED = (
    "size",
    "kind",
    "endian",
    "sample_format",
    "samples",
    "traces",
    "first_trace_byte",
    "header_bytes",
    "label_bytes",
    "trailer_bytes",
    "weighted",
    "extended",
    "lengths_vary",
    "stated_samples",
)


@dataclass(frozen=True, eq=False)
class Stretches:
    """A file whose traces differ in size, as groups of consecutive traces that do not.

    first_traces, first_bytes: (group + 1,) where each starts, and where the last one ends.
    header_bytes, samples: (group,) of each trace in the group.
    """

    first_traces: Integers
    first_bytes: Integers
    header_bytes: Integers
    samples: Integers


@dataclass(frozen=True)
class Layout:
    """Where a file's traces are and how to read them.

    kind: "segy" or "su".
    samples, header_bytes: the most that a trace has. Headers take 240 bytes plus any extra headers.
    label_bytes: the size of the tape label before the text header.
    stated_samples: the count that most trace headers state, rightly or not.
    interval: the sample interval in s.
    weighted: whether samples are multiplied by their trace's weight.
    extended: whether the words of revision 2's extension header override the standard ones.
    decided_by: for each property, what settled it.
    """

    content: Content
    size: int
    kind: str
    endian: str
    sample_format: int
    samples: int
    first_trace_byte: int = 0
    header_bytes: int = TRACE_HEADER_BYTES
    trailer_bytes: int = 0
    label_bytes: int = 0
    stretches: Stretches | None = None
    lengths_vary: bool = False
    stated_samples: int = 0
    interval: float = 0.0
    length_unit: str | None = None
    weighted: bool = False
    extended: bool = False
    decided_by: dict[str, str] = field(default_factory=dict)
    warnings: tuple[str, ...] = ()

    def as_source(self) -> dict[str, Any]:
        """What a survey store records of the file."""
        names = {
            "name": storage.name_of(self.location),
            "location": storage.unsigned(self.location),
        }
        return names | {key: getattr(self, key) for key in _RECORDED}

    @staticmethod
    def of_source(source: dict[str, Any]) -> Layout:
        """Enough to read the headers of a file, from what a survey store records of it. A store
        of format version 1 records less, and its headers keep the meaning that they had."""
        known = {key: source[key] for key in _RECORDED if key in source and key != "traces"}
        return Layout(Content(source["name"]), samples=known.pop("samples", 0), **known)

    @property
    def location(self) -> str:
        return self.content.location

    @property
    def change_mark(self) -> str:
        return self.content.change_mark

    @property
    def name(self) -> str:
        return storage.shown(self.location)

    @property
    def trace_bytes(self) -> int:
        return self.header_bytes + self.samples * SAMPLE_BYTES[self.sample_format]

    @property
    def traces(self) -> int:
        if self.stretches:
            return int(self.stretches.first_traces[-1])
        return max(self.size - self.first_trace_byte - self.trailer_bytes, 0) // self.trace_bytes

    @property
    def total_samples(self) -> int:
        if self.stretches:
            return int(np.diff(self.stretches.first_traces) @ self.stretches.samples)
        return self.traces * self.samples

    @property
    def spare_bytes(self) -> int:
        """The number of bytes that are left over after the last whole trace."""
        end = self.first_trace_byte + self.traces * self.trace_bytes
        if self.stretches:
            end = int(self.stretches.first_bytes[-1])
        return self.size - self.trailer_bytes - end

    def read(self, firsts: Integers, counts: Integers) -> Bytes:
        """Read runs of `counts` traces that start at `firsts`. Returns their headers and samples
        undecoded, as (trace, byte). Shorter headers and traces are padded with zeros."""
        firsts, counts = np.asarray(firsts, np.int64), np.asarray(counts, np.int64)
        if self.stretches:
            return self._read_padded(self.stretches, traces_in_runs(firsts, counts))
        starts = self.first_trace_byte + firsts * self.trace_bytes
        stops = starts + counts * self.trace_bytes
        raw = np.empty((int(counts.sum()), self.trace_bytes), np.uint8)
        self.content.read_ranges(starts.tolist(), stops.tolist(), raw.reshape(-1).data)
        return raw

    def decode(self, raw: Bytes) -> Floats:
        """The (trace, time) float32 samples in what `read` returned."""
        samples = sample_formats.decode(
            raw[:, self.header_bytes :], self.sample_format, self.endian
        )
        if self.weighted and (weights := self.word(raw, Trace.TraceWeightingFactor, "i2")).any():
            with np.errstate(over="ignore"):
                return np.ldexp(samples, -weights[:, None].astype(np.int32))
        return samples

    def file_header(self) -> bytes:
        return self.content.read_range(0, self.first_trace_byte)

    def word(self, headers: Bytes, byte: int, kind: str) -> Integers:
        return words.read(headers, byte, kind, self.endian)

    def extension_word(self, headers: Bytes, name: str) -> Floats:
        """(trace,) a word of the extension header; zero where there is none."""
        if not self.extended:
            return np.zeros(len(headers))
        return words.extension_word(headers, name, self.endian)

    def _read_padded(self, stretches: Stretches, index: Integers) -> Bytes:
        group = np.searchsorted(stretches.first_traces, index, "right") - 1
        heads = stretches.header_bytes[group]
        sizes = heads + stretches.samples[group] * SAMPLE_BYTES[self.sample_format]
        starts = stretches.first_bytes[group] + (index - stretches.first_traces[group]) * sizes
        stops = starts + sizes
        apart = starts[1:] != stops[:-1]
        packed = np.empty(int(sizes.sum()), np.uint8)
        self.content.read_ranges(
            starts=starts[np.append(True, apart)].tolist(),
            stops=stops[np.append(apart, True)].tolist(),
            out=packed.data,
        )
        raw = np.zeros((len(index), self.trace_bytes), np.uint8)
        for row, head, trace in zip(raw, heads, np.split(packed, sizes.cumsum()[:-1]), strict=True):
            row[:head] = trace[:head]
            row[self.header_bytes : self.header_bytes + len(trace) - head] = trace[head:]
        return raw


def traces_in_runs(firsts: Integers, counts: Integers) -> Integers:
    """(trace,) the numbers of the traces in runs of `counts` that start at `firsts`."""
    return np.repeat(firsts - (np.cumsum(counts) - counts), counts) + np.arange(counts.sum())
