"""What a probe found, as tables and as a page."""

from __future__ import annotations

import re
import shlex
from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import pairwise

import numpy as np

from demultiple.quality.probe import KINDS, PEG_LEG, JudgedScore
from demultiple.reporting import pictures, verdict
from demultiple.reporting.rendering import render

Table = tuple[list[str], list[list[str]]]
RANKING, ADDED = "Ranking", "Added events"
_OF_ADDED = (
    "Added events only decide between flows whose changes in P/M are about equal. A primary should "
    "come through at 1, and a multiple at 0.",
    "The error is how far a primary is from 1 on the near, middle and far traces apart, which "
    "their mean can hide.",
    "Added primaries are flat by your picks, so they cannot show what wrong picks or dip destroy. "
    "Added multiples do not repeat with the water's two-way time, so a prediction leaves them.",
)
_TIME_BANDS = 4


def tables(scores: Mapping[str, JudgedScore]) -> dict[str, Table]:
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
    spans = [f"{start:g} to {end:g} s" for start, end in bands]
    return {
        RANKING: (
            ["flow", "verdict", "change in P/M", "primaries kept", "harm"],
            [[name, *_judged(score)] for name, score in scores.items()],
        ),
        ADDED: by_flow(
            ("primary kept", "its error by offset", "multiple left"),
            [(s.primary_kept, s.primary_error, s.multiple_left) for s in every],
        ),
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


def notes(scores: Mapping[str, JudgedScore]) -> dict[str, Sequence[str]]:
    """By a table's title. The ranking's say what it rests on, and why any flow cannot win."""
    by_basis: dict[str, list[str]] = {}
    for name, score in scores.items():
        by_basis.setdefault(_basis(score), []).append(name)
    said = [
        f"{', '.join(names)}: " * (len(by_basis) > 1) + basis for basis, names in by_basis.items()
    ]
    said += [
        f"{name}: {' '.join(map(_sentence, score.reasons)) or verdict.headline(score.judgement)}"
        for name, score in scores.items()
        if not score.can_win or score.judgement.is_doubtful or score.reasons
    ]
    return {RANKING: said, ADDED: _OF_ADDED}


def page(
    title: str,
    scores: Mapping[str, JudgedScore],
    gathers: Mapping[str, pictures.Panels],
    warnings: Sequence[str],
    choices: Sequence[str] = (),
    best: str = "best.yaml",
) -> str:
    """`gathers` are one CMP through each flow. `best` is the file that holds the winner."""
    figures = {name: map(panels.picture, pictures.VIEWS) for name, panels in gathers.items()}
    winner = next((name for name, score in scores.items() if score.can_win), None)
    judgement = scores[winner].judgement if winner else None
    return render(
        "probe.html",
        title=f"Probe of {title}",
        winner=winner,
        headline=judgement and verdict.headline(judgement),
        style=verdict.STYLES.get(judgement.verdict, "doubtful") if judgement else "bad",
        best=shlex.quote(best),
        warnings=warnings,
        choices=choices,
        tables=tables(scores),
        notes=notes(scores),
        gathers=figures,
    )


def _judged(score: JudgedScore) -> list[str]:
    change, kept = score.judgement.change_db, score.least_kept
    harm = "DAMAGES PRIMARIES" if score.damages_primaries else "lowers P/M"
    return [
        score.verdict,
        verdict.decibels(change) if change else "-",
        "-" if kept is None else f"{min(kept, 1):.2f}",
        "-" if score.can_win else harm,
    ]


def _basis(score: JudgedScore) -> str:
    judgement = replace(score.judgement, change_db=None, primaries_kept=())
    return " ".join(verdict.facts(judgement)) or "P/M cannot be measured on these gathers."


def _sentence(text: str) -> str:
    """A step's label keeps its small letter."""
    return re.sub(r"^(this|the) ", lambda word: word[0].capitalize(), text) + "."
