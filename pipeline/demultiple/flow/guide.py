"""Keeps a Radon filter from undoing the prediction before it.

Under structure no picks flatten the primaries, and a Radon filter takes them for multiples. A
prediction from the whole line has no such error, and what it leaves of a multiple lies where it
removed that multiple. So with the local energies M of the filter's model and G of what the
prediction removed, the model is scaled by

    leftover G / (leftover G + M).

A model far weaker than the `leftover` fraction of G passes whole, and a stronger one hardly at all.

Structure defeats a prediction for flat layers too, and it leaves the wide angles, so it says less.
But it is at its best on the near traces, where multiples are almost flat and Radon is at its worst.
So it guides only the model's stack over those traces, and only as far as it explains the data.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from demultiple.arrays import Floats
from demultiple.gathers import WindowedGathers
from demultiple.methods import Survey
from demultiple.transforms.gain import triangle_mean
from demultiple.transforms.moveout.sea_floor import shallowest_seen
from demultiple.transforms.robust import gates
from demultiple.units import WATER_VELOCITY

# The fraction of a line's energy that its prediction explains, and what it may then leave. A poor
# prediction, as under statics, still shows where the multiples are, but takes little of them. These
# are tuned. For a good prediction, twice or half as much moves a result by under 0.2 dB.
_EXPLAINED, _LEFTOVER = (0.1, 0.25), (15.0, 0.03)
# For flat layers it is so many times what is not explained. From 1 to 3, a result moves by 0.2 dB.
_UNEXPLAINED = 2.0
_FLAT_EARTH = 2 / 3  # Without it, gathers with statics lose up to 1.7 dB.
_GATE = 2.0  # dominant periods
_HALF_WIDTHS = (7, 2)  # traces and gates


@dataclass(frozen=True)
class LineGuide:
    """`removed` is what the prediction took, uncorrected and (cmp, offset, time)."""

    removed: Floats
    leftover: float

    @property
    def structure(self) -> Floats:
        """(cmp,) how far primary protection is to take rising events for structure."""
        return np.ones(len(self.removed))

    def follow(self, model: Floats, predicted: Floats, seen: WindowedGathers) -> Floats:
        """Turn the (cmp, offset, time) `model` down in place. `predicted` is `removed`, corrected
        as the model is. Returns the (cmp, time) fraction of the model's energy that stays."""
        hop, samples = gates.hop_of(_GATE, seen.period_samples), model.shape[2]
        proposed, known = (gates.products(x, x, seen.window, hop) for x in (model, predicted))
        found, allowed = (
            gates.smoothed(energy, *_HALF_WIDTHS) for energy in (proposed, self.leftover * known)
        )
        factors = allowed / (allowed + found + 1e-300)
        model *= gates.spread(factors, hop, samples)
        stays = (proposed * factors**2).sum(1) / (proposed.sum(1) + 1e-300)
        return gates.spread(stays, hop, samples)


@dataclass(frozen=True)
class FlatLayerGuide:
    """As `LineGuide`, with the (cmp,) fraction of the energy that the prediction `explained`."""

    removed: Floats
    explained: Floats

    @property
    def structure(self) -> Floats:
        """Where flat layers explain the data, rising events are more likely noise or statics."""
        return 1 - _FLAT_EARTH * np.nan_to_num(self.explained).clip(0, 1)

    def follow(self, model: Floats, predicted: Floats, seen: WindowedGathers) -> Floats:
        explained = np.nan_to_num(self.explained).clip(0, 1)[:, None]
        offsets, modelled = np.nan_to_num(seen.gathers.offsets).astype(np.float32), model != 0
        squares = offsets[..., None] ** 2 * modelled
        near = (1 - squares / (squares.max(1, keepdims=True) + 1e-30)) * modelled
        size = np.square(near).sum(1, dtype=float) + 1e-9
        stack, known = ((x * near).sum(1, dtype=float) / size for x in (model, predicted))
        half_width = round(2 * _GATE * seen.period_samples)
        found, known, whole = (
            triangle_mean(energy, half_width).clip(0)
            for energy in (stack**2, known**2, np.square(model, dtype=float).sum(1) / size)
        )
        allowed = _UNEXPLAINED * (1 - explained) * known
        given_up = explained**2 * found / (found + allowed + 1e-300)
        model -= near * (given_up * stack).astype(np.float32)[:, None]
        return (1 - given_up * (2 - given_up) * found / (whole + 1e-300)).clip(0, 1)


Guide = LineGuide | FlatLayerGuide


def leftover_of(predicted: Mapping[str, Floats], survey: Survey) -> float | None:
    """From the (cmp,) diagnostics of a prediction, or None if that is no guide."""
    if "line_explained" not in predicted:
        return None
    explained, trust = (
        float(np.nanmax(predicted[n], initial=0)) for n in ("line_explained", "trust")
    )
    # Under a sea floor that is in plain view, a line that predicts no multiples has none.
    if not (trust or shows_sea_floor(survey)):
        return None
    return float(f"{np.exp(np.interp(explained, _EXPLAINED, np.log(_LEFTOVER))):.2g}")


def reason(label: str, leftover: float) -> str:
    """A sentence for the log and the report."""
    most = f", and at most about {leftover:.0%} of that energy" * (leftover < 1)
    return (
        f"{label} removes only where the line's prediction did{most}. With hold_back=false it "
        "works in full."
    )


def shows_sea_floor(survey: Survey) -> bool:
    """Whether the near offsets record it at steep angles, so that its multiples are predictable."""
    times, profile = survey.axes.water_bottom, survey.profile
    if times is None or not np.isfinite(times).all():
        return False
    near = np.array(profile.typical_offsets[:3])
    return bool(np.median(times) > shallowest_seen(near, WATER_VELOCITY * profile.metre).max())
