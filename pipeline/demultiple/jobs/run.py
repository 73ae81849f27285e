"""The main job: seismic files or a survey store in; primaries, stacks and metrics out."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any, cast

import numpy as np

from demultiple.digests import digest
from demultiple.engine.executors import DEFAULT_WORKER_TIMEOUT_S, executor_for
from demultiple.engine.resumable import write_chunks
from demultiple.files import storage
from demultiple.flow import Flow, Method, chosen_flow
from demultiple.formats.options import ReadOptions
from demultiple.quality.pm import TRUTH, Measure
from demultiple.runs.assurance import calibrate, check_run
from demultiple.runs.folder import PICKS, RunFolder, RunSummary
from demultiple.runs.given_picks import GivenPicks
from demultiple.runs.planning.clock import Clock
from demultiple.runs.planning.horizons import Horizons
from demultiple.runs.planning.preparation import Preparation, Prepared
from demultiple.runs.rerun.kept_profile import RENEW, KeptProfile
from demultiple.runs.rerun.request import Request, portable
from demultiple.runs.source import RunOptions, Source
from demultiple.runs.stages import stages_for
from demultiple.runs.velocity_analysis import AUTO
from demultiple.runs.view import RunView
from demultiple.source_code import all_code
from demultiple.store.chunking import DEFAULT_MEMORY_MB
from demultiple.store.companion import describe
from demultiple.store.ledger import Ledger
from demultiple.store.lock import holding
from demultiple.store.result import RESULT, SURVEY, ResultStore
from demultiple.store.selection import Selection, Span
from demultiple.transforms.moveout.given_mutes import Pairs
from demultiple.velocity import VelocityField

if TYPE_CHECKING:
    from distributed import Client


def run(
    inputs: storage.Paths,
    output: storage.PathLike,
    *,
    velocity: storage.PathLike | VelocityField | None = None,
    nmo_applied: bool = False,
    velocity_unit: str | None = None,
    water_bottom: storage.PathLike | None = None,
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
    water_bottom : "auto", "headers" or path, optional
        Where its horizon comes from: the data, which is the default; the water depths in the trace
        headers; or a table of two-way times or water depths, with places as picks have them.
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
    >>> summary.cmps_failed, summary.verdict
    (0, 'improved')
    """
    clock, folder = Clock(), RunFolder(storage.locate(output))
    options = RunOptions(
        folder.location, read_options, chunk_cmps, task_memory_mb, overwrite, progress
    )
    selection = Selection.of(cmps, inlines, crosslines)
    recorded = Source.open(inputs, SURVEY, options)
    own = {"max_stretch": max_stretch, "outer_mute": outer_mute, "inner_mute": inner_mute}
    flow = chosen_flow(flow, methods, settings, own)
    flow.check_velocity(velocity is not None, nmo_applied)
    asked = Preparation(
        folder=folder,
        recorded=recorded,
        selection=selection,
        flow=flow,
        nmo_applied=nmo_applied,
        picks=GivenPicks.read(velocity, recorded.length_unit, velocity_unit),
        picks_automatically=velocity == AUTO,
        horizons=Horizons.read(flow, water_bottom),
        profile=None if profile in (None, RENEW) else KeptProfile.read(storage.locate(profile)),
        renews=overwrite or profile == RENEW,
        measure=Measure.choose(truth is not None, primary_times, multiple_times),
        stages=stages_for(flow, {} if truth is None else {TRUTH: truth}, options),
        options=options,
        clock=clock,
    )
    asked.check()

    with (
        executor_for(workers, scheduler, client, worker_timeout) as executor,
        holding(folder.location) as claim,
    ):
        prepared = asked.carry_out(executor, claim)
        with clock.timing("process"):
            ledger = _open_result(asked, prepared)
            failures = _process(asked, prepared, ledger)
            Request(
                flow=portable(flow),
                picks=prepared.picks.saved(),
                profile=prepared.context.profile,
                measure=asked.measure,
                truth=storage.locate_all(truth) if truth else [],
                chunk_cmps=chunk_cmps,
                task_memory_mb=task_memory_mb,
                water_bottom=asked.horizons.source,
            ).write(folder.location)

        with clock.timing("checks"):
            view = RunView(cast(ResultStore, ledger.store), prepared.part, prepared.plan.axes)
            note, recipe = prepared.picks.note, prepared.plan.recipe
            said = asked.warnings, asked.choices, note, str(selection), view.survey.attrs["sources"]
            basis = digest(prepared.plan.fingerprints, view.result.axes, all_code(), said)
            if not (assurance := folder.kept_assurance(basis)):
                assurance = check_run(view, recipe, prepared.planner, asked.picks_automatically)
                assurance = replace(assurance, choices=(*asked.choices, *assurance.choices))
            calibrate(ledger, assurance.calibration)
        view = replace(view)  # It may have read P/M as it was before.
        return folder.finish(
            view, ledger, failures, assurance, asked.warnings, note, clock.seconds, basis
        )


def _open_result(asked: Preparation, prepared: Prepared) -> Ledger:
    """The ledger of the result store, which says which of its CMPs are to be made."""
    folder, plan, context = asked.folder, prepared.plan, prepared.context
    part = None if plan.stored_rows is None else str(asked.selection)
    ledger = Ledger(
        location=folder.file(RESULT),
        layout=prepared.layout,
        fingerprints=plan.fingerprints,
        claim=context.claim,
        afresh=asked.options.overwrite,
        attributes={"survey": folder.name_for(context.survey.location), "part": part},
    )
    if not ledger.store.attrs["complete"]:
        folder.start()
    if prepared.analysis:
        prepared.analysis.write(folder.file(PICKS))
    return ledger


def _process(asked: Preparation, prepared: Prepared, ledger: Ledger) -> dict[int, str]:
    """Take the ledger's CMPs through the flow. Returns those that failed, with why."""
    context, planner, recipe = prepared.context, prepared.planner, prepared.plan.recipe
    locations = {name: store.location for name, store in planner.companions.items()}
    tasks = prepared.plan.tasks(ledger.assignments(), context.survey.location, locations)
    failures = write_chunks(context.executor, tasks, ledger, "process", asked.options.progress)
    bottom = prepared.plan.axes.water_bottom
    ledger.finish(
        survey_digest=context.survey.attrs["survey_digest"],
        companions=describe(planner.companions | planner.inputs, cast(ResultStore, ledger.store)),
        flow=asked.flow.with_steps(one.step for one in recipe.flow.steps).to_dict(),
        nmo_applied=asked.nmo_applied,
        period_s=recipe.flow.segments[-1].profile.period,
        velocity_length_unit=context.profile.length_unit,
        sea_floor=None if bottom is None else bool(np.isfinite(bottom).any()),
        pm_mode=recipe.measure.mode,
        cmps_failed=len(failures),
    )
    return failures
