"""The SEG-Y sample formats, to and from float32.

segyio 1.9 reads the 24-bit formats as IBM floats and gets unnormalised IBM floats wrong, and it
cannot read ranges of a remote file, so samples are decoded here.
"""

from __future__ import annotations

import numpy as np

from demultiple.arrays import Bytes, Floats, Integers
from demultiple.jit import kernel

IBM, IEEE = 1, 5
FLOAT_FORMATS = (IBM, IEEE, 6)
_TYPES = {
    1: "u4",
    2: "i4",
    3: "i2",
    5: "f4",
    6: "f8",
    7: "i3",
    8: "i1",
    9: "i8",
    10: "u4",
    11: "u2",
    12: "u8",
    15: "u3",
    16: "u1",
}
SAMPLE_BYTES = {code: int(kind[1]) for code, kind in _TYPES.items()}

# The scale for each value of an IBM float's first byte: sign * 16^(exponent - 64) / 2^24.
_IBM_SCALES = np.where(np.arange(256) < 128, 1, -1) * 16.0 ** (np.arange(256) % 128 - 70)
_ENOUGH_VALUES = 500


def decode(raw: Bytes, code: int, endian: str) -> Floats:
    """Decode the (trace, byte) samples of format `code` to (trace, time) float32."""
    if SAMPLE_BYTES[code] == 3:
        triples = raw.reshape(len(raw), -1, 3)
        wide = np.zeros((*triples.shape[:2], 4), np.uint8)
        wide[..., :3] = triples if endian == "big" else triples[..., ::-1]
        return (wide.view(f">{_TYPES[code][0]}4")[..., 0] >> 8).astype(np.float32)
    values = raw.view((">" if endian == "big" else "<") + _TYPES[code])
    if code == IBM:
        return _from_ibm(values.astype(np.uint32), _IBM_SCALES)
    with np.errstate(over="ignore", invalid="ignore"):
        return values.astype(np.float32)


def encode(samples: Floats, code: int, endian: str) -> Bytes:
    """Encode (trace, time) float32 samples as IBM or IEEE floats, in (trace, byte)."""
    order = ">" if endian == "big" else "<"
    if code == IBM:
        return _to_ibm(samples).astype(order + "u4").view(np.uint8)
    return samples.astype(order + "f4").view(np.uint8)


def likelier_float_format(raw: Bytes, endian: str) -> int | None:
    """IBM or IEEE, if the (trace, byte) samples show which they are.

    A normalised IBM float never has a zero first hexadecimal digit in its fraction. In IEEE floats
    that swing through many octaves, about one in twelve has those four bits zero.
    """
    words = np.unique(raw.view(">u4" if endian == "big" else "<u4"))
    words = words[words & 0xFFFFFF != 0]
    negative = (words >> 31).mean() if len(words) else 0
    if len(words) < _ENOUGH_VALUES or len(np.unique(words >> 24 & 0x7F)) < 2:
        return None
    if not 0.2 < negative < 0.8:
        return None
    unnormalised = (words & 0xF00000 == 0).mean()
    return IBM if unnormalised == 0 else IEEE if 0.02 < unnormalised < 0.2 else None


@kernel
def _from_ibm(words: Integers, scales: Floats) -> Floats:
    samples = words.view(np.float32)
    for trace in range(len(words)):
        for index in range(words.shape[1]):
            word = words[trace, index]
            samples[trace, index] = np.int32(word & 0xFFFFFF) * scales[word >> 24]
    return samples


def _to_ibm(samples: Floats) -> Integers:
    """The nearest IBM floats. That format has no NaN or infinity, so those become zero."""
    size = np.where(np.isfinite(samples), np.abs(samples), 0).astype(np.float64)
    exponent = -(-np.frexp(size)[1] // 4)
    fraction = np.rint(np.ldexp(size, 24 - 4 * exponent)).astype(np.uint32)
    word = (exponent + 64).astype(np.uint32) << 24 | fraction
    return np.where(fraction > 0, word | (samples < 0).astype(np.uint32) << 31, 0)
