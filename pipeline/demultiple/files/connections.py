"""Servers that take a login and then one request at a time, as those of FTP and SFTP do.

fsspec logs in anew for each request to FTP. For SFTP it keeps a connection for every thread that
ever ran, and never makes a broken one again. Here a request borrows an idle connection.
"""

from __future__ import annotations

import atexit
import contextlib
import io
import os
import posixpath
import threading
import time
from collections.abc import Callable, Iterator
from typing import Any
from urllib.parse import unquote, urlsplit

from fsspec.spec import AbstractBufferedFile, AbstractFileSystem

CONNECT_S, ANSWER_S = 15, 60
_IDLE_S = 30  # Servers hang up on a client that is idle for some minutes.
_BLOCK_BYTES = 2**22

_lock = threading.Lock()
_idle: dict[tuple[int, str], list[tuple[Connection, float]]] = {}  # by process and server


class Connection(AbstractFileSystem):
    """A subclass defines `info`, `ls`, `_read`, `_write`, `mv`, `_rm`, `_mkdir` and `rmdir`, and
    raises the `OSError` that fits. fsspec's own `exists`, `isdir` and `find` take every error for
    a missing file, and so would make an outage look like lost work."""

    cachable = False
    root_marker = "/"

    @classmethod
    def _strip_protocol(cls, path: str) -> str:
        """All that follows the host is the name, ? and # too."""
        if "://" in path and not path.startswith("/"):
            path = path.partition("://")[2].partition("/")[2]
        return "/" + path.strip("/")

    @staticmethod
    def _get_kwargs_from_urls(url: str) -> dict[str, Any]:
        parts = urlsplit(url)
        login = {"username": parts.username, "password": parts.password}
        given = {key: unquote(value) for key, value in login.items() if value}
        return given | {"host": parts.hostname} | ({"port": parts.port} if parts.port else {})

    def close(self) -> None:
        raise NotImplementedError

    def exists(self, path: str, **_: Any) -> bool:
        return self._type_of(path) is not None

    def isdir(self, path: str) -> bool:
        return self._type_of(path) == "directory"

    def find(self, path: str, *, withdirs: bool = False, detail: bool = False, **_: Any) -> Any:
        found, waiting = {}, []
        with contextlib.suppress(FileNotFoundError):
            waiting.append(self.info(path))
        while waiting:
            entry = waiting.pop()
            if entry["type"] == "directory":
                waiting += self.ls(entry["name"], detail=True)
            if withdirs or entry["type"] != "directory":
                found[entry["name"]] = entry
        return found if detail else sorted(found)

    def makedirs(self, path: str, exist_ok: bool = True) -> None:
        if path == "/" or self.isdir(path):
            return
        self.makedirs(posixpath.dirname(path))
        try:
            self._mkdir(path)
        except OSError:
            if not self.isdir(path):  # as it is if another task was quicker
                raise

    def cat_file(
        self, path: str, start: int | None = None, end: int | None = None, **_: Any
    ) -> bytes:
        return self._read(path, [slice(start, end)])[0]

    def cat_ranges(
        self, paths: list[str], starts: list[int], ends: list[int], **_: Any
    ) -> list[bytes]:
        if len(set(paths)) != 1:
            return list(map(self.cat_file, paths, starts, ends))
        return self._read(paths[0], list(map(slice, starts, ends)))

    def pipe_file(self, path: str, value: bytes, **_: Any) -> None:
        self._write(path, io.BytesIO(value))

    def put_file(self, lpath: str, rpath: str, *_: Any, **__: Any) -> None:
        with open(lpath, "rb") as file:
            self._write(rpath, file)

    def _open(self, path: str, mode: str = "rb", **_: Any) -> AbstractBufferedFile:
        return _File(self, path, mode, block_size=_BLOCK_BYTES)

    def _read(self, path: str, parts: list[slice]) -> list[bytes]:
        raise NotImplementedError

    def _type_of(self, path: str) -> str | None:
        try:
            return str(self.info(path)["type"])
        except FileNotFoundError:
            return None


class _File(AbstractBufferedFile):
    def _fetch_range(self, start: int, end: int) -> bytes:
        return bytes(self.fs.cat_file(self.path, start, end))

    def _upload_chunk(self, final: bool = False) -> bool:
        """False has fsspec keep what is written, until all of it can be sent."""
        if final:
            self.fs.pipe_file(self.path, self.buffer.getvalue())
        return final


@contextlib.contextmanager
def borrowed(server: str, connect: Callable[[], Connection]) -> Iterator[Connection]:
    """A connection to `server` that no other thread is using."""
    key = os.getpid(), server
    _close_idle(_IDLE_S)
    with _lock:
        connection = _idle[key].pop()[0] if _idle.get(key) else None
    connection, is_sound = connection or connect(), False
    try:
        yield connection
        is_sound = True
    except FileNotFoundError:
        is_sound = True
        raise
    except (ConnectionError, TimeoutError):
        _close_idle(0, server)  # They have most likely broken too.
        raise
    finally:
        if is_sound:
            with _lock:
                _idle.setdefault(key, []).append((connection, time.monotonic()))
        else:
            connection.close()


@atexit.register
def _close_idle(seconds: float = 0, server: str | None = None) -> None:
    """Close those that have been idle for so long, to one server or to all."""
    old, latest = [], time.monotonic() - seconds
    with _lock:
        for (process, name), idle in _idle.items():
            while (
                process == os.getpid() and server in (None, name) and idle and idle[0][1] <= latest
            ):
                old.append(idle.pop(0)[0])
    for connection in old:
        connection.close()
