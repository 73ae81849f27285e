"""Saves and loads a kernel's machine code, under a key of all that it was compiled from.

This takes the place of numba's cache. That one has an index which processes rewrite without a lock,
and its files do not record their key, so one kind of processor can be given another's code.
"""

import hashlib
import logging
import pickle
import sys
from collections.abc import Iterator
from pathlib import Path
from types import CodeType
from typing import Any

import llvmlite
import numba
import numpy as np
from numba.core.caching import NullCache
from numba.core.compiler import CompileResult
from numba.core.dispatcher import Dispatcher
from numba.core.serialize import dumps

from demultiple.jit import cache_files

_RECIPE = hashlib.sha256(
    b"".join(file.read_bytes() for file in sorted(Path(__file__).parent.glob("*.py")))
).hexdigest()
_VERSIONS = (sys.implementation.cache_tag, numba.__version__, llvmlite.__version__, np.__version__)
_CONSTANTS = (int, float, complex, str, bytes, tuple, np.generic, np.ndarray, type(None))

log = logging.getLogger(__name__)


class KernelCache(NullCache):
    """The cache of one function that is compiled with these `options`. numba calls its methods.
    Raises `OSError` if the function has no source file."""

    def __init__(self, function: Any, options: dict[str, bool]) -> None:
        self._function, self._options = function, options
        self._source = Path(function.__code__.co_filename).absolute()
        self._text = hashlib.sha256(self._source.read_bytes()).hexdigest()
        self._name = f"{self._source.stem}.{function.__name__.strip('<>')}"

    @property
    def cache_path(self) -> str:
        return str(cache_files.preferred_folder(self._source))

    def load_overload(self, signature: Any, context: Any) -> CompileResult | None:
        context.refresh()  # numba's runtime must be there before any code that calls it.
        try:
            key = self._key(signature, context.codegen())
            if content := cache_files.read(self._source, self._name, key):
                compiled_for, parts = pickle.loads(content)
                if compiled_for == signature:  # The key has only its name, which two may share.
                    return CompileResult._rebuild(context, *parts)
        except Exception:
            log.debug("The kernel %s could not be loaded.", self._name, exc_info=True)
        return None

    def save_overload(self, signature: Any, compiled: CompileResult) -> None:
        if compiled.library.has_dynamic_globals or not all(p.can_cache for p in compiled.lifted):
            return  # The code holds addresses in this process.
        try:
            key = self._key(signature, compiled.codegen)
            content = dumps((signature, compiled._reduce()))
            cache_files.write(self._source, self._name, key, content)
        except Exception:
            log.debug("The kernel %s could not be saved.", self._name, exc_info=True)

    def _key(self, signature: Any, codegen: Any) -> bytes:
        function = self._function
        compiler = (_VERSIONS, _RECIPE, self._options, numba.config.BOUNDSCHECK)
        source = (function.__module__, function.__qualname__, self._text, *_loaded(function, set()))
        return repr((codegen.magic_tuple(), compiler, source, signature)).encode()


def _loaded(function: Any, seen: set[Any]) -> Iterator[object]:
    """A function as this process has it, with the constants and kernels that numba builds into it.

    The file's text is not enough. It may have changed since Python read it, and a constant may come
    from another file or from a closure.
    """
    if function in seen:
        return
    seen.add(function)
    yield from _described(function.__code__, seen)
    yield from _described(function.__defaults__, seen)
    for cell in function.__closure__ or ():
        yield from _described(cell.cell_contents, seen)
    for name in _names(function.__code__):
        value = function.__globals__.get(name)
        if isinstance(value, (*_CONSTANTS, Dispatcher)):
            yield from _described(value, seen)


def _described(value: Any, seen: set[Any]) -> Iterator[object]:
    """Items whose `repr` is exact, and is the same in every process."""
    if isinstance(value, Dispatcher):
        yield from _loaded(value.py_func, seen)
    elif isinstance(value, CodeType):
        yield value.co_code, value.co_names, *_described(value.co_consts, seen)
    elif isinstance(value, tuple):
        yield [part for item in value for part in _described(item, seen)]
    elif isinstance(value, frozenset):
        yield sorted(map(repr, value))
    elif isinstance(value, np.ndarray | np.generic):
        yield value.dtype, value.shape, value.tobytes()
    else:
        yield value if isinstance(value, _CONSTANTS) else dumps(value)


def _names(code: CodeType) -> Iterator[str]:
    yield from code.co_names
    for inner in code.co_consts:
        if isinstance(inner, CodeType):
            yield from _names(inner)
