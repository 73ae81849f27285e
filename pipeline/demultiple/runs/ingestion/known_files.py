"""What a survey store remembers of each input file, so that it need not read the file again."""

from __future__ import annotations

import dataclasses
import io
import json
import zipfile
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from demultiple.arrays import Bytes, Integers
from demultiple.digests import digest, digest_number, digest_spans
from demultiple.files import durable, storage
from demultiple.formats.content import Content
from demultiple.formats.detect import detect_layout
from demultiple.formats.extents import Extents
from demultiple.formats.layout import Layout, Stretches
from demultiple.formats.options import ReadOptions
from demultiple.formats.scan import Scan
from demultiple.formats.survey_files import SurveyFiles
from demultiple.source_code import reading_code

READER = reading_code()  # Other code may read the same file differently.
_FOLDER, _LAYOUTS = "progress/inputs", "layouts"


@dataclass(frozen=True)
class Scanned:
    """The headers of one file: a summary of those of its traces, and its own as (byte,)."""

    scan: Scan
    file_header: Bytes


_KINDS = {kind.__name__: kind for kind in (Content, Extents, Layout, Scan, Scanned, Stretches)}


@dataclass(frozen=True)
class KnownFiles:
    """Of the survey store at `location`. Whatever is missing or damaged is just read again."""

    location: str

    def open(self, locations: Sequence[str], options: ReadOptions) -> SurveyFiles:
        known = self._load(_LAYOUTS) or {}

        def layout_of(path: storage.PathLike, options: ReadOptions) -> Layout:
            location = storage.locate(path)
            if known and (
                found := known.get(_key(location, storage.describe(location)[1], options))
            ):
                return replace(found, content=replace(found.content, location=location))
            return detect_layout(location, options)

        return SurveyFiles.open(locations, options, layout_of)

    def scanned(self, keys: Sequence[str]) -> dict[str, Scanned]:
        return {key: found for key in keys if (found := self._load(key))}

    def remember(self, files: SurveyFiles, scanned: dict[str, Scanned]) -> None:
        """Keep the layouts of all the `files`, and what has just been `scanned`."""
        layouts = {  # An address may hold credentials.
            key: replace(layout, content=replace(layout.content, location=""))
            for key, layout in zip(keys_of(files), files.layouts, strict=True)
        }
        durable.together(lambda entry: self._save(*entry), (scanned | {_LAYOUTS: layouts}).items())

    def forget_all_but(self, keys: Sequence[str]) -> None:
        folder, kept = storage.join(self.location, _FOLDER), {*keys, _LAYOUTS}
        for name in [name for name, _ in storage.file_sizes(folder)]:
            if name.removesuffix(".npz") not in kept:
                storage.remove(storage.join(folder, name))

    def _file(self, name: str) -> str:
        return storage.join(self.location, _FOLDER, f"{name}.npz")

    def _save(self, name: str, value: Any) -> None:
        arrays, packed = dict[str, Any](), io.BytesIO()
        described = json.dumps(_described(value, arrays)).encode()
        np.savez(packed, described=np.frombuffer(described, np.uint8), **arrays)
        durable.write(self._file(name), packed.getbuffer())

    def _load(self, name: str) -> Any:
        try:
            packed = io.BytesIO(storage.read_whole(self._file(name)).data)
            with np.load(packed, allow_pickle=False) as arrays:
                return _rebuilt(json.loads(arrays["described"].tobytes()), arrays)
        except (OSError, EOFError, zipfile.BadZipFile, ValueError, KeyError, TypeError):
            return None


def keys_of(files: SurveyFiles) -> list[str]:
    """Each changes with its file, and with how that is read."""
    keys = [_key(file.location, file.change_mark, files.options) for file in files.layouts]
    counts = Counter(keys)  # Addresses may differ only in what a key leaves out.
    return [
        key if counts[key] == 1 else digest(key, file.location)
        for key, file in zip(keys, files.layouts, strict=True)
    ]


def files_between(
    marks: Sequence[Any], ends: Integers, first: Integers, last: Integers
) -> Integers:
    """(span,) a digest of the files that hold the traces `first` to `last`, and of their places in
    the input. The files have these `marks`, and `ends` counts the traces up to the end of each."""
    each = np.array(list(map(digest_number, marks, ends.tolist())), np.uint64)
    return digest_spans(
        each, ends.searchsorted(first, "right"), ends.searchsorted(last, "right") + 1
    )


def _key(location: str, change_mark: str, options: ReadOptions) -> str:
    return digest(storage.unsigned(location), change_mark, options.model_dump_json(), READER)


def _described(value: Any, arrays: dict[str, Any]) -> Any:
    """As JSON holds it, with its arrays put into `arrays`. Pickle would run a store's code."""
    if isinstance(value, np.ndarray):
        arrays[name := f"array-{len(arrays)}"] = value
        return {"array": name}
    if dataclasses.is_dataclass(value):
        fields = {field.name: getattr(value, field.name) for field in dataclasses.fields(value)}
        return _described(fields, arrays) | {"kind": type(value).__name__}
    if isinstance(value, dict):
        return {"items": {key: _described(item, arrays) for key, item in value.items()}}
    return value.item() if isinstance(value, np.generic) else value


def _rebuilt(described: Any, arrays: Any) -> Any:
    if not isinstance(described, dict):
        return tuple(described) if isinstance(described, list) else described
    if "array" in described:
        return arrays[described["array"]]
    items = {key: _rebuilt(item, arrays) for key, item in described["items"].items()}
    return _KINDS[described["kind"]](**items) if "kind" in described else items
