"""What a run was asked to do, which it keeps in its folder so that the viewer can ask it again."""

from __future__ import annotations

import json
from dataclasses import asdict, dataclass
from functools import partial
from typing import Any

from demultiple.errors import InputError
from demultiple.files import storage
from demultiple.flow import Flow
from demultiple.formats.picks.saved import SavedPicks
from demultiple.methods import Profile
from demultiple.methods.base.step import with_files_at
from demultiple.quality.pm import Measure

REQUEST = "request.json"


@dataclass(frozen=True)
class Request:
    """flow: as `portable` gives it, before any setting was taken from the data.
    picks: as they lay on the survey. profile, measure: as the run used them.
    truth: the files of --truth. chunk_cmps, task_memory_mb, water_bottom: the options of those
    names.
    """

    flow: dict[str, Any]
    picks: SavedPicks | None
    profile: Profile
    measure: Measure
    truth: list[str]
    chunk_cmps: int | None
    task_memory_mb: float
    water_bottom: str = "auto"

    def write(self, folder: str) -> None:
        described = vars(self) | {"profile": asdict(self.profile), "measure": asdict(self.measure)}
        described = _redacted(described | {"picks": None})
        described["picks"] = self.picks and self.picks.to_dict()
        text = json.dumps(described, default=lambda number: number.item())
        storage.retrying(storage.write_text, storage.join(folder, REQUEST), text)

    @staticmethod
    def read(folder: str) -> Request:
        location = storage.join(folder, REQUEST)
        try:
            described = storage.read_json(location)
            parts = {
                "picks": described["picks"] and SavedPicks.from_dict(described["picks"]),
                "profile": Profile.from_dict(described["profile"]),
                "measure": Measure(**_with_tuples(described["measure"])),
            }
            return Request(**described | parts)
        except (FileNotFoundError, ValueError, TypeError, KeyError):
            raise InputError(
                f"{storage.shown(location)} is missing or damaged. Repeat the `demultiple run` "
                "command, which writes it"
            ) from None


def portable(flow: Flow) -> dict[str, Any]:
    """What was set in `flow`, in a form that means the same in any folder and holds no secret."""
    described, here = flow.to_dict(defaults=False), storage.locate("flow")
    for step, entry in zip(flow.steps, described["steps"], strict=True):
        settings = entry[step.name]
        for key, value in settings.items():
            settings[key] = with_files_at(type(step), key, value, partial(storage.beside, here))
    return _redacted(described)


def _redacted(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _redacted(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return list(map(_redacted, value))
    return storage.redacted(value) if isinstance(value, str) else value


def _with_tuples(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _with_tuples(item) for key, item in value.items()}
    return tuple(map(_with_tuples, value)) if isinstance(value, list) else value
