"""The shape of a store, and the zarr metadata that says it."""

from __future__ import annotations

import json
import warnings
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
import zarr
from numpy.typing import NDArray
from zarr.codecs import Crc32cCodec, ZstdCodec
from zarr.storage import MemoryStore

from demultiple.digests import digest
from demultiple.store.base import (
    FINGERPRINT,
    FOLD,
    FORMAT_VERSION,
    GATHERS,
    STORED_BYTES,
    TABLE,
    TABLE_ROWS,
    TRACES,
    Axes,
    Store,
    Variable,
)
from demultiple.store.blocks import ZSTD_LEVEL
from demultiple.store.chunking import Chunking
from demultiple.version import __version__

LEDGER = {  # in the order in which they are saved
    STORED_BYTES: Variable(("shard",), "i8", 0, "byte", "size of the shard's files"),
    FINGERPRINT: Variable(TABLE, "u8", 0, "1", "of what made the CMP; 0: redo it"),
}


@dataclass(frozen=True)
class StoreLayout:
    """`sizes` gives any dimensions beyond cmp, offset and time, and `extra` any variables beyond
    those of the `kind`."""

    kind: type[Store]
    axes: Axes
    chunks: Chunking
    sizes: Mapping[str, int] = field(default_factory=dict)
    extra: Mapping[str, Variable] = field(default_factory=dict)

    @cached_property
    def chunking(self) -> Chunking:
        return self.chunks.in_shards(self.axes.fold)

    @cached_property
    def digest(self) -> str:
        own = self.axes  # Its horizons shape no file.
        axes = own.cmp, own.fold, own.bins, own.samples, own.interval, own.start, own.length_unit
        return digest([axes], self.chunking, sorted(self.sizes.items()), *self.extra.items())

    @property
    def marks(self) -> dict[str, Any]:
        """The attributes that make a folder ours, whatever else it lacks."""
        return {
            "demultiple_store": self.kind.kind,
            "format_version": FORMAT_VERSION,
            "demultiple_version": __version__,
            "complete": False,
        }

    @cached_property
    def coordinates(self) -> dict[str, tuple[Variable, NDArray[Any]]]:
        axes = self.axes
        known = {
            "cmp": (Variable(TABLE, "i8", 0, "1", "CMP number"), axes.cmp),
            "offset": (
                Variable(("offset",), "i4", 0, "1", "slot, in order of absolute offset"),
                np.arange(int(axes.fold.max())),
            ),
            "time": (Variable(("time",), "f8", np.nan, "s", "two-way time"), axes.times),
            "fold": (FOLD, axes.fold),
        }
        if axes.bins is not None:
            for name, numbers in zip(("inline", "crossline"), axes.bins.T, strict=True):
                known[name] = (Variable(TABLE, "i8", 0, "1", name), numbers)
        return known

    def root(self) -> dict[str, Any]:
        """The store's zarr.json, which holds the metadata of all its arrays."""
        axes, chunking, files = self.axes, self.chunking, dict[str, Any]()
        attributes = self.marks | {
            "interval_s": axes.interval,
            "start_s": axes.start,
            "length_unit": axes.length_unit,
            "chunk_cmps": chunking.cmps,
            "chunk_slots": chunking.slots,
            "shard_chunks": chunking.shard_chunks,
            "layout": self.digest,
            "extra_variables": list(self.extra),
        }
        group = zarr.create_group(MemoryStore(files), zarr_format=3, attributes=attributes)
        group.create_group("progress")
        self._create_arrays(group)
        with warnings.catch_warnings():  # zarr warns that consolidated metadata is an extension
            warnings.filterwarnings("ignore", "Consolidated metadata")
            zarr.consolidate_metadata(group.store, zarr_format=3)
        return dict(json.loads(files["zarr.json"].to_bytes()))

    def _create_arrays(self, group: zarr.Group) -> None:
        axes, chunking, count = self.axes, self.chunking, len(self.axes.cmp)
        sizes = {"cmp": count, "offset": int(axes.fold.max()), "time": axes.samples, **self.sizes}
        sizes["shard"] = chunking.shards.count(count)
        per_block = sizes | {"cmp": chunking.cmps, "offset": chunking.slots}
        across = -(-sizes["offset"] // chunking.slots) * chunking.slots
        per_shard = sizes | {"cmp": chunking.shards.cmps, "offset": across}
        padded = chunking.much_padding(axes.fold)
        known = {name: variable for name, (variable, _) in self.coordinates.items()}
        held = {**self.kind.variables, **self.extra}
        for name, variable in (known | held | LEDGER).items():
            dimensions = variable.dimensions
            attributes = {
                "units": variable.units.replace("{length}", axes.length_unit or "unknown"),
                "long_name": variable.meaning,
            }
            if axes.bins is not None and name in held and dimensions[0] == "cmp":
                attributes["coordinates"] = "inline crossline"
            chunks, shards = (tuple(per[d] for d in dimensions) for per in (per_block, per_shard))
            if len(dimensions) == 1:
                chunks = (min(max(sizes[dimensions[0]], 1), TABLE_ROWS),)
            compress = padded or dimensions not in (GATHERS, TRACES)
            group.create_array(
                name,
                shape=tuple(sizes[dimension] for dimension in dimensions),
                chunks=chunks,
                shards=shards if chunking.shard_chunks > 1 and len(dimensions) > 1 else None,
                dtype=variable.dtype,
                fill_value=variable.fill,
                dimension_names=dimensions,
                attributes=dict(attributes),
                compressors=[*[ZstdCodec(level=ZSTD_LEVEL)] * compress, Crc32cCodec()],
                chunk_key_encoding={"name": "default", "separator": "."},
            )
