"""Spares a run that changes nothing its checks, its metrics.csv and its report."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import asdict
from typing import Any

from demultiple.digests import digest
from demultiple.errors import InputError
from demultiple.files import storage
from demultiple.runs.assurance import Assurance


def as_kept(assurance: Assurance, basis: str, files: Sequence[str]) -> dict[str, Any] | None:
    """For run.json, once the `files` are written. `basis` is a digest of all that they and the
    checks rest on. Checks that could not be made are not kept, so the next run tries them again."""
    if assurance.interrupted:
        return None
    return {"fingerprint": _fingerprint(basis, files), **asdict(assurance)}


def kept_assurance(record: str, basis: str, files: Sequence[str]) -> Assurance | None:
    """What the run.json at `record` has kept, if that and the `files` still hold."""
    try:
        kept = dict(storage.read_json(record)["checks"])
        if kept.pop("fingerprint") != _fingerprint(basis, files):
            return None
        return Assurance.from_dict(kept)
    except (InputError, FileNotFoundError, KeyError, TypeError, ValueError):
        return None


def _fingerprint(basis: str, files: Sequence[str]) -> str:
    """The sizes show a file that is lost, or was cut short by a power loss."""
    return digest(basis, [storage.exists(file) and storage.size_of(file) for file in files])
