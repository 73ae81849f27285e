"""Digests of the package's own source, by which a rerun tells that other code made a result."""

import functools
from collections.abc import Iterable
from pathlib import Path

import xxhash

_PACKAGE = Path(__file__).parent
_READING = ("formats", "runs/ingestion", "gathers.py", "digests.py", "version.py")
# What is not listed counts, so that a new module cannot be forgotten.
_NOT_PROCESSING = (
    "cli",
    "engine",
    "files",
    "formats",
    "jobs",
    "moved.py",
    "plots.py",
    "reporting",
    "store",
    "synthetic",
    "viewer",
)


@functools.cache  # A process that lives on still runs the code that it loaded.
def reading_code() -> str:
    """Of the code that decides what is read from a seismic file."""
    return text_digest(file for file in _modules() if _is_in(file, _READING))


@functools.cache
def processing_code() -> str:
    """Of the code that decides the samples and the metrics of a result."""
    return text_digest(file for file in _modules() if not _is_in(file, _NOT_PROCESSING))


@functools.cache
def all_code() -> str:
    """Of all the code, with the templates of the report."""
    return text_digest([*_modules(), *sorted(_PACKAGE.glob("reporting/templates/*.*"))])


def text_digest(files: Iterable[Path]) -> str:
    """The same on systems that end their lines differently."""
    state = xxhash.xxh3_64()
    for file in files:
        state.update(file.read_bytes().replace(b"\r\n", b"\n") + b"\0")
    return state.hexdigest()


@functools.cache
def _modules() -> list[Path]:
    return sorted(_PACKAGE.rglob("*.py"), key=lambda file: file.parts)


def _is_in(file: Path, places: tuple[str, ...]) -> bool:
    name = file.relative_to(_PACKAGE).as_posix() + "/"
    return name.startswith(tuple(f"{place}/" for place in places))
