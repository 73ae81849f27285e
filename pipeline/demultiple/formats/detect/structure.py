"""Finds where a file's traces are, by trying the layouts that its headers allow."""

from __future__ import annotations

import re
from collections.abc import Iterator
from dataclasses import replace
from itertools import product, takewhile

import numpy as np

from demultiple.arrays import Bytes
from demultiple.errors import InputError
from demultiple.files import storage
from demultiple.formats import words
from demultiple.formats.content import Content
from demultiple.formats.detect.evidence import (
    BINARY,
    OVERRIDE,
    TRACE,
    is_revision_2,
    some_traces,
    warn,
)
from demultiple.formats.detect.foreign import has_tape_label, other_format
from demultiple.formats.detect.lengths import with_own_lengths
from demultiple.formats.layout import Layout
from demultiple.formats.options import MAX_SAMPLES, ReadOptions
from demultiple.formats.samples import IEEE, SAMPLE_BYTES
from demultiple.formats.words import (
    FILE_HEADER_BYTES,
    TAPE_LABEL_BYTES,
    TEXT_BYTES,
    TRACE_HEADER_BYTES,
    Binary,
    Revision2,
    Trace,
)

MAX_EXTENDED_TEXT_HEADERS = 1000
MAX_EXTRA_TRACE_HEADERS = 16
_FIXED_POINT_WITH_GAIN = 4
_PAIRS_SWAPPED = 0x02010403  # how the byte-order constant then reads


