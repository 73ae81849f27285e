"""Words the `demultiple run` command that repeats a run with other picks and another flow."""

from __future__ import annotations

import shlex
from collections.abc import Iterator, Mapping
from typing import Any

from demultiple.errors import DemultipleError
from demultiple.files import storage
from demultiple.quality.pm import TRUTH
from demultiple.runs.rerun.request import Request
from demultiple.store.chunking import DEFAULT_MEMORY_MB
from demultiple.store.result import SURVEY, ResultStore
from demultiple.store.survey import SurveyStore


def rerun_command(
    request: Request, result: ResultStore, survey: SurveyStore, picks: str | None, flow: str
) -> str:
    """For a POSIX shell in any folder. `picks` and `flow` are the locations of those files."""
    folder = storage.parent(result.location)
    files = [source["location"] for source in survey.attrs["sources"]]
    options: dict[str, Any] = {"velocity": picks, "nmo_applied": result.attrs["nmo_applied"]}
    options |= {"flow": flow, "chunk_cmps": request.chunk_cmps}
    if request.water_bottom != "auto":
        options["water_bottom"] = request.water_bottom
    if request.task_memory_mb != DEFAULT_MEMORY_MB:
        options["task_memory_mb"] = request.task_memory_mb
    for name in ("primary_times", "multiple_times"):
        options[name] = ",".join(map(str, getattr(request.measure, name))) or None
    own = survey.location == storage.join(folder, SURVEY)
    from_files = own and len(request.truth) < 2 and all(map(_is_there, files + request.truth))
    if from_files:
        options |= {"truth": next(iter(request.truth), None), **survey.attrs["read_options"]}
    elif request.truth:
        options["truth"] = result.location_of(result.attrs["companions"][TRUTH]["store"])
    part = (result.attrs.get("part") or "").split()
    options |= {flag[2:]: span for flag, span in zip(part[::2], part[1::2], strict=True)}
    inputs = files if from_files else [survey.location]
    words = ["demultiple", "run", *inputs, "-o", storage.unsigned(folder), *_words(options)]
    return shlex.join(map(storage.redacted, words))


def _is_there(location: str) -> bool:
    """A file may have gone, or may need the signature that was left out of its address. The
    stores hold the same traces, so they then stand in."""
    try:
        return not location.lower().startswith("http") and storage.exists(location)
    except (DemultipleError, OSError):
        return False


def _words(options: Mapping[str, Any]) -> Iterator[str]:
    for name, value in options.items():
        flag = "--" + name.replace("_", "-")
        if name == "headers":
            for word, place in value.items():
                yield from ("--header", f"{word}={place}")
        elif value is True:
            yield flag
        elif str(value).startswith("-"):  # which would pass for an option
            yield f"{flag}={value}"
        elif value is not None and value is not False:
            yield from (flag, str(value))
