"""Chooses the form of `srme` for a survey, from its geometry and a trial on a few gathers.

The picks play no part, so that new ones change neither the choice nor a line's prediction.
"""

from __future__ import annotations

import contextlib
import math
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from demultiple.arrays import Integers
from demultiple.errors import InputError
from demultiple.methods.base.identity import identity
from demultiple.methods.base.profile import evenly_spaced, high_fold_rows
from demultiple.methods.base.survey import Survey
from demultiple.methods.periodic.gain import best_power
from demultiple.methods.srme import geometry
from demultiple.methods.srme.kept import keep, recall
from demultiple.methods.srme.reading import NUMERICAL_ERRORS, Reader, merged, water_velocity
from demultiple.methods.srme.settings import SrmeSettings
from demultiple.places import is_area

_TRIALS, _RUNS = 5, 9  # places at which the flat form is tried, and the geometry measured
# The fraction of the energy that flat layers must explain to be preferred. On lines of less and
# less dip, that is about where their prediction becomes the better one.
_FLAT_ENOUGH = 0.8
# Neighbours that interleave at all halve the spacing of a gather's offsets, and others leave it.
_FINER = math.sqrt(0.5)
_SHORTEST_LINE = 0.5  # spreads, since a multiple meets the surface between source and receiver
_APERTURE = 0.3  # spreads; tuned. On a gentle line 30 % more lost 0.8 dB, and less gained 0.4.
_SPACING_DRIFT = 0.05  # more than the spacing that is measured moves as a line grows
_HOW = {
    "line": "from all shots within a spread",
    "neighbours": "for flat layers, with the offsets of each CMP's neighbours",
    "gather": "for flat layers, from each CMP alone",
}


@dataclass(frozen=True)
class _Trial:
    """What the flat-layer form makes of a few gathers."""

    gain_power: float
    explained: float


class _Choice(NamedTuple):
    """`can_be_line` says whether the geometry alone allows that form."""

    settings: dict[str, Any]
    reason: str
    can_be_line: bool


def choose(step: SrmeSettings, survey: Survey) -> tuple[dict[str, Any], str, list[str]]:
    """The form and the settings that it needs, a sentence on the choice, and any warnings.

    What an earlier run chose stays, since another choice redoes every CMP. A trial on other gathers
    can tip either way, so only a change of the geometry is followed.
    """
    if survey.nmo_applied:  # No form can help, as the run's warning says.
        return {"form": None}, "", []
    now, chosen_for, warnings = _chosen(step, survey), (identity(step), survey.profile), []
    recalled = recall(survey, "srme settings", *chosen_for)
    kept = _Choice(*recalled) if recalled else now
    if change := _change_of_geometry(kept, now):
        warnings.append(f"srme predicts every CMP again, since {change}")
        kept = now
    elif kept.settings["form"] != now.settings["form"]:
        warnings.append(
            f"srme keeps the form {kept.settings['form']!r}, though a new run would choose "
            f"{now.settings['form']!r}, since {now.reason}. Give --profile renew to choose again, "
            "which computes every CMP again"
        )
    settings, reason, _ = keep(survey, "srme settings", kept, *chosen_for)
    return (
        settings,
        f"srme predicts the multiples {_HOW[settings['form']]}, since {reason}.",
        warnings,
    )


def _change_of_geometry(kept: _Choice, now: _Choice) -> str:
    """Why the `kept` choice cannot stay, or nothing."""
    forms = [choice.settings["form"] for choice in (kept, now)]
    if forms == ["line", "line"]:
        before, after = (choice.settings["cmp_spacing"] for choice in (kept, now))
        moved = not math.isclose(before, after, rel_tol=_SPACING_DRIFT)
        return f"the CMP spacing has changed from {before:g} to {after:g}" * moved
    if "line" in forms and kept.can_be_line != now.can_be_line:
        return f"its form changes from {forms[0]!r} to {forms[1]!r}: now {now.reason}"
    return ""


