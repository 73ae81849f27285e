"""Applies a flow to an xarray dataset lazily, with the plan that a run would have."""

from __future__ import annotations

import contextlib
import logging
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import dask
import dask.array
import numpy as np
import xarray

from demultiple.arrays import Flags, Floats, Integers
from demultiple.axes import Axes
from demultiple.errors import InputError
from demultiple.files import storage
from demultiple.flow import Flow, chosen_flow
from demultiple.flow.memory import Held, InMemory
from demultiple.flow.planned import PlannedFlow
from demultiple.flow.planning import Prediction, labelled, with_predicted
from demultiple.flow.segment import PlannedStep, takes_noise
from demultiple.gathers import Gathers
from demultiple.methods import Conditioner, Survey
from demultiple.methods.base.profile import (
    GEOMETRY_SAMPLE,
    SPECTRUM_SAMPLE,
    Profile,
    evenly_spaced,
    high_fold_rows,
)
from demultiple.methods.base.step import plans_itself
from demultiple.methods.srme.reading import NUMERICAL_ERRORS
from demultiple.places import Places
from demultiple.quality.calibration import Calibration
from demultiple.quality.evidence import evidence_for
from demultiple.quality.judgement import judge
from demultiple.quality.pm import LOCAL, Measure
from demultiple.runs.datasets import OPENED_FROM
from demultiple.runs.given_picks import GivenPicks
from demultiple.runs.plan import profile_of
from demultiple.runs.processing import Recipe
from demultiple.runs.sampling import Sampler
from demultiple.runs.stages import require_no_companions
from demultiple.runs.velocity_analysis import AUTO
from demultiple.store.base import GATHERS, SLOTS, TABLE
from demultiple.store.pinned import StoreChangedError
from demultiple.store.result import CONDITIONED, NOISE, ResultStore
from demultiple.store.survey import SurveyStore
from demultiple.velocity import VelocityField

log = logging.getLogger(__name__)

_RATIOS = ("pm_input", "pm_output")
_COMPUTED = (
    "primaries",
    "stack",
    "stack_input",
    *_RATIOS,
    *LOCAL,
    "first_reflection",
    "held_back",
    "held_back_by_time",
)
_BY_SLOT = ("amplitude", "trace_offset", "live")
_MOST_PREDICTED_BYTES = 2**29  # of a survey's samples; a line's passes hold up to ten times that


