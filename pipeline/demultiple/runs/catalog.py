"""Catalogs: YAML lists of surveys to keep up to date. Their paths are relative to the catalog."""

from __future__ import annotations

import os
from dataclasses import dataclass
from functools import partial
from typing import Any

from pydantic import ConfigDict, Field

from demultiple.errors import InputError, unknown
from demultiple.files import storage
from demultiple.files.patterns import expanded
from demultiple.files.textfiles import lower_keys, read_yaml
from demultiple.flows import find_flow
from demultiple.formats.options import ReadOptions
from demultiple.methods import method_named, method_names
from demultiple.methods.base.mute_settings import Mute
from demultiple.methods.base.step import with_files_at
from demultiple.runs.planning.horizons import HEADERS
from demultiple.runs.velocity_analysis import AUTO
from demultiple.settings import Settings
from demultiple.store.selection import Selection


class _Entry(Settings):
    """Each key is the option of `demultiple run` with that name."""

    model_config = ConfigDict(
        coerce_numbers_to_str=True, str_strip_whitespace=True, str_min_length=1
    )

    input: str | list[str]
    output: str
    velocity: str | None = None
    velocity_unit: str | None = None
    nmo_applied: bool = False
    water_bottom: str | None = None
    flow: str | None = None
    method: str | list[str] = Field(default_factory=list)
    set: dict[str, Any] = Field(default_factory=dict)
    max_stretch: float | None = None
    outer_mute: Mute = None
    inner_mute: Mute = None
    cmps: str | None = None
    inlines: str | None = None
    crosslines: str | None = None
    chunk_cmps: int | None = None
    primary_times: list[float] = Field(default_factory=list)
    multiple_times: list[float] = Field(default_factory=list)
    read: dict[str, Any] = Field(default_factory=dict)

    @classmethod
    def label(cls) -> str:
        return "survey"


@dataclass(frozen=True)
class Catalog:
    """`surveys` maps each output, as the catalog names it, to the keywords of `run`."""

    surveys: dict[str, dict[str, Any]]
    history: str

    @staticmethod
    def load(path: storage.PathLike) -> Catalog:
        location = storage.locate(path)
        described = read_yaml(location)
        try:
            return _catalog(lower_keys(described, "a catalog"), location)
        except InputError as error:
            raise InputError(f"{storage.shown(location)}: {error}") from None


def with_files(keywords: dict[str, Any]) -> dict[str, Any]:
    """A survey's keywords, with any pattern among its inputs replaced by the files now there."""
    return keywords | {"inputs": expanded(keywords["inputs"], keywords["output"])}


def _catalog(described: dict[str, Any], location: str) -> Catalog:
    for key in described.keys() - {"surveys", "history"}:
        raise unknown("key", key, ("surveys", "history"))
    entries = described.get("surveys")
    if not isinstance(entries, list) or not entries:
        raise InputError("'surveys' must be a list, each with an input and an output")
    surveys: dict[str, dict[str, Any]] = {}
    outputs = set()
    for number, values in enumerate(entries, 1):
        try:
            entry = _Entry(**lower_keys(values, "a survey"))
            keywords = _keywords(entry, location)
        except InputError as error:
            raise InputError(f"survey {number}: {error}") from None
        if keywords["output"] in outputs:
            raise InputError(f"survey {number} has the output of an earlier one, {entry.output}")
        outputs.add(keywords["output"])
        surveys[storage.redacted(entry.output)] = keywords
    history = described.get("history")
    stem = os.path.splitext(storage.name_of(location))[0]
    default = storage.join(storage.parent(location), f"{stem}.history.csv")
    return Catalog(surveys, storage.beside(location, str(history)) if history else default)


def _keywords(entry: _Entry, catalog: str) -> dict[str, Any]:
    inputs = [entry.input] if isinstance(entry.input, str) else entry.input
    Selection.of(entry.cmps, entry.inlines, entry.crosslines)  # so that --check finds a bad range
    automatic = entry.velocity in (None, AUTO)
    bottom = entry.water_bottom or AUTO
    is_file = bottom.lower() not in (AUTO, HEADERS)
    return entry.model_dump(exclude={"input", "method", "set", "read"}) | {
        "inputs": [storage.beside(catalog, path) for path in inputs],
        "output": storage.beside(catalog, entry.output),
        "velocity": entry.velocity if automatic else storage.beside(catalog, str(entry.velocity)),
        "water_bottom": storage.beside(catalog, bottom) if is_file else bottom,
        "flow": entry.flow and find_flow(entry.flow, storage.beside(catalog, entry.flow)),
        "methods": entry.method,
        "settings": {key: _setting(key, value, catalog) for key, value in entry.set.items()},
        "read_options": ReadOptions(**lower_keys(entry.read, "'read'")),
    }


def _setting(key: str, value: Any, catalog: str) -> Any:
    step, _, name = key.strip().lower().rpartition(".")
    if step not in method_names():
        return value
    return with_files_at(method_named(step), name, value, partial(storage.beside, catalog))
