"""The folder that a run writes: whose it is, and its metrics.csv, run.json and report."""

from __future__ import annotations

import csv
import json
import logging
import platform
from dataclasses import asdict, dataclass, field, replace
from datetime import UTC, datetime
from importlib import metadata
from typing import Any

import numpy as np

from demultiple.arrays import Floats, Integers
from demultiple.errors import InputError
from demultiple.files import durable, storage
from demultiple.files.folders import contents
from demultiple.quality.verdict import UNKNOWN, Judgement
from demultiple.reporting import verdict as wording
from demultiple.reporting.cmps import in_stretches
from demultiple.runs.assurance import Assurance
from demultiple.runs.report import RECORD, REPORT, write_report
from demultiple.runs.rerun.kept_checks import as_kept, kept_assurance
from demultiple.runs.rerun.kept_profile import PROFILE, KeptProfile
from demultiple.runs.rerun.request import REQUEST
from demultiple.runs.stages import STAGES
from demultiple.runs.view import RunView
from demultiple.store.base import AXES, Axes, is_vacant, kind_of
from demultiple.store.companion import CompanionStore, store_name
from demultiple.store.ledger import Ledger
from demultiple.store.result import RESULT, STATUSES, SURVEY, TOO_DEEP, TOO_THIN, ResultStore
from demultiple.store.selection import Selection, extent
from demultiple.store.survey import SurveyStore
from demultiple.version import __version__

log = logging.getLogger(__name__)

METRICS, PICKS = "metrics.csv", "auto-velocity.csv"
_LIBRARIES = ("dask", "distributed", "numba", "numpy", "scipy", "segyio", "xarray", "zarr")
_ROWS_AT_ONCE = 2**16


@dataclass(frozen=True)
class RunSummary:
    """What a run did, as its run.json holds it.

    Attributes
    ----------
    output : str
        The run's folder.
    inputs : list of str
        The seismic files.
    velocity : str
        Where the velocities came from, and how they were read.
    flow : dict
        The flow as it was planned, with every value that came from the data.
    cmps_total, cmps_computed, cmps_reused, cmps_failed : int
        The CMPs in the result, and what became of them in this run.
    failures : dict of int to str
        Why each failed CMP did, by its number.
    pm_mode : str
        "estimated", "exact" or "at events".
    pm_input, pm_output : float or None
        The median P/M before and after, or None if no CMP has one.
    primary_kept : float or None
        The fraction of the primaries' amplitude that came through, if that could be checked. It
        is the lesser for the data's own primaries and for some that were added as a test.
    damages_primaries : bool
        Whether the checks found that the flow does.
    warnings, choices : list of str
        What the user should know, and what was chosen from the data.
    seconds : dict of str to float
        The time of each part of the run.
    finished : str
        When it did, in UTC.
    versions : dict of str to str
        Of this package, Python and the main libraries.
    held_back : float or None
        The median fraction of the proposed removal that was left in to protect the primaries.
    part : str or None
        The ranges that were run, unless the whole survey was.
    checks : dict or None
        What a later run needs to skip the checks and the report.
    diagnostics : dict of str to float or None
        The median of each number that the steps report, by its name in the result.
    verdict : str
        "improved", "unchanged", "damaged" or "unknown".
    judgement : dict or None
        The figures that the verdict rests on, with their ranges, and those of each step.
    """

    output: str
    inputs: list[str]
    velocity: str
    flow: dict[str, Any]
    cmps_total: int
    cmps_computed: int
    cmps_reused: int
    cmps_failed: int
    failures: dict[int, str]
    pm_mode: str
    pm_input: float | None
    pm_output: float | None
    primary_kept: float | None
    damages_primaries: bool
    warnings: list[str]
    seconds: dict[str, float]
    finished: str
    versions: dict[str, str]
    held_back: float | None = None
    choices: list[str] = field(default_factory=list)
    part: str | None = None
    checks: dict[str, Any] | None = field(default=None, repr=False)
    diagnostics: dict[str, float | None] = field(default_factory=dict)
    verdict: str = UNKNOWN
    judgement: dict[str, Any] | None = field(default=None, repr=False)

    def __str__(self) -> str:
        ratios = "not measurable on these gathers"
        if self.pm_input is not None and self.pm_output is not None:
            ratios = f"{self.pm_input:.2f} before, {self.pm_output:.2f} after"
        judgement = Judgement.from_dict(self.judgement) if self.judgement else Judgement()
        said = [wording.headline(judgement), *wording.facts(judgement)]
        verdict = "".join(f"{line}\n" for line in said)
        held = ""
        if self.held_back is not None:
            held = f"Held back (median): {self.held_back:.0%} of the proposed removal\n"
        part = f" ({self.part})" if self.part else ""
        return (
            f"{self.cmps_total:,} CMP{'s' * (self.cmps_total != 1)}{part} in "
            f"{sum(self.seconds.values()):.1f} s: {self.cmps_computed:,} computed, "
            f"{self.cmps_reused:,} reused, {self.cmps_failed:,} failed\n"
            f"P/M ({self.pm_mode}, median): {ratios}\n{held}{verdict}"
            f"Report: {storage.shown(storage.join(self.output, REPORT))}"
        )