def apply_flow(
    survey: xarray.Dataset,
    flow: storage.PathLike | Flow | None = None,
    velocity: storage.PathLike | VelocityField | None = None,
    *,
    nmo_applied: bool = False,
    velocity_unit: str | None = None,
) -> xarray.Dataset:
    """Apply a flow lazily, with nothing stored. Each CMP gets what a fresh run would give it.

    The picks are put on the survey at once, and nothing else is computed until it is asked for.
    The flow is planned on the whole store that the dataset was opened from. If there is none, or
    the samples have been changed since, the dataset is taken as a whole survey.

    A step that predicts from many CMPs, as ``srme`` does on a line, does so for the whole survey
    and in memory. Computing the result raises `InputError` if that has over 512 MiB of samples.
    On so large a survey, P/M is also left as each CMP's own estimate, which sees only moveout.

    Parameters
    ----------
    survey : xarray.Dataset
        As `open_survey` returns it, or a selection of its CMPs.
    flow : Flow, path or str, optional
        A flow, a YAML file, or the name of a ready flow. By default it is ``hybrid`` alone.
    velocity : path or VelocityField, optional
        The NMO velocities.
    nmo_applied, velocity_unit
        As for `run`.

    Returns
    -------
    xarray.Dataset
        The primaries, stacks, metrics and diagnostics, named as in a result and backed by Dask.

    Examples
    --------
    >>> import demultiple
    >>> some = demultiple.open_survey("out").isel(cmp=slice(2))
    >>> lazy = demultiple.apply_flow(some, "land", "line.par")
    >>> lazy["stack"].dims, lazy.sizes["cmp"]
    (('cmp', 'time'), 2)
    """
    flow = flow if isinstance(flow, Flow) else chosen_flow(flow)
    flow.check_velocity(velocity is not None, nmo_applied)
    require_no_companions(flow, "apply_flow")
    if velocity == AUTO:
        raise InputError("apply_flow picks no velocities; give it the result of pick_velocities")
    data = _Dataset.of(survey)
    survey, unit = data.survey, data.survey.attrs.get("length_unit")
    field = None
    if velocity is not None:
        picks = GivenPicks.read(velocity, unit, velocity_unit).on(data.stored() or data.sampler())
        field, unit = picks.field, picks.length_unit
        for warning in picks.warnings:
            log.warning("%s", warning)

    amplitude = dask.array.asarray(survey["amplitude"].transpose(*GATHERS).data)
    amplitude = amplitude.rechunk({1: -1, 2: -1})
    offsets, live = (
        dask.array.asarray(survey[name].transpose(*SLOTS).data).rechunk(amplitude.chunks[:2])
        for name in ("trace_offset", "live")
    )
    some, few = (evenly_spaced(len(amplitude), most) for most in (GEOMETRY_SAMPLE, SPECTRUM_SAMPLE))
    asked = _Opaque(_Asked(flow, data, field, unit, nmo_applied))
    sample = offsets[some], live[some], amplitude[few], live[few]
    plan, planned = dask.delayed(_plan, nout=2)(asked, *sample)
    calibration = dask.delayed(_calibration)(plan, planned)

    edges, numbers, bins = np.cumsum([0, *amplitude.chunks[0]]), survey["cmp"].values, None
    if "inline" in survey.variables:
        bins = dask.array.stack([survey[n].data.reshape(-1) for n in ("inline", "crossline")], 1)
    blocks = zip(*(part.to_delayed().ravel() for part in (amplitude, offsets, live)), strict=True)
    chunks = [
        dask.delayed(_process)(
            plan, *block, numbers[first:stop], None if bins is None else bins[first:stop]
        )
        for block, first, stop in zip(blocks, edges, edges[1:], strict=False)
    ]

    ratios = [dask.delayed(_calibrated)(chunk, calibration) for chunk in chunks]

    def joined(name: str, dimensions: tuple[str, ...]) -> dask.array.Array:
        rest = [survey.sizes[dimension] for dimension in dimensions[1:]]
        parts = zip(ratios if name in _RATIOS else chunks, amplitude.chunks[0], strict=True)
        return dask.array.concatenate(
            [dask.array.from_delayed(one[name], (count, *rest), np.float32) for one, count in parts]
        )

    variables = {name: (own, joined(name, own)) for name, own in _dimensions(flow).items()}
    result = survey[["trace_offset", "live"]].assign_coords(time=survey["time"])
    return result.assign(variables).drop_attrs(deep=False)


def _dimensions(flow: Flow) -> dict[str, tuple[str, ...]]:
    """Of each variable that is known before the flow is planned."""
    known = {name: ResultStore.variables[name].dimensions for name in _COMPUTED}
    if any(isinstance(step, Conditioner) for step in flow.steps):
        known[CONDITIONED] = GATHERS
    if any(map(takes_noise, flow.steps)):
        known[NOISE] = GATHERS
    steps: list[PlannedStep] = []
    for step in flow.steps:
        steps.append(labelled(step, steps))
    return known | {name: TABLE for step in steps for name in step.variables}


