"""Reads and writes header words. Trace headers are (..., 240 or more) uint8 arrays."""

from __future__ import annotations

from itertools import pairwise

import numpy as np
import segyio
from numpy.typing import ArrayLike

from demultiple.arrays import Bytes, Flags, Floats, Integers

TRACE_HEADER_BYTES = 240
TEXT_BYTES = 3200
FILE_HEADER_BYTES = 3600
TAPE_LABEL_BYTES = 128
LAST_COMMON_BYTE = 180  # Past this byte, the trace headers of SEG-Y and SU have different words.
SU_INTERVAL, SU_START, SU_LAST_BYTE = 181, 185, 212  # d1 and f1, and the end of SU's own words
LARGEST_COUNT, LARGEST_SIGNED = 65535, 32767  # that a word of two bytes holds

Trace = segyio.TraceField
Binary = segyio.BinField


class Revision2:
    """The first bytes of words that revision 2 adds to the binary header."""

    TRACES_PER_ENSEMBLE, INTERVAL, FOLD, BYTE_ORDER = 3261, 3273, 3293, 3297
    EXTRA_HEADERS, TRACES, FIRST_TRACE, TRAILER_STANZAS = 3507, 3513, 3521, 3529


# Revision 2's extension header follows the standard one. Its words override those unless they are
# zero, and take no scalar. This gives the first byte of each within that header, and its type.
_EXTENSION_WORDS = {
    "record": (17, "i8"),
    "cmp": (25, "i8"),
    "source_x": (97, "f8"),
    "source_y": (105, "f8"),
    "receiver_x": (113, "f8"),
    "receiver_y": (121, "f8"),
    "offset": (129, "f8"),
    "samples": (137, "u4"),
    "interval": (145, "f8"),
    "headers": (157, "u2"),
    "cdp_x": (161, "f8"),
    "cdp_y": (169, "f8"),
}
_EXTENSION_NAMES = [np.frombuffer("SEG00001".encode(code), np.uint8) for code in ("ascii", "cp037")]


def _spans(starts: dict[str, int], end: int) -> dict[str, tuple[int, int]]:
    ordered = [*sorted(starts.items(), key=lambda word: word[1]), ("", end)]
    return {name: (byte, after - byte) for (name, byte), (_, after) in pairwise(ordered)}


_SEGY_STARTS: dict[str, int] = dict(segyio.tracefield.keys)
_SU_STARTS = {name: byte for name, byte in _SEGY_STARTS.items() if byte < 181}
_SU_STARTS |= {
    "d1": 181,
    "f1": 185,
    "d2": 189,
    "f2": 193,
    "ungpow": 197,
    "unscale": 201,
    "ntr": 205,
}
_SU_STARTS |= {f"unassigned{byte}": byte for byte in range(209, 241, 2)}
# Maps each word's name to its first byte and size. SU has its own words in bytes 181 to 240.
TRACE_WORDS = {"segy": _spans(_SEGY_STARTS, 241), "su": _spans(_SU_STARTS, 241)}


def read(headers: Bytes, byte: int, kind: str, endian: str) -> Integers:
    """The word of numpy type `kind`, or an "ibm" float, that starts at `byte` of each header."""
    if kind == "ibm":
        bits = read(headers, byte, "u4", endian)
        return (bits & 0xFFFFFF) * 16.0 ** ((bits >> 24 & 0x7F) - 70) * (1 - 2 * (bits >> 31))
    dtype = np.dtype(kind).newbyteorder(">" if endian == "big" else "<")
    raw = headers[..., byte - 1 : byte - 1 + dtype.itemsize]
    raw = raw if raw.strides[-1] == 1 else np.ascontiguousarray(raw)
    with np.errstate(invalid="ignore"):
        return raw.view(dtype)[..., 0].astype(np.float64 if dtype.kind == "f" else np.int64)


def extension_word(headers: Bytes, name: str, endian: str) -> Floats:
    """A word of the extension header in (trace, 480 or more) headers; zero if they have none."""
    extension, (byte, kind) = headers[:, TRACE_HEADER_BYTES:], _EXTENSION_WORDS[name]
    label = extension[:, 232:TRACE_HEADER_BYTES]
    named = np.any([(label == known).all(1) for known in _EXTENSION_NAMES], axis=0)
    return np.where(
        named, np.nan_to_num(read(extension, byte, kind, endian), posinf=0, neginf=0), 0
    )


