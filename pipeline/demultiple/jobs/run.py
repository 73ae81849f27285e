"""The main job: seismic files or a survey store in; primaries, stacks and metrics out."""

from __future__ import annotations

import contextlib
import logging
import time
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any, cast

from demultiple.digests import digest
from demultiple.engine.executors import DEFAULT_WORKER_TIMEOUT_S, executor_for
from demultiple.engine.resumable import write_chunks
from demultiple.files import storage
from demultiple.flow import Flow
from demultiple.formats.options import ReadOptions
from demultiple.quality.pm import TRUTH, Measure
from demultiple.runs.assurance import check_run
from demultiple.runs.folder import PICKS, RunFolder, RunSummary
from demultiple.runs.given_picks import GivenPicks
from demultiple.runs.plan import Plan
from demultiple.runs.processing import Recipe
from demultiple.runs.rerun.kept_picks import kept_analysis
from demultiple.runs.rerun.kept_profile import RENEW, KeptProfile
from demultiple.runs.rerun.request import Request, portable
from demultiple.runs.sampling import Sampler
from demultiple.runs.source import RunOptions, Source
from demultiple.runs.stages import settled, stages_for
from demultiple.runs.stages.base import Context, Stage
from demultiple.runs.velocity_analysis import AUTO
from demultiple.runs.view import RunView
from demultiple.store.chunking import DEFAULT_MEMORY_MB, Chunking
from demultiple.store.companion import Companion, describe
from demultiple.store.ledger import Ledger
from demultiple.store.lock import holding
from demultiple.store.part import survey_part
from demultiple.store.result import RESULT, SURVEY, ResultStore
from demultiple.store.selection import Selection, Span
from demultiple.transforms.moveout.given_mutes import Pairs
from demultiple.velocity import VelocityField
from demultiple.version import __version__

if TYPE_CHECKING:
    from distributed import Client

log = logging.getLogger(__name__)


def run(
    inputs: storage.Paths,
    output: storage.PathLike,
    *,
    velocity: storage.PathLike | VelocityField | None = None,
    nmo_applied: bool = False,
    velocity_unit: str | None = None,
    flow: storage.PathLike | Flow | None = None,
    methods: Iterable[str] = (),
    settings: Mapping[str, Any] = {},
    max_stretch: float | None = None,
    outer_mute: str | Pairs | None = None,
    inner_mute: str | Pairs | None = None,
    cmps: Span | None = None,
    inlines: Span | None = None,
    crosslines: Span | None = None,
    truth: storage.Paths | None = None,
    primary_times: Sequence[float] = (),
    multiple_times: Sequence[float] = (),
    read_options: ReadOptions | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    client: Client | None = None,
    worker_timeout: float = DEFAULT_WORKER_TIMEOUT_S,
    chunk_cmps: int | None = None,
    task_memory_mb: float = DEFAULT_MEMORY_MB,
    profile: storage.PathLike | None = None,
    overwrite: bool = False,
    progress: bool = False,
) -> RunSummary:
    """Process a survey into the folder `output`, reusing what an earlier run left there.

    Each keyword is the option of `demultiple run` with that name; `methods` and `settings` are its
    --method and --set. CMPs that fail are counted in the summary, and raise nothing.
    `cmps`, `inlines` and `crosslines` each take "FIRST:LAST[:STEP]" or a tuple of those numbers,
    with LAST included, or a `range`.
    """
    clock = _Clock()
    folder = RunFolder(storage.locate(output))
    options = RunOptions(
        folder.location, read_options, chunk_cmps, task_memory_mb, overwrite, progress
    )

    # Whatever can be refused without work is refused before the folder is touched.
    selection = Selection.of(cmps, inlines, crosslines)
    recorded = Source.open(inputs, SURVEY, options)
    own = {"max_stretch": max_stretch, "outer_mute": outer_mute, "inner_mute": inner_mute}
    flow = asked = chosen_flow(flow, methods, settings, own)
    flow.check_velocity(velocity is not None, nmo_applied)
    given_picks = GivenPicks.read(velocity, recorded.length_unit, velocity_unit)
    renew = overwrite or profile == RENEW
    given_profile = None if profile in (None, RENEW) else KeptProfile.read(storage.locate(profile))
    measure = Measure.choose(truth is not None, primary_times, multiple_times)
    given = {} if truth is None else {TRUTH: truth}
    stages = stages_for(flow, given, options)
    _check_inputs(folder, recorded, stages, options)

    with (
        executor_for(workers, scheduler, client, worker_timeout) as executor,
        holding(folder.location) as claim,
    ):
        executor.check([*recorded.inputs, *(f for stage in stages for f in stage.inputs())], claim)
        with clock.timing("ingest"):
            survey = recorded.survey(executor, claim)
            # All but the processing sees the whole survey, so that a part changes no CMP's result.
            part = survey_part(survey, selection.rows(survey.axes))
            warnings = _logged(folder.check_part(part.axes, selection, overwrite))
            measure.check(survey.axes.times)
            kept, drift = KeptProfile.for_run(survey, folder.location, given_profile, renew)
            measure.check_apart(kept.profile.period)
            warnings += _logged([*drift, *flow.check_mutes(survey.axes.times, kept.profile)])

        picks = given_picks.on(Sampler.of_store(survey))
        field, analysis = picks.field, None
        if velocity == AUTO:
            with clock.timing("velocity"):
                analysis = kept_analysis(kept, Sampler.of_store(survey), executor, progress)
            field = analysis.field
        scales = replace(kept.profile, length_unit=(analysis or picks).length_unit)

        context = Context(survey, scales, field, executor, claim, kept)
        flow, choices = settled(flow, survey, scales, nmo_applied, kept)
        choices = [analysis.support, *choices] if analysis else choices
        stages = stages_for(flow, given, options)
        for choice in choices:
            log.info("%s", choice)
        recipe = Recipe(flow.resolve(scales), scales, measure, nmo_applied)
        kept.write(folder.location)
        warnings += _logged([*_survey_warnings(context, flow, nmo_applied), *picks.warnings])
        warnings += _logged(analysis.warnings if analysis else [])

        companions = {}
        for stage in stages:
            with clock.timing(stage.name):
                companions[stage.name] = stage.make(context)
            choices += stage.choices(context)
            warnings += _logged(stage.warnings(context))

        with clock.timing("process"):
            plan = Plan.of(recipe, part, companions, field, chunk_cmps)
            ledger = _open_result(folder, plan, context, selection, overwrite)
            if analysis:
                analysis.write(folder.file(PICKS))
            result, failures = _process(plan, context, companions, ledger, progress)
            Request(
                portable(asked),
                replace(picks, field=field, length_unit=scales.length_unit).saved(), scales,
                measure, storage.locate_all(truth) if truth else [], chunk_cmps, task_memory_mb,
            ).write(folder.location)  # fmt: skip

        with clock.timing("checks"):
            view = RunView(result, part)
            said = warnings, choices, picks.note, str(selection), survey.attrs["sources"]
            basis = digest(plan.fingerprints, __version__, said)
            if not (assurance := folder.kept_assurance(basis)):
                assurance = check_run(view, recipe, own_picks=analysis is not None)
                assurance = replace(assurance, choices=(*choices, *assurance.choices))
        return folder.finish(
            view, ledger, failures, assurance, warnings, picks.note, clock.seconds, basis
        )


