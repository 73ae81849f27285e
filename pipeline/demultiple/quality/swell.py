"""Whether a result still holds strong swell."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from demultiple.arrays import Flags
from demultiple.gathers import Gathers
from demultiple.transforms.bandwidth import period_of
from demultiple.transforms.noise.erratic import erratic_noise

_FRACTION, _TRACES = 0.02, 2  # with strong swell, from which a run is warned of it
_STRONG = 3.0  # times the energy of all else on a trace
_LASTING = 0.1  # of its energy in the record's first third, which swell keeps in the last


def swell_left(gathers: Sequence[Gathers], denoised: bool) -> list[str]:
    """A warning if these single gathers of a result hold strong swell. `denoised` says that the
    flow has tried to take it out."""
    found = [has_strong_swell(gather) for gather in gathers]
    counts, traces = [int(flags.sum()) for flags in found], sum(map(len, found))
    if sum(counts) < max(_FRACTION * traces, _TRACES):
        return []
    remedy = (
        "It is too much for denoise alone: put a low cut ahead of it, with the method bandpass"
        if denoised
        else "The flow marine-raw takes it out first, as does --method denoise ahead of any other"
    )
    worst = gathers[counts.index(max(counts))].cmp[0]
    return [
        f"strong swell noise is left: it outweighs the deep signal on {sum(counts)} of the "
        f"{traces} traces that were checked, as in CMP {worst}. {remedy}"
    ]


def has_strong_swell(gather: Gathers) -> Flags:
    """For each live trace of one gather, in order of offset, whether swell far outweighs all else
    in the record's last third. Ground roll has passed by then, or is dying away."""
    distances = np.abs(gather.offsets[0, gather.live[0]])
    order = distances.argsort(kind="stable")
    traces = gather.amplitude[0, gather.live[0]][order]
    if not traces.any():
        return np.zeros(len(traces), bool)
    whole = np.tile([0, traces.shape[1]], (len(traces), 1))
    swell = erratic_noise(traces, distances[order], whole, period_of(traces), bursts=False).swell
    (early, _, late), (_, _, rest) = (
        [np.square(third, dtype=float).sum(1) for third in np.array_split(part, 3, 1)]
        for part in (swell, traces - swell)
    )
    return late > np.maximum(_STRONG * rest, _LASTING * early)
