"""Times the parts of a run."""

from __future__ import annotations

import contextlib
import time
from collections.abc import Iterator


class Clock:
    """Each part of a run gets the seconds from the end of the part before it to its own end."""

    def __init__(self) -> None:
        self.seconds: dict[str, float] = {}
        self._last = time.monotonic()

    @contextlib.contextmanager
    def timing(self, part: str) -> Iterator[None]:
        yield
        now = time.monotonic()
        self.seconds[part], self._last = round(now - self._last, 3), now
