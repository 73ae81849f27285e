"""Takes one separator from uncorrected gathers to what it removes from them.

    precondition -> into its domain -> its model -> gate -> protect -> guide -> back -> restore

Each piece is chosen once from the step and the flow, and none changes what the next step gets.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from demultiple.arrays import Flags, Floats, Integers, groups
from demultiple.flow.batch import Batch, Traces
from demultiple.flow.gate import confine
from demultiple.flow.guide import Guide
from demultiple.gathers import WindowedGathers
from demultiple.methods import Diagnostics, Profile, Step
from demultiple.transforms.moveout.correction import Correction, Windowed
from demultiple.transforms.moveout.first_reflection import first_reflection
from demultiple.transforms.moveout.mutes import apply_window, within
from demultiple.transforms.robust.preconditioning import Preconditioning
from demultiple.transforms.robust.protection import Protection, protect_primaries


@dataclass(frozen=True)
class Removal:
    """What a step takes from gathers.

    recorded: (cmp, offset, time), in the domain of the input.
    corrected: the same after NMO. It is known only for the CMPs in `has_corrected` (cmp,).
    powers: (2, cmp, time), of what the step proposed and of what it takes, over that of the data.
    """

    recorded: Floats
    corrected: Floats
    has_corrected: Flags
    powers: Floats


class AsLeft:
    """A step's input, just as the steps before it left it.

    clean: (cmp, offset), the traces that have no swell, if that is known.
    """

    clean: Flags | None = None

    def __init__(self, traces: Traces) -> None:
        self.traces = traces

    def alike(self, companion: Floats) -> Floats:
        """Other uncorrected (cmp, offset, time) samples, treated as the input was."""
        return companion

    def restored(self, removal: Removal) -> Removal:
        """The `removal` that fits this input, as it lies in the traces that were left."""
        return removal

    def water_bottoms(self, batch: Batch) -> Floats:
        """(cmp,) in s, for the `batch` whose samples these are."""
        return batch.corrected.first_reflection


class Preconditioned(AsLeft):
    """A step's input without its bursts and uneven channels. With `aligns`, statics and reversed
    traces are taken out too."""

    def __init__(self, left: Traces, batch: Batch, period: float, aligns: bool) -> None:
        correction, gathers = left.correction, replace(batch.gathers, amplitude=left.samples)
        found = self._found = Preconditioning(gathers, correction.fitted_window, period)
        self._aligns = aligns
        self.traces = Traces(found.samples, correction) if found.changed else left
        for _ in found.alignments(self._fitted, batch.corrected.velocity) if aligns else ():
            self.traces = Traces(found.samples, correction)
        self.clean = ~found.has_swell

    def _fitted(self) -> Windowed:
        return self.traces.fitted

    def alike(self, companion: Floats) -> Floats:
        return self._found.alike(companion)

    def restored(self, removal: Removal) -> Removal:
        self._found.regain(removal.corrected)
        return replace(
            removal,
            recorded=self._found.undo(removal.recorded),
            has_corrected=removal.has_corrected & ~self._found.delays.any(1),
        )

    def water_bottoms(self, batch: Batch) -> Floats:
        """Picked where no burst can mislead the pick."""
        horizon = batch.gathers.water_bottom
        is_known = horizon is not None and np.isfinite(horizon).all()
        if is_known or not (self._aligns and self._found.changed):
            return super().water_bottoms(batch)
        correction, traces = batch.correction, self.traces
        if correction.mutes:  # The first reflection may lie in what they kept from the fit.
            seen = within(correction.fitted_window, traces.samples.shape[2])
            traces = Traces(np.where(seen, traces.samples, batch.traces.samples), correction)
        samples, window = traces.flattened
        flat = replace(batch.gathers, amplitude=samples)
        return first_reflection(flat, window, batch.corrected.period_samples)


@dataclass(frozen=True)
class _BeforeNmo:
    correction: Correction

    def into(self, traces: Traces) -> Windowed:
        return self.correction.uncorrected(traces.samples)

    def back(self, model: Floats, window: Integers, powers: Floats) -> Removal:
        self.correction.fade(model, before_nmo=True)
        return Removal(model.copy(), model, np.zeros(len(model), bool), powers)


@dataclass(frozen=True)
class _AfterNmo:
    correction: Correction

    def into(self, traces: Traces) -> Windowed:
        return traces.fitted

    def back(self, model: Floats, window: Integers, powers: Floats) -> Removal:
        self.correction.fade(model, before_nmo=False)
        nmo = self.correction.nmo
        recorded = nmo.inverse(model, window) if nmo else model.copy()
        return Removal(recorded, model, np.ones(len(model), bool), powers)


@dataclass(frozen=True)
class Safeguards:
    """The flow's settings of these names, which apply to the steps that fit a model."""

    robust: bool
    hold_back: bool

    def preconditions(self, step: Step) -> bool:
        return self.robust and step.fits_model

    def input_of(self, step: Step, left: Traces, batch: Batch, period: float) -> AsLeft:
        """Without picks, a step that needs none may have shot records, in which statics cannot be
        told from moveout. The dominant `period` is in s."""
        if not self.preconditions(step):
            return AsLeft(left)
        aligns = bool(batch.correction.nmo or step.needs_velocity)
        return Preconditioned(left, batch, period, aligns)

    def guides(self, step: Step) -> bool:
        """Whether a prediction before the `step` says where it may remove anything."""
        return self.hold_back and step.has_radon_panel

    def protection_from(self, step: Step) -> Protection | None:
        return step.doubts() if self.hold_back and step.fits_model else None


