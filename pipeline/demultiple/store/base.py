"""What all stores have in common: a versioned zarr group of arrays keyed by CMP."""

from __future__ import annotations

import contextlib
import copy
import json
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar, Self

import numpy as np
import zarr
from numpy.typing import NDArray
from zarr.storage import LocalStore

from demultiple.arrays import Integers
from demultiple.axes import Axes
from demultiple.errors import InputError, RunError
from demultiple.files import durable, storage
from demultiple.files.folders import contents
from demultiple.files.zarr_store import UrlStore
from demultiple.store.blocks import Blocks
from demultiple.store.chunking import Chunking
from demultiple.store.pinned import REVISION, Pinned, StoreChangedError
from demultiple.version import __version__

FORMAT_VERSION = 3
LEDGER_SINCE = 2  # the version from which CMPs can be reused
TABLE_ROWS = 2**16  # to a file, in variables with one value per CMP or shard
GATHERS, SLOTS, TRACES, TABLE = (
    ("cmp", "offset", "time"),
    ("cmp", "offset"),
    ("cmp", "time"),
    ("cmp",),
)
AXES = ("cmp", "offset", "time", "fold", "inline", "crossline")
_PLACING = ("cmp", "fold", "inline", "crossline")
FINGERPRINT, STORED_BYTES = "progress/fingerprint", "progress/stored_bytes"


@dataclass(frozen=True)
class Variable:
    """`units` may name the survey's length unit as {length}. Stores of a format version below
    `since` do not have the variable."""

    dimensions: tuple[str, ...]
    dtype: str
    fill: Any
    units: str
    meaning: str
    since: int = 1


TRACE_OFFSET = Variable(SLOTS, "f8", np.nan, "{length}", "true offset; NaN in an empty slot")
LIVE = Variable(SLOTS, "bool", False, "1", "whether the slot holds a usable trace")
FOLD = Variable(TABLE, "i4", 0, "1", "traces in the CMP, usable or not")


def tables_for(meanings: Mapping[str, tuple[str, str]]) -> dict[str, Variable]:
    """A float for each CMP under each name, with its units and its meaning."""
    return {name: Variable(TABLE, "f4", np.nan, *said) for name, said in meanings.items()}


def kind_of(location: str) -> str | None:
    """The kind of our store at `location`, whole or not: survey, companion or result."""
    return _read_root(location)["attributes"].get("demultiple_store")


def is_vacant(location: str) -> bool:
    """Whether a folder holds nothing, or only the empty root of a store that was just begun."""
    root, names = storage.join(location, "zarr.json"), contents(location)
    return not names or (names == ["zarr.json"] and not storage.read_whole(root).any())


def _read_root(location: str) -> dict[str, Any]:
    try:
        return {"attributes": {}} | storage.read_json(storage.join(location, "zarr.json"))
    except (FileNotFoundError, NotADirectoryError, TypeError):
        return {"attributes": {}}
    except ValueError:
        return {"attributes": _marks_of_torn(location)}


def _marks_of_torn(location: str) -> dict[str, Any]:
    """For a root that is empty or cut short. The store is ours if it has our ledger, and it then
    counts as unfinished, with nothing done."""
    if not storage.exists(storage.join(location, STORED_BYTES)):
        return {}
    names = storage.listing(location)
    kind = "result" if "primaries" in names else "survey" if "live" in names else "companion"
    marks = {"demultiple_store": kind, "format_version": FORMAT_VERSION}
    return marks | {"complete": False, "torn": True}


