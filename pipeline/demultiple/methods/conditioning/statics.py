"""Static corrections: from the trace headers, from a table, and trim."""

from __future__ import annotations

import os
from dataclasses import dataclass
from typing import Any, Literal, Self

import numpy as np
from pydantic import Field, InstanceOf, field_validator

from demultiple.arrays import Flags, Floats
from demultiple.errors import InputError
from demultiple.methods.base.conditioner import Conditioner
from demultiple.methods.base.diagnostics import Diagnostics, measured
from demultiple.methods.base.gather import Gather
from demultiple.methods.base.profile import LONGEST_MS, Profile
from demultiple.methods.base.step import Planned
from demultiple.methods.base.survey import Survey
from demultiple.methods.conditioning.mutes import outside_mutes
from demultiple.methods.conditioning.sample import sampled_gathers
from demultiple.tables.statics import StaticsTable, read_statics
from demultiple.transforms.moveout.nmo import Nmo
from demultiple.transforms.robust import statics

_HEADER_WORDS = ("source_static", "receiver_static", "total_static")
_TRIM = 0.25  # dominant periods; a larger shift could skip a cycle
_LEAST_TRIM_FOLD = 5  # Fewer traces cannot tell statics from residual moveout.


@dataclass(frozen=True)
class Shifts(Diagnostics):
    mean: float = measured("s", "mean shift of the traces, positive to later times")
    trim: float = measured("s", "rms of the trim statics")


class Statics(Conditioner):
    """Static shifts from the trace headers or a table, and trim statics.

    A correction is added to the times, so a negative one moves a trace up. The headers give::

        shift = source static + receiver static - total static applied

    from the bytes 99, 101 and 103. Trim statics then align each trace with the stack of the others
    after NMO. Shifts are band-limited, so a fraction of a sample keeps the amplitudes.
    """

    name = "statics"
    diagnostics = Shifts
    file_settings = ("table",)

    table: str | None = Field(
        None,
        min_length=1,
        description="a table of statics by field record, channel or position, which takes the "
        "place of the headers; auto: none",
    )
    use_headers: bool = Field(True, description="without a table, apply the headers' statics")
    sign: Literal["add", "subtract"] = Field(
        "add", description="subtract: a positive static moves a trace up, as in Seismic Unix"
    )
    trim_ms: float | None = Field(
        None,
        ge=0,
        le=LONGEST_MS,
        description="the largest trim static, which needs picks; auto: a quarter of a dominant "
        "period if there are no other statics, and else 0",
    )

    @field_validator("table", mode="before")
    @classmethod
    def _as_text(cls, given: Any) -> Any:
        return os.fspath(given) if isinstance(given, os.PathLike) else given

    @property
    def needs_velocity(self) -> bool:  # type: ignore[override]
        return bool(self.trim_ms)

    @property
    def needs_headers(self) -> tuple[str, ...]:  # type: ignore[override]
        return _HEADER_WORDS if self.use_headers else ()

    @property
    def needs_plan(self) -> bool:  # type: ignore[override]
        return self.table is None and self.trim_ms is None

    def resolve(self, profile: Profile) -> Statics:
        if self.table is None:
            return self
        table = read_statics(self.table)
        return TableStatics(**dict(self) | {"table": table.name, "rows": table})

    def plan_for(self, survey: Survey) -> Planned:
        step, gathers = self.resolve(survey.profile), list(sampled_gathers(survey))
        if step.table is None and not all(one.read_headers for one in gathers):
            step = step.model_copy(update={"use_headers": False})
        words = [
            {name: own[one.live] for name, own in one.read_headers(step.needs_headers).items()}
            for one in gathers
            if one.read_headers and step.needs_headers
        ]
        duration = survey.profile.samples * survey.profile.interval
        for headers in words:  # A table for another survey is refused before any work.
            step.given_shifts(headers, duration)
        if step.table is not None:
            return Planned([step])
        if any(own["source_static"].any() or own["receiver_static"].any() for own in words):
            return Planned([step], warnings=_applied_already(words))
        if self.trim_ms:
            return Planned([step])
        lacking = "statics finds no source or receiver statics in the headers"
        lacking = lacking if self.use_headers else "statics has no table"
        has_picks = survey.nmo_applied or survey.velocity_reader(slice(0, 1))() is not None
        if self.trim_ms == 0 or not has_picks:
            return Planned([step], warnings=[f"{lacking}, and cannot trim, so it shifts nothing"])
        trim = survey.profile.periods_ms(_TRIM)
        step = step.model_copy(update={"trim_ms": trim})
        return Planned([step], f"{lacking}, so it trims by up to {trim:g} ms.")

    def given_shifts(self, headers: dict[str, Floats], duration: float) -> Floats | float:
        """The (trace,) shifts in s before any trim, in a record of `duration` s."""
        shifts = self._statics(headers) * (1 if self.sign == "add" else -1)
        if (largest := np.abs(shifts).max(initial=0)) >= duration:
            raise InputError(
                f"a static of {largest:g} s would move its trace out of the record of "
                f"{duration:g} s. Check its unit"
            )
        return shifts

    def _statics(self, headers: dict[str, Floats]) -> Floats | float:
        if not self.use_headers:
            return 0.0
        source, receiver, applied = (headers[word] for word in _HEADER_WORDS)
        # Where only the total is given, it tells what was done, and asks for nothing to be undone.
        return np.where((source != 0) | (receiver != 0), source + receiver - applied, 0)

    def condition(self, gather: Gather) -> tuple[Floats, Shifts]:
        traces, live, interval = gather.traces, outside_mutes(gather), gather.interval
        given = self.given_shifts(dict(gather.headers), traces.shape[1] * interval)
        delays = np.broadcast_to(given / interval, len(traces))
        trim = np.zeros(len(traces))
        if self.trim_ms and len(traces) >= _LEAST_TRIM_FOLD:
            trim = _trim(gather, *_shifted(traces, live, delays), self.trim_ms / 1e3 / interval)
        shifts = Shifts(interval * (delays + trim).mean(), interval * np.sqrt(np.mean(trim**2)))
        return _shifted(traces, live, delays + trim)[0], shifts


