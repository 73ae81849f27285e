"""What a probe found, as tables and as a page."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from itertools import pairwise

import numpy as np

from demultiple.quality.probe import KINDS, PEG_LEG, Score
from demultiple.reporting import pictures
from demultiple.reporting.rendering import render

Table = tuple[list[str], list[list[str]]]
_TIME_BANDS = 4


def tables(scores: Mapping[str, Score]) -> dict[str, Table]:
    """Header and rows by title, for flows by name, best first."""
    times = [event.time for score in scores.values() for event in score.events]
    period = next(iter(scores.values())).period
    # The edges are rounded to a power of ten between one dominant period and ten.
    digits = -int(np.ceil(np.log10(period)))
    margin = 0.51 * 10.0**-digits
    edges = np.linspace(min(times) - margin, max(times) + margin, _TIME_BANDS + 1)
    edges = np.unique(edges.round(digits))
    bands = list(pairwise(edges))
    primaries = [kind for kind in KINDS if kind.primary]

    def by_flow(header: Sequence[object], rows: Sequence[Sequence[float]]) -> Table:
        cells = [["-" if np.isnan(v) else f"{round(v, 2) + 0:.2f}" for v in row] for row in rows]
        named = [[name, *row] for name, row in zip(scores, cells, strict=True)]
        return ["flow", *map(str, header)], named

    every = list(scores.values())
    ranking = by_flow(
        ("primary kept", "its error", "multiple left"),
        [(s.primary_kept, s.primary_error, s.multiple_left) for s in every],
    )
    ranking[0].append("verdict")
    for row, score in zip(ranking[1], every, strict=True):
        row.append("DAMAGES PRIMARIES" if score.damages_primaries else "safe")
    spans = [f"{start:g} to {end:g} s" for start, end in bands]
    return {
        "Ranking": ranking,
        "Fraction that comes through, by residual moveout at the farthest unmuted offset": by_flow(
            [kind.label(period) for kind in KINDS],
            [[s.through([kind]) for kind in KINDS] for s in every],
        ),
        "Primary kept, by time": by_flow(
            spans, [[s.through(primaries, *band) for band in bands] for s in every]
        ),
        "Multiple left, by time": by_flow(
            spans, [[s.through([PEG_LEG], *band) for band in bands] for s in every]
        ),
    }


def page(
    title: str,
    scores: Mapping[str, Score],
    gathers: Mapping[str, pictures.Panels],
    warnings: Sequence[str],
) -> str:
    """`gathers` are one CMP through each flow."""
    figures = {name: map(panels.picture, pictures.VIEWS) for name, panels in gathers.items()}
    return render(
        "probe.html",
        title=f"Probe of {title}",
        warnings=warnings,
        tables=tables(scores),
        gathers=figures,
    )
