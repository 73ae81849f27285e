"""Reads and writes the files of zarr arrays in the calling thread, with no copy.

zarr passes every chunk through one event loop and three copies, which left two workers idle for a
quarter of a run. A block here is just what zarr's codecs would make: little-endian values, perhaps
zstd, then their CRC-32C. A file is one block or, in a large store, a zarr shard: its blocks, then
the start and length of each, then the CRC-32C of those.
"""

from __future__ import annotations

import contextlib
import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import google_crc32c
import numpy as np
from numcodecs import Zstd
from numpy.typing import NDArray

from demultiple.arrays import Bytes, Integers
from demultiple.files import durable, storage

ZSTD_LEVEL = -1
Part = tuple[slice | Integers, NDArray[Any]]  # rows of a chunk, and their values
_LARGE_BYTES = 2**20
_ABSENT = 2**64 - 1  # in a shard's index, for a block that it does not hold


@dataclass(frozen=True)
class Blocks:
    """An array in blocks of `shape`: some CMPs, some slots or all times, and the whole of any
    further dimension. `shard` says how many blocks a file holds, down and across."""

    location: str
    shape: tuple[int, ...]
    dtype: np.dtype[Any]
    fill: Any
    compressed: bool
    shard: tuple[int, int] | None = None

    def read(self, rows: slice, width: int, fold: Integers | None = None) -> NDArray[Any]:
        """`array[rows, :width]`. Raises ValueError if a file is damaged.

        A chunk has files only as far across as its own gathers reach. Give the `fold` of every CMP
        to read further, and get the fill value there. Shards need no `fold`.
        """
        height, across = self.shape[:2]
        wanted = (rows.stop - rows.start, width, *self.shape[2:])
        if wanted == self.shape and rows.start % height == 0:
            return self._load(rows.start // height, 0)
        out = np.empty(wanted, self.dtype)
        for top in range(rows.start - rows.start % height, rows.stop, height):
            first, stop = max(top, rows.start), min(top + height, rows.stop)
            filled = width if fold is None else min(width, int(fold[top : top + height].max()))
            out[first - rows.start : stop - rows.start, filled:] = self.fill
            for left in range(0, filled, across):
                block = self._load(top // height, left // across)
                target = out[first - rows.start : stop - rows.start, left : left + across]
                target[...] = block[first - top : stop - top, : target.shape[1]]
        return out

    def read_column(self, rows: slice, column: int) -> NDArray[Any]:
        """The `rows` of one column of blocks, where every chunk has a block in that column."""
        height = self.shape[0]
        chunks = range(rows.start // height, -(-rows.stop // height))
        whole = np.concatenate([self._load(chunk, column) for chunk in chunks])
        return whole[rows.start % height :][: rows.stop - rows.start]

    @contextlib.contextmanager
    def writing(
        self, shard: int, sizes: dict[str, int]
    ) -> Iterator[Callable[[int, Sequence[Part]], None]]:
        """A function that takes the number of a chunk within `shard` and its parts, and writes its
        blocks as far across as any part reaches. `sizes` gets the size of each file."""
        if self.shard is None:

            def save(_: int, parts: Sequence[Part]) -> None:
                for column, content in enumerate(map(self._encoded, self._blocks(parts))):
                    storage.write_whole(self.file(shard, column), content.data, _checksum(content))
                    sizes[self.file(shard, column)] = len(content) + 4
                    if len(content) > _LARGE_BYTES:
                        durable.start_sync(self.file(shard, column))

            yield save
            return

        index = np.full((*self.shard, 2), _ABSENT, "<u8")
        with storage.whole_file(self.file(shard)) as draft, draft.open("wb") as file:

            def append(chunk: int, parts: Sequence[Part]) -> None:
                for column, content in enumerate(map(self._encoded, self._blocks(parts))):
                    index[chunk, column] = file.tell(), len(content) + 4
                    file.writelines([content.data, _checksum(content)])

            yield append
            file.writelines([index.tobytes(), _checksum(index.reshape(-1).view(np.uint8))])
            sizes[self.file(shard)] = file.tell()

    def read_rows(self, count: int) -> NDArray[Any]:
        """All `count` values of a one-dimensional array."""
        files = [self._load(chunk, 0) for chunk in range(-(-count // self.shape[0]))]
        return np.concatenate([np.empty(0, self.dtype), *files])[:count]

    def write_rows(self, table: NDArray[Any], firsts: Sequence[int] | None = None) -> None:
        """Write a one-dimensional array durably: all its files, or those that start at `firsts`."""
        size = self.shape[0]
        for first in range(0, len(table), size) if firsts is None else firsts:
            block, values = np.full(size, self.fill, self.dtype), table[first : first + size]
            block[: len(values)] = values
            content = self._encoded(block)
            storage.retrying(
                durable.write, self.file(first // size), content.data, _checksum(content)
            )

    def is_intact(self, shard: int, column: int) -> bool:
        """Whether the checksums in one file are right."""
        down, across = self.shard or (1, 1)
        try:
            for chunk, block in np.ndindex(down, across):
                self._stored(shard * down + chunk, column + block)
        except (ValueError, FileNotFoundError):
            return False
        return True

    def file(self, shard: int, column: int = 0) -> str:
        place = (shard, column, 0)[: len(self.shape)]
        return storage.join(self.location, ".".join(["c", *map(str, place)]))

    def _blocks(self, parts: Sequence[Part]) -> Iterator[NDArray[Any]]:
        if len(parts) == 1 and parts[0][1].shape == self.shape:
            yield parts[0][1]
            return
        across = self.shape[1]
        for left in range(0, max(values.shape[1] for _, values in parts), across):
            block = np.full(self.shape, self.fill, self.dtype)
            for rows, values in parts:
                piece = values[:, left : left + across]
                block[rows, : piece.shape[1]] = piece
            yield block

    def _load(self, chunk: int, column: int) -> NDArray[Any]:
        content = self._stored(chunk, column)
        if content is None:
            return np.full(self.shape, self.fill, self.dtype)
        if self.compressed:
            size = math.prod(self.shape) * self.dtype.itemsize
            content = Zstd().decode(content, np.empty(size, np.uint8))
        return content.view(self.dtype).reshape(self.shape)

    def _stored(self, chunk: int, column: int) -> Bytes | None:
        if self.shard is None:
            return _checked(storage.read_whole(self.file(chunk, column)), chunk)
        (down, across), file = self.shard, self.file(chunk // self.shard[0])
        if column >= across:
            return None
        index = _checked(storage.read_part(file, -16 * down * across - 4), chunk).view("<u8")
        start, length = index.reshape(down, across, 2)[chunk % down, column].tolist()
        if start == _ABSENT:
            return None
        return _checked(storage.read_part(file, start, start + length), chunk)

    def _encoded(self, block: NDArray[Any]) -> Bytes:
        content = np.ascontiguousarray(block, self.dtype).reshape(-1).view(np.uint8)
        if self.compressed:
            return np.frombuffer(Zstd(ZSTD_LEVEL).encode(content), np.uint8)
        return content


def _checked(stored: Bytes, chunk: int) -> Bytes:
    if len(stored) <= 4 or _checksum(stored[:-4]) != stored[-4:].tobytes():
        raise ValueError(f"the checksum of chunk {chunk} is wrong")
    return stored[:-4]


def _checksum(content: NDArray[Any]) -> bytes:
    return int(google_crc32c.value(content)).to_bytes(4, "little")
