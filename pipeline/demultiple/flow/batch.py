"""A batch of gathers as a segment of a flow gets it: with its NMO, mutes and water bottoms."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property

from demultiple.arrays import Floats
from demultiple.errors import InputError
from demultiple.gathers import Gathers, WindowedGathers
from demultiple.methods import Step
from demultiple.methods.base.mute_settings import check_times
from demultiple.transforms.moveout import mutes
from demultiple.transforms.moveout.correction import Correction, Windowed
from demultiple.transforms.moveout.first_reflection import first_reflection
from demultiple.transforms.moveout.given_mutes import GivenMutes, Pairs
from demultiple.transforms.moveout.nmo import Nmo


@dataclass
class Traces:
    """Uncorrected (cmp, offset, time) `samples`, and what the `correction` makes of them."""

    samples: Floats
    correction: Correction

    @cached_property
    def flattened(self) -> Windowed:
        return self.correction.flattened(self.samples)

    @cached_property
    def corrected(self) -> Windowed:
        """After NMO and the user's mutes."""
        return self.correction.muted(*self.flattened)

    @cached_property
    def fitted(self) -> Windowed:
        """The part of that which a method works on."""
        return self.correction.fitted(*self.corrected)


@dataclass(frozen=True)
class Batch:
    """`gathers` are uncorrected, and `traces` hold their samples."""

    gathers: Gathers
    traces: Traces
    corrected: WindowedGathers

    @property
    def correction(self) -> Correction:
        return self.traces.correction

    def with_water_bottoms(self, times: Floats) -> Batch:
        return replace(self, corrected=replace(self.corrected, first_reflection=times))

    def as_seen(
        self, step: Step, samples: Windowed, companions: dict[str, Floats]
    ) -> WindowedGathers:
        """What the `step` gets, with other `samples` in place of the corrected ones."""
        return replace(
            self.corrected,
            gathers=replace(self.gathers, amplitude=samples[0]),
            window=samples[1],
            companions=companions,
            headers=self._headers_for(step),
        )

    def _headers_for(self, step: Step) -> Mapping[str, Floats]:
        if not step.needs_headers:
            return {}
        if not self.gathers.read_headers:
            raise InputError(
                f"{step.label()} needs the header words {', '.join(step.needs_headers)}, and these "
                "gathers have no headers"
            )
        return self.gathers.read_headers(step.needs_headers)


@dataclass(frozen=True)
class Corrector:
    """How a flow corrects and mutes. The first four fields are its settings of those names."""

    max_stretch: float
    keep_mutes: bool
    outer_mute: Pairs | None
    inner_mute: Pairs | None
    nmo_applied: bool

    def batch(self, gathers: Gathers, velocity: Floats | None, period_samples: float) -> Batch:
        """With any (time,) or (cmp, time) NMO `velocity`."""
        nmo = None if velocity is None else Nmo(gathers, velocity, self.max_stretch)
        if self.keep_mutes:
            window = mutes.unmuted_window(gathers.amplitude, gathers.live)
        else:
            window = mutes.whole_window(gathers.live, gathers.amplitude.shape[2])
        correction = Correction(window, nmo, self._mutes(gathers), period_samples)
        traces = Traces(gathers.amplitude, correction)
        # The user's mutes may hide the first reflection, whose time the methods still need.
        flat, window = traces.flattened
        corrected = WindowedGathers(
            gathers=replace(gathers, amplitude=traces.corrected[0]),
            window=traces.corrected[1],
            first_reflection=first_reflection(
                replace(gathers, amplitude=flat), window, period_samples
            ),
            velocity=nmo.velocities if nmo else None,
            period_samples=period_samples,
            nmo_applied=self.nmo_applied,
        )
        return Batch(gathers, traces, corrected)

    def _mutes(self, gathers: Gathers) -> GivenMutes | None:
        if not (self.outer_mute or self.inner_mute):
            return None
        check_times(self.outer_mute, self.inner_mute, gathers.times)
        return GivenMutes.on(gathers, self.outer_mute, self.inner_mute)
