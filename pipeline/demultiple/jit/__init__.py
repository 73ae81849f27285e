"""How numba kernels are compiled: free of the GIL, single-threaded, and cached on disk.

A kernel gives the same bits whether it was just compiled or was loaded from the cache.
"""

import contextlib
from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
from llvmlite import binding as llvm
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler

from demultiple.jit.cache import KernelCache

Function = TypeVar("Function", bound=Callable[..., Any])

# Sums may be reordered, so that they vectorise; NaN and infinity keep their meaning.
_OPTIONS = {"nogil": True, "error_model": "numpy", "fastmath": {"reassoc", "contract", "arcp"}}


def kernel(function: Function) -> Function:
    """Compile a function with numba on its first use, and keep the machine code on disk.

    A kernel may call only ``lanes`` and the kernels of its own file, since the cache does not
    notice every change in other files. It checks no index. A function that has no source file is
    compiled anew in each process.

    Parameters
    ----------
    function : callable
        A function of numbers and arrays that numba can compile in nopython mode.

    Returns
    -------
    callable
        The kernel, which releases the GIL while it runs. Its sums may be reordered.

    Examples
    --------
    >>> import numpy as np
    >>> from demultiple import jit
    >>> @jit.kernel
    ... def first_difference(trace):
    ...     out = np.zeros(len(trace))
    ...     for sample in range(1, len(trace)):
    ...         out[sample] = trace[sample] - trace[sample - 1]
    ...     return out
    >>> first_difference(np.array([1.0, 4.0, 9.0]))
    array([0., 3., 5.])
    """
    return _cached(function)


def loops(function: Function) -> Function:
    """As ``kernel``, for a function that neither makes nor returns arrays.

    Prefer this. Making arrays, sorting and expressions of whole arrays each take longer to compile
    than most kernels do, and every new install waits for that.

    Parameters
    ----------
    function : callable
        Loops over arrays that it is given. It returns numbers, or writes into those arrays.

    Returns
    -------
    callable
        The kernel, which counts no references to arrays.

    Examples
    --------
    >>> import numpy as np
    >>> from demultiple import jit
    >>> @jit.loops
    ... def integrate(trace):
    ...     for sample in range(1, len(trace)):
    ...         trace[sample] += trace[sample - 1]
    >>> trace = np.ones(3)
    >>> integrate(trace)
    >>> trace
    array([1., 2., 3.])
    """
    return _cached(function, _nrt=False)


def part(function: Function) -> Function:
    """As `loops`, for a function that only kernels call. It compiles sooner, since it gets no
    machine code apart from theirs."""
    return cast(Function, _compile(function, no_cpython_wrapper=True, _nrt=False))


def _cached(function: Function, **options: bool) -> Function:
    compiled = _compile(function, **options)
    with contextlib.suppress(OSError):  # There is no source file to key the cache on.
        compiled._cache = KernelCache(function, options)
    return cast(Function, compiled)


def _compile(function: Callable[..., Any], **options: bool) -> Any:
    options |= {"no_cfunc_wrapper": True}
    return numba.njit(pipeline_class=_SelfContainedCompiler, **options, **_OPTIONS)(function)


def inlined(function: Function) -> Function:
    """A part of a kernel's inner loop: a call would count references to each array it is given."""
    return cast(Function, numba.njit(inline="always", **_OPTIONS)(function))


class _SelfContainedLibrary(JITCodeLibrary):
    """Machine code that calls only its own copies of other kernels and of numpy's functions.

    numba copies each callee into its caller and optimises it again there, which may reorder its
    sums. The copies share one name, so the process would use whichever it met first: the original
    after compiling, but some caller's copy after loading from the cache.

    The code is optimised once, where numba would do so three times, and its loops are not unrolled.
    It then compiles in two thirds of the time, and runs as fast.
    """

    def add_ir_module(self, module: Any) -> None:
        for function in module.functions:
            if function.name.startswith("_ZN7cpython"):  # It only unpacks Python's arguments.
                function.attributes.add("noinline")
                function.attributes.add("optnone")
        super().add_ir_module(module)

    def _optimize_functions(self, module: Any) -> None:
        module.data_layout = self._codegen._data_layout

    def _optimize_final_module(self) -> None:
        for function in self._final_module.functions:
            # numba finds its reference counting by name, so those functions stay shared.
            copied = function.linkage == llvm.Linkage.linkonce_odr
            if copied and not function.name.startswith("NRT_"):
                function.linkage = llvm.Linkage.internal
        builder = self._pass_builder()
        passes = builder.getModulePassManager()
        passes.add_refprune_pass()
        passes.run(self._final_module, builder)

    def _pass_builder(self) -> Any:
        tuning = llvm.create_pipeline_tuning_options(speed_level=2)
        tuning.loop_vectorization, tuning.loop_unrolling = True, False
        return llvm.create_pass_builder(self._codegen._tm, tuning)


class _PartLibrary(_SelfContainedLibrary):
    """Keeps its code for kernels to copy. Its own copy is then marked as unused, and is dropped."""

    def _optimize_final_module(self) -> None:
        self._shared_module = self._final_module.clone()
        for module in (self._shared_module, self._final_module):
            for function in module.functions:
                if not function.is_declaration and function.linkage == llvm.Linkage.external:
                    function.linkage = llvm.Linkage.linkonce_odr
        passes = llvm.create_new_module_pass_manager()
        passes.add_global_dead_code_eliminate_pass()
        passes.run(self._final_module, self._pass_builder())


class _SelfContainedCompiler(Compiler):
    def compile_extra(self, function: Callable[..., Any]) -> Any:
        codegen = self.state.targetctx.codegen()
        library = _PartLibrary if self.state.flags.no_cpython_wrapper else _SelfContainedLibrary
        self.state.library = library(codegen, function.__qualname__)
        self.state.library.enable_object_caching()
        return super().compile_extra(function)
