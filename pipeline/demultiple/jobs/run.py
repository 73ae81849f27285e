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
from demultiple.flow import Flow, Method, chosen_flow
from demultiple.formats.options import ReadOptions
from demultiple.methods import KeptChoices
from demultiple.quality.pm import TRUTH, Measure
from demultiple.runs.assurance import check_run
from demultiple.runs.folder import PICKS, RunFolder, RunSummary
from demultiple.runs.given_picks import GivenPicks
from demultiple.runs.passes import PassWriter
from demultiple.runs.plan import Plan
from demultiple.runs.planner import RunPlanner
from demultiple.runs.processing import Recipe
from demultiple.runs.rerun.kept_picks import kept_analysis
from demultiple.runs.rerun.kept_profile import RENEW, KeptProfile
from demultiple.runs.rerun.request import Request, portable
from demultiple.runs.sampling import Sampler
from demultiple.runs.source import RunOptions, Source
from demultiple.runs.stages import stages_for
from demultiple.runs.stages.base import Context, Stage
from demultiple.runs.velocity_analysis import AUTO
from demultiple.runs.view import RunView
from demultiple.source_code import all_code
from demultiple.store.chunking import DEFAULT_MEMORY_MB, Chunking
from demultiple.store.companion import Companion, describe
from demultiple.store.ledger import Ledger
from demultiple.store.lock import holding
from demultiple.store.part import survey_part
from demultiple.store.result import RESULT, SURVEY, ResultStore
from demultiple.store.selection import Selection, Span
from demultiple.transforms.moveout.given_mutes import Pairs
from demultiple.velocity import VelocityField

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
    methods: Iterable[Method] = (),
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

    Each keyword is the option of ``demultiple run`` with that name. CMPs that fail are counted in
    the summary, and raise nothing.

    Parameters
    ----------
    inputs : path, or sequence of path
        SEG-Y or SU files, or one survey store. Any of them may be a URL.
    output : path
        A folder that is new or empty, or holds an earlier run on the same survey.
    velocity : path, VelocityField or "auto", optional
        The NMO velocities: a file of picks, a field, or picked automatically.
    nmo_applied : bool
        Whether the gathers are NMO-corrected already. Give this or `velocity`, unless no step
        needs picks.
    velocity_unit : {"m/s", "km/s", "ft/s", "kft/s"}, optional
        That of the picks, if their file and the survey do not show it.
    flow : path, str or Flow, optional
        A YAML file, the name of a ready flow, or a flow. By default it is ``hybrid`` alone.
    methods : iterable of str or Step
        They replace the flow's steps, as ``--method`` does.
    settings : mapping
        Values by "STEP.KEY" or by the flow's own "KEY", as for ``--set``.
    max_stretch : float, optional
        Each trace is muted until its NMO stretch falls to this factor.
    outer_mute, inner_mute : str, or sequence of (float, float), optional
        Pairs of an offset and a time after NMO in s, as in "300:0,3000:2.1". What lies above the
        outer mute or below the inner one is neither fitted nor stacked.
    cmps, inlines, crosslines : str, tuple or range, optional
        The part of the survey to process: "FIRST:LAST[:STEP]" or a tuple of those numbers, with
        LAST included.
    truth : path, or sequence of path, optional
        The true primaries, trace for trace with the input. P/M is then exact.
    primary_times, multiple_times : sequence of float
        Times in s of known events in the stack, at which P/M is then measured.
    read_options : ReadOptions, optional
        How to read files whose headers are wrong or silent.
    workers : int, optional
        The threads to use on this machine. By default there is one for each core.
    scheduler : str, optional
        The address of a Dask scheduler whose workers are to do the work.
    client : distributed.Client, optional
        A connection to one. Give at most one of `workers`, `scheduler` and `client`.
    worker_timeout : float
        How long to wait for a cluster that has no workers, in s.
    chunk_cmps : int, optional
        The CMPs that are processed at once. By default as many as fit `task_memory_mb`, up to 32.
    task_memory_mb : float
        The memory that the samples of one task may take, in MiB.
    profile : path or "renew", optional
        Another run's profile.json to take the settings from, or "renew" to measure them anew.
    overwrite : bool
        Whether to compute everything again, and replace the run of another survey.
    progress : bool
        Whether to show progress bars.

    Returns
    -------
    RunSummary
        What run.json holds.

    Raises
    ------
    InputError
        If a file or a setting is wrong.
    RunError
        If the work could not be finished. What is done is kept.

    Examples
    --------
    >>> import demultiple
    >>> summary = demultiple.run("line.sgy", "out", velocity="line.par")
    >>> summary.cmps_failed, summary.pm_output > summary.pm_input
    (0, True)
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
    flow = chosen_flow(flow, methods, settings, own)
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
        choices = [analysis.support] if analysis else []
        for choice in choices:
            log.info("%s", choice)
        kept.write(folder.location)
        warnings += _logged([*_survey_warnings(context, flow, nmo_applied), *picks.warnings])
        warnings += _logged(analysis.warnings if analysis else [])

        companions = {}
        for stage in stages:
            with clock.timing(stage.name):
                companions[stage.name] = stage.make(context)
            choices += stage.choices(context)
            warnings += _logged(stage.warnings(context))

        planner = _planner(flow, nmo_applied, context, options, companions, clock)
        recipe = Recipe(planner.plan(flow.steps), measure)
        choices += planner.reasons
        kept.write(folder.location)

        with clock.timing("process"):
            plan = Plan.of(recipe, part, planner.companions, field, chunk_cmps, planner.diagnostics)
            ledger = _open_result(folder, plan, context, selection, overwrite)
            if analysis:
                analysis.write(folder.file(PICKS))
            result, failures = _process(plan, flow, context, planner, ledger, progress)
            Request(
                flow=portable(flow),
                picks=replace(picks, field=field, length_unit=scales.length_unit).saved(),
                profile=scales,
                measure=measure,
                truth=storage.locate_all(truth) if truth else [],
                chunk_cmps=chunk_cmps,
                task_memory_mb=task_memory_mb,
            ).write(folder.location)

        with clock.timing("checks"):
            view = RunView(result, part)
            said = warnings, choices, picks.note, str(selection), survey.attrs["sources"]
            basis = digest(plan.fingerprints, all_code(), said)
            if not (assurance := folder.kept_assurance(basis)):
                assurance = check_run(view, recipe, own_picks=analysis is not None)
                assurance = replace(assurance, choices=(*choices, *assurance.choices))
        return folder.finish(
            view, ledger, failures, assurance, warnings, picks.note, clock.seconds, basis
        )


