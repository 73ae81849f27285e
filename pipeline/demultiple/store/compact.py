"""Keeps a task small on its way to a worker, however many CMPs it has."""

from __future__ import annotations

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from numcodecs import Zstd

from demultiple.axes import Axes

_WORTH_PACKING = 256  # numbers


class _Packed(NamedTuple):
    shape: tuple[int, ...]
    dtype: str
    steps: bytes


class Compact:
    """A base class whose long arrays of whole numbers are pickled as their compressed steps. Rows,
    CMP numbers and folds have few different steps, so they take almost no room."""

    def __getstate__(self) -> dict[str, Any]:
        return {name: _packed(value) for name, value in vars(self).items()}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update({name: _unpacked(value) for name, value in state.items()})


def _packed(value: Any) -> Any:
    if isinstance(value, Axes):
        return replace(value, **{name: _packed(own) for name, own in vars(value).items()})
    if not (
        isinstance(value, np.ndarray) and value.dtype.kind == "i" and value.size > _WORTH_PACKING
    ):
        return value
    steps = np.ascontiguousarray(np.diff(value, axis=0, prepend=0), np.int64)
    return _Packed(value.shape, value.dtype.str, Zstd(1).encode(steps))


def _unpacked(value: Any) -> Any:
    if isinstance(value, Axes):
        return replace(value, **{name: _unpacked(own) for name, own in vars(value).items()})
    if not isinstance(value, _Packed):
        return value
    steps = np.frombuffer(Zstd().decode(value.steps), np.int64).reshape(value.shape)
    return steps.cumsum(0).astype(value.dtype)
