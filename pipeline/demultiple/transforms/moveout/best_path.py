"""The path through a velocity panel that gathers most reward, and has physical layers."""

from __future__ import annotations

import numpy as np

from demultiple.arrays import Floats, Integers
from demultiple.jit import loops
from demultiple.velocity.blending import SLOWEST_LAYER

FASTEST = 7000.0  # m/s: faster than crustal rock
# These are tuned, as are those of `picking`. The second is the more sensitive.
_STIFFNESS = 0.5  # the weight of a layer's departure from `_USUAL_RATIO`
_USUAL_RATIO = 1.2  # of interval velocity to RMS velocity


def best_path(
    reward: Floats, favour: Floats, velocities: Floats, times: Floats, nodes: Integers
) -> Integers:
    """The path with the highest reward, as the (node,) row of `reward` at each of the columns
    `nodes`. The path is straight between nodes."""
    totals = np.full((len(nodes), len(velocities)), -np.inf)
    came_from = np.zeros(totals.shape, np.int64)
    # The first reflection gets extra weight, since no samples above it add to its reward.
    totals[0] = 4 * reward[: len(velocities), nodes[0]]
    _extend_paths(reward * favour[:, None], favour, velocities, times, nodes, totals, came_from)
    rows = np.full(len(nodes), totals[-1].argmax())
    for node in range(len(nodes) - 1, 0, -1):
        rows[node - 1] = came_from[node, rows[node]]
    return rows


@loops
def _extend_paths(
    reward: Floats,
    favour: Floats,
    velocities: Floats,
    times: Floats,
    nodes: Integers,
    totals: Floats,
    came_from: Integers,
) -> None:
    """Fills the last two, which are (node, velocity), for the best path that ends at each."""
    count = len(velocities)
    for node in range(1, len(nodes)):
        top, bottom, total, best = nodes[node - 1], nodes[node], totals[node - 1], totals[node]
        for start in range(count):
            above = velocities[start] ** 2 * times[top]
            for end in range(max(start - 8, 0), count):
                layer = (velocities[end] ** 2 * times[bottom] - above) / (
                    times[bottom] - times[top]
                )
                if layer > FASTEST**2 and end > start:
                    break
                ratio = np.sqrt(max(layer, 0.0)) / velocities[start]
                if ratio < SLOWEST_LAYER:
                    continue
                gathered, slope = 0.0, (end - start) / (bottom - top)
                for column in range(top + 1, bottom + 1):
                    row = int(start + slope * (column - top) + 0.5)
                    gathered += reward[np.uint64(row), np.uint64(column)]
                gathered -= _STIFFNESS * (bottom - top) * (ratio - _USUAL_RATIO) ** 2 * favour[end]
                if total[start] + gathered > best[end]:
                    best[end], came_from[node, end] = total[start] + gathered, start