class Structure:
    """`head` holds the text and binary headers, without any tape label before them."""

    def __init__(self, content: Content, size: int, options: ReadOptions) -> None:
        self._content, self._size, self._options = content, size, options
        self._name = storage.shown(content.location)
        self._endians = [options.endian] if options.endian else ["big", "little"]
        self._start = bytes(self._bytes(0, FILE_HEADER_BYTES))
        self._label = TAPE_LABEL_BYTES * has_tape_label(self._start)
        self.head = self._bytes(self._label, FILE_HEADER_BYTES)

    def detect(self) -> Layout:
        try:
            layout = self._choose()
            # Bytes of another format can pass for SEG-Y or SU, but then no headers recur.
            foreign = other_format(self._start) and not self._options.file_format
            if not (foreign and self._headers_recur(layout) <= 0):
                return self._check_count(self._check_size(layout))
        except InputError:
            if not other_format(self._start):
                raise
        raise InputError(f"{self._name} is not SEG-Y or SU: it is {other_format(self._start)}")

    def _choose(self) -> Layout:
        if self._size < self._label + TRACE_HEADER_BYTES:
            raise InputError(f"{self._name} has only {self._size} bytes: it holds no traces")
        wanted = self._options.file_format
        candidates = [] if wanted == "segy" else list(self._su_candidates())
        su = max(candidates, key=self._score, default=None)
        # SU has no file header, but headers that recur at its trace length are no accident.
        if su and (wanted == "su" or self._headers_recur(su) > 0):
            return self._varying([su]) or su
        if wanted == "su":
            raise InputError(
                f"{self._name}: its first SU header has no sample count; give --samples"
            )
        if self._pairs_are_swapped():
            raise InputError(
                f"{self._name} declares that its bytes are swapped in pairs, which is not read. "
                "Swap them back first, as `dd conv=swab` does"
            )
        if segy := sorted(self._segy_candidates(), key=self._score, reverse=True):
            return self._varying(segy) or segy[0]
        if su and not words.looks_like_text(self._start):
            if varying := self._varying(sorted(candidates, key=self._score, reverse=True)):
                return varying
            if su.traces and not su.spare_bytes:
                return su
        raise self._unrecognised(su)

    def _varying(self, candidates: list[Layout]) -> Layout | None:
        """A layout whose traces differ in size, unless the first candidate fits as it is."""
        best = candidates[0]
        if self._options.samples or (not best.spare_bytes and all(self._repeats(best))):
            return None
        starts = {
            (c.endian, c.first_trace_byte, c.header_bytes, c.trailer_bytes): c for c in candidates
        }
        found = filter(None, map(with_own_lengths, starts.values()))
        return min(found, key=lambda layout: layout.spare_bytes > 0, default=None)

    def _su_candidates(self) -> Iterator[Layout]:
        for endian in self._endians:
            declared = int(words.read(self.head, Trace.TRACE_SAMPLE_COUNT, "u2", endian))
            if count := self._options.samples or declared:
                yield Layout(
                    content=self._content,
                    size=self._size,
                    kind="su",
                    endian=endian,
                    sample_format=int(self._options.sample_format or IEEE),
                    samples=count,
                    decided_by=self._reasons(
                        format="trace headers that recur from the first byte",
                        endian="the sample count that fits the file",
                        sample_format="SU's only format",
                        samples=TRACE,
                    ),
                )

    def _segy_candidates(self) -> Iterator[Layout]:
        """Every layout that the headers allow, starting with those that they declare."""
        if len(self.head) < FILE_HEADER_BYTES:
            return
        declared = [
            e for e in self._endians if self._binary(Binary.Format, "u2", e) in SAMPLE_BYTES
        ]
        for endian in declared or (self._endians if self._options.sample_format else []):
            code = int(self._options.sample_format or self._binary(Binary.Format, "u2", endian))
            for first, extra in product(
                self._first_trace_bytes(endian), self._extra_headers(endian)
            ):
                outline = Layout(
                    content=self._content,
                    size=self._size,
                    kind="segy",
                    endian=endian,
                    sample_format=code,
                    samples=0,
                    first_trace_byte=first,
                    header_bytes=TRACE_HEADER_BYTES * (1 + extra),
                    label_bytes=self._label,
                    extended=extra > 0,
                )
                for count, source in self._sample_counts(outline):
                    reasons = self._reasons(
                        format="a binary header that fits the file",
                        endian="the sample format code",
                        sample_format=BINARY,
                        samples=source,
                    )
                    layout = replace(outline, samples=count, decided_by=reasons)
                    yield from (replace(layout, trailer_bytes=t) for t in self._trailers(layout))

    def _first_trace_bytes(self, endian: str) -> list[int]:
        counts, after = [], self._label + FILE_HEADER_BYTES
        declared = self._binary(Binary.ExtendedHeaders, "i2", endian)
        if 0 < declared <= MAX_EXTENDED_TEXT_HEADERS:
            counts.append(declared)
        found = 0
        while found < MAX_EXTENDED_TEXT_HEADERS:
            block = bytes(self._bytes(after + found * TEXT_BYTES, TEXT_BYTES))
            if len(block) < TEXT_BYTES or not (declared == -1 or _is_text_block(block)):
                break
            found += 1
            if re.search(r"\(\(\s*seg\s*:\s*endtext", words.decode_text(block), re.IGNORECASE):
                counts.append(found)
                break
            if declared == -1 and not _is_text_block(block):
                counts.append(found - 1)
        starts = [after + TEXT_BYTES * count for count in [*counts[:3], found, 0]]
        stated = (
            self._binary(Revision2.FIRST_TRACE, "i8", endian) if is_revision_2(self.head) else 0
        )
        return list(dict.fromkeys([stated] * (after <= stated <= starts[0] + 2**22) + starts))

    def _extra_headers(self, endian: str) -> list[int]:
        """The word that counts them has 2 bytes in revision 2.1 and 4 bytes in 2.0."""
        stated = [self._binary(Revision2.EXTRA_HEADERS, kind, endian) for kind in ("i2", "i4")]
        extras = [count for count in stated if 0 < count <= MAX_EXTRA_TRACE_HEADERS]
        return [*extras, 0] if is_revision_2(self.head) else [0]

    def _trailers(self, layout: Layout) -> list[int]:
        """The sizes that the trailer may have, in bytes. A count of -1 says that it is unknown."""
        stated = self._binary(Revision2.TRAILER_STANZAS, "i4", layout.endian)
        if not is_revision_2(self.head) or not stated or stated > MAX_EXTENDED_TEXT_HEADERS:
            return [0]
        if stated > 0:
            return [stated * TEXT_BYTES, 0]
        room = self._size - layout.first_trace_byte
        sizes = range(TEXT_BYTES, min(room, MAX_EXTENDED_TEXT_HEADERS * TEXT_BYTES), TEXT_BYTES)
        declared = room - layout.trace_bytes * self._binary(Revision2.TRACES, "i8", layout.endian)
        stanzas = (bytes(self._bytes(self._size - size, TEXT_BYTES)) for size in sizes)
        text = TEXT_BYTES * len(list(takewhile(_is_text_block, stanzas)))
        fitting = [size for size in (0, *sizes) if not (room - size) % layout.trace_bytes]
        return list(dict.fromkeys([declared] * (declared in sizes) + [text, *fitting[:3], 0]))

    def _sample_counts(self, layout: Layout) -> list[tuple[int, str]]:
        if self._options.samples:
            return [(self._options.samples, OVERRIDE)]
        counts = [(self._binary(Binary.Samples, "u2", layout.endian), BINARY)]
        if is_revision_2(self.head):
            counts.insert(0, (self._binary(Binary.ExtSamples, "i4", layout.endian), BINARY))
        header = self._bytes(layout.first_trace_byte, layout.header_bytes)
        if len(header) == layout.header_bytes:
            counts.append((int(layout.extension_word(header[None], "samples")[0]), TRACE))
            counts.append((int(layout.word(header, Trace.TRACE_SAMPLE_COUNT, "u2")), TRACE))
        return [(count, source) for count, source in counts if 0 < count <= MAX_SAMPLES]

    def _score(self, layout: Layout) -> float:
        """How well a layout fits the file. Headers that recur count for more than a size that
        divides into whole traces, since a file that is cut off may divide by accident."""
        header = self._bytes(layout.first_trace_byte, TRACE_HEADER_BYTES)
        if not layout.traces or words.looks_like_text(bytes(header)):
            return -3
        confirmed = layout.word(header, Trace.TRACE_SAMPLE_COUNT, "u2") == layout.samples
        score = 2 * self._headers_recur(layout) + 1.5 * (layout.spare_bytes == 0) + 0.2 * confirmed
        if layout.kind == "su":  # A count such as 257 reads the same in both byte orders.
            score += 0.1 * self._fraction_of_sane_samples(layout)
        return float(score)

    def _headers_recur(self, layout: Layout) -> int:
        """Whether later trace headers repeat the first one's sample count and interval where this
        layout puts them: 1 if most do, -1 if most do not, and 0 if there is no telling."""
        same = self._repeats(layout)
        if not same or 2 * sum(same) == len(same):
            return 0
        first = self._bytes(layout.first_trace_byte + Trace.TRACE_SAMPLE_COUNT - 1, 4)
        return -1 if 2 * sum(same) < len(same) else int(len(set(first.tolist())) > 1)

    def _repeats(self, layout: Layout) -> list[bool]:
        """For a few later traces, whether they state the first one's sample count and interval."""
        at = layout.first_trace_byte + Trace.TRACE_SAMPLE_COUNT - 1
        started = (layout.size - layout.trailer_bytes - at - 4) // layout.trace_bytes
        later = {index for index in (1, 2, started // 2, started) if 0 < index <= started}
        first = bytes(self._bytes(at, 4))
        return [bytes(self._bytes(at + i * layout.trace_bytes, 4)) == first for i in sorted(later)]

    def _fraction_of_sane_samples(self, layout: Layout) -> float:
        size = np.abs(layout.decode(some_traces(layout)))
        interval = layout.word(self.head, Trace.TRACE_SAMPLE_INTERVAL, "u2")
        return float(((size > 1e-15) & (size < 1e15)).mean() + 0.1 * (interval % 125 == 0))

    def _check_size(self, layout: Layout) -> Layout:
        if not layout.traces:
            left = max(layout.spare_bytes, 0)
            cut = f": it ends {left:,} bytes into one of {layout.trace_bytes:,}" * (left > 0)
            raise InputError(f"{self._name} holds no traces{cut}")
        if not layout.spare_bytes:
            return layout
        problem = (
            f"{self._name} is cut off inside a trace: {layout.traces:,} whole traces of "
            f"{layout.samples} samples, and {layout.spare_bytes:,} bytes left over"
        )
        if not layout.stretches and self._headers_recur(layout) < 0:
            raise InputError(
                f"{self._name}: traces of {layout.samples} samples do not fit the file "
                f"({layout.traces:,} whole traces, {layout.spare_bytes:,} bytes left over) and no "
                "headers follow at that spacing, nor at the lengths that they state. If a header "
                "is wrong, give --samples or --sample-format"
            )
        if not self._options.whole_traces:
            raise InputError(f"{problem}. Give --whole-traces to read the whole ones")
        return warn(layout, problem)

    def _check_count(self, layout: Layout) -> Layout:
        if layout.kind != "segy" or not is_revision_2(self.head):
            return layout
        declared = self._binary(Revision2.TRACES, "i8", layout.endian)
        if declared <= 0 or declared == layout.traces:
            return layout
        return warn(
            layout,
            f"{self._name} holds {layout.traces:,} traces, but its binary header declares "
            f"{declared:,}" + ": it may be cut off" * (declared > layout.traces),
        )

    def _pairs_are_swapped(self) -> bool:
        whole = len(self.head) == FILE_HEADER_BYTES
        return whole and self._binary(Revision2.BYTE_ORDER, "u4", "big") == _PAIRS_SWAPPED

    def _unrecognised(self, su: Layout | None) -> InputError:
        if len(self.head) == FILE_HEADER_BYTES and self.head[TEXT_BYTES:].tolist().count(0) > 200:
            code = min(self._binary(Binary.Format, "u2", endian) for endian in self._endians)
            if code in SAMPLE_BYTES or self._options.sample_format:
                return InputError(
                    f"{self._name}: no header gives a sample count from 1 to {MAX_SAMPLES:,}; "
                    "give it with --samples"
                )
            if code == _FIXED_POINT_WITH_GAIN:
                return InputError(
                    f"{self._name} declares sample format 4, the obsolete fixed point with gain, "
                    "which is not read. If its samples are something else, give --sample-format"
                )
            return InputError(
                f"{self._name}: unknown sample format code {code}. If this is SEG-Y, give the "
                "format with --sample-format"
            )
        text = words.looks_like_text(bytes(self.head))
        if su and su.traces and not text:
            return InputError(
                f"{self._name} is not SEG-Y. As SU it is cut off inside a trace or damaged: "
                f"{su.traces:,} whole traces of {su.samples} samples, and {su.spare_bytes:,} bytes "
                "left over, with no headers at that spacing. If it is SU and only its sample count "
                "is wrong, give --file-format su --samples N"
            )
        return InputError(
            f"{self._name} is neither SEG-Y nor SU, or is cut off in its headers"
            + (": it holds only text" if text else "; --file-format overrides this")
        )

    def _reasons(self, **reasons: str) -> dict[str, str]:
        given = {"format": self._options.file_format} | self._options.model_dump()
        return {name: OVERRIDE if given[name] else reason for name, reason in reasons.items()}

    def _binary(self, byte: int, kind: str, endian: str) -> int:
        return int(words.read(self.head, byte, kind, endian))

    def _bytes(self, start: int, count: int) -> Bytes:
        stop = min(start + count, self._size)
        return np.frombuffer(self._content.read_range(start, stop), np.uint8)


def _is_text_block(block: bytes) -> bool:
    """Some writers pad their text with zeros."""
    return words.looks_like_text(block.rstrip(b"\0").ljust(TEXT_BYTES) if any(block[:8]) else block)