def write(headers: Bytes, byte: int, kind: str, endian: str, values: ArrayLike) -> None:
    """Set a word in each header. An integer out of the word's range is clipped."""
    dtype, held = np.dtype(kind).newbyteorder(">" if endian == "big" else "<"), np.asarray(values)
    if dtype.kind != "f":
        held = np.clip(np.rint(held), np.iinfo(kind).min, np.iinfo(kind).max)
    raw = np.array(np.broadcast_to(held, headers.shape[:-1])[..., None], dtype).view(np.uint8)
    headers[..., byte - 1 : byte - 1 + dtype.itemsize] = raw


def scaled(values: Floats, scalar: Integers) -> Floats:
    """A SEG-Y scalar multiplies when positive, divides when negative, and is 1 when zero."""
    return values * np.maximum(scalar, 1) / np.maximum(-scalar, 1)


def time_scalars(headers: Bytes, kind: str, endian: str) -> Integers:
    """The scalar of bytes 95 to 114. SU has none, and older SEG-Y keeps other things there."""
    scalar = read(headers, Trace.ScalarTraceHeader, "i2", endian)
    return scalar * (np.isin(np.abs(scalar), (10, 100, 1000, 10000)) & (kind == "segy"))


def delays_ms(headers: Bytes, kind: str, endian: str) -> Floats:
    """The recording delays. SU's f1 gives what delrt cannot hold, if the two agree otherwise."""
    stated = read(headers, Trace.DelayRecordingTime, "i2", endian)
    delays = np.array(scaled(stated, time_scalars(headers, kind, endian)))
    if kind == "su":
        start, interval = (read(headers, byte, "f4", endian) for byte in (SU_START, SU_INTERVAL))
        microseconds = read(headers, Trace.TRACE_SAMPLE_INTERVAL, "u2", endian)
        # A file that was made from SEG-Y may keep its coordinates in d1 and f1.
        meant = (interval > 1e-7) & stands_for(microseconds, 1e6 * interval, "u2")
        exact = meant & stands_for(stated, 1e3 * start, "i2")
        values, which = np.unique(start[exact].astype("f4"), return_inverse=True)
        delays[exact] = 1e3 * values.astype(str).astype(float)[which]  # 0.0125, not 0.01250000019
    return delays


def stands_for(stated: ArrayLike, exact: ArrayLike, kind: str) -> Flags:
    """Whether an integer word of this `kind` is an `exact` value, rounded or cut to its range."""
    held = np.clip(exact, np.iinfo(kind).min, np.iinfo(kind).max)
    return np.isfinite(exact) & (np.abs(held - stated) < 1)


def swapped(headers: Bytes, kind: str) -> Bytes:
    """(..., 240) trace headers of a "segy" or "su" file, in the other byte order."""
    order = np.arange(TRACE_HEADER_BYTES)
    for byte, size in TRACE_WORDS[kind].values():
        order[byte - 1 : byte - 1 + size] = np.arange(byte + size - 2, byte - 2, -1)
    if kind == "segy":  # revision 2 may put a name, which is text, in the last eight bytes
        named = (headers[..., 232:235] == np.frombuffer(b"SEG", np.uint8)).all(-1, keepdims=True)
        return np.where(
            named & (order >= 232), headers[..., :TRACE_HEADER_BYTES], headers[..., order]
        )
    return headers[..., order]


def decode_text(block: bytes) -> str:
    """A text header in ASCII or EBCDIC, with control bytes as spaces."""
    readings = (block.decode("latin-1"), block.decode("cp037"))
    best = max(
        readings, key=lambda text: sum(c.isascii() and (c.isalnum() or c == " ") for c in text)
    )
    return "".join(character if character.isprintable() else " " for character in best)


def looks_like_text(block: bytes) -> bool:
    """Whether the first 240 bytes of a block are nearly all printable text."""
    head = block[:TRACE_HEADER_BYTES]
    readings = (head.decode("latin-1"), head.decode("cp037"))
    printable = (sum(" " <= c <= "~" or c in "\r\n\t" for c in text) for text in readings)
    return max(printable) > 0.9 * TRACE_HEADER_BYTES
