"""Names for the array types in signatures, and two helpers. Docstrings give each layout."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[Any]
Complexes = NDArray[Any]
Integers = NDArray[Any]
Flags = NDArray[Any]
Bytes = NDArray[Any]

_GROUP_SAMPLES = 800_000


def groups(shape: tuple[int, ...]) -> list[slice]:
    """Cuts (gather, trace, time) arrays of this `shape` into groups of gathers. A group shares the
    cost of Python's calls, which hold its global lock, and still fits in a processor's cache."""
    size = max(_GROUP_SAMPLES // max(shape[1] * shape[2], 1), 1)
    return [slice(first, min(first + size, shape[0])) for first in range(0, shape[0], size)]


def unit_scale(peaks: Floats) -> Floats:
    """The float32 powers of two that bring `peaks` near 1. Scaling by those rounds nothing, so no
    unit of amplitude overflows float32 or changes a result."""
    return np.ldexp(np.float32(1), -np.frexp(peaks)[1].clip(-126, 126))
