"""The words of trace headers that steps may ask for, by name and in physical units."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import partial

import numpy as np

from demultiple.arrays import Bytes, Floats, Integers
from demultiple.errors import unknown
from demultiple.formats import words
from demultiple.formats.headers import HeaderReader, SurveyHeaders
from demultiple.formats.words import Trace


def _number(byte: int, reader: HeaderReader, headers: Bytes) -> Floats:
    return reader.layout.word(headers, byte, "i4")


def _record(reader: HeaderReader, headers: Bytes) -> Floats:
    extension = reader.layout.extension_word(headers, "record")
    return np.where(extension != 0, extension, _number(Trace.FieldRecord, reader, headers))


def _seconds(byte: int, reader: HeaderReader, headers: Bytes) -> Floats:
    layout = reader.layout
    scalar = words.time_scalars(headers, layout.kind, layout.endian)
    return words.scaled(layout.word(headers, byte, "i2"), scalar) / 1e3


def _length(byte: int, reader: HeaderReader, headers: Bytes) -> Floats:
    scalar = reader.layout.word(headers, Trace.ElevationScalar, "i2")
    return words.scaled(_number(byte, reader, headers), scalar)


def _coordinate(of: str, axis: int, reader: HeaderReader, headers: Bytes) -> Floats:
    return reader.coordinates(headers, of)[:, axis]


WORDS: dict[str, Callable[[HeaderReader, Bytes], Floats]] = {
    "field_record": _record,
    "channel": partial(_number, Trace.TraceNumber),
    "source_point": partial(_number, Trace.EnergySourcePoint),
    "source_static": partial(_seconds, Trace.SourceStaticCorrection),
    "receiver_static": partial(_seconds, Trace.GroupStaticCorrection),
    "total_static": partial(_seconds, Trace.TotalStaticApplied),
    "source_x": partial(_coordinate, "source", 0),
    "source_y": partial(_coordinate, "source", 1),
    "receiver_x": partial(_coordinate, "receiver", 0),
    "receiver_y": partial(_coordinate, "receiver", 1),
    "water_depth_source": partial(_length, Trace.SourceWaterDepth),
    "water_depth_receiver": partial(_length, Trace.GroupWaterDepth),
}


def words_in(
    readers: SurveyHeaders, headers: Bytes, index: Integers, names: Sequence[str]
) -> dict[str, Floats]:
    """(cmp, offset) for each of the `names`, from the slots' `headers` and their `index` in the
    input. An empty slot has zero."""
    found, filled = {}, index >= 0
    for name in names:
        if name not in WORDS:
            raise unknown("header word", name, WORDS)
        found[name] = np.zeros(index.shape)
        found[name][filled] = readers.read(WORDS[name], headers[filled], index[filled])
    return found
