"""Reads what a run's pictures need from its stores: little, whatever the survey's size."""

from __future__ import annotations

import logging
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, cast

import numpy as np

from demultiple.arrays import Floats, Integers
from demultiple.axes import Axes
from demultiple.errors import InputError
from demultiple.files import storage
from demultiple.flow import Flow
from demultiple.gathers import Gathers, WindowedGathers
from demultiple.methods import Hampson, Profile, method_named, method_names
from demultiple.methods.base.profile import high_fold_rows
from demultiple.methods.radon.settings import RadonStep
from demultiple.quality.following import Corrected
from demultiple.reporting import held_back, pictures, velocities
from demultiple.reporting.pictures import Panels
from demultiple.store.base import kind_of
from demultiple.store.damage import require_whole
from demultiple.store.part import result_part, survey_part
from demultiple.store.result import OK, ResultStore
from demultiple.store.selection import Selection
from demultiple.store.survey import SurveyStore
from demultiple.transforms.filters import analytic
from demultiple.transforms.moveout.mutes import within
from demultiple.transforms.moveout.semblance import semblance
from demultiple.transforms.radon.fx import Radon

if TYPE_CHECKING:
    from demultiple.reporting.picture import Picture

log = logging.getLogger(__name__)

_MOST_STACKED_TRACES = 900
_MOST_CHUNKS_READ = 300
_MOST_BYTES_READ = 2**27  # of the gathers in each store, for their near traces
_NEAR_SLOTS = 4
_MOST_MOVEOUTS = 200
_RESIDUAL = (-4, 15)  # periods


def gather_panels(before: Gathers, after: Floats, length_unit: str | None) -> Panels:
    """Of one gather, and (1, offset, time) samples of it `after`."""
    label = f"Offset ({length_unit or 'as recorded'})"
    offsets = np.abs(np.nan_to_num(before.offsets[0]))
    return Panels(
        f"CMP {before.cmp[0]}", before.amplitude[0], after[0], before.times, offsets, label
    )


