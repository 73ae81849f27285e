"""Reads, writes and lists files by path or fsspec URL.

A *location* is a path or a URL as a plain string, and is never a pattern. `PathLike` is the type of
a string or a path object, and `Paths` that of one or a sequence of them.

>>> from demultiple.files import storage
>>> file = storage.join("https://example.org/north?signature=secret", "line.sgy")
>>> file
'https://example.org/north/line.sgy?signature=secret'
>>> storage.unsigned(file), storage.name_of(file)
('https://example.org/north/line.sgy', 'line.sgy')
"""

from __future__ import annotations

import contextlib
import json
import os
import tempfile
import uuid
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import xxhash

from demultiple.arrays import Bytes
from demultiple.errors import InputError
from demultiple.files import remote
from demultiple.files.faults import retrying
from demultiple.files.locations import (
    PathLike,
    Paths,
    beside,
    is_url,
    is_web,
    join,
    locate,
    locate_all,
    name_of,
    parent,
    shown,
    unsigned,
)
from demultiple.files.redaction import redacted
from demultiple.files.remote import PARTIAL
from demultiple.files.systems import filesystem, path_of

__all__ = [
    "PathLike",
    "Paths",
    "beside",
    "filesystem",
    "is_url",
    "join",
    "locate",
    "locate_all",
    "name_of",
    "parent",
    "redacted",
    "retrying",
    "shown",
    "unsigned",
]

UNDATED = "undated"  # starts the mark of a file whose storage keeps no record of changes

# Not the time of the last change of status, which chown and chmod also set.
_CHANGE_MARKS = (
    "mtime",
    "ETag",
    "etag",
    "LastModified",
    "updated",
    "Last-Modified",
    "Content-MD5",
    "Digest",
    "last_modified",
    "modify",
    "modificationTime",
)
_SAMPLED_PIECES, _LOCAL_PIECE_BYTES, _REMOTE_PIECE_BYTES = 16, 2**16, 2**12
_SIZES_AT_ONCE = 256  # all of which are asked for again after an outage

_json_on_web: set[str] = set()  # the addresses that have sent this process a JSON object


def exists(location: str) -> bool:
    return bool(remote.ask(location, lambda system, path: system.exists(path)))


def is_folder(location: str) -> bool:
    """A web server lists no folders, so there only a zarr store is known for one."""
    if is_web(location):
        try:
            return "zarr_format" in read_json(join(location, "zarr.json"))
        except (FileNotFoundError, ValueError):
            return False
    return bool(remote.ask(location, lambda system, path: system.isdir(path)))


def listing(location: str) -> list[str]:
    """The names in a folder, but for half-written files; none if there is no such folder."""
    try:
        entries = remote.ask(location, lambda system, path: system.ls(path, detail=False))
    except FileNotFoundError:
        return []
    own = path_of(location)
    names = (entry.rstrip("/") for entry in entries if entry.rstrip("/") != own)
    return sorted(os.path.basename(name) for name in names if not name.endswith(PARTIAL))


def file_sizes(location: str) -> Iterator[tuple[str, int]]:
    """The name and size of each file in a folder."""
    with contextlib.suppress(FileNotFoundError):
        if is_url(location):
            files = remote.ask(location, lambda system, path: system.ls(path, True))
            yield from ((os.path.basename(file["name"]), file["size"]) for file in files)
        else:
            with os.scandir(location) as entries:
                yield from ((entry.name, entry.stat().st_size) for entry in entries)


def sizes_on_web(urls: list[str]) -> Iterator[int | None]:
    """The size of each of these files of one web server, or None if it has no such file."""
    for first in range(0, len(urls), _SIZES_AT_ONCE):
        some = urls[first : first + _SIZES_AT_ONCE]
        yield from remote.ask(some[0], lambda system, _: system.sizes_of(some))  # noqa: B023


def size_of(location: str) -> int:
    """The size of an input file in bytes. Raises an `InputError` if there is no such file."""
    return int(_info(location)["size"])


def has_ranges(location: str) -> bool:
    """Whether a part of a file can be read without all that comes before it."""
    return not is_web(location) or bool(_info(location)["ranges"])


def describe(location: str) -> tuple[int, str]:
    """The size of an input file in bytes, and a mark that changes when the file does.

    A time can be put back, and a web server may give none, so the mark also has a digest of pieces
    from all over the file. An object store's tag needs no such help.
    """
    info = _info(location)
    size, marks = int(info["size"]), [str(info[key]) for key in _CHANGE_MARKS if info.get(key)]
    if not is_web(location) and {"ETag", "etag"} & info.keys():
        return size, " ".join([str(size), *marks])
    if is_url(location) and info.get("created"):  # such stores make a new file at each write
        marks.append(str(info["created"]))
    sample = _sample(location, size, _SAMPLED_PIECES if info.get("ranges", True) else 1)
    return size, " ".join([*(marks or [UNDATED]), str(size), sample])


def _info(location: str) -> dict[str, Any]:
    with _reading(location):
        real = location if is_url(location) else os.path.realpath(location)
        info = remote.ask(real, lambda system, path: dict(system.info(path)))
    if info["type"] != "file":
        what = "a folder" if info["type"] == "directory" else "not a regular file"
        raise InputError(f"{shown(location)} is {what}")
    return info


