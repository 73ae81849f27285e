"""Brings each CMP's own estimate of P/M to the level of the better one from a sample.

A CMP's own estimate sees only moveout, so it shows how P/M varies along a survey better than how
large it is.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from demultiple.arrays import Floats
from demultiple.flow.planned import PlannedFlow
from demultiple.flow.planning import Planner
from demultiple.flow.segment import REMOVED
from demultiple.quality.evidence import inputs_at
from demultiple.quality.pm import LARGEST, LOCAL, Measure
from demultiple.quality.verdict import Judgement


@dataclass(frozen=True)
class Calibration:
    """`input_db` is added to P/M before and after, and `change_db` to that after. The change counts
    in full where a flow removed the fraction `removed` of a CMP's energy, and less where it removed
    less. With `is_level`, no CMP has an estimate of its own, and all start alike."""

    input_db: float = 0.0
    change_db: float = 0.0
    removed: float = 1.0
    is_level: bool = False

    @staticmethod
    def to(judgement: Judgement, planner: Planner, flow: PlannedFlow) -> Calibration:
        """With which the CMPs of a `judgement` have its figures, on average. That must be of the
        `planner`'s whole survey, so that a part of it gets the same."""
        if judgement.input_db is None or judgement.change_db is None:
            return Calibration()
        each = []
        for row in np.searchsorted(planner.recorded.axes.cmp, judgement.cmps).tolist():
            done = flow.apply(*inputs_at(planner, flow, row))
            each.append([*Measure().ratios(done), _removed(done.diagnostics, 1)])
        *own, removed = np.array(each, float)[..., 0].T
        known = np.isfinite(own).all(0)
        ratios = np.maximum(own, 1 / LARGEST)[:, known] if known.any() else np.ones((2, 1))
        before, after = 20 * np.log10(ratios)
        usual = float(np.median(removed[removed > 0])) / 2 if removed.any() else 1.0
        weight = np.minimum(removed / usual, 1).mean()
        lacking = judgement.change_db.value - (after - before).mean()
        return Calibration(
            input_db=round(float(judgement.input_db.value - before.mean()), 3),
            change_db=round(float(lacking / weight), 3) if weight else 0.0,
            removed=usual,
            is_level=not known.any(),
        )

    def ratios(self, tables: Mapping[str, Floats]) -> Floats:
        """(2, cmp) float32 P/M before and after, from the (cmp,) `tables` of a result."""
        own = np.array([tables[name] for name in LOCAL], float)
        removed = _removed(tables, own.shape[1])
        if self.is_level:
            own = np.ones_like(own) + 0 * tables["held_back"]  # It is NaN where a CMP failed.
        own *= 10 ** (self.input_db / 20)
        own[1] *= 10 ** (self.change_db * np.minimum(removed / self.removed, 1) / 20)
        return np.minimum(own, LARGEST).astype(np.float32)


def _removed(tables: Mapping[str, Floats], cmps: int) -> Floats:
    """(cmp,) by all the steps."""
    each = (np.nan_to_num(own) for name, own in tables.items() if name.endswith(f"_{REMOVED}"))
    return sum(each, np.zeros(cmps))
