"""The one way to a file that has a URL. Each call waits out an outage, and each write is guarded.

Only those calls of fsspec are made that take a name as it is. Its `rm`, `cat`, `get`, `put`,
`copy`, `mv` and `open_files` take any name with *, ? or [ for a pattern.
"""

from __future__ import annotations

import contextlib
import re
from collections.abc import Callable, Iterator
from contextvars import ContextVar
from functools import partial
from typing import Any

import fsspec

from demultiple.errors import InputError
from demultiple.files.faults import Value, at_server
from demultiple.files.locations import is_url, is_web, shown

_OPTIONS = {"use_listings_cache": False}  # other processes write there too
_REMOVED_AT_ONCE = 1000  # the most that S3 takes in one request

Request = Callable[[Any, str], Value]  # of a file system and a path in it
_guard: ContextVar[tuple[str, Callable[[], None]] | None] = ContextVar("guard", default=None)


def filesystem(location: str) -> tuple[Any, str]:
    """Find the fsspec file system of a location.

    Parameters
    ----------
    location : str
        A path or URL.

    Returns
    -------
    system : fsspec.AbstractFileSystem
        The file system.
    path : str
        The path within it.
    """
    if not is_url(location):
        return fsspec.filesystem("file"), location
    try:
        if is_web(location):
            from demultiple.files.web import WebFileSystem

            return WebFileSystem(**_OPTIONS), location
        system, path = fsspec.url_to_fs(location, **_OPTIONS)
    except (ImportError, ValueError) as error:
        extra = "http" if is_web(location) else "s3" * location.startswith("s3:")
        missing = extra and isinstance(error, ImportError)
        hint = f" Install the extra: pip install 'demultiple[{extra}]'" * bool(missing)
        raise InputError(f"cannot open {shown(location)}: {error}.{hint}") from None
    # FTP, SFTP and others cut a name at ? or #, and so would reach another file.
    tail = re.match(r"[^/]*//[^/]*/[^?#]*([?#].*)", location)
    was_cut = tail and "::" not in location and not re.search("[?#]", path)
    return system, path + tail[1] if tail and was_cut else path


def is_s3(system: Any) -> bool:
    return hasattr(system, "call_s3")


def ask(location: str, request: Request[Value], *, wait: bool = True) -> Value:
    """Make a request that changes nothing."""
    system, path = filesystem(location)
    if not is_url(location):
        return request(system, path)
    return at_server(location, lambda: request(system, path), wait=wait)


def change(location: str, request: Request[Value]) -> Value:
    """Make a request that writes or removes, if the guard of its folder allows that."""
    if is_web(location):
        raise InputError(f"cannot write {shown(location)}: a web address can only be read")

    def guarded_request(system: Any, path: str) -> Value:
        if (guard := _guard.get()) and f"{location}/".startswith(f"{guard[0]}/"):
            guard[1]()
        return request(system, path)

    return ask(location, guarded_request)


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
    for first in range(0, len(files), _REMOVED_AT_ONCE):
        batch = files[first : first + _REMOVED_AT_ONCE]
        change(location, partial(_remove_files, batch))
    if not is_s3(filesystem(location)[0]):  # whose folders go with their files
        for folder in sorted(folders, reverse=True):
            with contextlib.suppress(FileNotFoundError):
                change(location, partial(_remove_folder, folder))


def _remove_files(paths: list[str], system: Any, _: str) -> None:
    if not is_s3(system):
        for path in paths:
            with contextlib.suppress(FileNotFoundError):
                system.rm_file(path)
        return
    objects = [{"Key": system.split_path(path)[1]} for path in paths]
    bucket = system.split_path(paths[0])[0]
    done = system.call_s3("delete_objects", Bucket=bucket, Delete={"Objects": objects})
    for failed in done.get("Errors", ()):
        raise OSError(f"cannot remove {failed['Key']}: {failed.get('Message')}")


def _remove_folder(path: str, system: Any, _: str) -> None:
    if system.exists(path):
        system.rmdir(path)
