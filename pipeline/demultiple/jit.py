"""How numba kernels are compiled: free of the GIL, single-threaded, and cached on disk."""

import os
import stat
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import numba

Function = TypeVar("Function", bound=Callable[..., Any])

# Sums may be reordered, so that they vectorise; NaN and infinity keep their meaning.
_OPTIONS = {"nogil": True, "error_model": "numpy", "fastmath": {"reassoc", "contract", "arcp"}}


def kernel(function: Function) -> Function:
    """Compile `function` on first use. A kernel calls only kernels of its own file, since
    numba's cache does not notice changes in others."""
    compile_cached = numba.njit(cache=True, **_OPTIONS)
    try:
        return cast(Function, compile_cached(function))
    except RuntimeError:  # neither the install nor the user's cache folder is writable
        numba.config.CACHE_DIR = _private_cache_folder()
        return cast(Function, compile_cached(function))


def inlined(function: Function) -> Function:
    """A part of a kernel's inner loop: a call would count references to each array it is given."""
    return cast(Function, numba.njit(inline="always", **_OPTIONS)(function))


def _private_cache_folder() -> str:
    """A temporary folder that only this user can write: the cache holds code that we will run."""
    if hasattr(os, "getuid"):
        folder = Path(tempfile.gettempdir(), f"demultiple-kernels-{os.getuid()}")
        folder.mkdir(mode=0o700, exist_ok=True)
        status = folder.lstat()
        if status.st_uid == os.getuid() and status.st_mode == stat.S_IFDIR | 0o700:
            return str(folder)
    return tempfile.mkdtemp(prefix="demultiple-kernels-")
