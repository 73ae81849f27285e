"""Keeps bytes under a key, in folders that many processes and machines may share.

Each key has a file of its own, whose checksum covers the key too. So there is no index to lock,
and whatever a race, a kill or a full disk leaves behind is either right or a miss.
"""

import contextlib
import functools
import hashlib
import logging
import os
import stat
import sys
import tempfile
import uuid
from collections.abc import Iterator
from pathlib import Path

import numba
from numba.misc.appdirs import user_cache_dir

_SUFFIX = ".kernel"
_MOST_FILES = 1000  # All our kernels make about 100, for one release on one kind of processor.
_CHECKSUM_BYTES = hashlib.sha256().digest_size

log = logging.getLogger(__name__)


def read(source: Path, name: str, key: bytes) -> bytes | None:
    """What was written under `key` for a kernel of the file `source`, if it is still whole."""
    for folder in _folders(source, create=False):
        with contextlib.suppress(OSError):
            stored = (folder / _file_name(name, key)).read_bytes()
            checksum, content = stored[:_CHECKSUM_BYTES], stored[_CHECKSUM_BYTES:]
            if checksum == _checksum(key, content):
                return content
    return None


def write(source: Path, name: str, key: bytes, content: bytes) -> None:
    """Keep `content` in the first folder that takes it, and warn if none does."""
    reasons = []
    for folder in _folders(source, create=True):
        try:
            folder.mkdir(parents=True, exist_ok=True)
            _replace(folder / _file_name(name, key), _checksum(key, content) + content)
        except OSError as error:
            reasons.append(error.strerror)
        else:
            return _remove_oldest(folder)
    _warn_once(reasons[0])


def preferred_folder(source: Path) -> Path:
    chosen = numba.config.CACHE_DIR
    return Path(chosen, "demultiple") if chosen else source.parent / "__pycache__"


def _folders(source: Path, create: bool) -> Iterator[Path]:
    yield preferred_folder(source)
    users = Path(user_cache_dir("demultiple", appauthor=False), "kernels")
    if not numba.config.CACHE_DIR and users.is_absolute():  # It is not for a user with no home.
        yield users
    if private := _private_folder(create):
        yield private


def _private_folder(create: bool) -> Path | None:
    """A temporary folder that only this user can write: the cache holds code that we will run."""
    if sys.platform != "win32":
        with contextlib.suppress(OSError):
            folder = Path(tempfile.gettempdir(), f"demultiple-kernels-{os.getuid()}")
            if create:
                folder.mkdir(mode=0o700, exist_ok=True)
            status = folder.lstat()
            if status.st_uid == os.getuid() and status.st_mode == stat.S_IFDIR | 0o700:
                return folder
    return None


def _file_name(name: str, key: bytes) -> str:
    return f"{name}-{hashlib.sha256(key).hexdigest()[:24]}{_SUFFIX}"


def _checksum(key: bytes, content: bytes) -> bytes:
    return hashlib.sha256(hashlib.sha256(key).digest() + content).digest()


def _replace(file: Path, content: bytes) -> None:
    # With this suffix, the draft of a process that is killed goes in its turn, like any old file.
    draft = file.with_name(f"draft-{uuid.uuid4().hex}{_SUFFIX}")
    try:
        draft.write_bytes(content)
        draft.replace(file)
    finally:
        draft.unlink(missing_ok=True)


def _remove_oldest(folder: Path) -> None:
    """No process can tell which files another still wants, but to lose one costs only a compile."""
    with contextlib.suppress(OSError):  # Another process may be removing them too.
        files = list(folder.glob(f"*{_SUFFIX}"))
        if len(files) > _MOST_FILES:
            for file in sorted(files, key=os.path.getmtime)[:-_MOST_FILES]:
                file.unlink(missing_ok=True)


@functools.cache
def _warn_once(reason: str) -> None:
    log.warning(
        "Compiled kernels cannot be kept (%s), so each process compiles them anew. Set "
        "NUMBA_CACHE_DIR to a folder that you can write in.",
        reason,
    )
