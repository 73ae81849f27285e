"""The one way to a file that has a URL. Each call waits out an outage, and each write is guarded.

Only those calls of fsspec are made that take a name as it is. Its `rm`, `cat`, `get`, `put`,
`copy`, `mv` and `open_files` take any name with *, ? or [ for a pattern.
"""

from __future__ import annotations

import contextlib
import posixpath
import uuid
from collections.abc import Callable, Iterator
from contextvars import ContextVar
from functools import partial
from typing import Any

from demultiple.errors import InputError
from demultiple.files.faults import RefusedError, Value, at_server
from demultiple.files.locations import is_chained, is_url, is_web, shown
from demultiple.files.systems import filesystem, has_folders, on_s3, reached

PARTIAL = ".partial"  # the suffix of files that are still being written, ours and zarr's
_REMOVED_AT_ONCE = 1000  # the most that S3 takes in one request

Request = Callable[[Any, str], Value]  # of a file system and a path in it
_guard: ContextVar[tuple[str, Callable[[], None]] | None] = ContextVar("guard", default=None)


def ask(location: str, request: Request[Value], *, wait: bool = True) -> Value:
    """Make a request that changes nothing."""
    if not is_url(location):
        return request(*filesystem(location))
    return at_server(location, partial(_send, location, request), wait=wait)


def change(location: str, request: Request[Value]) -> Value:
    """Make a request that writes or removes, if the guard of its folder allows that."""
    if is_web(location) or is_chained(location):
        what = "a web address" if is_web(location) else "a chained URL"
        raise InputError(f"cannot write {shown(location)}: {what} can only be read")

    def guarded_request() -> Value:
        if (guard := _guard.get()) and f"{location}/".startswith(f"{guard[0]}/"):
            guard[1]()
        return _send(location, request)

    return at_server(location, guarded_request)


def _send(location: str, request: Request[Value]) -> Value:
    with reached(location) as (system, path):
        return request(system, path)


def replace(location: str, write: Request[object]) -> None:
    """Have `write` make a file, which appears whole or not at all. Its folder need not exist."""
    suffix = f".{uuid.uuid4().hex}{PARTIAL}"  # for all attempts, so that an outage leaves no draft
    change(location, partial(_by_draft, write, suffix) if has_folders(location) else write)


def _by_draft(write: Request[object], suffix: str, system: Any, path: str) -> None:
    draft = path + suffix
    system.makedirs(posixpath.dirname(path), exist_ok=True)
    try:
        write(system, draft)
        system.mv(draft, path)
    except Exception:
        with contextlib.suppress(Exception):  # the first fault is the one to tell
            system.rm_file(draft)
        raise


@contextlib.contextmanager
def guarded(folder: str, check: Callable[[], None]) -> Iterator[None]:
    """In this block and thread, call `check` before each attempt to change the URL `folder`."""
    token = _guard.set((folder, check))
    try:
        yield
    finally:
        _guard.reset(token)


def remove(location: str) -> None:
    """Remove a file, or a folder with all in it."""
    found = ask(location, lambda system, path: system.find(path, withdirs=True, detail=True))
    folders = [path for path, info in found.items() if info.get("type") == "directory"]
    files = sorted(found.keys() - folders)
    remove_files = _remove_objects if on_s3(location) else _remove_files
    for first in range(0, len(files), _REMOVED_AT_ONCE):
        change(location, partial(remove_files, files[first : first + _REMOVED_AT_ONCE]))
    if not on_s3(location):  # whose folders go with their files
        for folder in sorted(folders, reverse=True):
            with contextlib.suppress(FileNotFoundError):
                change(location, partial(_remove_folder, folder))


def _remove_files(paths: list[str], system: Any, _: str) -> None:
    for path in paths:
        with contextlib.suppress(FileNotFoundError):
            system.rm_file(path)


def _remove_objects(paths: list[str], system: Any, _: str) -> None:
    objects = [{"Key": system.split_path(path)[1]} for path in paths]
    bucket = system.split_path(paths[0])[0]
    done = system.call_s3("delete_objects", Bucket=bucket, Delete={"Objects": objects})
    for failed in done.get("Errors", ()):
        kind = RefusedError if failed.get("Code") == "AccessDenied" else OSError
        raise kind(f"cannot remove {failed['Key']}: {failed.get('Message')}")


def _remove_folder(path: str, system: Any, _: str) -> None:
    if system.exists(path):
        system.rmdir(path)
