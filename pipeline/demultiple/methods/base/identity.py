"""All that decides what a flow or a step does: its settings, and the code that they are for."""

from __future__ import annotations

import dataclasses
import functools
import inspect
import pickle
import sys
from collections.abc import Iterable, Iterator, Mapping
from importlib.metadata import entry_points
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Any

import numpy as np
from pydantic import BaseModel

from demultiple.arrays import Integers
from demultiple.axes import Axes
from demultiple.digests import digest
from demultiple.methods.base.step import Step
from demultiple.source_code import processing_code, text_digest

ENTRY_POINT = "demultiple.methods"
_OURS = ("demultiple", "pydantic", "builtins", "abc", "typing")
_BOOKKEEPING = ("__", "model_", "_abc_")  # what Python and pydantic put in a class


def identity(value: Any) -> Any:
    """`value` in a form that `digest` takes. Settings count by their own class, and not by the one
    that their field declares, as they would in a dump."""
    if isinstance(value, type | FunctionType):
        return _definition(value, [])
    if isinstance(value, BaseModel) or dataclasses.is_dataclass(value):
        fields = value if isinstance(value, BaseModel) else _fields(value)
        # Files that become companions count by what they hold for each CMP, and not by name.
        files = getattr(value, "file_settings", ()) if getattr(value, "needs_companions", 0) else ()
        return _code_of(type(value)), [(n, identity(item)) for n, item in fields if n not in files]
    if isinstance(value, Mapping):
        return len(value), [(repr(key), identity(item)) for key, item in value.items()]
    if isinstance(value, set | frozenset):
        return sorted(map(repr, value))
    return list(map(identity, value)) if isinstance(value, list | tuple) else value


def names_that_count(steps: Iterable[Step], axes: Axes) -> list[Integers]:
    """Those of the CMPs' numbers and places that the results of these `steps` depend on. The
    others can change, as binning makes them when a survey grows, and no CMP is computed again."""
    steps = list(steps)
    if any(_package_of(kind) not in _OURS for step in steps for kind in type(step).__mro__):
        return [axes.cmp, axes.places]
    return [axes.places] if any(step.draws_random_numbers for step in steps) else []


def _fields(value: Any) -> list[tuple[str, Any]]:
    return [(field.name, getattr(value, field.name)) for field in dataclasses.fields(value)]


def _code_of(kind: type) -> list[Any]:
    foreign = [base for base in kind.__mro__ if _package_of(base) not in _OURS]
    marks = [kind.__qualname__, getattr(kind, "name", None), getattr(kind, "version", None)]
    return [processing_code(), *marks, *(_definition(base, []) for base in foreign)]


def _package_of(defined: Any) -> str:
    return (defined.__module__ or "").partition(".")[0]


def _definition(value: Any, within: list[int]) -> Any:
    """What can be imported goes by its files. What a script or a notebook defines goes by its
    compiled code, and by every value that this names. `within` ends a recursion."""
    if id(value) in within:
        return within.index(id(value))
    of = functools.partial(_definition, within=[*within, id(value)])
    if isinstance(value, ModuleType):
        return value.__name__, _text_of(value)
    if isinstance(value, type | FunctionType) and _can_be_imported(value):
        return value.__module__, value.__qualname__, _installed(value)
    if isinstance(value, type):
        members = [item for item in vars(value).items() if _is_written(*item)]
        return value.__qualname__, of(value.__bases__), of(members)
    if isinstance(value, FunctionType):
        cells = inspect.getclosurevars(value).nonlocals
        used = {n: value.__globals__[n] for n in _names(value.__code__) if n in value.__globals__}
        return of([value.__code__, value.__defaults__, value.__kwdefaults__, cells, used])
    if isinstance(value, CodeType):
        return value.co_code, value.co_names, of(value.co_consts)
    for wrapped in ("fget", "func", "__wrapped__"):  # of a property, a partial, a compiled kernel
        if callable(inner := getattr(value, wrapped, None)):
            return of([inner, getattr(value, "args", None), getattr(value, "keywords", None)])
    if isinstance(value, Mapping | list | tuple):
        return list(map(of, value.items() if isinstance(value, Mapping) else value)), len(value)
    if isinstance(value, set | frozenset):
        return sorted(map(repr, value))
    if isinstance(value, str | bytes | int | float | None):
        return value
    if isinstance(value, np.ndarray) and value.dtype.kind in "biufc":
        return value.shape, value.dtype.str, digest(value)
    return of(type(value)), _state_of(value)


def _is_written(name: str, member: Any) -> bool:
    is_ours = isinstance(member, FunctionType) and _package_of(member) in _OURS
    return not is_ours and (isinstance(member, FunctionType) or not name.startswith(_BOOKKEEPING))


def _names(code: CodeType) -> Iterator[str]:
    yield from code.co_names
    for inner in code.co_consts:
        if isinstance(inner, CodeType):
            yield from _names(inner)


def _state_of(value: Any) -> str | None:
    try:
        return digest(np.frombuffer(pickle.dumps(value), np.uint8))
    except Exception:  # as for a lock or an open file, which decide no result
        return None


def _can_be_imported(defined: Any) -> bool:
    module = sys.modules.get(defined.__module__)
    is_file = defined.__module__ != "__main__" and getattr(module, "__spec__", None) is not None
    return _package_of(defined) in _OURS or (is_file and "<" not in defined.__qualname__)


@functools.cache  # It stays the code that was loaded. A reloaded module has new classes.
def _installed(defined: Any) -> list[str | None]:
    """A package of steps goes by its version and all its modules, and any other by one module."""
    package = _package_of(defined)
    entries = [e for e in entry_points(group=ENTRY_POINT) if e.module.partition(".")[0] == package]
    versions = sorted({f"{e.dist.name} {e.dist.version}" for e in entries if e.dist})
    has_steps = package not in _OURS and isinstance(defined, type) and issubclass(defined, Step)
    folders = getattr(sys.modules.get(package), "__path__", ()) if has_steps else ()
    files = sorted(file for folder in folders for file in Path(folder).rglob("*.py"))
    return [*versions, text_digest(files) if files else _text_of(sys.modules[defined.__module__])]


def _text_of(module: ModuleType) -> str | None:
    file = getattr(module, "__file__", None) or ""
    return text_digest([Path(file)]) if file.endswith(".py") and Path(file).is_file() else None