def _chosen(step: SrmeSettings, survey: Survey) -> _Choice:
    if len(survey.axes.cmp) == 1 and step.form != "line":
        return _Choice({"form": "gather"}, "there is only one CMP", can_be_line=False)
    full = high_fold_rows(survey.axes.fold)
    runs = [geometry.run_around(survey, row) for row in full[evenly_spaced(len(full), _RUNS)]]
    offsets = [geometry.offsets_in(survey, run) for run in runs]
    courses = [geometry.course_of(survey, run) for run in runs]
    spacing = step.cmp_spacing or _median([course.spacing for course in courses])
    spacing = spacing or _median([geometry.spacing_from_offsets(own) for own in offsets])
    is_shot_across = 2 * sum(course.is_shot_across for course in courses) > len(courses)
    obstacle = _no_line(survey, spacing, water_velocity(step, survey.profile), is_shot_across)
    if obstacle and step.form == "line":
        raise InputError(f"srme.form cannot be line here: {obstacle}")

    can_be_line = not obstacle
    tried = full[evenly_spaced(len(full), _TRIALS * (step.form != "line"))]
    trial = _Trial(step.gain_power or 0.0, 0.0)
    with contextlib.suppress(*NUMERICAL_ERRORS):
        trial = _try_flat(step, survey, tried, may_be_line=not (obstacle or step.form)) or trial
    if trial.explained > _FLAT_ENOUGH:
        obstacle = obstacle or f"flat layers explain {trial.explained:.0%} of the gathers tried"
    reason = "the flow says so" if step.form else obstacle
    if step.form == "line" or not reason:
        far = max(survey.profile.typical_offsets)
        aperture = step.aperture or float(f"{_APERTURE * far:.3g}")
        # A line tries the gains itself, since structure misleads the trial.
        line = {"form": "line", "cmp_spacing": float(f"{spacing:.4g}"), "aperture": aperture}
        return _Choice(
            line, reason or f"the CMPs form a 2-D line, {spacing:.4g} apart", can_be_line
        )
    alone = _median([geometry.spacing_of([one]) for own in offsets for one in own])
    together = _median([geometry.spacing_of(own) for own in offsets])
    form = step.form or ("neighbours" if together < _FINER * alone else "gather")
    return _Choice({"form": form, "gain_power": trial.gain_power}, reason, can_be_line)


def _no_line(survey: Survey, spacing: float, water: float, is_shot_across: bool) -> str:
    """Why the survey is no line that the prediction can use, or nothing."""
    axes, profile = survey.axes, survey.profile
    far = max(profile.typical_offsets, default=0)
    if is_area(axes.bins):
        return "the survey is 3-D"
    if survey.by_shot:
        return "the gathers are shot records and not CMPs"
    if is_shot_across:
        return "the CMPs lie across the direction of shooting"
    if not spacing:
        return "neither coordinates nor offsets give the CMP spacing (srme.cmp_spacing can)"
    if not far or len(axes.cmp) * spacing < _SHORTEST_LINE * far:
        return "the line is shorter than half a spread"
    if spacing > water * profile.middle_period:
        return f"the CMPs are {spacing:.4g} apart, which is more than a wavelength"
    return ""


def _try_flat(
    step: SrmeSettings, survey: Survey, rows: Integers, *, may_be_line: bool
) -> _Trial | None:
    """If the survey `may_be_line`, the trial ends with the first gather that says it is one."""
    fits = []
    for row in rows.tolist():
        gathers, (bottom,) = Reader.of(survey, slice(row, row + 1), step).preconditioned()
        has_multiples = 2 * gathers.interval < bottom < gathers.times[-1] / 2
        if not has_multiples or step.too_thin(gathers)[0]:
            continue
        layers = step.flat_layers(merged(gathers, float(bottom), survey.profile)[0], survey.profile)
        _, fit = layers.multiples()
        fits.append(fit)
        if may_be_line and fit.explained <= _FLAT_ENOUGH:
            break
    if not fits:
        return None
    power = best_power({fit.gain_power: fit.explained} for fit in fits)
    return _Trial(power, min(fit.explained for fit in fits))


def _median(values: list[float]) -> float:
    """Of those that are known; 0 if none is."""
    known = [value for value in values if np.isfinite(value)]
    return float(np.median(known)) if known else 0.0