@dataclass(frozen=True)
class RunFolder:
    location: str

    def file(self, name: str) -> str:
        return storage.join(self.location, name)

    def name_for(self, survey: str) -> str:
        """How a result refers to its survey, so that the folder can be moved."""
        return SURVEY if survey == self.file(SURVEY) else storage.redacted(survey)

    @property
    def has_result(self) -> bool:
        return kind_of(self.file(RESULT)) is not None

    def check(self, survey: str, overwrite: bool) -> None:
        """Raise unless the folder is new, empty, or from an earlier run on `survey`."""
        name = storage.shown(self.location)
        if not storage.exists(self.location):
            return
        if not storage.is_folder(self.location):
            raise InputError(f"{name} is a file; the output of a run is a folder")
        present = contents(self.location)
        stores = [n for n in (SURVEY, *map(store_name, STAGES), RESULT) if n in present]
        foreign = [n for n in stores if not (kind_of(self.file(n)) or is_vacant(self.file(n)))]
        has_result = self.has_result
        if not has_result:  # only once a run is there may users keep other files beside it
            foreign += [n for n in present if n not in stores and not self._is_ours(n)]
        if foreign:
            raise InputError(
                f"{name} holds something else ({', '.join(foreign[:3])}); choose an empty folder"
            )
        earlier = has_result and ResultStore.open(self.file(RESULT)).attrs.get("survey")
        if earlier and earlier != self.name_for(survey) and not overwrite:
            raise InputError(
                f"{name} holds the result of another survey; choose another folder, or give "
                "--overwrite to replace it"
            )

    def check_part(self, part: Axes, selection: Selection, overwrite: bool) -> list[str]:
        """Raise if a run on the CMPs of `part` would replace a result that has more of them.
        Returns a warning if it drops any CMPs of a result that may be replaced."""
        if overwrite or not selection.ranges or not self.has_result:
            return []
        earlier = ResultStore.open(self.file(RESULT))
        if "layout" not in earlier.attrs or earlier.unreadable(AXES):
            return []
        numbers = earlier.axes.cmp
        held = f"{len(numbers):,} CMPs ({extent(earlier.axes)})"
        if len(numbers) > len(part.cmp):
            raise InputError(
                f"{storage.shown(self.location)} holds a result of {held}, and {selection} would "
                f"replace it with one of {len(part.cmp):,}. Choose another folder, or give "
                "--overwrite. To write out a part of this result, give the range to "
                "`demultiple export`"
            )
        dropped = not np.isin(numbers, part.cmp).all()
        return [f"this run replaces the folder's earlier result, of {held}"] * dropped

    def start(self) -> None:
        """Take away what describes a result that is about to change."""
        for name in (METRICS, REPORT, RECORD, REQUEST):
            storage.remove(self.file(name))

    def kept_assurance(self, basis: str) -> Assurance | None:
        """That of the last run, if its checks, metrics and report rested on the same `basis`."""
        return kept_assurance(self.file(RECORD), basis, self._accounts)

    @property
    def _accounts(self) -> list[str]:
        return [self.file(METRICS), self.file(REPORT)]

    def finish(
        self,
        view: RunView,
        ledger: Ledger,
        failures: dict[int, str],
        assurance: Assurance,
        warnings: list[str],
        velocity: str,
        seconds: dict[str, float],
        basis: str,
    ) -> RunSummary:
        survey, result = view.survey, view.result
        tables, total = ledger.tables, len(survey.axes.cmp)
        tried = int(ledger.to_make.sum())
        late, notes = _passed_through(tables["status"], survey.axes.cmp, result.is_conditioned)
        before, after = _median(tables["pm_input"]), _median(tables["pm_output"])
        late += assurance.warnings
        if failures:
            first = min(failures)
            late.append(
                f"{len(failures):,} of the CMPs failed and are unchanged, with an empty stack; "
                f"{METRICS} names them. CMP {first}: {failures[first]}"
            )
        for warning in late:
            log.warning("%s", warning)
        summary = RunSummary(
            output=storage.redacted(self.location),
            inputs=[source["location"] for source in survey.attrs["sources"]],
            velocity=velocity,
            flow=result.attrs["flow"],
            cmps_total=total,
            cmps_computed=tried - len(failures),
            cmps_reused=total - tried,
            cmps_failed=len(failures),
            failures=dict(sorted(failures.items())),
            pm_mode=result.attrs["pm_mode"],
            pm_input=before,
            pm_output=after,
            primary_kept=assurance.primary_kept,
            damages_primaries=assurance.damages_primaries,
            warnings=warnings + late,
            seconds=seconds,
            finished=datetime.now(UTC).isoformat(timespec="seconds"),
            versions={"demultiple": __version__, "python": platform.python_version()}
            | {library: metadata.version(library) for library in _LIBRARIES},
            held_back=_median(tables["held_back"]),
            choices=[*assurance.choices, *notes],
            part=result.attrs["part"],
            diagnostics={n: _median(tables[n]) for n in result.extra_names if n in tables},
            verdict=assurance.judgement.verdict,
            judgement=asdict(assurance.judgement),
        )
        if self.kept_assurance(basis) != assurance:
            storage.retrying(self._write_metrics, survey, tables, failures)
            storage.retrying(write_report, self.file(REPORT), view, asdict(summary))
        summary = replace(summary, checks=as_kept(assurance, basis, self._accounts))
        record = json.dumps(asdict(summary), indent=2).encode()
        storage.retrying(durable.write, self.file(RECORD), record)
        return summary

    def _is_ours(self, name: str) -> bool:
        """A user may have removed the stores and left the rest."""
        if name.endswith(store_name("")):  # It may be a prediction, which is named for its step.
            return kind_of(self.file(name)) == CompanionStore.kind or is_vacant(self.file(name))
        if name == PROFILE:
            return KeptProfile.is_at(self.file(name))
        if name not in (METRICS, REPORT, RECORD, REQUEST) or not storage.exists(self.file(RECORD)):
            return False
        return b'"cmps_reused"' in storage.read_range(self.file(RECORD), 0, 2**20)

    def _write_metrics(
        self, survey: SurveyStore, tables: dict[str, Any], failures: dict[int, str]
    ) -> None:
        axes = survey.axes
        bins = (
            {} if axes.bins is None else {"inline": axes.bins[:, 0], "crossline": axes.bins[:, 1]}
        )
        counts = {"cmp": axes.cmp, **bins, "fold": axes.fold - survey.read("unusable")}
        measured = ("pm_input", "pm_output", "first_reflection")
        with (
            storage.whole_file(self.file(METRICS)) as draft,
            draft.open("w", newline="", encoding="utf-8") as file,
        ):
            writer = csv.writer(file, lineterminator="\n")
            names = [*counts, *measured[:2], "first_reflection_s", "status", "error", "held_back"]
            writer.writerow(names)
            for first in range(0, len(axes.cmp), _ROWS_AT_ONCE):
                rows = slice(first, first + _ROWS_AT_ONCE)
                columns = [values[rows].tolist() for values in counts.values()]
                columns += [_printed(tables[name][rows]) for name in measured]
                columns.append([STATUSES[status] for status in tables["status"][rows].tolist()])
                # Starting with an exception's name, a reason is never taken for a formula.
                columns.append([failures.get(number, "") for number in columns[0]])
                columns.append(_printed(tables["held_back"][rows]))
                writer.writerows(zip(*columns, strict=True))