@dataclass(frozen=True)
class _Dataset:
    """A `survey` that is known to have what a flow needs. `interval` and `start` are in s."""

    survey: xarray.Dataset
    interval: float
    start: float

    @staticmethod
    def of(survey: xarray.Dataset) -> _Dataset:
        if lacking := {*_BY_SLOT, "cmp", "time"} - set(survey.variables):
            raise InputError(f"the dataset is not a survey: it has no {min(lacking)!r}")
        times = survey["time"].values
        if len(times) < 2 or not np.allclose(np.diff(times), times[1] - times[0]):
            raise InputError("the times of a survey must be evenly spaced")
        interval = round(float(np.ptp(times)) / (len(times) - 1), 12)
        survey = survey if "cmp" in survey.dims else survey.expand_dims("cmp")
        return _Dataset(survey, interval, float(times[0]))

    def stored(self) -> Sampler | None:
        """Of the whole store that the dataset was selected from, if there is one."""
        if not (location := self.survey.encoding.get(OPENED_FROM)):
            return None
        try:
            whole = Sampler.of_store(SurveyStore.open(location))
        except (InputError, StoreChangedError):  # The dataset may have been loaded before that.
            return None
        is_within = np.isin(self.survey["cmp"], whole.axes.cmp).all()
        same_unit = self.survey.attrs.get("length_unit") == whole.axes.length_unit
        return whole if is_within and same_unit else None

    def sampler(self) -> Sampler:
        """Of the dataset itself. It has no headers, and so no coordinates or shot points."""
        survey, bins = self.survey.sortby("cmp").transpose(*GATHERS, ...), None
        if "inline" in survey.variables:
            bins = np.stack([_values(survey[n]).reshape(-1) for n in ("inline", "crossline")], 1)
        slots = xarray.DataArray(np.arange(1, survey.sizes["offset"] + 1), dims="offset")
        fold = _values((survey["trace_offset"].notnull() * slots).max("offset")).clip(1)
        cmp, unit = survey["cmp"].values, survey.attrs.get("length_unit")
        axes = Axes(cmp, fold, bins, survey.sizes["time"], self.interval, self.start, unit)

        def gathers(rows: slice) -> Gathers:
            some = survey.isel(cmp=rows, offset=slice(fold[rows].max()))
            samples, offsets, live = (_values(some[name]) for name in _BY_SLOT)
            read = Gathers.from_arrays(samples, offsets, self.interval, live=live)
            return axes.at(rows).gathers(read.amplitude, read.offsets, read.live)

        return Sampler(
            axes, lambda rows: partial(gathers, rows), partial(Places.unknown, cmp, bins)
        )


@dataclass(frozen=True)
class _Asked:
    flow: Flow
    data: _Dataset
    field: VelocityField | None
    length_unit: str | None
    nmo_applied: bool


@dataclass(frozen=True)
class _Plan:
    """The (cmp, offset, time) `volumes` and (cmp,) `diagnostics` of the predictions are for the
    CMPs of the `axes`. `store` is the location of the survey, if they were made from a store."""

    recipe: Recipe
    field: VelocityField | None
    names: Sequence[str]
    axes: Axes
    volumes: Mapping[str, Held]
    diagnostics: Mapping[str, Floats]
    store: str | None


class _Opaque:
    """Keeps Dask from taking a dataclass apart."""

    def __init__(self, value: Any) -> None:
        self.value = value


class _Bounded(InMemory):
    def predict(self, planned: PlannedStep, survey: Survey, earlier: PlannedFlow) -> Prediction:
        if _is_large(survey.axes):
            raise InputError(
                f"{planned.label} predicts from the whole survey, which is too large for "
                "apply_flow to hold in memory; use `demultiple run` for this flow"
            )
        return super().predict(planned, survey, earlier)


def _plan(
    given: _Opaque, offsets: Floats, live: Flags, samples: Floats, usable: Flags
) -> tuple[_Opaque, _Opaque]:
    """From the geometry of some of the dataset's CMPs, and the `samples` of a few. Returns the
    plan, and what `_calibration` needs besides."""
    asked: _Asked = given.value
    data, flow, stored = asked.data, asked.flow, asked.data.stored()
    numbers = data.survey["cmp"].values
    few = numbers[evenly_spaced(len(numbers), SPECTRUM_SAMPLE)]
    if stored and stored.store and _are_as_stored(stored.store, few, samples, usable):
        sampler, profile = stored, profile_of(stored.store)
    else:
        sampler = data.sampler()
        if stored and np.array_equal(stored.axes.fold, sampler.axes.fold):
            sampler = replace(sampler, positions=stored.positions, by_shot=stored.by_shot)
        traces = (gather[flags] for gather, flags in zip(samples, usable, strict=True))
        profile = Profile.measure(offsets, live, traces, samples.shape[2], data.interval)
    profile = replace(profile, length_unit=asked.length_unit)
    survey = sampler.survey(profile, asked.field, asked.nmo_applied)
    # A prediction reads the whole survey.
    predicts = any(plans_itself(one) and not isinstance(one, Conditioner) for one in flow.steps)
    wanted = None if predicts else sampler.axes.cmp.searchsorted(numbers)
    planner = _Bounded(
        flow.marked(survey, sampler.places, wanted),
        flow.corrector(asked.nmo_applied),
        flow.safeguards,
    )
    plan = _Plan(
        recipe=Recipe(planner.plan(flow.steps), Measure()),
        field=asked.field,
        names=list(_dimensions(flow)),
        axes=planner.recorded.axes,
        volumes={name: one for name, one in planner.volumes.items() if isinstance(one, Held)},
        diagnostics=planner.diagnostics,
        store=sampler.store.location if sampler.store else None,
    )
    for reason in planner.reasons:
        log.info("%s", reason)
    return _Opaque(plan), _Opaque((planner, partial(flow.marked, survey, sampler.places), wanted))


