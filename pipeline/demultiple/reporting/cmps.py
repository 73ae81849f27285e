"""Names the CMPs that a sentence counts."""

import numpy as np

from demultiple.arrays import Flags, Integers

_MOST_NAMED = 4


def in_stretches(flags: Flags, cmps: Integers) -> str:
    """Those of the (cmp,) numbers that have these flags, by their longest stretches."""
    edges = np.flatnonzero(np.diff(flags, prepend=False, append=False)).reshape(-1, 2)
    longest = np.sort(np.argsort(edges[:, 0] - edges[:, 1], kind="stable")[:_MOST_NAMED])
    spans = [
        " to ".join(dict.fromkeys(map(str, cmps[[first, stop - 1]])))
        for first, stop in edges[longest]
    ]
    return ", ".join(spans) + " and others" * (len(edges) > _MOST_NAMED)


def counted(flags: Flags, cmps: Integers) -> str:
    """The same, after their count."""
    count = int(flags.sum())
    return f"{count:,} CMP{'s' * (count > 1)} ({in_stretches(flags, cmps)})"