def _check_inputs(
    folder: RunFolder, recorded: Source, stages: list[Stage], options: RunOptions
) -> None:
    Chunking.choose(1, 1, 1, options.chunk_cmps, options.memory_mb)
    folder.check(recorded.location, options.overwrite)
    recorded.check_output()
    for stage in stages:
        stage.check(recorded)


def _planner(
    flow: Flow,
    nmo_applied: bool,
    context: Context,
    options: RunOptions,
    companions: dict[str, Companion],
    clock: _Clock,
) -> RunPlanner:
    sampler, choices = Sampler.of_store(context.survey), KeptChoices(context.kept.choices)
    return RunPlanner(
        recorded=sampler.survey(context.profile, context.velocity, nmo_applied, choices),
        corrector=flow.corrector(nmo_applied),
        safeguards=flow.safeguards,
        writer=PassWriter(context.survey, context.executor, context.claim, options),
        kept=context.kept,
        timing=clock.timing,
        companions=companions,
    )


def _open_result(
    folder: RunFolder, plan: Plan, context: Context, selection: Selection, overwrite: bool
) -> Ledger:
    """The ledger of the result store, which says which of its CMPs are to be made."""
    part = None if plan.stored_rows is None else str(selection)
    ledger = Ledger(
        location=folder.file(RESULT),
        layout=plan.layout,
        fingerprints=plan.fingerprints,
        claim=context.claim,
        afresh=overwrite,
        attributes={"survey": folder.name_for(context.survey.location), "part": part},
    )
    if len(ledger.todo):
        folder.start()
    return ledger


def _process(
    plan: Plan,
    asked: Flow,
    context: Context,
    planner: RunPlanner,
    ledger: Ledger,
    progress: bool,
) -> tuple[ResultStore, dict[int, str]]:
    """Take the ledger's CMPs through the flow. Also returns those that failed, with why."""
    survey, companions = context.survey, planner.companions
    locations = {name: store.location for name, store in companions.items()}
    tasks = plan.tasks(ledger.assignments(), survey.location, locations)
    failures = write_chunks(context.executor, tasks, ledger, "process", progress)
    result = cast(ResultStore, ledger.store)
    ledger.finish(
        survey_digest=survey.attrs["survey_digest"],
        companions=describe(companions | planner.inputs, result),
        flow=asked.with_steps(one.step for one in plan.recipe.flow.steps).to_dict(),
        nmo_applied=planner.recorded.nmo_applied,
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
