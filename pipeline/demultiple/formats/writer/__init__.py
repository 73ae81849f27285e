"""Writes SEG-Y and SU, with traces in any order, each at its own place in the file."""

from __future__ import annotations

import os
from dataclasses import dataclass
from typing import BinaryIO

import numpy as np
from numpy.typing import ArrayLike

from demultiple.arrays import Bytes, Floats, Integers
from demultiple.errors import InputError
from demultiple.files import storage
from demultiple.files.drafts import Piece
from demultiple.formats import samples as sample_formats
from demultiple.formats import words
from demultiple.formats.words import (
    FILE_HEADER_BYTES,
    LARGEST_COUNT,
    LARGEST_SIGNED,
    SU_INTERVAL,
    SU_START,
    TRACE_HEADER_BYTES,
    Trace,
)
from demultiple.formats.writer.other_readers import misreadings

_KINDS = {".sgy": "segy", ".segy": "segy", ".su": "su"}
_TIME_WORDS = range(Trace.SourceUpholeTime, Trace.MuteTimeEND + 1, 2)  # which share one scalar


def kind_by_name(location: str) -> str:
    kind = _KINDS.get(os.path.splitext(storage.name_of(location))[1].lower())
    if kind is None:
        raise InputError(f"{storage.shown(location)}: the name must end in .sgy, .segy or .su")
    return kind


