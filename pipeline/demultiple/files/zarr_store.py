"""Lets zarr and xarray reach a URL by the same way as the rest of the package.

zarr's own store for URLs removes by pattern, knows no guard, and gives up at an outage.
"""

from __future__ import annotations

import asyncio
from collections.abc import AsyncIterator, Iterable
from functools import partial
from typing import List  # noqa: UP035 (the class has a method named list)

from zarr.abc.store import ByteRequest, OffsetByteRequest, RangeByteRequest, Store
from zarr.core.buffer import Buffer, BufferPrototype

from demultiple.files import remote, storage
from demultiple.files.locations import is_web
from demultiple.files.systems import path_of


class UrlStore(Store):
    supports_writes = supports_deletes = supports_listing = True

    def __init__(self, location: str, *, read_only: bool = False) -> None:
        super().__init__(read_only=read_only)
        self.location = location

    def with_read_only(self, read_only: bool = False) -> UrlStore:
        return UrlStore(self.location, read_only=read_only)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, UrlStore) and other.location == self.location

    def __repr__(self) -> str:
        return storage.shown(self.location)

    async def get(
        self, key: str, prototype: BufferPrototype, byte_range: ByteRequest | None = None
    ) -> Buffer | None:
        read = partial(storage.read_whole, self._file(key))
        if isinstance(byte_range, RangeByteRequest):
            read = partial(storage.read_part, self._file(key), byte_range.start, byte_range.end)
        elif isinstance(byte_range, OffsetByteRequest):
            read = partial(storage.read_part, self._file(key), byte_range.offset)
        elif byte_range:
            read = partial(storage.read_part, self._file(key), -byte_range.suffix)
        try:
            content = await asyncio.to_thread(read)
        except FileNotFoundError:
            return None
        except PermissionError:
            if not is_web(self.location):
                raise
            # A bucket that may not be listed refuses the files that it lacks, for which zarr asks
            # too. If a signature has expired instead, the root is refused as well.
            await asyncio.to_thread(storage.read_part, self._file("zarr.json"), 0, 1)
            return None
        return prototype.buffer.from_bytes(content.tobytes())

    async def get_partial_values(
        self, prototype: BufferPrototype, key_ranges: Iterable[tuple[str, ByteRequest | None]]
    ) -> List[Buffer | None]:  # noqa: UP006
        return [await self.get(key, prototype, part) for key, part in key_ranges]

    async def exists(self, key: str) -> bool:
        return await asyncio.to_thread(storage.exists, self._file(key))

    async def set(self, key: str, value: Buffer) -> None:
        self._check_writable()
        await asyncio.to_thread(storage.write_whole, self._file(key), value.to_bytes())

    async def delete(self, key: str) -> None:
        self._check_writable()
        await asyncio.to_thread(storage.remove, self._file(key))

    def list(self) -> AsyncIterator[str]:
        return self.list_prefix("")

    async def list_prefix(self, prefix: str) -> AsyncIterator[str]:
        root = path_of(self.location)
        files = await asyncio.to_thread(
            remote.ask, self._file(prefix), lambda system, path: system.find(path)
        )
        for file in files:
            yield file.removeprefix(f"{root}/")

    async def list_dir(self, prefix: str) -> AsyncIterator[str]:
        for name in await asyncio.to_thread(storage.listing, self._file(prefix)):
            yield name

    def _file(self, key: str) -> str:
        return storage.join(self.location, *filter(None, key.split("/")))
