"""Writes that outlast a power loss. An object store confirms a write only once it is safe, so most
of this is for file systems."""

from __future__ import annotations

import contextlib
import contextvars
import errno
import os
import shutil
import uuid
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any

from demultiple.files import remote, storage
from demultiple.files.systems import has_folders, path_of

_AT_ONCE = 8  # calls that only wait for storage
_CANNOT_SYNC = (errno.EINVAL, errno.ENOTSUP, errno.EBADF, errno.EACCES)  # as for folders on Windows


def write(location: str, *pieces: bytes | memoryview) -> None:
    """Replace a file. Whatever happens, it is then either the old file or the whole new one."""
    if storage.is_url(location):
        storage.write_whole(location, *pieces)
        return
    draft = Path(f"{location}.{uuid.uuid4().hex}{storage.PARTIAL}")
    try:
        draft.parent.mkdir(parents=True, exist_ok=True)
        storage.write_whole(str(draft), *pieces)
        _sync(str(draft))
        draft.replace(location)
    finally:
        draft.unlink(missing_ok=True)
    _sync(str(draft.parent))


def sync(locations: Iterable[str]) -> None:
    """Wait until these files, and their names in their folders, are on disk."""
    files = [location for location in locations if not storage.is_url(location)]
    together(_sync, [*files, *{os.path.dirname(file) for file in files}])


def start_sync(location: str) -> None:
    """Have the system begin to write a new file to disk, so that `sync` has less to wait for.
    Linux does that on this advice, and keeps in its cache what was not yet written."""
    if hasattr(os, "posix_fadvise") and not storage.is_url(location):
        with contextlib.suppress(OSError), open(location, "rb") as file:
            os.posix_fadvise(file.fileno(), 0, 0, os.POSIX_FADV_DONTNEED)


def duplicate(source: str, target: str) -> None:
    """Give `target` what `source` holds now. Where it can, this makes a hard link, which takes no
    space and is safe because our files are replaced and never changed."""
    if not storage.is_url(source):
        Path(target).parent.mkdir(parents=True, exist_ok=True)
        try:
            os.link(source, target)
        except OSError:
            shutil.copyfile(source, target)
    elif has_folders(source):  # Such servers cannot copy.
        with storage.whole_file(target) as draft:
            remote.ask(source, lambda system, path: system.get_file(path, str(draft)))
    else:
        remote.change(target, lambda system, path: system.cp_file(path_of(source), path))


def together(action: Callable[[Any], object], items: Iterable[Any]) -> None:
    """Call `action` on each item, several at a time, and again after a passing fault."""
    context = contextvars.copy_context()  # which guards the folder of a job
    with ThreadPoolExecutor(_AT_ONCE) as pool:
        list(pool.map(lambda item: context.copy().run(storage.retrying, action, item), items))


def _sync(path: str) -> None:
    try:
        descriptor = os.open(path, os.O_RDWR if os.name == "nt" else os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)
    except OSError as error:
        if error.errno not in _CANNOT_SYNC:
            raise
