"""Keeps the edits on disk, where all viewers of a run's folder share them.

What cannot be written there goes to a file of the user's own, and failing that stays in memory.
Each of those two holds only how it differs from the places before it, and is emptied into them as
soon as they can be written.
"""

from __future__ import annotations

import contextlib
import errno
import json
import os
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import filelock

from demultiple.digests import digest
from demultiple.errors import InputError
from demultiple.files import durable, remote, storage
from demultiple.files.locations import is_web
from demultiple.files.systems import on_s3
from demultiple.files.textfiles import encoding_of

JOURNAL = ".edits.jsonl"  # A run takes no notice of a hidden file.
_LAST_LINE = {"demultiple_edits": 1}  # A file without it was cut short.
_LOCK_WAIT_S, _ATTEMPTS = 5, 5
_CANNOT = (OSError, InputError, NotImplementedError)  # the last from storage that has no locks


@dataclass(frozen=True)
class Change:
    """unit: of length, for a correction.
    saved: for the digest of each value that was saved, that of all which was last saved with it.
    taken_back: the digest of a run, if the `value` is only a return to what that one has.
    dropped: whether this stands for the removal of the same change from an earlier place.
    """

    value: Any
    unit: str | None = None
    saved: dict[str, str] = field(default_factory=dict)
    taken_back: str = ""
    dropped: bool = False


Changes = Mapping[str, Change]
Update = Callable[[Changes], Changes]


class Journal:
    """`changes` are as they were last read or written. `location` is the file that has the latest,
    or "" if they are only in memory."""

    def __init__(self, folder: str) -> None:
        state = os.environ.get("XDG_STATE_HOME") or "~/.local/state"
        name = f"edits-{digest(storage.unsigned(folder))}.jsonl"
        self._shared = _File(storage.join(folder, JOURNAL))
        self._own = _File(storage.join(storage.locate(state), "demultiple", name))
        self._unwritten: Changes = {}
        self.changes: Changes = {}
        self.location, self._failure = self._shared.location, ""

    def warnings(self) -> list[str]:
        said = []
        for file in (self._shared, self._own):
            name = storage.shown(file.location)
            if file.was_damaged:
                said.append(f"{name} was damaged, so earlier edits may be missing")
            if file.failure and not is_web(file.location):
                said.append(f"{name} cannot be read, so edits that it has may be missing")
        if not self.location:
            said.append(
                f"the edits cannot be written to disk ({self._failure}), and will be lost if the "
                "viewer stops"
            )
        return said

    def refresh(self) -> None:
        """Take in what other viewers have written, and try again to write what is in memory."""
        self._read(self._shared, self._own)
        if self._unwritten:
            self.update(lambda changes: changes)
        else:
            self.location = (self._own if self._own.changes else self._shared).location

    def update(self, update: Update) -> None:
        """`update` is given the changes as they are on disk, and may be called more than once."""
        for file, write in ((self._shared, self._write_shared), (self._own, self._write_own)):
            try:
                self.changes = write(update)
            except _CANNOT as error:
                self._failure = storage.redacted(getattr(error, "strerror", None) or str(error))
            else:
                self._unwritten, self.location = {}, file.location
                return
        self.changes = update(self._read())
        self._unwritten, self.location = _beyond(self._on_disk, self.changes), ""

    def _write_shared(self, update: Update) -> Changes:
        with self._shared.locked():
            for _ in range(_ATTEMPTS):
                changes = update(self._read(self._shared, self._own))
                if self._shared.replace(changes):
                    break
            else:
                raise InputError("other viewers keep changing them")
        if self._own.changes:
            with self._own.locked():
                self._own.replace({})
        return changes

    def _write_own(self, update: Update) -> Changes:
        os.makedirs(storage.parent(self._own.location), exist_ok=True)
        with self._own.locked():
            changes = update(self._read(self._own))
            self._own.replace(_beyond(self._shared.changes, changes))
        return changes

    def _read(self, *files: _File) -> Changes:
        """All changes, with those of the `files` read anew."""
        intact = [file.read() for file in files]
        if not all(intact):  # What this viewer knows need not be lost with the file.
            lost = {n: change for n, change in self.changes.items() if n not in self._on_disk}
            self._unwritten = {**lost, **self._unwritten}
        self.changes = _over(self._on_disk, self._unwritten)
        return self.changes

    @property
    def _on_disk(self) -> Changes:
        return _over(self._shared.changes, self._own.changes)


