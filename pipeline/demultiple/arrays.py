"""Names for the array types in signatures. Docstrings give each array's layout."""

from typing import Any

from numpy.typing import NDArray

Floats = NDArray[Any]
Complexes = NDArray[Any]
Integers = NDArray[Any]
Flags = NDArray[Any]
Bytes = NDArray[Any]
