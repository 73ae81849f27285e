"""Puts the flows that were tried in order."""

from __future__ import annotations

from collections.abc import Mapping
from itertools import groupby

from demultiple.flow import Flow
from demultiple.quality import verdict
from demultiple.quality.probe import JudgedScore

_VERDICTS = (verdict.IMPROVED, verdict.UNKNOWN, verdict.UNCHANGED, verdict.DAMAGED)
_TIED_DB = 1.0  # No change in P/M is known more closely.


def ranked(flows: Mapping[str, Flow], scores: Mapping[str, JudgedScore]) -> list[str]:
    """Their names, best first: by verdict, then by the change in P/M, then by the added events."""

    def standing(name: str) -> tuple[bool, int]:
        return not scores[name].can_win, _VERDICTS.index(scores[name].verdict)

    def change(name: str) -> float:
        figure = scores[name].judgement.change_db
        return figure.value if figure else 0.0

    def best_of(names: list[str]) -> str:
        tied = [name for name in names if change(name) > max(map(change, names)) - _TIED_DB]
        # The added multiples have no period, so they would count against a step that goes by one.
        if any(step.goes_by_period for name in tied for step in flows[name].steps):
            return min(tied, key=lambda name: (round(scores[name].primary_error, 2), -change(name)))
        return min(tied, key=lambda name: scores[name].cost)

    order = []
    for _, alike in groupby(sorted(scores, key=standing), standing):
        left = list(alike)
        while left:
            order.append(left.pop(left.index(best_of(left))))
    return order
