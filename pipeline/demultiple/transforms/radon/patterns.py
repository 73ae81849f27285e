"""Finds the offset patterns that many gathers share, and matches gathers to them."""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Sequence

import numpy as np

from demultiple.arrays import Floats, Integers

# These choose between two solvers of one system, so they set the cost and not the result. A pattern
# gets matrices if so many of the gathers have it, and this fraction of them.
_MIN_GATHERS, _MIN_FRACTION = 8, 1 / 12
_MAX_MISSING = 16  # Leaving out more traces than this costs more than a Levinson solve.


def common_patterns(gathers: Sequence[Floats]) -> list[Floats]:
    """The patterns that are worth an operator of their own, the most used first.

    Each gather is given by its sorted absolute offsets. Gathers with the same far offset form a
    family, whose pattern is the offsets that at least half of them have. So a pattern is found even
    if no gather has all of it.
    """
    families: dict[float, list[Floats]] = defaultdict(list)
    for offsets in gathers:
        if len(offsets):
            families[offsets[-1]].append(offsets)
    found = []
    for family in families.values():
        if len(family) < _MIN_GATHERS:
            continue
        seen: Counter[tuple[float, int]] = Counter()
        for offsets in family:
            repeat = np.arange(len(offsets)) - np.searchsorted(offsets, offsets)
            seen.update(zip(offsets.tolist(), repeat.tolist(), strict=True))
        pattern = np.sort([offset for (offset, _), n in seen.items() if 2 * n >= len(family)])
        users = sum(places_in(pattern, offsets) is not None for offsets in family)
        if users >= max(_MIN_GATHERS, _MIN_FRACTION * len(gathers)):
            found.append((users, pattern))
    return [pattern for _, pattern in sorted(found, key=lambda entry: -entry[0])]


def places_in(pattern: Floats, offsets: Floats) -> Integers | None:
    """Where each of the sorted `offsets` lies in `pattern`. Returns None unless the gather has the
    pattern's far offset, has no offset outside the pattern, and lacks only a few traces."""
    lacking = len(pattern) - len(offsets)
    if not 0 <= lacking <= min(_MAX_MISSING, len(pattern) // 4) or offsets[-1] != pattern[-1]:
        return None
    if not lacking:
        return np.arange(len(pattern)) if (pattern == offsets).all() else None
    repeat = np.arange(len(offsets)) - np.searchsorted(offsets, offsets)
    places = np.searchsorted(pattern, offsets) + repeat
    return places if places.max() < len(pattern) and (pattern[places] == offsets).all() else None