def _printed(values: Floats) -> list[str]:
    return [f"{value:.6g}" for value in values.tolist()]


def _passed_through(
    status: Integers, cmps: Integers, conditioned: bool
) -> tuple[list[str], list[str]]:
    """Warnings, and notes. The fold of any line tapers, and its ends are still conditioned."""
    counts = np.bincount(status, minlength=len(STATUSES)).tolist()
    reasons = {
        TOO_THIN: "too few distinct offsets for the method (its min_fold)",
        TOO_DEEP: "a first reflection so late that its first multiple is beyond the record; if "
        "that pick is wrong, give --water-bottom, or set the method's water_bottom_s",
    }
    what = "were conditioned, but passed" if conditioned else "passed"
    said = {
        kind: f"{counts[kind]:,} of the CMPs {what} through a method unchanged, having {reason}. "
        f"They are {in_stretches(status == kind, cmps)}"
        for kind, reason in reasons.items()
        if counts[kind]
    }
    is_usual = conditioned and 0 < 2 * counts[TOO_THIN] < len(status)
    notes = [f"{said.pop(TOO_THIN)}."] if is_usual else []
    return list(said.values()), notes


def _median(values: Floats) -> float | None:
    known = values[np.isfinite(values)]
    return float(np.median(known)) if len(known) else None
