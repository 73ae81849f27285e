"""Lets a kernel work on a block of numbers at once, where numba would not vectorise its loop.

Arrays are flat and contiguous, and no index is checked. Values add, subtract and multiply. Each
function here is written for one lane, and kernels get its form in ``vectors`` instead. If numba or
llvmlite cannot compile that, a warning is logged and they get the form here, which is several times
slower.

A block is ``BLOCK`` numbers: 16 on a processor with AVX-512, and 8 on any other. Only the rounding
of ``total`` depends on that.

Examples
--------
>>> import numpy as np
>>> from demultiple.jit import loops
>>> from demultiple.jit.lanes import BLOCK, load, store, width
>>> @loops
... def square(block):
...     for lane in range(0, BLOCK, width()):
...         store(block, lane, load(block, lane) * load(block, lane))
>>> block = np.arange(BLOCK, dtype=np.float32)
>>> square(block)
>>> block[:4].tolist()
[0.0, 1.0, 4.0, 9.0]
"""

from __future__ import annotations

import ctypes
import logging
from collections.abc import Callable
from functools import cache, cached_property, update_wrapper
from types import ModuleType
from typing import Any

import numba
import numpy as np
from numba.core.registry import cpu_target
from numpy.typing import DTypeLike

from demultiple.arrays import Floats, Integers
from demultiple.jit import part
from demultiple.jit.sizes import BLOCK, TAPS

_CACHE_LINE = 64  # bytes

log = logging.getLogger(__name__)


def aligned_zeros(rows: int, columns: int, dtype: DTypeLike) -> Floats:
    """A (row, column) array of zeros that starts on a cache line, so that no block spans two."""
    room = np.zeros(rows * columns + _CACHE_LINE, dtype)
    first = -ctypes.addressof(ctypes.c_char.from_buffer(room.data)) % _CACHE_LINE // room.itemsize
    return room[first : first + rows * columns].reshape(rows, columns)


@cache
def _vectors() -> ModuleType | None:
    """Tried when the first kernel that needs it is compiled, so a cached one costs nothing."""
    try:
        from demultiple.jit import vectors  # Even the import may fail with another numba.

        def trial(values: Floats, starts: Integers) -> None:
            vectors.prefetch(values, 0)
            vectors.store_pairs(values, 0, vectors.times_i(vectors.load_pairs(values, 0)))
            z = vectors.load_complex(values, 0)
            square = vectors.multiply_add(z, vectors.conjugate(z), vectors.zero_like(z))
            vectors.store(values, 0, vectors.over_real(square, z) - z)
            vectors.transpose(values, starts, 0, values, starts, 0)
            scaled = vectors.load(values, BLOCK) * vectors.splat(values[0])
            sums = vectors.dots(values, starts, values, starts, 0)
            vectors.store(values, 0, vectors.complex_of(sums + scaled, sums))
            values[2] = vectors.total(sums)

        values = np.tile(np.array([3, -3], np.float32), BLOCK)
        numba.njit(trial)(values, np.full(BLOCK, BLOCK, np.uint32))
        if not np.allclose(values[:3], [9 * TAPS - 9, 9 * TAPS - 9, 9 * TAPS * BLOCK]):
            raise ArithmeticError(f"a trial gave {values}")
    except Exception as error:
        reason = (str(error) or repr(error)).splitlines()[0]
        log.warning(
            "numba %s cannot compile our vector instructions, so slower code is used: %s",
            numba.__version__,
            reason,
        )
        return None
    return vectors


class _Widened:
    """In a kernel, this stands for `one_lane` or for its namesake in `vectors`."""

    def __init__(self, one_lane: Callable[..., Any]) -> None:
        self._one_lane = one_lane
        update_wrapper(self, one_lane)

    def __call__(self, *arguments: Any) -> Any:
        return self._one_lane(*arguments)

    @cached_property
    def _numba_type_(self) -> Any:
        if (vectors := _vectors()) is None:
            self._compiled = part(self._one_lane)  # Its type alone would not keep it alive.
            return numba.typeof(self._compiled)
        wide = getattr(vectors, self._one_lane.__name__)
        return cpu_target.typing_context.resolve_value_type(wide)


@_Widened
def width() -> int:
    """How many lanes of a block a value holds."""
    return 1


@_Widened
def load(array: Floats, index: int) -> Any:
    """The real numbers from ``index`` on."""
    return array[index]


@_Widened
def load_complex(array: Floats, index: int) -> Any:
    """Complex numbers whose imaginary parts are a block after the real ones."""
    return complex(array[index], array[index + BLOCK])


@_Widened
def store(array: Floats, index: int, value: Any) -> None:
    """Write a real value as ``load`` reads it."""
    array[index] = value


@_Widened
def store_complex(array: Floats, index: int, value: Any) -> None:
    """Write a complex value as ``load_complex`` reads it."""
    array[index], array[index + BLOCK] = value.real, value.imag


@_Widened
def load_pairs(array: Floats, index: int) -> Any:
    """Complex numbers whose imaginary parts each follow their real one, as numpy holds them."""
    return complex(array[index], array[index + 1])


@_Widened
def store_pairs(array: Floats, index: int, value: Any) -> None:
    """Write a complex value as ``load_pairs`` reads it."""
    array[index], array[index + 1] = value.real, value.imag


@_Widened
def complex_of(real: Any, imaginary: Any) -> Any:
    """A complex value from two real ones."""
    return complex(real, imaginary)


@_Widened
def transpose(
    source: Floats, rows: Integers, start: int, target: Floats, columns: Integers, first: int
) -> None:
    """Copy a square of a whole block by a whole block. Its rows begin at ``start`` plus each of
    ``rows``, and its columns go to ``first`` plus each of ``columns``."""
    for row in range(BLOCK):
        for column in range(BLOCK):
            target[first + columns[column] + row] = source[start + rows[row] + column]


@_Widened
def prefetch(array: Floats, index: int) -> None:
    """Ask for what will be loaded later. The index may lie beyond the array."""


@_Widened
def splat(value: Any) -> Any:
    """One number in every lane."""
    return value


@_Widened
def multiply_add(one: Any, other: Any, added: Any) -> Any:
    """``one * other + added`` for complex values, in four fused steps."""
    return one * other + added


@_Widened
def zero_like(value: Any) -> Any:
    """Zero, of the type of ``value``."""
    return type(value)(0)


@_Widened
def conjugate(value: Any) -> Any:
    """The complex conjugate."""
    return value.conjugate()


@_Widened
def times_i(value: Any) -> Any:
    """A complex value times the imaginary unit."""
    return complex(-value.imag, value.real)


@_Widened
def over_real(value: Any, divisor: Any) -> Any:
    """A complex value divided by the real part of another."""
    return complex(value.real / divisor.real, value.imag / divisor.real)


@_Widened
def total(value: Any) -> Any:
    """The sum of the lanes of a real value."""
    return value


@_Widened
def dots(values: Floats, starts: Integers, weights: Floats, rows: Integers, index: int) -> Any:
    """The sum of ``TAPS`` products: of the ``values`` from ``starts[index]`` on, and the
    ``weights`` from ``rows[index]`` on."""
    total = np.float32(0)
    for tap in range(TAPS):
        total += values[starts[index] + tap] * weights[rows[index] + tap]
    return total
