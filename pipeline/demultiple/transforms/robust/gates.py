"""Measures in short time gates, and gains that pass smoothly from one to the next.

A gate is `hop` samples long. Arrays of gates are (trace, gate), in float64. Any array may
have a first axis more, for several gathers.
"""

from __future__ import annotations

import math
from functools import lru_cache
from itertools import combinations_with_replacement

import numpy as np

from demultiple.arrays import Floats, Integers
from demultiple.jit import loops, part
from demultiple.jit.lanes import BLOCK, load, splat, store, total, width


def hop_of(periods: float, period: float) -> int:
    """The samples in a gate of so many dominant `periods`, each of `period` samples."""
    return max(round(periods * period), 4)


def median(values: Floats) -> Floats:
    """Along the last axis, of the `values` that are finite; the others must be infinite or NaN, and
    not negative. For so few, the checks in `np.median` would cost more than the sorting."""
    ranked, count = np.sort(values), np.isfinite(values).sum(-1, keepdims=True)
    middle = np.concatenate([count // 2, np.maximum(count - 1, 0) // 2], -1)
    return np.take_along_axis(ranked, middle, -1).sum(-1) / 2


def products(
    one: Floats, other: Floats, window: Integers, hop: int, partners: Integers | None = None
) -> Floats:
    """The sums of `one` times `other`, both (trace, time), within the (trace, 2) `window`. With
    (trace,) `partners`, each trace of `one` meets that trace of its gather in `other`."""
    rows = np.arange(math.prod(one.shape[:-1])).reshape(one.shape[:-1])
    partners = rows if partners is None else rows[..., :1] + partners
    return _of_rows(one, rows, other, partners, window, hop)


def products_among(parts: Floats, window: Integers, hop: int) -> Floats:
    """(pair, trace, gate) `products` of each of the (part, trace, time) `parts` with itself and
    with each later one."""
    rows = np.arange(math.prod(parts.shape[:2])).reshape(parts.shape[:2])
    one, other = map(list, zip(*combinations_with_replacement(range(len(parts)), 2), strict=True))
    return _of_rows(parts, rows[one], parts, rows[other], np.tile(window, (len(one), 1)), hop)


def _of_rows(
    one: Floats, rows: Integers, other: Floats, partners: Integers, window: Integers, hop: int
) -> Floats:
    samples = one.shape[-1]
    sums = np.zeros((rows.size, -(-samples // hop)))
    one, other = (np.require(x, np.float32, ["C", "W"]).reshape(-1, samples) for x in (one, other))
    limits = np.ascontiguousarray(window).reshape(-1, 2)
    row = np.zeros(samples + hop + BLOCK)
    _products(one, rows.ravel(), other, partners.ravel(), limits, hop, _last_lanes(hop), row, sums)
    return sums.reshape(*rows.shape, -1)


@lru_cache(64)
def _last_lanes(hop: int) -> Floats:
    """1 in the lanes of a gate's last block that belong to it, and 0 in the others."""
    return (np.arange(BLOCK) <= (hop - 1) % BLOCK).astype(float)


@loops
def _products(
    one: Floats,
    rows: Integers,
    other: Floats,
    partners: Integers,
    window: Integers,
    hop: int,
    last_lanes: Floats,
    row: Floats,
    sums: Floats,
) -> None:
    """`row` is room for the products of one trace's samples, with zeros around its window."""
    whole, samples = (hop - 1) // BLOCK * BLOCK, one.shape[1]
    for trace in range(len(rows)):
        top, bottom = min(max(window[trace, 0], 0), samples), min(max(window[trace, 1], 0), samples)
        own, partner = one[rows[trace]], other[partners[trace]]
        first, stop = top // hop, -(-bottom // hop)
        for sample in range(np.uint64(first * hop), np.uint64(top)):
            row[sample] = 0
        for sample in range(np.uint64(top), np.uint64(bottom)):
            row[sample] = np.float64(own[sample]) * partner[sample]
        for sample in range(np.uint64(bottom), np.uint64(stop * hop + BLOCK)):
            row[sample] = 0
        for gate in range(first, stop):
            lanes = splat(0.0)
            for at in range(0, whole, width()):
                lanes += load(row, gate * hop + at)
            for at in range(0, BLOCK, width()):
                lanes += load(row, gate * hop + whole + at) * load(last_lanes, at)
            sums[trace, np.uint64(gate)] = total(lanes)


def counts(window: Integers, samples: int, hop: int) -> Floats:
    """How many samples of each gate lie within the (trace, 2) `window`."""
    found = np.empty((*window.shape[:-1], -(-samples // hop)))
    _count(np.ascontiguousarray(window).reshape(-1, 2), hop, found.reshape(-1, found.shape[-1]))
    return found


@loops
def _count(window: Integers, hop: int, found: Floats) -> None:
    for trace in range(len(found)):
        top, bottom = window[trace, 0], window[trace, 1]
        for gate in range(found.shape[1]):
            inside = min(gate * hop + hop, bottom) - max(gate * hop, top)
            found[trace, gate] = max(inside, 0)


def smoothed(values: Floats, traces: int | Integers, gates: int) -> Floats:
    """Sums under a triangle with half-widths of so many `traces` and `gates`. Each
    gather may have its own number of `traces`."""
    count, length = values.shape[-2:]
    gathers = np.require(values, float, ["C", "W"]).reshape(-1, count * length)
    out, half_widths = np.empty_like(gathers), np.full(len(gathers), traces)
    padded, along = np.zeros((2, count * (length + gates) + 2 * gates))
    _smooth(gathers, length, half_widths, gates, padded, along, np.empty(count * length), out)
    return out.reshape(values.shape)


@loops
def _smooth(
    gathers: Floats,
    length: int,
    half_widths: Integers,
    gates: int,
    padded: Floats,
    along: Floats,
    packed: Floats,
    out: Floats,
) -> None:
    """Each gather is flat, so that the loops are long. In `padded`, zeros part its traces."""
    size, step = gathers.shape[1], length + gates
    for gather in range(len(gathers)):
        values, sums, traces = gathers[gather], out[gather], half_widths[gather]
        for trace in range(size // length):
            _copy(values, trace * length, padded, gates + trace * step, length)
        _triangle_sums(padded, gates, 1, along)
        for trace in range(size // length):
            _copy(along, gates + trace * step, packed, trace * length, length)
        _triangle_sums(packed, traces, length, sums)


@part
def _copy(source: Floats, start: int, target: Floats, first: int, count: int) -> None:
    for at in range(np.uint64(count)):
        target[np.uint64(first) + at] = source[np.uint64(start) + at]


@part
def _triangle_sums(values: Floats, half_width: int, step: int, sums: Floats) -> None:
    """Over the values that lie up to `half_width` times `step` places away."""
    for at in range(len(values)):
        sums[at] = 0
    for lag in range(-half_width, half_width + 1):
        weight, shift = 1 - abs(lag) / (half_width + 1), lag * step
        for at in range(np.uint64(max(-shift, 0)), np.uint64(max(len(values) - max(shift, 0), 0))):
            sums[at] += weight * values[at + np.uint64(shift)]


def spread(values: Floats, hop: int, samples: int) -> Floats:
    """(trace, time) float32, linear in time between the middles of the gates."""
    length = values.shape[-1]
    out = np.empty((*values.shape[:-1], samples), np.float32)
    ramp = ((np.arange(hop + BLOCK) + 0.5) / hop).astype(np.float32)
    row = np.empty((length + 1) * hop + samples + BLOCK, np.float32)
    levels = np.array(values, np.float32, order="C").reshape(-1, length)
    _spread(levels, hop, ramp, row, out.reshape(-1, samples))
    return out


@loops
def _spread(levels: Floats, hop: int, ramp: Floats, row: Floats, out: Floats) -> None:
    """`row` begins a gate before the first middle. Each gate overruns into the next."""
    last, lead = levels.shape[1] - 1, np.uint64(hop - hop // 2)
    for trace in range(len(levels)):
        for gate in range(last + 2):
            level = levels[trace, max(gate - 1, 0)]
            rise = levels[trace, min(gate, last)] - level
            for step in range(0, hop, width()):
                store(row, gate * hop + step, splat(level) + splat(rise) * load(ramp, step))
        for sample in range(np.uint64(out.shape[1])):
            out[trace, sample] = row[sample + lead]
