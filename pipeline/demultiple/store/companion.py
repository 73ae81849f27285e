"""Companions: samples that are aligned slot for slot with a survey, with a digest for each CMP.

One that the user gives is a survey store. One that a run computes is a `CompanionStore`.
"""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import ClassVar

from demultiple.arrays import Floats, Integers
from demultiple.digests import digest
from demultiple.errors import InputError
from demultiple.files import storage
from demultiple.store.base import GATHERS, TABLE, Store, Variable, is_vacant, kind_of
from demultiple.store.damage import require_whole
from demultiple.store.result import ResultStore
from demultiple.store.survey import SurveyStore


class CompanionStore(Store):
    """It has no offsets or headers of its own, since they are those of the survey."""

    kind = "companion"
    variables: ClassVar[dict[str, Variable]] = {
        "amplitude": Variable(GATHERS, "f4", 0, "as recorded", "samples"),
        "digest": Variable(TABLE, "u8", 0, "1", "of the CMP's samples"),
    }


Companion = SurveyStore | CompanionStore


def vacant_companion(folder: str, name: str) -> str:
    """The location of a run's companion. Raises if something else is there."""
    location = storage.join(folder, store_name(name))
    if not (kind_of(location) == CompanionStore.kind or is_vacant(location)):
        raise InputError(
            f"{storage.shown(location)} holds something else; move it, or choose another folder"
        )
    return location


def read_companion(location: str, rows: slice | Integers, slots: int) -> Floats:
    """(cmp, offset, time): the first `slots` traces at `rows`. Unusable traces are zero."""
    store = Store(location)
    samples = store.take("amplitude", rows, slice(slots))
    if store.attrs["demultiple_store"] == SurveyStore.kind:
        samples[~store.take("live", rows, slice(slots))] = 0
    return samples


@dataclass(frozen=True)
class StoredVolume:
    """The samples of the companion at `location`, for a task to read."""

    location: str

    def read(self, rows: slice, slots: int) -> Floats:
        return read_companion(self.location, rows, slots)

    def read_slot(self, rows: slice, slot: int) -> Floats:
        """The store must have one slot to a block."""
        with Store(self.location).watching() as store:
            return store.blocks("amplitude").read_column(rows, slot)[:, 0]


def store_name(companion: str) -> str:
    """The name of a companion's store in the run's folder."""
    return f"{companion}.zarr"


def describe(companions: Mapping[str, Companion], result: ResultStore) -> dict[str, dict[str, str]]:
    """What a result records, as its attribute `companions`, of those that it is made from."""
    return {
        name: {"store": result.name_for(store.location), "digest": digest(store.read("digest"))}
        for name, store in companions.items()
    }


def companions_of(result: ResultStore, names: Iterable[str]) -> dict[str, Companion]:
    """The companions of these `names`, which must still be as they were when `result` was made."""
    found: dict[str, Companion] = {}
    for name in names:
        recorded = result.attrs.get("companions", {}).get(name)
        if recorded is None:
            raise InputError(f"{result.name} was made without the companion {name!r}")
        location = result.location_of(recorded["store"])
        given = Store(location).attrs.get("demultiple_store") == SurveyStore.kind
        store = found[name] = SurveyStore.open(location) if given else CompanionStore.open(location)
        require_whole(store)
        if digest(store.read("digest")) != recorded["digest"]:
            raise InputError(
                f"{store.name} has changed since {result.name} was made. Repeat the "
                "`demultiple run` command to bring the result up to date"
            )
    return found