def _over(below: Changes, above: Changes) -> Changes:
    merged = dict(below)
    for name, change in above.items():
        if not change.dropped:
            merged[name] = change
        elif below.get(name) == replace(change, dropped=False):
            del merged[name]
    return merged


def _beyond(below: Changes, wanted: Changes) -> Changes:
    """What gives `wanted` when it is laid over `below`."""
    gone = {name: replace(own, dropped=True) for name, own in below.items() if name not in wanted}
    return gone | {name: own for name, own in wanted.items() if below.get(name) != own}


class _File:
    """It has a line for each change, so that damage costs only the lines that it touches."""

    def __init__(self, location: str) -> None:
        self.location, self.was_damaged = location, False
        self.changes: Changes = {}
        self._content: bytes | None = None
        self._whole, self._tag = True, ""
        self.failure: Exception | None = None

    def locked(self) -> contextlib.AbstractContextManager[object]:
        """Storage at a URL has no locks. On S3, `replace` has a condition in their place."""
        if storage.is_url(self.location):
            return contextlib.nullcontext()
        os.stat(storage.parent(self.location))  # The lock would make a removed folder again.
        return filelock.FileLock(f"{self.location}.lock", _LOCK_WAIT_S)

    def read(self) -> bool:
        """Returns False if it has gone or been damaged since the last call. While it cannot be
        reached, its `changes` stay as they were."""
        try:
            content, self._tag = self._fetch()
        except (FileNotFoundError, NotADirectoryError):
            content, self._tag = None, ""
        except _CANNOT as error:
            self.failure = error
            return True
        earlier, self._content, self.failure = self._content, content, None
        if content == earlier:
            return True
        self.changes, self._whole = ({}, True) if content is None else _parsed(content)
        self.was_damaged |= not self._whole
        return self._whole and content is not None

    def replace(self, changes: Changes) -> bool:
        """Returns False, with nothing written, if the file is no longer as it was read."""
        if self.failure:
            raise self.failure
        if self._content and not self._whole:
            durable.write(f"{self.location}.damaged-{digest(self._content.hex())}", self._content)
        lines = [
            {"name": name, "value": change.value} | {k: v for k, v in vars(change).items() if v}
            for name, change in changes.items()
        ]
        content = "".join(f"{json.dumps(line)}\n" for line in [*lines, _LAST_LINE]).encode()
        if not on_s3(self.location):
            durable.write(self.location, content)
        elif not self._put_unless_changed(content):
            return False
        self.changes, self._content, self._whole = changes, content, True
        return True

    def _fetch(self) -> tuple[bytes, str]:
        """The content, and on S3 its tag. An edit does not wait for an outage to end."""

        def fetch(system: Any, path: str) -> tuple[bytes, str]:
            tag = system.info(path)["ETag"] if on_s3(self.location) else ""
            return bytes(system.cat_file(path)), tag

        if is_web(self.location):  # A server may send any page for a name that it does not have.
            raise InputError("a web address can only be read")
        return remote.ask(self.location, fetch, wait=False)

    def _put_unless_changed(self, content: bytes) -> bool:
        def put(system: Any, path: str) -> bool:
            condition = {"IfMatch": self._tag} if self._tag else {"mode": "create"}
            try:
                system.pipe_file(path, content, **condition)
            except OSError as error:
                if error.errno == errno.ENOSYS:  # a store that knows no conditions
                    system.pipe_file(path, content)
                elif system.exists(path) and system.info(path)["ETag"] != self._tag:
                    return False
                else:
                    raise
            return True

        return remote.ask(self.location, put, wait=False)


def _parsed(content: bytes) -> tuple[Changes, bool]:
    """The changes that can be read, and whether those are all."""
    text = content.decode(encoding_of(content[:4096]) or "utf-8", "replace").lstrip("\ufeff")
    changes, ended, damaged = {}, False, False
    for line in filter(str.strip, text.splitlines()):
        try:
            if (entry := json.loads(line)) == _LAST_LINE:
                ended = True
                continue
            name, change = entry.pop("name"), Change(**entry)
            changes[name.strip()] = replace(change, saved=dict(change.saved))
        except (ValueError, TypeError, KeyError, AttributeError):
            damaged = True
    return changes, ended and not damaged
