"""Lets a reader tell that another job has rewritten a store under it.

Readers take no lock, since they may have no right to write. Instead, a job marks a store as
unfinished before it touches any other file, and gives it a new `revision` once it is whole. So if
the root is whole and of the same revision after a read, that read got what the reader planned for.
"""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, Self

from demultiple.errors import RunError
from demultiple.files import storage

REVISION = "revision"  # a root attribute, which stores of earlier releases lack


class StoreChangedError(RunError):
    """Another job began to rewrite a store while this one was reading it."""


class Pinned(str):
    """A store's location, with the `revision` that its readers count on.

    It is a string so that whatever carries a location to a task, a plug-in's included, carries the
    revision too.
    """

    revision: str | None

    def __new__(cls, location: str, revision: str | None = None) -> Self:
        pinned = super().__new__(cls, location)
        pinned.revision = revision
        return pinned

    def check(self, attributes: Mapping[str, Any]) -> None:
        """Raise unless these root `attributes` are of the store as it was."""
        if attributes.get("complete") and attributes.get(REVISION) == self.revision:
            return
        what = "rewritten" if attributes else "removed"
        raise StoreChangedError(
            f"{storage.shown(self)} was {what} by another job while this one was reading it. "
            "Repeat this one once that job has ended"
        )
