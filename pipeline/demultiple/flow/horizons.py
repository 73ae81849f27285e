"""Puts horizons on a survey: the water bottom, and those that the gates of a flow name."""

from __future__ import annotations

import logging
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import replace
from functools import cache, partial

import numpy as np
import scipy

from demultiple.arrays import Floats, Integers
from demultiple.axes import Axes
from demultiple.digests import digest_rows
from demultiple.flow import water_bottom
from demultiple.flow.batch import Corrector
from demultiple.flow.planned import PlannedFlow
from demultiple.flow.planning import NeedsWholeSurveyError, Planner
from demultiple.flow.removal import Safeguards
from demultiple.formats.picks.horizon import Horizon
from demultiple.gathers import Gathers
from demultiple.methods import Conditioner, Step, Survey
from demultiple.methods.base.multiple_step import MultipleStep
from demultiple.methods.base.step import gate_of, has_passes, plans_itself
from demultiple.places import Places, is_area

log = logging.getLogger(__name__)

# The places around a part of a survey in which its water bottom is looked for, on a line and in an
# area. A line's first CMPs lack near offsets for half a spread.
_HALF_WIDTHS = (512, 24)


def with_horizons(
    survey: Survey, water_bottom: Floats | None, named: Mapping[str, Floats] = {}
) -> Survey:
    """`survey`, whose gathers come with these (cmp,) times in s. They count in its digests."""
    axes = replace(survey.axes, water_bottom=water_bottom, horizons=named)

    def reader(rows: slice) -> Callable[[], Gathers]:
        return partial(_read_with, survey.reader(rows), axes.at(rows))

    def digests() -> Integers:
        known = [water_bottom, *(named[name] for name in sorted(named))]
        # NaN has many patterns of bits.
        columns = (np.nan_to_num(times, nan=-1e9) for times in known if times is not None)
        return digest_rows(0, survey.digests(), *columns)

    return replace(survey, axes=axes, reader=reader, digests=cache(digests))


def read_gates(steps: Iterable[Step]) -> dict[str, Horizon]:
    """The horizons that the `steps` name, by their files."""
    files = {limit.file for step in steps for limit in gate_of(step).values()}
    return {file: Horizon.read(file) for file in sorted(filter(None, files))}


def placed(
    horizons: Mapping[str, Horizon], axes: Axes, places: Callable[[], Places], metre: float
) -> tuple[dict[str, Floats], list[str]]:
    """The (cmp,) times of each in s, and warnings."""
    found = {name: horizon.on(axes, places, metre) for name, horizon in horizons.items()}
    warnings = [warning for _, own in found.values() for warning in own]
    return {name: times for name, (times, _) in found.items()}, warnings


def marked_in_memory(
    survey: Survey,
    steps: Sequence[Step],
    corrector: Corrector,
    safeguards: Safeguards,
    places: Callable[[], Places],
    rows: Integers,
) -> Survey:
    """`survey` with all its horizons, where no run keeps them. Unless it comes with a water bottom,
    that is found in this process, and only around the `rows`."""
    named, warnings = placed(read_gates(steps), survey.axes, places, survey.profile.metre)
    for warning in warnings:
        log.warning("%s", warning)
    times = survey.axes.water_bottom
    if times is None:
        times = _found_around(after_leading_steps(survey, steps, corrector, safeguards)[0], rows)
    return with_horizons(survey, times, named)


def _found_around(survey: Survey, rows: Integers) -> Floats | None:
    places = survey.axes.places
    half_width = _HALF_WIDTHS[is_area(survey.axes.bins)]
    apart = scipy.spatial.KDTree(places[rows]).query(places, distance_upper_bound=half_width)[0]
    near = np.flatnonzero(np.isfinite(apart))
    return water_bottom.find(survey, lambda _: water_bottom.picks_at(survey, near)).times


def after_leading_steps(
    survey: Survey, steps: Sequence[Step], corrector: Corrector, safeguards: Safeguards
) -> tuple[Survey, PlannedFlow]:
    """`survey` as the first segments of a flow leave it, as far as they need neither picks nor the
    water bottom; and those segments. Both are found on what they leave."""
    # Without picks a step may choose otherwise, so these choices are kept apart.
    choices = replace(survey.choices, scope="before the picks: ")
    unpicked = replace(survey, velocity_reader=_no_velocities, choices=choices)
    planner = Planner(unpicked, corrector, safeguards)
    try:
        leading = planner.plan(_leading(steps))
    except NeedsWholeSurveyError:
        leading = PlannedFlow(())
    return planner.after(leading), leading


def _no_velocities(rows: slice) -> Callable[[], None]:
    return type(None)


def _leading(steps: Sequence[Step]) -> Sequence[Step]:
    count = 0
    for number, step in enumerate(steps):
        starts_segment = isinstance(step, Conditioner) or plans_itself(step) or has_passes(step)
        count = number if starts_segment else count
        if _needs_more_than_traces(step):
            break
        count = number + 1 if isinstance(step, Conditioner) else count
    return steps[:count]


def _needs_more_than_traces(step: Step) -> bool:
    return bool(
        step.needs_velocity
        or step.goes_by_period
        or step.needs_companions
        or isinstance(step, MultipleStep)
        or (plans_itself(step) and not isinstance(step, Conditioner))
        or has_passes(step)
        or any(limit.horizon for limit in gate_of(step).values())
    )


def _read_with(read: Callable[[], Gathers], axes: Axes) -> Gathers:
    return axes.with_horizons(read())
