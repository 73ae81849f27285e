"""Whether the files that are given now are still the survey that a store was read from."""

from __future__ import annotations

from typing import Any

import numpy as np

from demultiple.digests import digest
from demultiple.errors import InputError
from demultiple.formats.layout import Layout

Source = dict[str, Any]  # a file, as a survey store's `sources` describe it
_NAMED = 3  # files in a message


def sample_of(layout: Layout) -> str:
    """A digest of a file's size and a few of its traces, by which it is known under a new name."""
    some = np.unique([0, layout.traces // 2, layout.traces - 1])
    return digest(layout.as_source()["size"], layout.read(some, np.ones_like(some)))


def changes_of_files(store: str, earlier: list[Source], now: list[Source]) -> list[str]:
    """Warnings of the files that the `store` had, and that have gone or have another name. Raises
    if those that have gone held most of its traces, since that is seldom meant."""
    places = {file["location"] for file in now}
    moved = {(file["name"], file["size"]) for file in now}
    dropped = [
        file
        for file in earlier
        if file["location"] not in places and (file["name"], file["size"]) not in moved
    ]
    names = {file["sample"]: file["name"] for file in now}
    lost = [file for file in dropped if file.get("sample") not in names]
    advice = "choose another output, or give --overwrite to replace it"
    if len(lost) == len(earlier):
        raise InputError(f"{store} holds another survey, read from {_names(lost)}; {advice}")
    if 2 * _traces(lost) > _traces(earlier):
        raise InputError(
            f"most of the survey in {store} is no longer among the input: {_names(lost)}. If a "
            f"disk is not mounted, mount it. If those files are meant to go, {advice}"
        )
    renamed = [file for file in dropped if file.get("sample") in names]
    pairs = [{"name": f"{file['name']} is now {names[file['sample']]}"} for file in renamed]
    gone = f"the survey loses the {_traces(lost):,} traces of {_names(lost)}, no longer given"
    return [gone] * bool(lost) + [f"files were renamed: {_names(pairs)}"] * bool(pairs)


def _names(files: list[Source]) -> str:
    more = f" and {len(files) - _NAMED:,} more" * (len(files) > _NAMED)
    return ", ".join(file["name"] for file in files[:_NAMED]) + more


def _traces(files: list[Source]) -> int:
    return sum(file["traces"] for file in files)
