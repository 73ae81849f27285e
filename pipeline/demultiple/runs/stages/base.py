"""What every stage is: the maker of one companion, which runs before the CMPs are processed."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

from demultiple.engine.tasks import Executor
from demultiple.files import storage
from demultiple.methods import Profile, Step
from demultiple.runs.rerun.kept_profile import KeptProfile
from demultiple.runs.source import RunOptions, Source
from demultiple.store.companion import Companion
from demultiple.store.companion import store_name as store_name
from demultiple.store.lock import Claim
from demultiple.store.survey import SurveyStore
from demultiple.velocity import VelocityField


@dataclass(frozen=True)
class Context:
    """What a run has by the time that its stages start. `velocity` is None without picks.
    A stage puts what it chooses from the whole survey in `kept`, for the next run to recall."""

    survey: SurveyStore
    profile: Profile
    velocity: VelocityField | None
    executor: Executor
    claim: Claim
    kept: KeptProfile


@dataclass
class Stage:
    """Makes the companion `name`.

    step: the step that asked for it, as the user set it; None if an option of the run asked.
    given: the files that such an option names, if any.
    """

    name: str
    step: Step | None
    given: storage.Paths | None
    options: RunOptions

    def settings(self) -> dict[str, Any]:
        """The settings that shape the companion. By default, these are all of the step's."""
        return dict(self.step) if self.step else {}

    def check(self, recorded: Source) -> None:
        """Raise an `InputError` for bad input. This is called before any work or lock."""

    def inputs(self) -> list[str]:
        """The files, besides the survey, that every worker must be able to read."""
        return []

    def make(self, context: Context) -> Companion:
        """Bring the companion up to date, reusing what an earlier run left."""
        raise NotImplementedError

    def choices(self, context: Context) -> list[str]:
        """What the stage chose from the data, for the report. This is called after `make`."""
        return []

    def warnings(self, context: Context) -> list[str]:
        """What the user should know. This is called after `make`, even if all was reused."""
        return []
