"""Keeps two jobs from writing one folder at once.

On a file system the kernel holds the lock, and drops it when its holder dies. Storage with a URL
has no such thing: there the holder renews a lease, which lapses if it stops. A holder that was only
cut off may then come back, so it reads the lease again before each write.
"""

from __future__ import annotations

import contextlib
import errno
import json
import logging
import os
import socket
import threading
import time
import uuid
from collections.abc import Iterator
from dataclasses import dataclass
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

import filelock
import psutil

from demultiple.errors import DemultipleError, InputError, RunError
from demultiple.files import remote, storage
from demultiple.files.systems import has_folders, on_s3

_LOCK, _HOLDER = ".lock", ".holder.json"
LEASE_S = 60

log = logging.getLogger(__name__)


class LostClaimError(RunError):
    """The folder has passed to another job."""


@dataclass(frozen=True)
class Claim:
    """Proof of holding `folder`. Tasks check it before they write, so that those of a job that
    died cannot spoil the work of the next."""

    folder: str
    token: str

    @property
    def file(self) -> str:
        return storage.join(self.folder, _HOLDER)

    def check(self) -> None:
        if _holder(self.file).get("token") != self.token:
            raise LostClaimError(
                f"this job no longer holds {storage.shown(self.folder)}, and has stopped writing "
                "there"
            )

    @contextlib.contextmanager
    def writing(self) -> Iterator[None]:
        """A block that writes in the folder. The claim is checked before it, or on object storage
        before each of its writes."""
        if not storage.is_url(self.folder):
            self.check()
        with remote.guarded(self.folder, self.check):
            yield


@contextlib.contextmanager
def holding(folder: str) -> Iterator[Claim]:
    """Hold `folder`, making it if need be. One that is made and left empty is removed again."""
    claim = Claim(folder, uuid.uuid4().hex)
    with _leased(claim) if storage.is_url(folder) else _locked(claim), claim.writing():
        yield claim


def _release(claim: Claim) -> None:
    with contextlib.suppress(OSError, DemultipleError), claim.writing():
        storage.remove(claim.file)


@contextlib.contextmanager
def _locked(claim: Claim) -> Iterator[None]:
    folder = Path(claim.folder)
    is_new, lock = not folder.exists(), filelock.FileLock(folder / _LOCK, blocking=False)
    try:
        folder.mkdir(parents=True, exist_ok=True)
        lock.acquire()
    except filelock.Timeout:
        raise _busy(claim, "") from None
    except OSError as error:
        raise InputError(f"cannot write {storage.shown(claim.folder)}: {error.strerror}") from None
    try:
        storage.write_text(claim.file, _describe(claim, time.time()))
        yield
    finally:
        _release(claim)
        _unlock(lock, folder, remove_if_empty=is_new)


def _unlock(lock: filelock.BaseFileLock, folder: Path, *, remove_if_empty: bool) -> None:
    """The lock's file goes while it is held, since later it may be another job's. The folder goes
    after that: NFS keeps an open file under another name, and Windows does not remove one, which
    filelock does there. A folder that stays does no harm, so no fault here hides the job's own."""
    is_empty = False
    with contextlib.suppress(OSError):
        is_empty = remove_if_empty and set(storage.listing(str(folder))) <= {_LOCK}
        if is_empty:
            for file in [*folder.glob(f"*{storage.PARTIAL}"), folder / _LOCK]:
                file.unlink()
    lock.release()
    if is_empty:
        with contextlib.suppress(OSError):
            folder.rmdir()


@contextlib.contextmanager
def _leased(claim: Claim) -> Iterator[None]:
    since, stop = time.time(), threading.Event()
    try:
        is_new = has_folders(claim.folder) and not storage.exists(claim.folder)
        _take(claim, since)
    except OSError as error:
        reason = storage.redacted(str(error))
        raise InputError(f"cannot write {storage.shown(claim.folder)}: {reason}") from None
    renewer = threading.Thread(target=_keep, args=(claim, since, stop), daemon=True)
    renewer.start()
    try:
        yield
    finally:
        stop.set()
        renewer.join(LEASE_S / 6)
        _release(claim)
        if is_new:
            with contextlib.suppress(OSError):  # as when it is not empty
                remote.ask(claim.folder, lambda system, path: system.rmdir(path), wait=False)


