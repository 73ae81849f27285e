"""Keeps what `srme` chose for a survey, as long as the water bottom stays where it was.

A choice outlasts new files, which move a horizon only near them. It must not outlast a horizon that
the user has corrected.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from demultiple.arrays import Floats
from demultiple.axes import Axes
from demultiple.methods.base.profile import evenly_spaced
from demultiple.methods.base.survey import Survey

_MARKED = 16  # CMPs
_NO_HORIZON = -1.0  # JSON has no NaN.


def keep(survey: Survey, name: str, value: Any, *chosen_for: Any) -> Any:
    """As `KeptChoices.keep`."""
    axes = survey.axes
    rows = evenly_spaced(len(axes.cmp), _MARKED)
    marks = list(zip(axes.places[rows].tolist(), _times(axes)[rows].tolist(), strict=True))
    survey.choices.keep(f"{name}: water bottom", marks, *chosen_for)
    return survey.choices.keep(name, value, *chosen_for)


def recall(survey: Survey, name: str, *chosen_for: Any) -> Any:
    """As `KeptChoices.recall`, but None if most of the water bottom has moved."""
    places, times = survey.axes.places, _times(survey.axes)
    moved = [
        times[row] != time
        for place, time in survey.choices.recall(f"{name}: water bottom", *chosen_for) or ()
        for row in np.flatnonzero((places == place).all(1))
    ]
    return None if 2 * sum(moved) > len(moved) else survey.choices.recall(name, *chosen_for)


def _times(axes: Axes) -> Floats:
    if axes.water_bottom is None:
        return np.full(len(axes.cmp), _NO_HORIZON)
    return np.nan_to_num(axes.water_bottom, nan=_NO_HORIZON)
