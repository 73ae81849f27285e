"""Finds how much of a matched model, its Hilbert transform and its derivative to add to it.

That mends its errors in size, phase and time. The three coefficients are fitted to the misfit by
damped least squares in overlapping windows, and count only where they explain far more than chance.
"""

from __future__ import annotations

import numpy as np

from demultiple.arrays import Floats, Integers
from demultiple.jit import loops
from demultiple.transforms.robust import gates

# These are tuned: 30 % more or less of any moves a result by under 0.15 dB.
_DAMPING, _OWN_DAMPING = 0.3, 0.003  # of the misfit in a time gate, and of each term's energy
# A gate of two dominant periods has four independent samples, so chance lets three terms explain
# 0.75 over the number of gates. This is four times as much.
_CHANCE = 3.0


def products(terms: Floats, window: Integers, usual_gates: Floats, hop: int) -> Floats:
    """(11, trace, gate), from the weighted (4, trace, time) three `terms` and misfit: the
    products of each pair of those, and last the (trace, gate) `usual_gates`, which is the
    length of each gate's part of the `window` over two dominant periods."""
    pairs = gates.products_among(terms, window, hop)
    return np.concatenate([pairs, usual_gates[None]])


def coefficients(products: Floats, traces: int, length: int | None, least: float | None) -> Floats:
    """(3, trace, gate), for windows with half-widths of so many `traces` and a `length` of gates,
    or over the whole trace. They begin to count once they explain the fraction `least` of the
    misfit. With None they always count."""
    if length is None:
        sums = products.sum(2, keepdims=True)
    else:
        sums = gates.smoothed(products, traces, length)
    found = np.empty((3, *sums.shape[1:]))
    _solve(sums.reshape(len(sums), -1), 1e-12 * sums[:-1].max(), least or 0.0, found.reshape(3, -1))
    return found


@loops
def _solve(sums: Floats, silence: float, least: float, found: Floats) -> None:
    """By elimination, for the terms a, b and c and the misfit m."""
    for at in range(sums.shape[1]):
        aa, ab, ac, am = sums[0, at], sums[1, at], sums[2, at], sums[3, at]
        bb, bc, bm, cc, cm = sums[4, at], sums[5, at], sums[6, at], sums[7, at], sums[8, at]
        misfit, independent = sums[9, at] + silence + 1e-300, sums[10, at] + 1
        damping = _DAMPING * misfit / independent
        aa, bb = aa * (1 + _OWN_DAMPING) + damping, bb * (1 + _OWN_DAMPING) + damping
        cc = cc * (1 + _OWN_DAMPING) + damping
        b_in_a, c_in_a = ab / aa, ac / aa
        bb, bc, b_left = bb - b_in_a * ab, bc - b_in_a * ac, bm - b_in_a * am
        c_in_b = bc / bb
        c = (cm - c_in_a * am - c_in_b * b_left) / (cc - c_in_a * ac - c_in_b * bc)
        b = b_left / bb - c_in_b * c
        a = am / aa - b_in_a * b - c_in_a * c
        explained = (a * am + b * bm + c * cm) / misfit
        trust = min(max(2 * (explained / max(least, _CHANCE / independent) - 1), 0.0), 1.0)
        trust = trust if least else 1.0
        found[0, at], found[1, at], found[2, at] = a * trust, b * trust, c * trust
