"""Words a judgement, for the terminal and the pages alike."""

from __future__ import annotations

from demultiple.quality import verdict
from demultiple.quality.verdict import Figure, Judgement, StepJudgement

STYLES = {verdict.IMPROVED: "good", verdict.DAMAGED: "bad"}  # Any other verdict is "doubtful".
STEP_COLUMNS = (
    "Step",
    "Energy removed",
    "Multiples in that",
    "Similarity to what it left",
    "Change in P/M",
    "Primaries kept: near, middle, far",
    "Verdict",
)
_OFFSETS = ("near", "middle", "far")
_EVIDENCE = {
    verdict.PREDICTION: "against a prediction of the multiples",
    verdict.MOVEOUT: "by moveout alone, which takes what is flat for primaries",
    verdict.GROUND_ROLL: "as the ratio of reflections to ground roll",
    verdict.EXACT: "against the true primaries",
    verdict.AT_EVENTS: "at the times given",
}
_NAMED = 6


def headline(judgement: Judgement) -> str:
    """The verdict, and why."""
    word, change = judgement.verdict, judgement.change_db
    moved = ""
    if change:
        moved = f"P/M {'rose' if change.value > 0 else 'fell'} by {abs(change.value):.1f} dB"
    if judgement.harms_primaries:
        why = "this flow damages primaries" + f", though {moved}" * (word == verdict.UNKNOWN)
    elif not change:
        why = "P/M cannot be measured on these gathers, so look at what was removed"
    elif word == verdict.UNKNOWN:
        why = f"{moved}, but that is in doubt, so look at what was removed"
    elif word == verdict.UNCHANGED:
        why = "P/M changed by less than 1 dB"
    else:
        why = moved
    return f"Verdict: {word}. {why[0].upper()}{why[1:]}."


def facts(judgement: Judgement) -> list[str]:
    """Sentences on the figures, and on what they rest."""
    said = []
    if judgement.input_db and judgement.change_db:
        said.append(
            f"The input's P/M is {decibels(judgement.input_db, signed=False)}, and the change is "
            f"{decibels(judgement.change_db)}."
        )
    if judgement.primaries_kept:
        said.append(f"The data's own primaries kept {_by_offset(judgement.primaries_kept)}.")
    if judgement.evidence in (verdict.EXACT, verdict.AT_EVENTS):
        said.append(f"P/M was measured on every CMP, {_EVIDENCE[judgement.evidence]}.")
    elif judgement.evidence:
        why = f" There is no prediction to judge by, since {judgement.reason}."
        said.append(
            f"This was judged on {named(judgement.cmps)}, {_EVIDENCE[judgement.evidence]}."
            + why * (judgement.evidence == verdict.MOVEOUT)
        )
    return said


def warnings(judgement: Judgement) -> list[str]:
    """One for each step that did harm."""
    return [
        f"{step.label} did harm on {named(judgement.cmps)}: {_harm(step)}. Look at what was removed"
        for step in judgement.steps
        if step.verdict == verdict.DAMAGED or verdict.loses_primaries(step.primaries_kept)
    ]


def step_rows(judgement: Judgement) -> list[list[str]]:
    """Under the `STEP_COLUMNS`."""
    return [
        [
            step.label,
            f"{step.removed:.0%}",
            "" if step.multiples is None else f"{step.multiples:.0%}",
            f"{step.similarity:.2f}",
            decibels(step.change_db) if step.change_db else "",
            ", ".join(map(_fraction, step.primaries_kept)),
            step.verdict,
        ]
        for step in judgement.steps
    ]


def decibels(figure: Figure, signed: bool = True) -> str:
    value, low, high = (format(round(x, 1) + 0.0, "+.1f" if signed else ".1f") for x in figure)
    return f"{value} dB" + f" ({low} to {high})" * (low != high)


def named(cmps: tuple[int, ...]) -> str:
    if len(cmps) > _NAMED:
        return f"{len(cmps):,} CMPs from {cmps[0]} to {cmps[-1]}"
    return f"CMP{'s' * (len(cmps) > 1)} {', '.join(map(str, cmps))}"


def _harm(step: StepJudgement) -> str:
    found = []
    if step.change_db and step.change_db.value < 0:
        found.append(f"it changed P/M by {decibels(step.change_db)}")
    if verdict.loses_primaries(step.primaries_kept):
        found.append(f"the primaries kept {_by_offset(step.primaries_kept)}")
    if step.multiples is not None and step.multiples < 0.5:
        share = f"only {step.multiples:.0%}" if step.multiples >= 0.01 else "none"
        found.append(f"{share} of what it removed seems to be multiples")
    return ", and ".join(found)


def _by_offset(kept: tuple[Figure, ...]) -> str:
    if len(kept) != len(_OFFSETS):
        return f"{_fraction(kept[0])} of their amplitude"
    near, middle, far = map(_fraction, kept)
    return (
        f"{near} of their amplitude at near offsets, {middle} at middle ones and {far} at far ones"
    )


def _fraction(figure: Figure) -> str:
    value, low, high = (f"{min(max(x, 0), 1):.2f}" for x in figure)
    return value + f" ({low} to {high})" * (low != high)