def chosen_flow(
    flow: storage.PathLike | Flow | None,
    methods: Iterable[str],
    settings: Mapping[str, Any],
    own: Mapping[str, Any],
) -> Flow:
    """`own` are the flow's settings that have options of their own, or None if not given."""
    flow = flow if isinstance(flow, Flow) else Flow() if flow is None else Flow.load(flow)
    given = {key: value for key, value in own.items() if value is not None}
    names = [methods] if isinstance(methods, str) else methods
    return flow.overridden(names, {**settings, **given})


def _check_inputs(
    folder: RunFolder, recorded: Source, stages: list[Stage], options: RunOptions
) -> None:
    Chunking.choose(1, 1, 1, options.chunk_cmps, options.memory_mb)
    folder.check(recorded.location, options.overwrite)
    recorded.check_output()
    for stage in stages:
        stage.check(recorded)


def _open_result(
    folder: RunFolder, plan: Plan, context: Context, selection: Selection, overwrite: bool
) -> Ledger:
    """The ledger of the result store, which says which of its CMPs are to be made."""
    part = None if plan.stored_rows is None else str(selection)
    ledger = Ledger(
        folder.file(RESULT), plan.layout, plan.fingerprints, context.claim, afresh=overwrite,
        attributes={"survey": folder.name_for(context.survey.location), "part": part},
    )  # fmt: skip
    if len(ledger.todo):
        folder.start()
    return ledger


def _process(
    plan: Plan,
    context: Context,
    companions: Mapping[str, Companion],
    ledger: Ledger,
    progress: bool,
) -> tuple[ResultStore, dict[int, str]]:
    """Take the ledger's CMPs through the flow. Also returns those that failed, with why."""
    survey, locations = context.survey, {name: c.location for name, c in companions.items()}
    tasks = plan.tasks(ledger.assignments(), survey.location, locations)
    failures = write_chunks(context.executor, tasks, ledger, "process", progress)
    result = cast(ResultStore, ledger.store)
    ledger.finish(
        survey_digest=survey.attrs["survey_digest"],
        companions=describe(companions, result),
        flow=plan.recipe.flow.to_dict(),
        nmo_applied=plan.recipe.nmo_applied,
        pm_mode=plan.recipe.measure.mode,
        cmps_failed=len(failures),
    )
    return result, failures


class _Clock:
    """Each part of a run gets the seconds from the end of the part before it to its own end."""

    def __init__(self) -> None:
        self.seconds: dict[str, float] = {}
        self._last = time.monotonic()

    @contextlib.contextmanager
    def timing(self, part: str) -> Iterator[None]:
        yield
        now = time.monotonic()
        self.seconds[part], self._last = round(now - self._last, 3), now


def _logged(warnings: Iterable[str]) -> list[str]:
    warnings = list(warnings)
    for warning in warnings:
        log.warning("%s", warning)
    return warnings


def _survey_warnings(context: Context, flow: Flow, nmo_applied: bool) -> list[str]:
    guesses = [] if context.velocity else flow.guesses(nmo_applied)
    return [*context.survey.attrs["warnings"], *flow.warnings(context.profile), *guesses]
