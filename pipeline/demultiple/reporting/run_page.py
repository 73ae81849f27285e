"""report.html: one self-contained page on a run."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import yaml

from demultiple.files.locations import name_of
from demultiple.quality.checks import CANNOT_TELL
from demultiple.reporting.rendering import render

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MOST_FAILURES = 100
_MODES = {
    "estimated": "estimated from the gathers",
    "exact": "against the true primaries",
    "at events": "at the times given",
}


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


def _verdict(summary: Mapping[str, Any]) -> dict[str, str]:
    before, after, kept = summary["pm_input"], summary["pm_output"], summary["primary_kept"]
    measured = None not in (before, after)
    total = summary["cmps_total"]
    facts = [f"{total:,} CMP{'s' * (total != 1)}, of which {summary['cmps_failed']:,} failed."]
    if part := summary.get("part"):
        facts.append(f"They are a part of the survey, chosen with {part}.")
    if measured:
        mode = _MODES[summary["pm_mode"]]
        facts.append(f"Median P/M, {mode}: {before:.2f} before, {after:.2f} after.")
    if kept is not None:
        facts.append(f"Primaries added as a test came through at {kept:.2f} of their size.")

    if summary["cmps_failed"]:
        style, headline = "bad", "Some CMPs failed."
    elif summary["damages_primaries"]:
        style, headline = "bad", "This flow damages primaries."
    elif any(warning.startswith(CANNOT_TELL) for warning in summary["warnings"]):
        style, headline = "doubtful", "Cannot tell whether the primaries held: look at the gathers."
    elif not measured:
        style, headline = "doubtful", "P/M cannot be measured on these gathers: look at them below."
    elif after < 0.98 * before:
        style, headline = "bad", "P/M fell: look at what was removed."
    elif after < 1.05 * before:
        style, headline = "doubtful", "The stack has hardly changed."
    elif summary["warnings"]:
        style, headline = "doubtful", "P/M rose, but read the warnings."
    else:
        style, headline = "good", "P/M rose" + ", and the primaries held" * bool(kept) + "."
    return {"style": style, "headline": headline, "facts": " ".join(facts)}


def _failures(failures: Mapping[Any, str]) -> list[str]:
    lines = [f"CMP {cmp}: {reason}" for cmp, reason in failures.items()]
    more = [f"and {len(lines) - _MOST_FAILURES:,} more: see metrics.csv"] * (
        len(lines) > _MOST_FAILURES
    )
    return lines[:_MOST_FAILURES] + more