@dataclass(frozen=True)
class Output:
    """The form of a file to write. `kind` is "segy" or "su"; `interval` and `start` are in s.
    If `lengths_vary`, `samples` is the most that a trace has."""

    kind: str
    endian: str
    sample_format: int
    samples: int
    interval: float
    start: float = 0.0
    lengths_vary: bool = False

    def __post_init__(self) -> None:
        if self.kind == "su" and self.sample_format != sample_formats.IEEE:
            raise InputError("SU files hold IEEE floats only")
        if self.kind == "su" and self.samples > LARGEST_COUNT:
            raise InputError(f"SU holds at most {LARGEST_COUNT:,} samples a trace; write SEG-Y")

    @property
    def plain_interval(self) -> bool:
        """Whether every program reads the interval rightly from its word of two bytes."""
        return self.unsigned_interval and round(self.interval * 1e6) <= LARGEST_SIGNED

    @property
    def unsigned_interval(self) -> bool:
        """Whether that word holds the interval for a program that takes it to have no sign."""
        return _is_whole(self.interval * 1e6) and round(self.interval * 1e6) <= LARGEST_COUNT

    @property
    def revision(self) -> int:
        """Of SEG-Y. More programs read revision 1, but its words are big-endian and signed."""
        plain = self.plain_interval and self.samples <= LARGEST_SIGNED and self.endian == "big"
        return 1 if plain else 2

    def losses(self) -> list[str]:
        """Warnings of a time axis that SU's words cannot hold, or that other programs misread."""
        found, microseconds, milliseconds = [], self.interval * 1e6, self.start * 1e3
        if self.kind == "su" and not self.unsigned_interval:
            found.append(
                f"SU's word dt cannot hold an interval of {microseconds:g} us, so it has "
                f"{min(round(microseconds), LARGEST_COUNT)}, and d1 has the exact value. SEG-Y "
                "holds it exactly"
            )
        if self.kind == "su" and not _fits(milliseconds):
            found.append(
                f"SU's word delrt cannot hold a delay of {milliseconds:g} ms, so it has the "
                "nearest value, and f1 has the exact one. SEG-Y holds it exactly"
            )
        return found + misreadings(self)

    def put(self, headers: Bytes, byte: int, kind: str, values: ArrayLike) -> None:
        words.write(headers, byte, kind, self.endian, values)

    def set_time_axis(
        self, headers: Bytes, delays: Floats | None = None, lengths: Integers | None = None
    ) -> None:
        """Make (trace, 240) headers state their sampling. `delays` in s and `lengths` are (trace,),
        and default to this file's. A delay that is stated rightly is left alone."""
        count = self.samples * (self.samples <= LARGEST_COUNT) if lengths is None else lengths
        self.put(headers, Trace.TRACE_SAMPLE_COUNT, "u2", count)
        self.put(headers, Trace.TRACE_SAMPLE_INTERVAL, "u2", self.interval * 1e6)
        if self.kind == "su" and not self.plain_interval:
            self.put(headers, SU_INTERVAL, "f4", self.interval)
        wanted = 1e3 * (np.full(len(headers), self.start) if delays is None else delays)
        wrong = np.abs(words.delays_ms(headers, self.kind, self.endian) - wanted) > 1e-6
        for delay in np.unique(wanted[wrong]):
            own = wrong & (wanted == delay)
            headers[own] = self._with_delay(headers[own], delay)

    def write(self, file: BinaryIO, positions: Integers, headers: Bytes, samples: Floats) -> None:
        """Put (trace, 240) headers and (trace, time) samples at `positions`, counted in traces."""
        for start, content in self.pieces(positions, headers, samples):
            file.seek(start)
            file.write(content)

    def pieces(
        self, positions: Integers, headers: Bytes, samples: Floats, starts: Integers | None = None
    ) -> list[Piece]:
        """What `write` writes, and where. If lengths vary, give the file's `trace_starts`."""
        encoded = sample_formats.encode(samples, self.sample_format, self.endian)
        order = np.argsort(positions)
        traces, positions = np.hstack([headers, encoded])[order], positions[order]
        if starts is not None:
            places = zip(traces, starts[positions].tolist(), starts[positions + 1], strict=True)
            return [(start, trace[: stop - start].data) for trace, start, stop in places]
        firsts = np.flatnonzero(np.diff(positions, prepend=-2) != 1)
        return [
            (self.size(int(positions[first])), traces[first:stop].reshape(-1).data)
            for first, stop in zip(firsts, [*firsts[1:], len(positions)], strict=False)
        ]

    def size(self, traces: int) -> int:
        """The bytes in a file of so many traces of full length."""
        return self._first_trace_byte + traces * (TRACE_HEADER_BYTES + 4 * self.samples)

    def trace_starts(self, lengths: Integers) -> Integers:
        """(trace + 1,) the bytes at which traces of these `lengths` start, and the last ends."""
        return np.cumsum(np.append(self._first_trace_byte, TRACE_HEADER_BYTES + 4 * lengths))

    @property
    def _first_trace_byte(self) -> int:
        return FILE_HEADER_BYTES * (self.kind == "segy")

    def _times(self, headers: Bytes, byte: int) -> Floats:
        """A word of time in ms, as readers of this file will take it."""
        scalar = words.time_scalars(headers, self.kind, self.endian)
        return words.scaled(words.read(headers, byte, "i2", self.endian), scalar)

    def _with_delay(self, headers: Bytes, milliseconds: float) -> Bytes:
        """Statics and mute times share the delay's scalar, so they are written anew with it."""
        times = {byte: self._times(headers, byte) for byte in _TIME_WORDS}
        times[Trace.DelayRecordingTime] = np.array(milliseconds)
        factor = 1.0
        if self.kind == "segy":
            largest = max(np.abs(values).max() for values in times.values())
            while largest * factor > LARGEST_SIGNED:
                factor /= 10
            while (
                factor < 1e4
                and 10 * largest * factor <= LARGEST_SIGNED
                and not _is_whole(milliseconds * factor)
            ):
                factor *= 10
            scalar = 0 if factor == 1 else -factor if factor > 1 else 1 / factor
            self.put(headers, Trace.ScalarTraceHeader, "i2", scalar)
        for byte, values in times.items():
            self.put(headers, byte, "i2", values * factor)
        stated = words.delays_ms(headers, self.kind, self.endian)
        if self.kind == "su" and np.abs(stated - milliseconds).max() > 1e-6:
            self.put(headers, SU_START, "f4", milliseconds / 1e3)
            self.put(headers, SU_INTERVAL, "f4", self.interval)  # which shows that f1 is meant
        return headers


def _is_whole(value: float) -> bool:
    return abs(value - round(value)) < 1e-6


def _fits(value: float) -> bool:
    return _is_whole(value) and abs(value) <= LARGEST_SIGNED
