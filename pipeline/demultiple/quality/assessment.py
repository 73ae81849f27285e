"""All that is checked of a flow, in a run and in the probe alike."""

from __future__ import annotations

from dataclasses import dataclass, replace

from demultiple.flow.planned import PlannedFlow
from demultiple.flow.planning import Planner
from demultiple.methods.base.profile import evenly_spaced
from demultiple.quality import verdict
from demultiple.quality.checks import Finding, damaged_primaries, lost_first_reflection
from demultiple.quality.evidence import Evidence, inputs_at
from demultiple.quality.judgement import judge
from demultiple.quality.probe import FLAT, KINDS, Score, probe_gather
from demultiple.quality.verdict import Judgement

_TESTED_GATHERS = 2
_SAGGING = max((kind for kind in KINDS if kind.primary), key=lambda kind: kind.moveout or 0)


@dataclass(frozen=True)
class Assessment:
    """`primary_kept` is the least fraction of the primaries that any check found to come through.
    `notes` are what the steps said of the gathers."""

    judgement: Judgement
    primary_kept: float | None
    warnings: tuple[str, ...]
    notes: tuple[str, ...]


def assess(
    planner: Planner, flow: PlannedFlow, evidence: Evidence, finding: Finding | None
) -> Assessment:
    """Of a `flow` that this `planner` planned, given any `finding` on the picks.

    Real primaries show what wrong picks destroy. Added ones show what a flow would do to those that
    are a little curved, and what a prediction does that is its own evidence.
    """
    judgement = judge(planner, flow, evidence)
    # Added events would get the ground roll's spectrum, and so be taken for it.
    can_add = judgement.evidence != verdict.GROUND_ROLL
    score, warnings, notes = _added_primaries(planner, flow, evidence, can_add)
    if score:
        warnings += damaged_primaries(score)
    elif not judgement.primaries_kept:
        warnings.append(
            "the primaries could not be checked: that needs picks, or gathers that are "
            "NMO-corrected"
        )
    fails = bool(score and score.damages_primaries)
    real = [figure.value for figure in judgement.primaries_kept]
    kept = [sum(real) / len(real)] if real else []
    kept += [score.primary_kept] if score and score.events else []
    is_doubtful = bool(finding and finding.misleads and judgement.evidence != verdict.PREDICTION)
    rests_on_picks = any(segment.rests_on_picks for segment in flow.segments)
    if is_doubtful and finding and finding.endangers and rests_on_picks:
        # The added primaries are flat by the same wrong picks, so their figure would mislead.
        fails, kept = True, []
    return Assessment(
        judgement=replace(
            judgement, fails_test=fails, is_doubtful=is_doubtful or evidence.has_no_multiples
        ),
        primary_kept=round(min(kept), 3) if kept else None,
        warnings=tuple(warnings),
        notes=tuple(notes),
    )


def _added_primaries(
    planner: Planner, flow: PlannedFlow, evidence: Evidence, can_add: bool
) -> tuple[Score | None, list[str], list[str]]:
    """Their score, if there is any moveout to make them by; with warnings and the steps' notes."""
    survey, events, lost, notes = planner.recorded, [], [], []
    kinds = [FLAT, *[_SAGGING] * any(one.step.needs_velocity for one in flow.steps)]
    for number in evenly_spaced(len(evidence.rows), _TESTED_GATHERS).tolist():
        gather, velocity, companions = inputs_at(planner, flow, evidence.rows[number])
        if not can_add or (velocity is None and not survey.nmo_applied):
            return None, [], list(flow.apply(gather, velocity, companions).corrected.notes)
        found, plain = probe_gather(flow, gather, velocity, kinds, companions)
        events += found
        lost += lost_first_reflection(plain) if companions else []
        notes += plain.corrected.notes
    return Score(tuple(events), flow.segments[0].profile.period), lost[:1], notes
