"""Brings every survey of a catalog up to date, once or on a schedule."""

from __future__ import annotations

import logging
import time
from collections.abc import Iterator
from dataclasses import asdict, dataclass
from datetime import UTC, datetime
from typing import Any

from croniter import CroniterError, croniter

from demultiple.engine.tasks import explain
from demultiple.errors import DemultipleError, InputError
from demultiple.files import storage
from demultiple.flow import chosen_flow
from demultiple.jobs.run import run
from demultiple.runs import history
from demultiple.runs.catalog import Catalog, with_files
from demultiple.runs.folder import RunSummary

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Outcome:
    """What `reprocess` made of one survey. As a string it is the line that the command prints.

    Attributes
    ----------
    survey : str
        The survey's output, as the catalog names it.
    summary : RunSummary or None
        The run's summary, or None if an error stopped it.
    error : str or None
        That error's message.
    previous_pm_output : float or None
        The P/M that an earlier run reached, if the catalog's history has one.
    """

    survey: str
    summary: RunSummary | None
    error: str | None
    previous_pm_output: float | None

    @property
    def failed(self) -> bool:
        """Whether the run was stopped by an error, or any CMP failed."""
        return self.summary is None or self.summary.cmps_failed > 0

    def __str__(self) -> str:
        done = self.summary
        if done is None:
            return f"{self.survey}: failed: {self.error}"
        text = (
            f"{self.survey}: {done.cmps_computed:,} CMPs computed, {done.cmps_reused:,} reused, "
            f"{done.cmps_failed:,} failed"
        )
        if done.pm_input is not None and done.pm_output is not None:
            text += f"; P/M {done.pm_input:.2f} before, {done.pm_output:.2f} after"
            if self.previous_pm_output is not None:
                text += f" (last run: {self.previous_pm_output:.2f})"
        return text


def reprocess(catalog: storage.PathLike, **execution: Any) -> list[Outcome]:
    """Bring every survey of a catalog up to date, and add a row for each to its history.

    Each survey is given to `run`, which computes only what has changed. One that fails does not
    stop the others.

    Parameters
    ----------
    catalog : path or URL
        A YAML file that lists the surveys. Paths in it are relative to it.
    **execution
        The `workers`, `scheduler`, `client`, `worker_timeout` and `progress` of `run`.

    Returns
    -------
    list of Outcome
        One for each survey, in the catalog's order.

    Examples
    --------
    >>> import demultiple
    >>> from pathlib import Path
    >>> text = "surveys: [{input: line.sgy, velocity: line.par, output: out}]"
    >>> _ = Path("catalog.yaml").write_text(text)
    >>> (outcome,) = demultiple.reprocess("catalog.yaml")
    >>> outcome.survey, outcome.failed, outcome.summary.cmps_reused
    ('out', False, 12)
    """
    loaded, outcomes = Catalog.load(catalog), []
    for name, keywords in loaded.surveys.items():
        log.info("%s", name)
        summary, error = None, None
        try:
            summary = run(**with_files(keywords), **execution)
        except Exception as problem:
            known = isinstance(problem, DemultipleError)
            error = storage.redacted(str(problem)) if known else explain(problem)
            log.warning("%s failed: %s", name, error)
        outcomes.append(_recorded(loaded.history, name, summary, error))
    return outcomes


def check_catalog(catalog: storage.PathLike) -> list[str]:
    """The catalog's surveys. Raises if a flow, a setting or a pattern would fail one of them."""
    surveys = Catalog.load(catalog).surveys
    for name, given in surveys.items():
        own = {key: given[key] for key in ("max_stretch", "outer_mute", "inner_mute")}
        try:
            chosen_flow(given["flow"], given["methods"], given["settings"], own)
            with_files(given)
        except InputError as error:
            raise InputError(f"{name}: {error}") from None
    return list(surveys)


def reprocess_on_schedule(
    catalog: storage.PathLike, cron: str, **execution: Any
) -> Iterator[list[Outcome]]:
    """Reprocess at each time, local, of a `cron` expression, for ever. The catalog is read anew
    each time. Times that pass during a run are skipped."""
    Catalog.load(catalog)
    while True:
        due = _next_time(cron)
        log.info("next run at %s", due.astimezone().isoformat(" ", "seconds"))
        while (left := (due - datetime.now()).total_seconds()) > 0:
            time.sleep(min(left, 30))  # the clock may be set, or the machine suspended
        try:
            yield reprocess(catalog, **execution)
        except (DemultipleError, OSError) as error:
            log.warning("this run is skipped: %s", error)


def _next_time(cron: str) -> datetime:
    try:
        return croniter(cron, datetime.now()).get_next(datetime)
    except CroniterError as error:
        raise InputError(
            f"--cron {cron!r} is not a schedule such as '0 2 * * *': {error}"
        ) from None


def _recorded(file: str, name: str, summary: RunSummary | None, error: str | None) -> Outcome:
    outcome = Outcome(name, summary, error, None)
    row = (asdict(summary) if summary else {}) | {
        "finished": datetime.now(UTC).isoformat(timespec="seconds"),
        "survey": name,
        "status": "failed" if outcome.failed else "ok",
        "error": error,
    }
    try:
        outcome = Outcome(name, summary, error, history.last_pm_output(file, name))
        history.append(file, row)
    except (OSError, InputError) as problem:
        log.warning("cannot keep the history (%s); name another file as 'history'", problem)
    return outcome
