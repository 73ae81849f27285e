"""Names for the array types in signatures. Docstrings give each array's layout."""

from typing import Any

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