def _sample(location: str, size: int, pieces: int) -> str:
    """A digest of evenly spread pieces, which are all of a file that is small enough."""
    length = min(_REMOTE_PIECE_BYTES if is_url(location) else _LOCAL_PIECE_BYTES, size)
    count = min(pieces, -(-size // max(length, 1)))
    starts = [(size - length) * n // max(count - 1, 1) for n in range(count)]
    sampled = bytearray(count * length)
    with _reading(location):
        read_ranges(location, starts, [start + length for start in starts], memoryview(sampled))
    return xxhash.xxh3_64_hexdigest(sampled)


@contextlib.contextmanager
def _reading(location: str) -> Iterator[None]:
    try:
        yield
    except FileNotFoundError:
        raise InputError(f"{shown(location)}: no such file") from None
    except OSError as error:
        reason = redacted(error.strerror or str(error))
        raise InputError(f"{shown(location)} cannot be read: {reason}") from None


def read_range(location: str, start: int, stop: int) -> bytes:
    """Bytes `start` to `stop`, or as many of them as the file holds."""
    if start >= stop:
        return b""
    try:
        return bytes(remote.ask(location, lambda fs, at: fs.cat_file(at, start=start, end=stop)))
    except PermissionError as error:
        reason = redacted(error.strerror or str(error)) if is_url(location) else "permission denied"
        raise InputError(f"{shown(location)} cannot be read: {reason}") from None


def read_ranges(location: str, starts: list[int], stops: list[int], out: memoryview) -> None:
    """Fill `out` with the given ranges of a file, end to end."""

    def fetch(system: Any, path: str) -> list[bytes]:
        pieces = system.cat_ranges([path] * len(starts), starts, stops, on_error="raise")
        for piece in pieces:
            if isinstance(piece, Exception):  # older releases of fsspec ignore `on_error`
                raise piece
        return list(pieces)

    filled = 0
    if is_url(location):
        for piece in remote.ask(location, fetch):
            out[filled : filled + len(piece)] = piece
            filled += len(piece)
    else:
        with open(location, "rb") as file:
            for start, stop in zip(starts, stops, strict=True):
                file.seek(start)
                filled += file.readinto(out[filled : filled + stop - start])
    if filled != len(out):
        raise InputError(f"{shown(location)} became shorter while it was being read")


def read_whole(location: str) -> Bytes:
    if is_url(location):
        fetched = remote.ask(location, lambda system, path: system.cat_file(path))
        return np.frombuffer(bytearray(fetched), np.uint8)
    with open(location, "rb") as file:
        content = np.empty(os.fstat(file.fileno()).st_size, np.uint8)
        return content[: file.readinto(content.data)]


def read_part(location: str, start: int, stop: int | None = None) -> Bytes:
    """`read_whole(location)[start:stop]`, without reading the rest."""
    if is_url(location):
        fetched = remote.ask(location, lambda fs, path: fs.cat_file(path, start=start, end=stop))
        return np.frombuffer(bytearray(fetched), np.uint8)
    with open(location, "rb") as file:
        wanted = range(os.fstat(file.fileno()).st_size)[start:stop]
        file.seek(wanted.start)
        content = np.empty(len(wanted), np.uint8)
        return content[: file.readinto(content.data)]


def read_json(location: str) -> Any:
    """Raises FileNotFoundError if there is no such file, and ValueError if it is not JSON.

    Asked for a name that it does not have, a web server may refuse, fail, or send another file of
    any size. So there the first byte must be that of a JSON object. Once it has been, a failure is
    no longer taken for a missing file.
    """
    if is_web(location) and location not in _json_on_web:
        try:
            first = remote.ask(location, lambda fs, url: fs.cat_file(url, 0, 1), wait=False)
        except OSError:
            first = b""
        if first != b"{":
            raise FileNotFoundError(shown(location))
        _json_on_web.add(location)
    return json.loads(remote.ask(location, lambda system, path: system.cat_file(path)))


def write_whole(location: str, *pieces: bytes | memoryview) -> None:
    """Replace a file in one step."""
    if is_url(location):
        remote.replace(location, lambda system, path: system.pipe_file(path, b"".join(pieces)))
        return
    draft = Path(f"{location}.{uuid.uuid4().hex}{PARTIAL}")
    try:
        draft.parent.mkdir(exist_ok=True)
        with draft.open("wb") as file:
            file.writelines(pieces)
        draft.replace(location)
    except BaseException:
        draft.unlink(missing_ok=True)
        raise


def remove(location: str) -> None:
    with contextlib.suppress(FileNotFoundError):
        remote.remove(location) if is_url(location) else _remove_local(Path(location))


def _remove_local(path: Path) -> None:
    if path.is_dir() and not path.is_symlink():
        for child in path.iterdir():
            _remove_local(child)
        path.rmdir()
    else:
        path.unlink()


@contextlib.contextmanager
def whole_file(location: str) -> Iterator[Path]:
    """A local path to write to. It becomes `location` when the block ends without an error."""
    folder = Path(tempfile.gettempdir()) if is_url(location) else Path(location).parent
    draft = folder / f".demultiple-{uuid.uuid4().hex}{PARTIAL}"
    try:
        folder.mkdir(parents=True, exist_ok=True)
        draft.touch()
    except OSError as error:
        raise InputError(f"cannot write {shown(location)}: {error.strerror}") from None
    try:
        yield draft
        if is_url(location):
            remote.replace(location, lambda system, path: system.put_file(str(draft), path))
        else:
            draft.replace(location)
    finally:
        draft.unlink(missing_ok=True)


def write_text(location: str, text: str) -> None:
    with whole_file(location) as draft:
        draft.write_text(text, encoding="utf-8", errors="backslashreplace")
