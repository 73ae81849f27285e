"""Sorts gathers into batches, each with the cheapest Radon operator that suits it."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np

from demultiple.arrays import Floats, Integers
from demultiple.gathers import Gathers
from demultiple.methods.base.profile import Profile
from demultiple.transforms.radon.cache import OPERATORS
from demultiple.transforms.radon.grid import RadonGrid, RadonOperator
from demultiple.transforms.radon.levinson import LevinsonRadon
from demultiple.transforms.radon.matrices import MatrixRadon, matrix_bytes
from demultiple.transforms.radon.patterns import places_in

# These set the cost alone: no result depends on which gathers share a batch.
_MATRIX_BATCH = 32  # enough gathers to pay for reading the matrices from memory
_LEVINSON_BATCH = 8
_BATCH_BYTES = 16 * 2**20  # of one array of spectra


@dataclass(frozen=True)
class Batch:
    """Gathers that go through one operator.

    members: (gather,) their indices among the gathers given.
    slots: (gather, trace) the slot behind each of the operator's traces, in order of absolute
        offset; -1 where a gather has none.
    """

    operator: RadonOperator
    members: Integers
    slots: Integers


def batches(
    gathers: Gathers, wanted: Integers, grid: RadonGrid, profile: Profile
) -> Iterator[Batch]:
    """The `wanted` gathers: by cached matrices where they follow one of the survey's common
    patterns, and by Levinson recursion otherwise."""
    patterns = _affordable(profile, grid)
    matched: list[list[tuple[int, Integers]]] = [[] for _ in patterns]
    irregular = []
    distances, live_slots = _in_order(gathers)
    for index in wanted:
        slots = live_slots[index]
        for pattern, family in zip(patterns, matched, strict=True):
            places = places_in(pattern, distances[index, slots])
            if places is not None:
                placed = np.full(len(pattern), -1)
                placed[places] = slots
                family.append((index, placed))
                break
        else:
            irregular.append(index)

    for pattern, family in zip(patterns, matched, strict=True):
        for members, slots in _in_groups(family, grid, _MATRIX_BATCH):
            yield Batch(MatrixRadon(grid, pattern, slots < 0), members, slots)
    yield from own_offsets(gathers, np.array(irregular, int), grid, partial(LevinsonRadon, grid))


def own_offsets(
    gathers: Gathers,
    wanted: Integers,
    grid: RadonGrid,
    operator: Callable[[list[Floats]], RadonOperator],
) -> Iterator[Batch]:
    """The `wanted` gathers, a few at a time, with the `operator` for their absolute offsets."""
    distances, live_slots = _in_order(gathers)
    entries = [(index, live_slots[index]) for index in wanted]
    for members, slots in _in_groups(entries, grid, _LEVINSON_BATCH):
        offsets = [distances[index, live_slots[index]] for index in members]
        yield Batch(operator(offsets), members, slots)


def _in_order(gathers: Gathers) -> tuple[Floats, list[Integers]]:
    """(cmp, offset) absolute offsets, and each gather's live slots in their order."""
    distances = np.where(gathers.live, np.abs(gathers.offsets), np.inf)
    orders, folds = distances.argsort(1, kind="stable"), gathers.live.sum(1)
    return distances, [order[:fold] for order, fold in zip(orders, folds, strict=True)]


def _affordable(profile: Profile, grid: RadonGrid) -> list[Floats]:
    """The patterns whose matrices fit in the cache together, so that none is built twice."""
    sizes = np.cumsum([matrix_bytes(grid, len(pattern)) for pattern in profile.patterns])
    return [np.array(pattern) for pattern in profile.patterns[: (sizes <= OPERATORS.limit).sum()]]


def _in_groups(
    entries: list[tuple[int, Integers]], grid: RadonGrid, most: int
) -> Iterator[tuple[Integers, Integers]]:
    widest = max((len(slots) for _, slots in entries), default=1)
    size = int(np.clip(_BATCH_BYTES // (8 * grid.bins * widest), 1, most))
    for start in range(0, len(entries), size):
        group = entries[start : start + size]
        table = np.full((len(group), max(len(slots) for _, slots in group)), -1)
        for row, (_, slots) in zip(table, group, strict=True):
            row[: len(slots)] = slots
        yield np.array([index for index, _ in group]), table