def _take(claim: Claim, since: float) -> None:
    version = _version(claim.file)
    if holder := _holder(claim.file):
        left = holder["renewed"] + LEASE_S - time.time()
        if left > 0 and not _died_here(holder):
            raise _busy(claim, f" If that job is dead, its hold lapses in {left:.0f} s.")
    _write_lease(claim, since, version)
    if _holder(claim.file).get("token") != claim.token:
        raise _busy(claim, "")
    if has_folders(claim.folder):
        _try_replacing(claim, since)


def _try_replacing(claim: Claim, since: float) -> None:
    """Some servers rename no file onto another. Find that out before any work is done."""
    try:
        with claim.writing():
            _write_lease(claim, since, "")
    except OSError as error:
        _release(claim)
        raise OSError(f"its server does not replace a file by renaming another: {error}") from None


def _keep(claim: Claim, since: float, stop: threading.Event) -> None:
    """Renew the lease until told to stop, whatever goes wrong, unless another job has taken it."""
    pause = LEASE_S / 6
    while not stop.wait(pause):
        try:
            version = _version(claim.file)
            claim.check()
            _write_lease(claim, since, version)
            pause = LEASE_S / 6
        except LostClaimError:
            return
        except Exception as error:
            log.debug("the lease was not renewed: %s", storage.redacted(str(error)))
            pause = LEASE_S / 60


def _version(file: str) -> str | None:
    """The tag of a file on S3, "" on storage that has none, and None if there is no such file."""
    try:
        return remote.ask(
            file, lambda system, path: system.info(path).get("ETag", "") * on_s3(file)
        )
    except FileNotFoundError:
        return None


def _write_lease(claim: Claim, since: float, version: str | None) -> None:
    """Write nothing if the file is no longer that `version`: a request that an outage has held up
    must not replace the lease of a job that came meanwhile."""

    def write(system: Any, path: str) -> None:
        lease, is_new = _describe(claim, since).encode(), version is None
        condition = {"IfMatch": version} if version else {"mode": "create"} if is_new else {}
        try:
            system.pipe_file(path, lease, **condition)
        except OSError as error:
            if error.errno == errno.ENOSYS:  # a store that knows no conditions
                system.pipe_file(path, lease)
            elif _version(claim.file) == version:
                raise

    if has_folders(claim.file):  # and no conditions, so the later of two writers has the lease
        storage.write_whole(claim.file, _describe(claim, since).encode())
    else:
        remote.change(claim.file, write)


def _describe(claim: Claim, since: float) -> str:
    return json.dumps(
        {
            "token": claim.token,
            "host": socket.gethostname(),
            "pid": os.getpid(),
            "since": since,
            "renewed": time.time(),
        }
    )


def _holder(file: str) -> dict[str, Any]:
    try:
        return dict(json.loads(storage.read_range(file, 0, 4096)))
    except (FileNotFoundError, ValueError):
        return {}


def _died_here(holder: dict[str, Any]) -> bool:
    if holder["host"] != socket.gethostname():
        return False
    try:
        return bool(psutil.Process(holder["pid"]).status() == psutil.STATUS_ZOMBIE)
    except psutil.NoSuchProcess:
        return True


def _busy(claim: Claim, advice: str) -> InputError:
    who = "another job"
    if holder := _holder(claim.file):
        since = datetime.fromtimestamp(holder["since"], UTC)
        who = f"process {holder['pid']} on {holder['host']}, since {since:%Y-%m-%d %H:%M:%S} UTC"
    return InputError(f"{storage.shown(claim.folder)} is locked: it is held by {who}.{advice}")
