"""The text and binary headers of a SEG-Y file that is written."""

from __future__ import annotations

import textwrap

import numpy as np
import segyio

from demultiple.formats import words
from demultiple.formats.words import (
    FILE_HEADER_BYTES,
    LARGEST_COUNT,
    LARGEST_SIGNED,
    TEXT_BYTES,
    Binary,
    Revision2,
)
from demultiple.formats.writer import Output

CMP_SORTED, STACKED = 2, 4  # the standard's sorting codes
_LINE, _LINES = 80, 40
_BYTE_ORDER_CONSTANT = 0x01020304


def file_header(
    form: Output,
    notes: list[str],
    fold: int,
    unit: str | None,
    source: bytes = b"",
    source_endian: str = "big",
    sorting: int | None = None,
) -> bytes:
    """The headers of `source`, if any, amended to describe this file. A `sorting` code says that
    the traces are new ones, `fold` to each CMP, and not those that `source` describes."""
    if form.kind == "su":
        return b""
    header = np.zeros(FILE_HEADER_BYTES, np.uint8)
    text = words.decode_text(source[:TEXT_BYTES]) if source else ""
    header[:TEXT_BYTES] = np.frombuffer(_text_header(text, notes), np.uint8)
    if source:
        original = np.frombuffer(source[:FILE_HEADER_BYTES], np.uint8)
        header[3300:3500], header[3532:] = original[3300:3500], original[3532:]
        for byte in [3201, 3205, 3209, *range(3213, 3261, 2)]:
            kind = "i4" if byte < 3213 else "i2"
            form.put(header, byte, kind, words.read(original, byte, kind, source_endian))

    if sorting or words.read(header, Binary.Traces, "i2", form.endian) <= 0:
        form.put(header, Binary.Traces, "i2", fold)
    if sorting:
        form.put(header, Binary.SortingCode, "i2", sorting)
        form.put(header, Binary.EnsembleFold, "i2", fold)
        form.put(header, Binary.AuxTraces, "i2", 0)
    if unit:
        form.put(header, Binary.MeasurementSystem, "i2", 1 if unit == "m" else 2)
    form.put(header, Binary.Interval, "u2", form.interval * 1e6)
    form.put(header, Binary.Samples, "u2", form.samples * (form.samples <= LARGEST_COUNT))
    form.put(header, Binary.Format, "i2", form.sample_format)
    form.put(header, Binary.TraceFlag, "i2", int(not form.lengths_vary))

    header[Binary.SEGYRevision - 1] = form.revision
    if form.revision == 2:
        form.put(header, Binary.ExtSamples, "i4", form.samples)
        form.put(header, Revision2.INTERVAL, "f8", round(form.interval * 1e6, 6))
        form.put(header, Revision2.BYTE_ORDER, "i4", _BYTE_ORDER_CONSTANT)
        form.put(header, Revision2.FIRST_TRACE, "i8", FILE_HEADER_BYTES)
        if words.read(header, Binary.Traces, "i2", form.endian) == LARGEST_SIGNED:
            form.put(header, Revision2.TRACES_PER_ENSEMBLE, "i4", fold)
    return header.tobytes()


def _text_header(original: str, notes: list[str]) -> bytes:
    """The `original` text header in EBCDIC, with `notes` on its last blank lines. If too few lines
    are blank, the notes are cut short. If none is blank, they replace one line."""
    original = original or segyio.tools.create_text_header({})
    lines = [original[at : at + _LINE].ljust(_LINE) for at in range(0, _LINES * _LINE, _LINE)]
    plain = ("".join(c if " " <= c <= "~" else "?" for c in note) for note in notes)
    wrapped = [line for note in plain for line in textwrap.wrap(note, _LINE - 4)]
    blank = [n for n, line in enumerate(lines) if not line.strip(" Cc0123456789")] or [_LINES - 3]
    for number, note in zip(blank[-len(wrapped) :], wrapped, strict=False):
        lines[number] = f"C{number + 1:2d} {note}".ljust(_LINE)
    return "".join(lines).encode("cp037", "replace")