def _calibration(given: _Opaque, planned: _Opaque) -> _Opaque:
    """As a run finds it, from a sample of the whole survey. Only P/M waits for this."""
    flow, (planner, marked, wanted) = given.value.recipe.flow, planned.value
    axes = planner.recorded.axes
    if _is_large(axes):
        log.info("the survey is large, so P/M is each CMP's own estimate, by moveout alone")
        return _Opaque(Calibration())
    if wanted is not None and len(np.unique(wanted)) < len(axes.cmp):
        planner = replace(planner, recorded=marked(None))
    with contextlib.suppress(*NUMERICAL_ERRORS):  # from a gather that may not have been asked for
        evidence = evidence_for(planner, flow, high_fold_rows(axes.fold))
        return _Opaque(Calibration.to(judge(planner, flow, evidence), planner, flow))
    return _Opaque(Calibration())


def _calibrated(values: Mapping[str, Floats], calibration: _Opaque) -> dict[str, Floats]:
    return dict(zip(_RATIOS, calibration.value.ratios(values), strict=True))


def _is_large(axes: Axes) -> bool:
    return 4 * len(axes.cmp) * int(axes.fold.max()) * axes.samples > _MOST_PREDICTED_BYTES


def _process(
    given: _Opaque,
    amplitude: Floats,
    offsets: Floats,
    live: Flags,
    cmp: Integers,
    bins: Integers | None,
) -> dict[str, Floats]:
    plan: _Plan = given.value
    gathers = Gathers.from_arrays(
        amplitude, offsets, plan.axes.interval, start=plan.axes.start, cmp=cmp, live=live
    )
    rows = plan.axes.cmp.searchsorted(cmp)
    gathers = plan.axes.at(rows).with_horizons(replace(gathers, bins=bins))
    if plan.store:
        words = partial(SurveyStore(plan.store).header_words, rows, live.shape[1])
        gathers = replace(gathers, read_headers=words)
    is_predicted_from_store = plan.volumes and plan.store
    if is_predicted_from_store and not _are_as_stored(
        SurveyStore(str(plan.store)), cmp, amplitude, live
    ):
        raise InputError(
            "some of the dataset's traces differ from those of its store, from which the multiples "
            "were predicted. Give apply_flow the whole dataset with `.drop_encoding()`"
        )
    companions = {name: one.read(rows, live.shape[1]) for name, one in plan.volumes.items()}
    velocity = plan.field.at(cmp, gathers.times, bins) if plan.field else None
    values = plan.recipe.process(gathers, velocity, companions)
    values = with_predicted(values, {name: own[rows] for name, own in plan.diagnostics.items()})
    unknown = np.full(len(cmp), np.nan)
    return {name: values.get(name, unknown).astype(np.float32, copy=False) for name in plan.names}


def _are_as_stored(store: SurveyStore, cmp: Integers, amplitude: Floats, live: Flags) -> bool:
    """Whether the CMPs with these numbers have the store's samples and live flags."""
    axes = store.axes
    rows, order = np.unique(axes.cmp.searchsorted(cmp), return_inverse=True)
    slots = int(axes.fold[rows].max())
    if amplitude.shape[1] < slots or amplitude.shape[2] != axes.samples:
        return False
    stored = store.gathers(rows, slots, axes.cmp[rows])[order]
    same_traces = np.array_equal(stored.live, live[:, :slots])
    return same_traces and np.array_equal(stored.amplitude[stored.live], amplitude[live])


def _values(array: xarray.DataArray) -> Any:
    """It may be read inside a task, which must not wait for other tasks."""
    return array.compute(scheduler="synchronous").values