def removal_by(
    step: Step,
    given: AsLeft,
    protection: Protection | None,
    batch: Batch,
    profile: Profile,
    companions: Mapping[str, Floats],
    guide: Guide | None = None,
) -> tuple[Removal | None, Sequence[Diagnostics | None]]:
    """What `step` takes from its `given` input, if anything, and each CMP's diagnostics."""
    correction = batch.correction
    domain = _BeforeNmo(correction) if step.before_nmo else _AfterNmo(correction)
    if not step.predicts_companions:
        companions = {name: given.alike(own) for name, own in companions.items()}
    seen = batch.as_seen(
        step,
        domain.into(given.traces),
        {name: domain.into(Traces(own, correction))[0] for name, own in companions.items()},
    )
    model, diagnostics = step.diagnosed(seen, profile)
    if model is None:
        return None, diagnostics
    confine(model, step, seen)
    structure = guide.structure if guide else np.ones(len(model))
    powers = _protected(model, seen, protection, given.clean, structure)
    if guide:
        predicted, _ = domain.into(Traces(given.alike(guide.removed), correction))
        powers[1] *= guide.follow(model, predicted, seen)
    removal = given.restored(domain.back(model, seen.window, powers))
    if correction.mutes:  # Statics may have shifted the model into them.
        muted = apply_window(removal.recorded, correction.fitted_window)
        removal = replace(removal, recorded=muted)
    return removal, diagnostics


def _protected(
    model: Floats,
    seen: WindowedGathers,
    protection: Protection | None,
    clean: Flags | None,
    structure: Floats,
) -> Floats:
    """Turn the `model` down in place where it would harm primaries. Returns `Removal.powers`."""
    gathers = seen.gathers
    powers = np.zeros((2, *model.shape[::2]), np.float32)
    if protection is None:
        return powers
    distances = np.where(gathers.live, np.abs(gathers.offsets), 0)
    for rows in groups(model.shape):
        powers[:, rows] = protect_primaries(
            gathers.amplitude[rows],
            model[rows],
            seen.window[rows],
            distances[rows],
            seen.period_samples,
            protection,
            None if clean is None else clean[rows],
            structure[rows, None, None],
        )
    return powers
