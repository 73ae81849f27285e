"""report.html: one self-contained page on a run."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import yaml

from demultiple.files.locations import name_of
from demultiple.quality.verdict import Judgement
from demultiple.reporting import verdict as wording
from demultiple.reporting.rendering import render

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MOST_FAILURES = 100
_NOT_JUDGED = "An earlier version made this run, and gave no verdict. Run it again to get one."


def page(
    summary: Mapping[str, Any],
    stacks: Mapping[str, Figure],
    ratios: Figure | None,
    gathers: Mapping[str, Sequence[Figure]],
    held_back: Figure | None = None,
    near_traces: Mapping[str, Figure] = {},
    autocorrelations: Sequence[Figure] = (),
    sections: Mapping[str, Figure | None] = {},
) -> str:
    """From what run.json holds, the stack by view, P/M over the survey, gathers by heading, the
    section of what was held back, the near traces by view, their autocorrelations, and the
    `sections` of the "water_bottom", the "velocity" and the horizons' "amplitudes"."""
    names = [name_of(location) for location in summary["inputs"]]
    return render(
        "run.html",
        title=", ".join(names[:3]) + f" and {len(names) - 3} more" * (len(names) > 3),
        summary=summary,
        verdict=_verdict(summary),
        stacks=stacks,
        ratios=ratios,
        gathers=gathers,
        held_back=held_back,
        near_traces=near_traces,
        autocorrelations=autocorrelations,
        sections=sections,
        median_held_back=summary.get("held_back"),  # runs of format version 1 have none
        flow=yaml.safe_dump(summary["flow"], sort_keys=False),
        timings=[(stage, f"{spent:.1f}") for stage, spent in summary["seconds"].items()],
        failures=_failures(summary["failures"]),
    )


def _verdict(summary: Mapping[str, Any]) -> dict[str, Any]:
    before, after, total = summary["pm_input"], summary["pm_output"], summary["cmps_total"]
    facts = [f"{total:,} CMP{'s' * (total != 1)}, of which {summary['cmps_failed']:,} failed."]
    if part := summary.get("part"):
        facts.append(f"They are a part of the survey, chosen with {part}.")
    if None not in (before, after):
        facts.append(f"Median P/M ({summary['pm_mode']}): {before:.2f} before, {after:.2f} after.")
    if summary.get("judgement"):
        judgement = Judgement.from_dict(summary["judgement"])
        headline = wording.headline(judgement)
    else:
        judgement = Judgement(fails_test=summary["damages_primaries"])
        headline = wording.headline(judgement) if judgement.harms_primaries else _NOT_JUDGED
    style = wording.STYLES.get(judgement.verdict, "doubtful")
    if summary["cmps_failed"]:
        style, headline = "bad", f"Some CMPs failed. {headline}"
    elif judgement.harms_primaries:
        style = "bad"
    elif summary["warnings"] and style == "good":
        style, headline = "doubtful", f"{headline} But read the warnings."
    return {
        "style": style,
        "headline": headline,
        "facts": " ".join([*facts, *wording.facts(judgement)]),
        "columns": wording.STEP_COLUMNS,
        "steps": wording.step_rows(judgement),
    }


def _failures(failures: Mapping[Any, str]) -> list[str]:
    lines = [f"CMP {cmp}: {reason}" for cmp, reason in failures.items()]
    more = [f"and {len(lines) - _MOST_FAILURES:,} more: see metrics.csv"] * (
        len(lines) > _MOST_FAILURES
    )
    return lines[:_MOST_FAILURES] + more
