"""Chooses the form of `srme` for a survey, from its geometry and a trial on a few gathers.

The picks play no part, so that new ones change neither the choice nor a line's prediction.
"""

from __future__ import annotations

import contextlib
import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from demultiple.arrays import Integers
from demultiple.errors import InputError
from demultiple.methods.base.identity import identity
from demultiple.methods.base.profile import evenly_spaced, high_fold_rows
from demultiple.methods.base.survey import Survey
from demultiple.methods.periodic.gain import best_power
from demultiple.methods.srme import geometry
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
_APERTURE = 0.3  # spreads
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
    has_near_offsets: bool


def choose(step: SrmeSettings, survey: Survey) -> tuple[dict[str, Any], str]:
    """The form and the settings that it needs, and a sentence on the choice. What an earlier run
    chose stays, unless the survey now calls for another form, or its CMPs have another spacing."""
    if survey.nmo_applied:  # No form can help, as the run's warning says.
        return {"form": None}, ""
    settings, reason = _chosen(step, survey)
    chosen_for = identity(step), survey.profile, settings["form"]
    kept = survey.choices.recall("srme settings", *chosen_for)
    spacings = [one.get("cmp_spacing", 0) for one in (kept or {}, settings)]
    if kept is None or not math.isclose(*spacings, rel_tol=_SPACING_DRIFT):
        kept = survey.choices.keep("srme settings", settings, *chosen_for)
    return kept, f"srme predicts the multiples {_HOW[kept['form']]}, since {reason}."


def _chosen(step: SrmeSettings, survey: Survey) -> tuple[dict[str, Any], str]:
    if len(survey.axes.cmp) == 1 and step.form != "line":
        return {"form": "gather"}, "there is only one CMP"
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

    tried = full[evenly_spaced(len(full), _TRIALS * (step.form != "line"))]
    trial = _Trial(step.gain_power or 0.0, 0.0, True)
    with contextlib.suppress(*NUMERICAL_ERRORS):
        trial = _try_flat(step, survey, tried, may_be_line=not (obstacle or step.form)) or trial
    if not trial.has_near_offsets:
        obstacle = obstacle or "the nearest offset is too far for such shallow water"
    if trial.explained > _FLAT_ENOUGH:
        obstacle = obstacle or f"flat layers explain {trial.explained:.0%} of the gathers tried"
    reason = "the flow says so" if step.form else obstacle
    if step.form == "line" or not reason:
        far = max(survey.profile.typical_offsets)
        aperture = step.aperture or float(f"{_APERTURE * far:.3g}")
        # A line tries the gains itself, since structure misleads the trial.
        line = {"form": "line", "cmp_spacing": float(f"{spacing:.4g}"), "aperture": aperture}
        return line, reason or f"the CMPs form a 2-D line, {spacing:.4g} apart"
    alone = _median([geometry.spacing_of([one]) for own in offsets for one in own])
    together = _median([geometry.spacing_of(own) for own in offsets])
    form = step.form or ("neighbours" if together < _FINER * alone else "gather")
    return {"form": form, "gain_power": trial.gain_power}, reason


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
    fits, near = [], False
    for row in rows.tolist():
        gathers, (bottom,) = Reader.of(survey, slice(row, row + 1), step).preconditioned()
        has_multiples = 2 * gathers.interval < bottom < gathers.times[-1] / 2
        if not has_multiples or step.too_thin(gathers)[0]:
            continue
        layers = step.flat_layers(merged(gathers, float(bottom), survey.profile)[0], survey.profile)
        _, fit = layers.multiples()
        fits.append(fit)
        near |= layers.has_near_offsets
        if may_be_line and layers.has_near_offsets and fit.explained <= _FLAT_ENOUGH:
            break
    if not fits:
        return None
    power = best_power({fit.gain_power: fit.explained} for fit in fits)
    return _Trial(power, min(fit.explained for fit in fits), near)


def _median(values: list[float]) -> float:
    """Of those that are known; 0 if none is."""
    known = [value for value in values if np.isfinite(value)]
    return float(np.median(known)) if known else 0.0
