"""Which CMPs of a store are whole, and what they were made from.

An unwritten zarr chunk reads as its fill value, so completion is recorded apart, and only once the
data are on disk. Only the process that directs a job writes here.
"""

from __future__ import annotations

import contextvars
import time
import uuid
from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Any

import numpy as np

from demultiple.arrays import Flags, Floats, Integers
from demultiple.digests import digest_number, digest_rows
from demultiple.errors import RunError
from demultiple.files import durable, storage
from demultiple.store.base import FINGERPRINT, STORED_BYTES, TABLE_ROWS, Store, kind_of
from demultiple.store.damage import damaged, flaw, mend_metadata, shard_files
from demultiple.store.holdings import DESCRIBED_IN, EARLIER, EarlierState, Holdings, set_aside_in
from demultiple.store.layout import LEDGER, StoreLayout
from demultiple.store.lock import Claim
from demultiple.store.pinned import REVISION
from demultiple.store.writing import Assignment, Copy, Written
from demultiple.version import __version__

_SAVING_PAUSE_S = 0.25


class Ledger:
    """Brings the store at `location` to the `layout`, with CMPs that are made from what their
    (cmp,) `fingerprints` stand for. Any CMP that the store has made from the same is reused,
    in whichever row it was.

    attributes: set on the store as soon as nothing in it contradicts them.
    useful: whether the tasks can use all that the store holds, and not only whole CMPs.
    needed: (cmp,) if only some are to be made.
    undoable: whether to keep a store that is whole as `earlier_state`, which the caller then drops
        or restores.

    todo: the shards that have to be written.
    to_make: (cmp,) the CMPs of those shards that cannot be copied.
    earlier: what has been set aside, by this job or by one that was stopped.
    """

    def __init__(
        self,
        location: str,
        layout: StoreLayout,
        fingerprints: Integers,
        claim: Claim,
        *,
        afresh: bool = False,
        attributes: Mapping[str, Any] = {},
        useful: Callable[[Holdings], bool] | None = None,
        needed: Flags | None = None,
        undoable: bool = False,
    ) -> None:
        self._claim, self._layout, self._shards = claim, layout, layout.chunking.shards
        axes, kind, count = layout.axes, layout.kind, len(fingerprints)
        seed = digest_number(__version__, axes.samples, axes.interval, axes.start)
        self._wanted = digest_rows(seed, fingerprints, axes.fold)
        present = kind.open(location) if kind_of(location) else kind(location)
        held = None if afresh else Holdings.at(kind, location)
        if held and held.store.extra_names != list(layout.extra):  # No CMP can be the same then.
            held = None
        fits = held is not None and present.attrs.get("layout") == layout.digest
        self.store = present if fits else kind(location, root=layout.root())

        stays = self._start_tables(held)
        wanted = ~stays if needed is None else ~stays & (self._shards.totals(needed) > 0)
        self.todo, self.to_make = np.flatnonzero(wanted), self._shards.spread(wanted, count)
        self.earlier: list[Holdings] = []
        self.earlier_state: EarlierState | None = None
        self._sources: list[tuple[Holdings, Integers, Integers]] = []
        self._reported: list[Written] = []
        self._saving: Future[None] | None = None
        self._save_after = 0.0
        self._unsaved: dict[str, set[int]] = {name: set() for name in self.tables}

        claim.check()
        if not (fits and stays.all() and present.attrs["complete"]):
            aside = None
            if held and undoable and present.attrs["complete"] and not flaw(present):
                aside = self._keep_whole(held, stays)
            elif held:
                aside = self._set_aside(held, stays, fits, useful)
            self._strike_off(present, fits, aside)
            if afresh:
                storage.remove(storage.join(location, EARLIER))
            self._remove_strays()
            self._find_sources()
        mend_metadata(self.store)
        storage.retrying(self.store.annotate, **attributes)

    def assignments(self) -> Iterator[Assignment]:
        layout, names = self._layout, self.store.table_names()
        for shard in self.todo.tolist():
            rows, copies = self._shards.rows(shard), []
            for holdings, targets, sources in self._sources:
                own = slice(*np.searchsorted(targets, [rows.start, rows.stop]))
                if len(found := sources[own]):
                    tables = {name: holdings.tables[name][found] for name in names}
                    location = holdings.store.location
                    copies.append(Copy(location, targets[own] - rows.start, found, tables))
            yield Assignment(
                kind=layout.kind,
                location=self.store.location,
                claim=self._claim,
                chunking=layout.chunking,
                shard=shard,
                fold=layout.axes.fold[rows],
                copies=copies,
            )

    def record(self, written: Written) -> None:
        """Another thread waits for the disk, so that the next tasks are not held up."""
        self._reported.append(written)
        if time.monotonic() >= self._save_after and (not self._saving or self._saving.done()):
            self._await_saving()
            saver, batch, self._reported = ThreadPoolExecutor(1), self._reported, []
            self._saving = saver.submit(contextvars.copy_context().run, self._save, batch)
            saver.shutdown(wait=False)

    def save(self) -> None:
        """Only after this do the `tables` have all that was recorded."""
        self._await_saving()
        if batch := self._reported:
            self._reported = []
            self._save(batch)

    def finish(self, **attributes: Any) -> None:
        """After `save`, check what was written. The store is whole unless some was not `needed`."""
        if len(self.todo) and damaged(self.store, self.tables[STORED_BYTES])[self.todo].any():
            raise RunError(
                f"files of {self.store.name} changed while it was being written. Run the same "
                "command again to finish it"
            )
        self._claim.check()
        if not self.earlier_state:
            storage.retrying(storage.remove, storage.join(self.store.location, EARLIER))
        if not self.store.attrs["complete"]:
            attributes[REVISION] = uuid.uuid4().hex
        whole = bool(self.tables[STORED_BYTES].all())
        storage.retrying(self.store.annotate, complete=whole, **attributes)

    def amend(self, tables: Mapping[str, Floats], **attributes: Any) -> None:
        """After `finish`, replace tables that follow from all the CMPs together."""
        for name, values in tables.items():
            if not np.array_equal(values, self.tables[name], equal_nan=True):
                storage.retrying(self._claim.check)
                self.tables[name][:] = values
                self.store.blocks(name).write_rows(self.tables[name])
        storage.retrying(self.store.annotate, **attributes)

    def _start_tables(self, held: Holdings | None) -> Flags:
        """Fill the tables for the shards that stay as they are, and return those as (shard,)."""
        count, shards = len(self._wanted), self._shards.count(len(self._wanted))
        self.tables = self.store.empty(count)
        self.tables[STORED_BYTES] = np.zeros(shards, LEDGER[STORED_BYTES].dtype)
        self.tables[FINGERPRINT] = np.zeros(count, LEDGER[FINGERPRINT].dtype)
        if held is None:
            return np.zeros(shards, bool)
        stays = held.in_place(self.store, self._wanted)
        rows = np.flatnonzero(self._shards.spread(stays, count))
        for name, table in self.tables.items():
            own = np.flatnonzero(stays) if name == STORED_BYTES else rows
            table[own] = held.tables[name][own]
        return stays

    def _keep_whole(self, held: Holdings, stays: Flags) -> str:
        """Keep all that is about to be overwritten. Returns its folder's name."""
        location, stayed = self.store.location, np.flatnonzero(stays)
        shards = np.ones(len(held.tables[STORED_BYTES]), bool)
        shards[stayed] = False
        name = held.set_aside(shards)
        kept = storage.join(location, EARLIER, name)
        self.earlier_state = EarlierState(
            type(self.store), location, kept, frozenset(stayed.tolist())
        )
        return name

    def _set_aside(
        self, held: Holdings, stays: Flags, fits: bool, useful: Callable[[Holdings], bool] | None
    ) -> str | None:
        """Keep what is about to be overwritten and is still of use. Returns its folder's name."""
        worth = (held.fingerprints != 0) & bool(useful and useful(held))
        rows = held.rows_of(self._wanted[self.to_make])
        worth[rows[rows >= 0]] = True
        shards = held.store.chunking.shards.totals(worth) > 0
        shards[np.flatnonzero(stays)] = False
        return held.set_aside(shards) if shards.any() or (stays.any() and not fits) else None

    def _strike_off(self, present: Store, fits: bool, aside: str | None) -> None:
        """Forget the shards to be written, before any of them is. Otherwise a return to the old
        settings would trust them."""
        store = self.store
        if fits:
            storage.retrying(store.annotate, complete=False)
            store.blocks(FINGERPRINT).write_rows(self.tables[FINGERPRINT])
            return
        # The root is replaced first and never removed, so that a crash leaves the store ours.
        kept = {key: value for key, value in present.attrs.items() if key in present.identity}
        marks = kept | self._layout.marks | {DESCRIBED_IN: aside}
        root = {"zarr_format": 3, "node_type": "group", "attributes": marks}
        storage.retrying(Store(store.location, root=root).write_root)
        for name in storage.listing(store.location):
            if name != "zarr.json" and not name.startswith(".") and name not in store.nodes:
                storage.remove(storage.join(store.location, name))
        known = {name: values for name, (_, values) in self._layout.coordinates.items()}
        tables = (known | self.tables).items()
        durable.together(lambda table: store.blocks(table[0]).write_rows(table[1]), tables)
        store.root["attributes"] |= kept
        storage.retrying(store.write_root)

    def _remove_strays(self) -> None:
        """Files that no task will replace: those that a killed process left half written, and
        those beyond what the store now has."""
        store, chunking, fold = self.store, self._layout.chunking, self._layout.axes.fold
        columns = chunking.columns(fold) if chunking.shard_chunks == 1 else None
        strays = [
            file.location
            for file in shard_files(store)
            if file.shard >= self._shards.count(len(fold))
            or file.column >= (1 if columns is None else columns[file.shard])
        ]
        for folder in (storage.join(store.location, name) for name in ["", *store.nodes]):
            names = (name for name, _ in storage.file_sizes(folder))
            strays += [storage.join(folder, n) for n in names if n.endswith(storage.PARTIAL)]
        durable.together(storage.remove, strays)

    def _find_sources(self) -> None:
        self.earlier = set_aside_in(self._layout.kind, self.store.location)
        for holdings in self.earlier:
            targets = np.flatnonzero(self.to_make)
            sources = holdings.rows_of(self._wanted[targets])
            targets, sources = targets[sources >= 0], sources[sources >= 0]
            self._sources.append((holdings, targets, sources))
            self.to_make[targets] = False

    def _await_saving(self) -> None:
        saving, self._saving = self._saving, None
        if saving:
            saving.result()

    def _save(self, batch: list[Written]) -> None:
        """A failed CMP counts as written, but is tried again by the next run."""
        durable.sync(file for written in batch for file in written.files)
        for written in batch:
            rows = self._shards.rows(written.shard)
            for name, values in written.tables.items():
                self._set(name, rows.start, values)
            failed = np.isin(self._layout.axes.cmp[rows], list(written.failures))
            self._set(STORED_BYTES, written.shard, [sum(written.files.values())])
            self._set(FINGERPRINT, rows.start, self._wanted[rows] * ~failed)
        storage.retrying(self._claim.check)
        for name, table in self.tables.items():  # The fingerprints come last.
            self.store.blocks(name).write_rows(table, sorted(self._unsaved[name]))
            self._unsaved[name].clear()
        self._save_after = time.monotonic() + _SAVING_PAUSE_S

    def _set(self, name: str, first: int, values: Any) -> None:
        stop = first + len(values)
        self.tables[name][first:stop] = values
        self._unsaved[name].update(range(first - first % TABLE_ROWS, stop, TABLE_ROWS))
