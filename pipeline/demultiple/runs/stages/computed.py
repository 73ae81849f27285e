"""The stage of a companion that is computed beside the recorded survey, one shard to a task."""

from __future__ import annotations

from functools import partial
from typing import Any, ClassVar

from demultiple.arrays import Integers
from demultiple.digests import digest_number
from demultiple.files import storage
from demultiple.methods import Pass
from demultiple.methods.base.identity import identity
from demultiple.methods.base.passes import Computation
from demultiple.methods.base.survey import digests_around
from demultiple.runs.planning.passes import PassWriter
from demultiple.runs.stages.base import Context, Stage
from demultiple.source_code import processing_code
from demultiple.store.companion import CompanionStore, store_name
from demultiple.store.ledger import Ledger
from demultiple.store.survey import SurveyStore


class ComputedStage(Stage):
    """A subclass defines `computation` and `depends_on`. This class sees to the store, which has
    the survey's chunks, and to its ledger and tasks.

    A stage reads the survey as it was recorded. To read what earlier steps left, a step defines
    `Step.prediction_pass` instead.

    version: raise it for a change of the samples that is in neither the code nor the settings.
    """

    version: ClassVar[int] = 1

    def computation(self, context: Context, rows: slice) -> Computation:
        """A function that returns the (cmp, offset, time) samples of the CMPs at `rows`, with as
        many slots as their highest fold. It is pickled and called on a worker, where it may read
        any traces of the survey. A CMP's samples must not depend on which others are in `rows`."""
        raise NotImplementedError

    def depends_on(self, context: Context) -> Integers:
        """(cmp,) a digest of all that each CMP's samples depend on besides `settings`: the CMPs
        that are read, as `surroundings` gives them, and what is used of the profile or velocities.
        It should leave out the CMP's row, which changes when the survey grows."""
        raise NotImplementedError

    def shaped_by(self) -> dict[str, Any]:
        """The `settings` that go into every CMP's fingerprint."""
        return self.settings()

    def prepare(self, context: Context, ledger: Ledger) -> None:
        """Do what the computations have in common. This is left out if all CMPs are reused."""

    def make(self, context: Context) -> CompanionStore:
        survey = context.survey
        writer = PassWriter(
            survey, context.executor, context.claim, self.options, [survey.axes.cmp]
        )
        work = Pass(partial(self.computation, context), partial(self.depends_on, context))
        code = processing_code(), identity(type(self)), self.version
        location = storage.join(self.options.folder, store_name(self.name))
        ledger = writer.ledger(location, work, digest_number(code, identity(self.shaped_by())))
        if ledger.to_make.any():
            self.prepare(context, ledger)
        return writer.fill(ledger, self.name, work)


def surroundings(survey: SurveyStore, reach: int, *more: Integers) -> Integers:
    """(cmp,) a digest of the gathers within `reach` rows of each CMP, with their numbers and bins,
    and with any `more` (cmp,) values of theirs."""
    return digests_around(survey.axes, survey.read("digest"), reach, survey.axes.cmp, *more)
