"""Finds the files that a pattern stands for. Only a catalog's inputs are taken as patterns."""

from __future__ import annotations

import logging
import math
import os
import re
import time
from fnmatch import fnmatchcase

from demultiple.errors import InputError
from demultiple.files import remote, storage
from demultiple.files.locations import is_web
from demultiple.files.systems import has_folders

QUIET_S = 5.0  # a file that has not changed for so long is taken to be whole
_WILDCARD = re.compile(r"[*?]|\[.+\]")
_UNFINISHED = (".part", ".filepart", ".crdownload", ".tmp")  # as copying programs name them

log = logging.getLogger(__name__)


def expanded(locations: list[str], output: str) -> list[str]:
    """`locations`, with each pattern replaced by its whole files, but for those in the folder
    `output`. A name that exists is not a pattern."""
    found = {place: _files(place, output) for place in locations if _is_pattern(place)}
    arriving = _still_arriving([file for files in found.values() for file in files])
    for file in sorted(arriving):
        log.warning("%s is empty or still being written; it is left out", storage.shown(file))
    listed, taken = [], arriving | set(locations)
    for place in locations:
        if place not in found:
            listed.append(place)
            continue
        if arriving.issuperset(found[place]):
            what = "only files that are empty or still being written" if found[place] else "no file"
            raise InputError(
                f"{storage.shown(place)}: no such file, and as a pattern it matches {what}"
            )
        listed += [file for file in found[place] if file not in taken]
        taken.update(found[place])
    return listed


def _is_pattern(location: str) -> bool:
    return bool(_WILDCARD.search(location)) and not is_web(location) and not _exists(location)


def _exists(location: str) -> bool:
    """Windows refuses even to look for a name with a * in it."""
    return storage.exists(location) if storage.is_url(location) else os.path.lexists(location)


def _files(pattern: str, output: str) -> list[str]:
    return sorted(
        {
            match
            for match in _matches(pattern)
            if not match.startswith(storage.join(output, ""))
            and not match.lower().endswith(_UNFINISHED)
            and not storage.is_folder(match)
        },
        key=_natural_order,
    )


def _matches(pattern: str) -> list[str]:
    """Folders whose names exist are taken as they are, such as the catalog's own."""
    if _exists(pattern):
        return [pattern]
    if not _WILDCARD.search(pattern):
        return []
    folders = list(filter(storage.is_folder, _matches(storage.parent(pattern))))
    name = pattern.replace(os.path.sep, "/").rpartition("/")[2]
    if name == "**":
        return [below for folder in folders for below in _tree(folder)]
    return [
        storage.join(folder, found)
        for folder in folders
        for found in _visible(folder)
        if fnmatchcase(found, name) or found == name
    ]


def _tree(folder: str) -> list[str]:
    """A folder and those below it, but for links, which may lead in a circle, and zarr stores."""
    inside = (storage.join(folder, name) for name in _visible(folder) if not name.endswith(".zarr"))
    folders = [place for place in inside if storage.is_folder(place) and not os.path.islink(place)]
    return [folder, *(below for place in folders for below in _tree(place))]


def _visible(folder: str) -> list[str]:
    """rsync copies to a hidden name, and macOS keeps a hidden twin of each file."""
    return [name for name in storage.listing(folder) if not name.startswith(".")]


def _natural_order(location: str) -> tuple[list[str | int], str]:
    """Shot 9 comes before shot 10, so that new shots come last."""
    pieces = re.split(r"([0-9]+)", location)
    return [int(piece) if n % 2 else piece for n, piece in enumerate(pieces)], location


def _still_arriving(files: list[str]) -> set[str]:
    """Waits for as long as it takes to tell. An object in a bucket appears whole, so needs none."""
    before = {file: _state(file) for file in files if has_folders(file)}
    if before:
        latest = max(changed for _, changed in before.values())
        time.sleep(min(max(latest + QUIET_S - time.time(), 0), QUIET_S))
    return {file for file, state in before.items() if not state[0] or _state(file) != state}


def _state(file: str) -> tuple[int, float]:
    """The size, and the time of the last change. A copy may keep its source's own time, and a
    server's clock need not be ours, so a file on a server always counts as new."""
    try:
        if storage.is_url(file):
            return remote.ask(file, lambda system, path: system.size(path)), math.inf
        status = os.stat(file)
    except FileNotFoundError:  # renamed meanwhile
        return 0, 0.0
    return status.st_size, max(status.st_mtime, status.st_ctime)