class Store:
    """Tasks write the variables of two or more dimensions, a shard each. Those with one value per
    CMP are written by the `Ledger`.

    identity: the attributes that say whose the store is, and so outlast a change of its layout.
    """

    kind: ClassVar[str]
    variables: ClassVar[dict[str, Variable]]
    identity: ClassVar[tuple[str, ...]] = ()

    def __init__(self, location: str, *, root: dict[str, Any] | None = None) -> None:
        """`root` stands in for the store's zarr.json. Every read from a `Pinned` location raises
        `StoreChangedError` if the store is no longer of that revision."""
        self.location, self.root = location, root or _read_root(location)
        if isinstance(location, Pinned):
            location.check(self.root["attributes"])

    def pin(self) -> None:
        """Hold this store's readers, and those that get its `location`, to the present revision."""
        self.location = Pinned(self.location, self.root["attributes"].get(REVISION))

    @contextlib.contextmanager
    def watching(self) -> Iterator[Self]:
        """Gives this store without its pin, and checks that once, after all reads from it."""
        if not isinstance(self.location, Pinned):
            yield self
            return
        try:
            yield self._unpinned()
        finally:  # A read that failed may have done so for this reason.
            self.location.check(_read_root(self.location)["attributes"])

    def _unpinned(self) -> Self:
        plain = copy.copy(self)
        plain.location = str(self.location)
        return plain

    @classmethod
    def open(cls, location: str) -> Self:
        """The store at `location`, which may be unfinished."""
        store = cls(location)
        attributes, name = store.attrs, store.name
        if attributes.get("demultiple_store") != cls.kind:
            found = "is not a" if storage.exists(location) else "does not exist; expected a"
            raise InputError(f"{name} {found} demultiple {cls.kind} store")
        if attributes["format_version"] > FORMAT_VERSION:
            raise InputError(
                f"{name} has format version {attributes['format_version']}, written by demultiple "
                f"{attributes.get('demultiple_version')}; this is demultiple {__version__}, which "
                f"reads up to version {FORMAT_VERSION}. Upgrade demultiple"
            )
        return store

    def table_names(self) -> list[str]:
        """The variables that have one value for each CMP."""
        return [name for name, kept in self.stored_variables.items() if kept.dimensions == TABLE]

    def empty(self, count: int) -> dict[str, NDArray[Any]]:
        """Those variables for `count` CMPs, with their fill values."""
        tables = {name: self.stored_variables[name] for name in self.table_names()}
        return {name: np.full(count, table.fill, table.dtype) for name, table in tables.items()}

    @property
    def name(self) -> str:
        return storage.shown(self.location)

    @property
    def attrs(self) -> Mapping[str, Any]:
        return dict(self.root["attributes"])

    @property
    def stored_variables(self) -> dict[str, Variable]:
        """The `variables` that this store's format version has, and any that its flow added."""
        version = self.attrs["format_version"]
        usual = {name: kept for name, kept in self.variables.items() if kept.since <= version}
        return usual | {name: self._variable(name) for name in self.extra_names}

    @property
    def extra_names(self) -> list[str]:
        return list(self.attrs.get("extra_variables", ()))

    def _variable(self, name: str) -> Variable:
        node = self._metadata(name)
        said, dimensions = node["attributes"], tuple(node["dimension_names"])
        fill = self.blocks(name).fill
        return Variable(dimensions, node["data_type"], fill, said["units"], said["long_name"])

    @property
    def chunked(self) -> list[str]:
        """The variables that tasks write."""
        return [name for name, kept in self.stored_variables.items() if len(kept.dimensions) > 1]

    @property
    def nodes(self) -> Mapping[str, Any]:
        """The metadata of each array and group, by its path."""
        nodes: Mapping[str, Any] = self.root["consolidated_metadata"]["metadata"]
        return nodes

    def annotate(self, **attributes: Any) -> None:
        before, attributes = self.root, json.loads(json.dumps(attributes))
        if (root := before | {"attributes": {**self.attrs, **attributes}}) != before:
            Store(self.location, root=root).write_root()
            self.root = root

    def write_root(self) -> None:
        durable.write(storage.join(self.location, "zarr.json"), json.dumps(self.root).encode())

    @property
    def chunking(self) -> Chunking:
        attrs = self.attrs
        return Chunking(attrs["chunk_cmps"], attrs["chunk_slots"], attrs.get("shard_chunks", 1))

    @cached_property
    def axes(self) -> Axes:
        with self.watching() as store:
            cmp, fold, *bins = map(store.read, filter(self.nodes.__contains__, _PLACING))
        return Axes(
            cmp,
            fold,
            np.stack(bins, 1) if bins else None,
            self._metadata("time")["shape"][0],
            self.attrs["interval_s"],
            self.attrs["start_s"],
            self.attrs["length_unit"],
        )

    def array(self, name: str) -> zarr.Array:
        found = self._group[name]
        assert isinstance(found, zarr.Array)
        return found

    def read(self, name: str, *selection: Any) -> NDArray[Any]:
        """A variable, or the part of it that slices or index lists select."""
        with self.watching():
            return self._read(name, *selection)

    def _read(self, name: str, *selection: Any) -> NDArray[Any]:
        try:
            if (
                selection
                and isinstance(selection[0], slice)
                and len(self._metadata(name)["shape"]) > 1
            ):
                count, width = self._metadata(name)["shape"][:2]
                rows = slice(*selection[0].indices(count)[:2])
                blocks, width = self.blocks(name), selection[1].stop if selection[1:] else width
                ragged = width > blocks.shape[1] and not blocks.shard
                return blocks.read(rows, width, self.axes.fold if ragged else None)
            if not selection and len(self._metadata(name)["shape"]) == 1:
                return self.blocks(name).read_rows(*self._metadata(name)["shape"])
            return np.asarray(self.array(name).oindex[selection or ...])
        except (ValueError, RuntimeError, FileNotFoundError) as error:
            raise RunError(
                f"{self.name} has a damaged file in {name!r} ({error}). Make it anew by giving "
                "--overwrite to the command that wrote it"
            ) from None

    def take(self, name: str, rows: slice | Integers, *slots: slice) -> NDArray[Any]:
        """As `read` does for a slice, for `rows` in order that need not be neighbours. The variable
        has two or more dimensions."""
        if isinstance(rows, slice):
            return self.read(name, rows, *slots)
        by_chunk = np.split(rows, 1 + np.flatnonzero(np.diff(rows // self.chunking.cmps)))
        with self.watching() as store:
            return np.concatenate(
                [
                    store.read(name, slice(int(own[0]), int(own[-1]) + 1), *slots)[own - own[0]]
                    for own in by_chunk
                ]
            )

    def stored_rows(self, rows: slice) -> slice | Integers:
        """Where these CMPs are in the files. That differs from `rows` only in a part of a store."""
        return rows

    def unreadable(self, names: Iterable[str]) -> str | None:
        """The first of these one-dimensional variables that has a missing or damaged file."""
        for name in names:
            try:
                if name in self.nodes:
                    self.read(name)
            except StoreChangedError:
                raise
            except RunError:
                return name
        return None

    def table_files(self) -> list[str]:
        """The files of all its one-dimensional arrays."""
        shapes = {name: node.get("shape", ()) for name, node in self.nodes.items()}
        tables = [
            (self.blocks(name), shape[0]) for name, shape in shapes.items() if len(shape) == 1
        ]
        return [
            blocks.file(number)
            for blocks, count in tables
            for number in range(-(-count // blocks.shape[0]))
        ]

    def blocks(self, name: str) -> Blocks:
        metadata, shard = self._metadata(name), None
        shape, codecs = metadata["chunk_grid"]["configuration"]["chunk_shape"], metadata["codecs"]
        if codecs[0]["name"] == "sharding_indexed":
            inner = codecs[0]["configuration"]
            shard = shape[0] // inner["chunk_shape"][0], shape[1] // inner["chunk_shape"][1]
            shape, codecs = inner["chunk_shape"], inner["codecs"]
        return Blocks(
            storage.join(self.location, name),
            tuple(shape),
            np.dtype(metadata["data_type"]).newbyteorder("<"),
            np.nan if metadata["fill_value"] == "NaN" else metadata["fill_value"],
            any(codec["name"] == "zstd" for codec in codecs),
            shard,
        )

    def _metadata(self, name: str) -> dict[str, Any]:
        return dict(self.nodes[name])

    @cached_property
    def _group(self) -> zarr.Group:
        return zarr.open_group(self.zarr_store, mode="r", zarr_format=3)

    @property
    def zarr_store(self) -> UrlStore | LocalStore:
        if not storage.is_url(self.location):
            return LocalStore(self.location, read_only=True)
        return UrlStore(self.location, read_only=True)