@dataclass(frozen=True)
class RunView:
    """`planned` are the result's axes with their horizons, while the run that has them goes on."""

    result: ResultStore
    survey: SurveyStore
    planned: Axes | None = None

    def recorded(self, row: int) -> Gathers:
        """One CMP as the flow got it."""
        axes = (self.planned or self.result.axes).at(rows := slice(row, row + 1))
        return axes.with_horizons(self.survey.gathers(rows, int(axes.fold[0]), axes.cmp, axes.bins))

    def stack(self) -> Panels:
        rows, places, label = self._section
        before, after = (self.result.take(name, rows) for name in ("stack_input", "stack"))
        return Panels("Stack", before, after, self.result.axes.times, places, label)

    @property
    def stack_rows(self) -> Integers:
        return self._section[0]

    def water_bottom(self, stack: Panels) -> Picture:
        """Drawn over this run's `stack`."""
        times = self.result.read("first_reflection")[self._section[0]]
        return pictures.water_bottom(stack, times, bool(self.result.attrs.get("sea_floor")))

    def velocities(self) -> Picture | None:
        """Along the stack's line, if the run had picks."""
        (rows, places, label), axes = self._section, self.result.axes
        velocity = self.result.take("velocity", rows)
        if np.isnan(velocity).any():
            return None
        unit = self.result.attrs.get("velocity_length_unit") or axes.length_unit
        return velocities.section(places, axes.times, velocity, unit, label)

    def held_back(self, stack: Panels) -> Picture | None:
        """Drawn over this run's `stack`, if the result records it."""
        shares = self.result.held_back_by_time(self._section[0])
        return None if shares is None else held_back.section(stack, shares)

    def near_traces(self) -> tuple[Panels, float]:
        """As recorded, with the median time of their first reflection in s. They are the nearest
        live trace of each CMP in the middle of the line, or the nearer traces of a lone CMP."""
        axes, (rows, places, label) = self.result.axes, self._line
        # A store is read in whole chunks, so the CMPs are neighbours and their size is limited.
        affordable = _MOST_BYTES_READ // (4 * self.result.chunking.slots * axes.samples)
        count = int(np.clip(affordable, 2, _MOST_STACKED_TRACES))
        first = rows[max(len(rows) - count, 0) // 2]
        rows = rows[(rows >= first) & (rows < first + count)]
        span, lone = slice(int(rows[0]), int(rows[-1]) + 1), len(rows) == 1
        fold = int(axes.fold[span].max())
        slots = min(fold, max(fold // 4 * lone, _NEAR_SLOTS))
        near = self.result.input_in(self.survey, span, slots)
        before, after = (
            np.where(near.live[..., None], samples, 0)
            for samples in (near.amplitude, self.result.read("primaries", span, slice(slots)))
        )
        times = self.result.read("first_reflection")[rows]
        time = float(np.nanmedian(times)) if np.isfinite(times).any() else 0.0
        if lone:
            return gather_panels(replace(near, amplitude=before), after, axes.length_unit), time
        at = rows - rows[0], near.live[rows - rows[0]].argmax(1)
        return Panels("Near traces", before[at], after[at], axes.times, places[rows], label), time

    @cached_property
    def _line(self) -> tuple[Integers, Integers, str]:
        """The rows of the line, or in 3-D of the inline in the middle; with the places of all rows,
        and what those are called."""
        axes = self.result.axes
        rows, places, label = np.arange(len(axes.cmp)), axes.cmp, "CMP"
        if axes.bins is not None:
            inline = axes.bins[len(rows) // 2, 0]
            rows, places = rows[axes.bins[:, 0] == inline], axes.bins[:, 1]
            label = f"Crossline, on inline {inline}"
        return rows, places, label

    @cached_property
    def _section(self) -> tuple[Integers, Integers, str]:
        """Rows from all along that line, with their places, and what those are called."""
        rows, places, label = self._line
        long = self.result.chunking.count(len(rows)) > _MOST_CHUNKS_READ
        count = min(_MOST_CHUNKS_READ if long else _MOST_STACKED_TRACES, len(rows))
        rows = rows[np.linspace(0, len(rows) - 1, count).round().astype(np.int64)]
        return rows, places[rows], label

    def ratios(self) -> Picture:
        axes = self.result.axes
        if axes.bins is None:
            return pictures.ratios(axes.cmp, *self._ratios)
        return pictures.ratio_maps(axes.bins, *self._ratios)

    def chosen_rows(self) -> dict[str, int]:
        """Among the processed gathers of high fold, those with the median, the most and the least
        gain in P/M."""
        fold, processed = self.result.axes.fold, self.result.read("status") == OK
        processed |= not processed.any()
        rows = high_fold_rows(fold, processed)
        with np.errstate(all="ignore"):
            gain = (self._ratios[1] / self._ratios[0])[rows]
        ranked = rows[np.argsort(gain)][: max(np.isfinite(gain).sum(), 1)].tolist()
        chosen = {"Typical": ranked[len(ranked) // 2]}
        for name, row in (("Best", ranked[-1]), ("Worst", ranked[0])):
            if row not in chosen.values():
                chosen[name] = row
        return chosen

    def row_of(self, cmp: int | None) -> int:
        """Of a CMP number; for None, of the typical gather."""
        if cmp is None:
            return self.chosen_rows()["Typical"]
        numbers = self.result.axes.cmp
        if cmp not in numbers:
            raise InputError(f"the run has no CMP {cmp}; it has {numbers[0]} to {numbers[-1]}")
        return int(np.searchsorted(numbers, cmp))

    def gather(self, row: int) -> GatherView:
        axes, rows = self.result.axes, slice(row, row + 1)
        recorded = self.result.input_in(self.survey, rows, int(axes.fold[row]))
        primaries = self.result.read("primaries", rows, slice(int(axes.fold[row])))
        ratios = (float(self._ratios[0][row]), float(self._ratios[1][row]))
        velocity, flow = self.result.velocity(rows), self.result.attrs["flow"]
        shares = self.result.held_back_by_time(rows)
        return GatherView(recorded, primaries, velocity, flow, axes.length_unit, ratios, shares)

    @cached_property
    def _ratios(self) -> list[Floats]:
        return [self.result.read(name) for name in ("pm_input", "pm_output")]


@dataclass(frozen=True)
class GatherView:
    """One CMP of a run. It is `recorded` as any conditioners left it. `flow` and the (1, time)
    `held_back_by_time` are as the result has them."""

    recorded: Gathers
    primaries: Floats
    velocity: Floats | None
    flow: dict[str, Any]
    length_unit: str | None
    ratios: tuple[float, float]
    held_back_by_time: Floats | None = None

    @cached_property
    def panels(self) -> Panels:
        after = self._corrected(replace(self.recorded, amplitude=self.primaries))
        return gather_panels(self._before.gathers, after.gathers.amplitude, self.length_unit)

    @property
    def corrected(self) -> Corrected:
        panels, velocity = self.panels, None if self.velocity is None else self.velocity[0]
        window = self._before.window[0]
        return Corrected(panels.before, panels.after, panels.positions, window, velocity)

    def held_back(self) -> Picture | None:
        shares = self.held_back_by_time
        return None if shares is None else held_back.curve(self.panels, shares[0])

    def radon(self) -> Picture | None:
        found = self.radon_panel()
        return found and pictures.radon(self.panels.title, *found)

    def radon_panel(self) -> tuple[Floats, Floats, Floats, dict[str, Floats]] | None:
        """The (moveout, time) envelope of the input's least-squares panel, its moveouts in ms and
        times in s, and the (time,) lines of any Radon mute in the flow."""
        gathers = self._before.gathers
        live, step = gathers.live[0], self._mute_step
        distances = np.abs(gathers.offsets[0, live])
        if not distances.any():
            return None
        shown = (step or Hampson()).resolve(Profile.of(self.recorded))
        low, high = shown.min_moveout_ms or 0, shown.max_moveout_ms or 0
        count = int(np.clip((high - low) / (shown.moveout_step_ms or 1), 2, _MOST_MOVEOUTS))
        moveouts = np.linspace(low, high, count)
        panel = Radon(
            distances,
            moveouts / 1e3,
            len(gathers.times),
            gathers.interval,
            curve="foster-mosher" if shown.focusing_depth else "parabolic",
            depth=shown.focusing_depth,
            reference_offset=shown.reference_offset,
            max_frequency=shown.max_frequency_hz,
            prewhitening_percent=3,
        ).inverse(self.panels.before[live] * self.panels.gain)
        reach = (within(self._before.window[0, live], len(gathers.times)) * distances[:, None]).max(
            0
        )
        reach = np.maximum.accumulate(reach) / distances.max()
        lines = step.lines(gathers.times, reach) if step else {}
        return np.abs(analytic(panel)), moveouts, gathers.times, lines

    def semblance(self) -> Picture | None:
        found = self.semblance_panel(self.recorded)
        return found and pictures.semblance(self.panels.title, *found)

    def semblance_panel(
        self, recorded: Gathers, velocities: Floats | None = None
    ) -> tuple[Floats, Floats, Floats, Floats, str] | None:
        """The (position, time) semblance of this CMP's `recorded` traces, its positions and times,
        the (time,) picks, and what the positions are called. They are `velocities`, by default
        around the picks; for gathers that came corrected, they are residual moveouts."""
        far = np.abs(recorded.offsets[recorded.live]).max(initial=0)
        if not far:
            return None
        if self.velocity is not None:
            picks = self.velocity[0]
            if velocities is None:
                velocities = np.linspace(0.85 * picks.min(), 1.3 * picks.max(), 100)
            times, panel = semblance(recorded, velocities**-2.0)
            picks, label = (
                np.interp(times, recorded.times, picks),
                pictures.velocity_label(self.length_unit),
            )
            return panel, velocities, times, picks, label
        moveouts = self._before.period * np.linspace(*_RESIDUAL, 100)
        middle = max(recorded.times.mean(), -1.25 * moveouts[0])
        times, panel = semblance(recorded, ((middle + moveouts) ** 2 - middle**2) / far**2, 10.0)
        label = f"Far-offset moveout at {middle:.3g} s (ms)"
        return panel, 1e3 * moveouts, times, 0 * times, label

    @cached_property
    def _before(self) -> WindowedGathers:
        return self._corrected(self.recorded)

    @property
    def _mute_step(self) -> RadonStep | None:
        for step in self.flow["steps"]:
            for name, settings in step.items():
                if name in method_names() and (method := method_named(name)).has_radon_panel:
                    # A subclass of the user's may have the same name, and more settings.
                    known = {key: settings[key] for key in method.model_fields.keys() & settings}
                    return cast(RadonStep, method(**known))
        return None

    def _corrected(self, gathers: Gathers) -> WindowedGathers:
        flow = Flow.muting_as(self.flow)
        return flow.correct(gathers, self.velocity, nmo_applied=self.velocity is None)[0]


def open_pair(
    result: storage.PathLike,
    survey: storage.PathLike | None = None,
    selection: Selection | None = None,
) -> tuple[ResultStore, SurveyStore]:
    """A finished result and the survey that it was made from, row for row: both have the result's
    CMPs, or those of them that are in the `selection`."""
    done = ResultStore.open(ResultStore.find(storage.locate(result)))
    require_whole(done)
    location = done.survey_location if survey is None else storage.locate(survey)
    if survey is None and not kind_of(location):
        raise InputError(
            f"the survey of {done.name} is no longer at {storage.shown(location)}; say where it "
            "is with --survey"
        )
    recorded = survey_of(done, location)
    if selection and selection.ranges:
        done = result_part(done, selection.rows(done.axes, "the run"))
        if lacking := int(selection.holds(recorded.axes).sum()) - len(done.axes.cmp):
            log.warning(
                "the run was made with %s, and lacks %s of the CMPs in %s",
                done.attrs["part"],
                f"{lacking:,}",
                selection,
            )
    return done, survey_part(recorded, np.searchsorted(recorded.axes.cmp, done.axes.cmp))


def survey_of(done: ResultStore, location: str) -> SurveyStore:
    """The survey at `location`, which must be as it was when the result was made."""
    recorded = SurveyStore.open(location)
    require_whole(recorded)
    if recorded.attrs["survey_digest"] != done.attrs["survey_digest"]:
        raise InputError(
            f"{recorded.name} is not the survey that {done.name} was made from. Repeat the "
            "`demultiple run` command to bring the result up to date"
        )
    return recorded