class TableStatics(Statics):
    """`Statics` with its table read. The rows count in its fingerprint, and go to the workers."""

    rows: InstanceOf[StaticsTable] = Field(exclude=True, repr=False, description="the table's")

    @property
    def needs_headers(self) -> tuple[str, ...]:  # type: ignore[override]
        return self.rows.words

    def resolve(self, profile: Profile) -> Self:
        return self

    def _statics(self, headers: dict[str, Floats]) -> Floats:
        return self.rows.at(headers)


def _applied_already(words: list[dict[str, Floats]]) -> list[str]:
    source, receiver, applied = (np.concatenate([own[w] for own in words]) for w in _HEADER_WORDS)
    if not applied.any():
        return []
    if np.allclose(source + receiver, applied):
        return ["statics shifts nothing where the headers' total static says that all is applied"]
    return [
        "the headers' total static says that some statics are applied already, so statics shifts "
        "by the source's and the receiver's less that total"
    ]


def _shifted(traces: Floats, live: Flags, delays: Floats) -> tuple[Floats, Flags]:
    """(trace, time) `traces` and their `live` samples, later by (trace,) `delays` in samples. Whole
    samples move bit for bit."""
    whole = np.round(delays).astype(np.int64)
    if (between := np.abs(delays - whole) > 1e-6).any():
        traces = traces.copy()
        traces[between] = statics.delayed(traces[between], (delays - whole)[between])
    origins = np.arange(traces.shape[1]) - whole[:, None]
    inside = origins.clip(0, traces.shape[1] - 1)
    live = np.take_along_axis(live, inside, 1) & (origins == inside)
    return np.where(live, np.take_along_axis(traces, inside, 1), 0), live


def _trim(gather: Gather, traces: Floats, live: Flags, largest: float) -> Floats:
    """(trace,) the shifts of at most `largest` samples that align `traces` after NMO."""
    window = np.stack([live.argmax(1), live.shape[1] - live[:, ::-1].argmax(1)], 1)
    if gather.velocity is not None:
        nmo = Nmo(gather.as_gathers(), gather.velocity)
        (traces,), (window,) = nmo.forward(traces[None], window[None])
    order, found = gather.offsets.argsort(kind="stable"), np.zeros(len(traces))
    found[order] = statics.trim_statics(
        traces[order], window[order], gather.offsets[order], gather.period_samples, largest
    )
    return -found
