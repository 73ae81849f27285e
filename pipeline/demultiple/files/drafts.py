"""Writes a large file whose pieces come in any order, so that it appears whole or not at all.

S3 takes the parts of a file in any order too. There each part is sent as soon as it is full, and
only the parts that are begun are held.
"""

from __future__ import annotations

import contextlib
import io
import tempfile
import threading
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from pathlib import Path
from typing import IO, Any

from demultiple.errors import InputError, RunError
from demultiple.files import remote, storage
from demultiple.files.systems import on_s3

Piece = tuple[int, memoryview]  # bytes, and where in the file they start
Put = Callable[[Sequence[Piece]], None]

PART_BYTES, MOST_PARTS = 8 * 2**20, 10_000  # S3 takes no more parts, and none below 5 MiB
HELD_BYTES = 128 * 2**20  # of parts in memory; any further ones wait in the temporary folder


@contextlib.contextmanager
def pieced_file(location: str, size: int) -> Iterator[Put]:
    """A function that puts pieces into a file of `size` bytes. Threads may share it, and may repeat
    a call that failed. The file becomes `location` when the block ends without an error."""
    if on_s3(location):
        with contextlib.closing(_Upload(location, size)) as upload:
            yield upload.put
            upload.complete()
    else:
        with storage.whole_file(location) as draft:
            yield partial(_put_in_file, draft)


def _put_in_file(draft: Path, pieces: Sequence[Piece]) -> None:
    with draft.open("r+b") as file:
        for start, content in pieces:
            file.seek(start)
            file.write(content)


@dataclass
class _Part:
    held: io.BytesIO | Path
    missing_bytes: int

    def opened(self) -> contextlib.AbstractContextManager[IO[bytes]]:
        held = self.held
        return held.open("r+b") if isinstance(held, Path) else contextlib.nullcontext(held)


class _Upload:
    """A multipart upload, of which readers see nothing until it is completed."""

    def __init__(self, location: str, size: int) -> None:
        self._location, self._size = location, size
        self._part_bytes = max(PART_BYTES, -(-size // MOST_PARTS))
        self._lock, self._cleanup = threading.Lock(), contextlib.ExitStack()
        self._begun: dict[int, _Part] = {}
        self._tags: dict[int, str] = {}  # of the parts that are sent
        self._calls: set[int] = set()  # each known by where its first piece starts
        try:
            self._id: str | None = self._call("create_multipart_upload")["UploadId"]
        except OSError as error:
            reason = storage.redacted(str(error))
            raise InputError(f"cannot write {storage.shown(location)}: {reason}") from None

    def put(self, pieces: Sequence[Piece]) -> None:
        with self._lock:
            if pieces and pieces[0][0] not in self._calls:
                # Counted only once all are held, since holding them can fail.
                for part, count in [held for piece in pieces for held in self._hold(*piece)]:
                    part.missing_bytes -= count
                self._calls.add(pieces[0][0])
        while self._send_a_full_part():
            pass

    def complete(self) -> None:
        if len(self._tags) != -(-self._size // self._part_bytes):
            raise RunError(f"{storage.shown(self._location)} was not written: it has gaps")
        parts = [{"PartNumber": n + 1, "ETag": tag} for n, tag in sorted(self._tags.items())]
        self._call("complete_multipart_upload", UploadId=self._id, MultipartUpload={"Parts": parts})
        self._id = None

    def close(self) -> None:
        self._cleanup.close()
        if self._id:
            with contextlib.suppress(OSError):
                self._call("abort_multipart_upload", UploadId=self._id)

    def _hold(self, start: int, content: memoryview) -> Iterator[tuple[_Part, int]]:
        """Each part that the piece falls in, and how many bytes that part got."""
        while content:
            number, at = divmod(start, self._part_bytes)
            if number not in self._begun:
                self._begun[number] = self._new_part(number)
            with self._begun[number].opened() as file:
                file.seek(at)
                count = file.write(content[: self._part_bytes - at])
            yield self._begun[number], count
            start, content = start + count, content[count:]

    def _new_part(self, number: int) -> _Part:
        length = min(self._part_bytes, self._size - number * self._part_bytes)
        in_memory = sum(isinstance(part.held, io.BytesIO) for part in self._begun.values())
        if (in_memory + 1) * self._part_bytes <= HELD_BYTES:
            return _Part(io.BytesIO(), length)
        file = self._folder / str(number)
        file.touch()
        return _Part(file, length)

    @cached_property
    def _folder(self) -> Path:
        return Path(self._cleanup.enter_context(tempfile.TemporaryDirectory(prefix="demultiple-")))

    def _send_a_full_part(self) -> bool:
        with self._lock:
            number = next((n for n, part in self._begun.items() if not part.missing_bytes), None)
            if number is None:
                return False
            part = self._begun.pop(number)
        try:
            body = part.held.read_bytes() if isinstance(part.held, Path) else part.held.getvalue()
            sent = self._call("upload_part", UploadId=self._id, PartNumber=number + 1, Body=body)
        except BaseException:
            with self._lock:
                self._begun[number] = part
            raise
        self._tags[number] = sent["ETag"]
        if isinstance(part.held, Path):
            part.held.unlink()
        return True

    def _call(self, method: str, **arguments: Any) -> Any:
        def request(system: Any, path: str) -> Any:
            bucket, key, _ = system.split_path(path)
            return system.call_s3(method, Bucket=bucket, Key=key, **arguments)

        return remote.change(self._location, request)
