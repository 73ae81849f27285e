"""The stages of a run that lay the user's files beside the survey, and which makes which."""

from __future__ import annotations

from collections.abc import Mapping

from demultiple.errors import InputError, unknown
from demultiple.files import storage
from demultiple.flow import Flow
from demultiple.methods import Step, subtract
from demultiple.methods.base.step import has_passes, plans_itself
from demultiple.moved import forwarding
from demultiple.quality.pm import TRUTH
from demultiple.runs.source import RunOptions
from demultiple.runs.stages.base import Stage
from demultiple.runs.stages.given import TruthStage
from demultiple.runs.stages.outside_model import OutsideModelStage

__getattr__ = forwarding(__name__)

STAGES: dict[str, type[Stage]] = {
    TRUTH: TruthStage,
    **dict.fromkeys(subtract.COMPANIONS, OutsideModelStage),
}


def stages_for(flow: Flow, given: Mapping[str, storage.Paths], options: RunOptions) -> list[Stage]:
    """One stage for each companion whose files are `given`, and for each that a step needs."""
    stages: dict[str, Stage] = {}
    for name, step in [*((name, None) for name in given), *staged_companions(flow)]:
        if name not in STAGES:
            raise unknown("companion", name, STAGES)
        stage = STAGES[name](name, step, given.get(name), options)
        if stages.setdefault(name, stage).settings() != stage.settings():
            raise InputError(
                f"the flow asks twice for the companion {name!r}, with different settings, and a "
                "run makes it only once"
            )
    return list(stages.values())


def require_no_companions(flow: Flow, user: str) -> None:
    """Raise if `flow` needs a stage, for a `user` of flows that runs none."""
    for name, step in staged_companions(flow):
        raise InputError(
            f"{step.name} needs the companion {name!r}, which {user} cannot supply; use "
            "`demultiple run` for this flow"
        )


def staged_companions(flow: Flow) -> list[tuple[str, Step]]:
    """The companions that the steps need, but for those that they predict themselves."""
    return [
        (name, step)
        for step in flow.steps
        for name in step.needs_companions
        if name != step.label() or not (plans_itself(step) or has_passes(step))
    ]
