"""What a store already holds, and the copies of it that are set aside while it changes.

New CMPs shift the rows of old ones, so a shard is often rewritten with CMPs that another one held.
Those files are first set aside in a numbered folder, which is a store that lacks some shards. It
stays until the store is whole again, so a job that is killed in between loses nothing.
"""

from __future__ import annotations

import contextlib
import uuid
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from demultiple.arrays import Flags, Integers
from demultiple.digests import digest
from demultiple.errors import RunError
from demultiple.files import durable, storage
from demultiple.store.base import (
    AXES,
    FINGERPRINT,
    FORMAT_VERSION,
    LEDGER_SINCE,
    STORED_BYTES,
    Store,
)
from demultiple.store.damage import damaged, mend_metadata, shard_files
from demultiple.store.layout import LEDGER
from demultiple.store.pinned import REVISION

EARLIER = "progress/earlier"
# While a store's tables are being replaced, this attribute names the folder that has the old ones.
DESCRIBED_IN = "described_in"


@dataclass(frozen=True)
class Holdings:
    """`store` has the shards, and `described` the tables that go with them. A fingerprint among
    the `tables` is 0 unless its CMP can be read."""

    store: Store
    described: Store
    tables: dict[str, NDArray[Any]]

    @staticmethod
    def at(kind: type[Store], location: str) -> Holdings | None:
        """None if nothing there can be trusted, or if it is of too old a format."""
        described = kind(location)
        if name := described.attrs.get(DESCRIBED_IN):
            described = kind(storage.join(location, EARLIER, name))
        attrs = described.attrs
        if (
            not LEDGER_SINCE <= attrs.get("format_version", 0) <= FORMAT_VERSION
            or "layout" not in attrs
        ):
            return None
        names = [*described.table_names(), *LEDGER]
        if not {*names, *kind.variables} <= set(described.nodes) or described.unreadable(AXES):
            return None
        try:
            tables = {name: described.read(name) for name in names}
        except RunError:
            return None
        store = kind(location, root=described.root)
        lost = damaged(store, tables[STORED_BYTES], thorough=True)
        if len(tables[FINGERPRINT]) != len(described.axes.cmp):
            return None
        tables[FINGERPRINT][store.chunking.shards.spread(lost, len(tables[FINGERPRINT]))] = 0
        return Holdings(store, described, tables)

    @property
    def fingerprints(self) -> Integers:
        return self.tables[FINGERPRINT]

    def in_place(self, store: Store, wanted: Integers) -> Flags:
        """(shard,) of `store`, whose files are already as its (cmp,) fingerprints want them."""
        shards = store.chunking.shards
        forms = ([one.blocks(name) for name in store.chunked] for one in (store, self.store))
        held, differs = self.fingerprints, np.ones(len(wanted), bool)
        if len({digest(form) for form in forms}) == 1:
            differs[: len(held)] = held[: len(wanted)] != wanted[: len(held)]
            differs[-1] |= len(held) > len(wanted) and len(wanted) % shards.cmps > 0
        return shards.totals(differs) == 0

    def rows_of(self, wanted: Integers) -> Integers:
        """(cmp,) the row that has each of the `wanted` fingerprints, or -1."""
        order = self._order
        rows = order[
            np.searchsorted(self.fingerprints, wanted, sorter=order).clip(0, len(order) - 1)
        ]
        return np.where(self.fingerprints[rows] == wanted, rows, -1)

    def set_aside(self, shards: Flags) -> str:
        """Keep the tables and these shards as they are now. Returns the new folder's name."""
        folder = storage.join(self.store.location, EARLIER)
        name = str(max((int(n) for n in storage.listing(folder) if n.isdigit()), default=0) + 1)
        target, described = storage.join(folder, name), self.described
        pairs = [
            (file.location, target + file.location.removeprefix(self.store.location))
            for file in shard_files(self.store)
            if file.shard < len(shards) and shards[file.shard]
        ]
        pairs += [
            (file, target + file.removeprefix(described.location))
            for file in described.table_files()
        ]
        durable.together(lambda pair: durable.duplicate(*pair), pairs)
        durable.sync(copy for _, copy in pairs)
        # The root comes last, and so shows that the rest is there.
        type(described)(target, root=described.root).write_root()
        durable.sync([target, folder])
        return name

    @cached_property
    def _order(self) -> Integers:
        return self.fingerprints.argsort()


@dataclass(frozen=True)
class EarlierState:
    """Can put the store at `location` back as it was. The folder `kept` has its root and its
    tables, and all its shards but those that `stayed`."""

    kind: type[Store]
    location: str
    kept: str
    stayed: frozenset[int]

    def drop(self) -> None:
        storage.retrying(storage.remove, storage.join(self.location, EARLIER))

    def restore(self) -> None:
        """If this is stopped half way, the store is unfinished, and the next job mends it."""
        now, earlier = self.kind(self.location), self.kind(self.kept)
        marks = {key: value for key, value in now.attrs.items() if key != "layout"}
        Store(
            self.location, root=now.root | {"attributes": marks | {"complete": False}}
        ).write_root()
        durable.together(
            storage.remove, [f.location for f in shard_files(now) if f.shard not in self.stayed]
        )
        for name in now.nodes.keys() - earlier.nodes.keys():
            storage.remove(storage.join(self.location, name))
        files = [file.location for file in shard_files(earlier)] + earlier.table_files()
        targets = [self.location + file.removeprefix(self.kept) for file in files]
        durable.together(storage.remove, targets)
        durable.together(lambda pair: durable.duplicate(*pair), zip(files, targets, strict=True))
        durable.sync(targets)
        attributes = {**earlier.attrs, REVISION: uuid.uuid4().hex}
        restored = Store(self.location, root=earlier.root | {"attributes": attributes})
        mend_metadata(restored)
        restored.write_root()
        self.drop()


def set_aside_in(kind: type[Store], location: str) -> list[Holdings]:
    folder = storage.join(location, EARLIER)
    found = (Holdings.at(kind, storage.join(folder, name)) for name in storage.listing(folder))
    return [holdings for holdings in found if holdings and holdings.fingerprints.any()]


def discard(store: Store, rows: Integers) -> None:
    """Keep the next run from trusting the shards of these `rows`, in a store that was set aside."""
    for shard in np.unique(rows // store.chunking.shards.cmps).tolist():
        with contextlib.suppress(OSError):
            storage.remove(store.blocks(store.chunked[0]).file(shard))
