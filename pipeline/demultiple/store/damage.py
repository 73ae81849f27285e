"""Finds what a crash, a power loss or a bad copy has done to a store's files."""

from __future__ import annotations

import json
import os
import re
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from demultiple.arrays import Flags, Integers
from demultiple.errors import InputError, RunError
from demultiple.files import durable, storage
from demultiple.files.locations import is_web
from demultiple.store.base import AXES, STORED_BYTES, Store

_NAME = re.compile(r"c\.(\d+)\.(\d+)(\.0)?")
_UNFINISHED = "is unfinished"
_NEWEST_BYTES = 64 * 2**20  # about what a disk's own cache can lose after it has confirmed a sync


class ShardFile(NamedTuple):
    variable: str
    shard: int
    column: int
    size: int
    location: str


def shard_files(store: Store) -> Iterator[ShardFile]:
    if is_web(store.location):
        yield from _unlisted_files(store)
        return
    for variable in store.chunked:
        folder = storage.join(store.location, variable)
        for name, size in storage.file_sizes(folder):
            if found := _NAME.fullmatch(name):
                yield ShardFile(variable, int(found[1]), int(found[2]), size, f"{folder}/{name}")


def _unlisted_files(store: Store) -> Iterator[ShardFile]:
    """A web server lists nothing, so it is asked for each file that the store should have. zarr
    would read a missing one as its fill value."""
    fold, chunking = store.axes.fold, store.chunking
    for variable in store.chunked:
        blocks, columns = store.blocks(variable), [1] * chunking.shards.count(len(fold))
        if "offset" in store.stored_variables[variable].dimensions and not blocks.shard:
            columns = chunking.columns(fold).tolist()
        places = [(shard, column) for shard, count in enumerate(columns) for column in range(count)]
        files = [blocks.file(*place) for place in places]
        for place, file, size in zip(places, files, storage.sizes_on_web(files), strict=True):
            if size is not None:
                yield ShardFile(variable, *place, size, file)


def damaged(store: Store, stored_bytes: Integers, *, thorough: bool = False) -> Flags:
    """(shard,) whose files do not add up to the size recorded: cut short, or lost in a copy. With
    `thorough`, the files that were written last must also have the right checksums."""
    found = np.zeros_like(stored_bytes)
    files = [file for file in shard_files(store) if file.shard < len(found)]
    for file in files:
        found[file.shard] += file.size
    wrong = (found != stored_bytes) | (found == 0)
    if thorough and not storage.is_url(store.location):
        room = _NEWEST_BYTES
        for file in sorted(files, key=lambda file: -os.stat(file.location).st_mtime_ns):
            if (room := room - file.size) < 0:
                break
            wrong[file.shard] |= not store.blocks(file.variable).is_intact(file.shard, file.column)
    return wrong


def flaw(store: Store, *, thorough: bool = False) -> str | None:
    """Why a store is not whole, if it is not."""
    if not store.attrs["complete"]:
        return "has a damaged zarr.json" if store.attrs.get("torn") else _UNFINISHED
    try:
        count = int(damaged(store, store.read(STORED_BYTES), thorough=thorough).sum())
    except RunError:
        return "has a damaged record of its chunks"
    if count:
        return f"has missing or cut files in {count:,} of its chunks"
    listed = [name for name, kept in store.stored_variables.items() if len(kept.dimensions) == 1]
    lost = store.unreadable([*AXES, *listed])
    return f"has a missing or damaged file in {lost!r}" if lost else None


def require_whole(store: Store) -> None:
    """Also pins the `store`, so that all that is read of it from now on is of this whole state."""
    if store.attrs["complete"]:
        store.pin()
    with store.watching() as unpinned:
        problem = flaw(unpinned)
    if problem:
        command = "ingest` or `demultiple run" if store.kind == "survey" else "run"
        at_work = "If a job is writing it now, wait for that to end. Otherwise repeat"
        raise InputError(
            f"{store.name} {problem}. {at_work if problem == _UNFINISHED else 'Repeat'} the "
            f"`demultiple {command}` command that made it: that finishes it, and reuses what is "
            "done"
        )


def mend_metadata(store: Store) -> None:
    """Make each array's own zarr.json say what the root says of it. We read only the root, so
    these files need no sync, but other programs may read them."""

    def mend(name: str) -> None:
        file, wanted = storage.join(store.location, name, "zarr.json"), store.nodes[name]
        wanted = {key: value for key, value in wanted.items() if key != "consolidated_metadata"}
        try:
            intact = json.loads(storage.read_whole(file).tobytes()) == wanted
        except (FileNotFoundError, ValueError):
            intact = False
        if not intact:
            storage.write_text(file, json.dumps(wanted, indent=2))

    durable.together(mend, store.nodes)
