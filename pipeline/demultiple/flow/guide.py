"""Keeps a Radon filter from undoing a line's prediction.

Under structure no picks flatten the primaries, and a Radon filter takes them for multiples. A
prediction from the whole line has no such error, and what it leaves of a multiple lies where it
removed that multiple. So with the local energies M of the filter's model and G of what the
prediction removed, the model is scaled by

    leftover G / (leftover G + M).

A model far weaker than the `leftover` fraction of G passes whole, and a stronger one hardly at all.
"""

from __future__ import annotations

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from demultiple.arrays import Floats
from demultiple.gathers import WindowedGathers
from demultiple.methods import Survey
from demultiple.transforms.moveout.sea_floor import shallowest_seen
from demultiple.transforms.robust import gates
from demultiple.units import WATER_VELOCITY

# The fraction of a line's energy that its prediction explains, and what it may then leave. A poor
# prediction, as under statics, still shows where the multiples are, but takes little of them. These
# are tuned. For a good prediction, twice or half as much moves a result by under 0.2 dB.
_EXPLAINED, _LEFTOVER = (0.1, 0.25), (15.0, 0.03)
_GATE = 2.0  # dominant periods
_HALF_WIDTHS = (7, 2)  # traces and gates


class Guide(NamedTuple):
    """`removed` is what the prediction took, uncorrected and (cmp, offset, time)."""

    removed: Floats
    leftover: float


def leftover_of(predicted: Mapping[str, Floats], survey: Survey) -> float | None:
    """From the (cmp,) diagnostics of a prediction, or None if that is no guide."""
    if "line_explained" not in predicted:
        return None
    explained, trust = (
        float(np.nanmax(predicted[n], initial=0)) for n in ("line_explained", "trust")
    )
    # Under a sea floor that is in plain view, a line that predicts no multiples has none.
    if not (trust or _shows_sea_floor(survey)):
        return None
    return float(f"{np.exp(np.interp(explained, _EXPLAINED, np.log(_LEFTOVER))):.2g}")


def reason(label: str, leftover: float) -> str:
    """A sentence for the log and the report."""
    most = f", and at most about {leftover:.0%} of that energy" * (leftover < 1)
    return (
        f"{label} removes only where the line's prediction did{most}. With hold_back=false it "
        "works in full."
    )


def follow(model: Floats, guide: Floats, leftover: float, seen: WindowedGathers) -> Floats:
    """Scale the (cmp, offset, time) `model` in place, by a `guide` that is corrected as it is.
    Returns the (cmp, time) fraction of its energy that stays."""
    hop, samples = gates.hop_of(_GATE, seen.period_samples), model.shape[2]
    proposed, predicted = (gates.products(x, x, seen.window, hop) for x in (model, guide))
    found, allowed = (gates.smoothed(e, *_HALF_WIDTHS) for e in (proposed, leftover * predicted))
    factors = allowed / (allowed + found + 1e-300)
    model *= gates.spread(factors, hop, samples)
    stays = (proposed * factors**2).sum(1) / (proposed.sum(1) + 1e-300)
    return gates.spread(stays, hop, samples)


def _shows_sea_floor(survey: Survey) -> bool:
    times, profile = survey.axes.water_bottom, survey.profile
    if times is None or not np.isfinite(times).all():
        return False
    near = np.array(profile.typical_offsets[:3])
    return bool(np.median(times) > shallowest_seen(near, WATER_VELOCITY * profile.metre).max())
