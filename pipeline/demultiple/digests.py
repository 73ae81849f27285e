"""Short digests of data and settings, by which a rerun tells what has changed."""

import dataclasses
from typing import Any

import numpy as np
import xxhash


def digest(*values: Any) -> str:
    """Of arrays, dataclasses, sequences of those, and anything with a stable repr."""
    return f"{digest_number(*values):016x}"


def digest_number(*values: Any) -> int:
    """As `digest`, in 64 bits. Never 0, which stands for "none"."""
    state = xxhash.xxh3_64()
    _update(state, values)
    return state.intdigest() or 1


def _update(state: xxhash.xxh3_64, value: Any) -> None:
    if isinstance(value, np.ndarray):
        # Widened, so that counts mean the same before and after a trip through a store.
        widened = value.astype(np.int64) if value.dtype == np.int32 else value
        state.update(np.ascontiguousarray(widened).data)
    elif dataclasses.is_dataclass(value):
        _update(state, [getattr(value, field.name) for field in dataclasses.fields(value)])
    elif isinstance(value, list | tuple):
        for item in value:
            _update(state, item)
    else:
        state.update(repr(value.item() if isinstance(value, np.generic) else value).encode())
    state.update(b";")
