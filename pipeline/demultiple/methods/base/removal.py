"""Applies one step to recorded gathers: NMO, the robust fit, holding back, and the way back."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from demultiple.arrays import Flags, Floats, groups
from demultiple.gathers import WindowedGathers
from demultiple.methods.base.profile import Profile
from demultiple.methods.base.step import Step
from demultiple.transforms.moveout.correction import Correction, Windowed
from demultiple.transforms.moveout.first_reflection import first_reflection
from demultiple.transforms.moveout.mutes import apply_window, within
from demultiple.transforms.robust.preconditioning import Preconditioning
from demultiple.transforms.robust.protection import protect_primaries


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


class Remover:
    """For the steps of a flow on one batch of gathers.

    corrected: the input after the `correction`. The first robust step picks its first reflections
        anew, where no burst can mislead the pick.
    """

    def __init__(
        self,
        recorded: Floats,
        corrected: WindowedGathers,
        correction: Correction,
        profile: Profile,
        companions: Mapping[str, Floats],
    ) -> None:
        self.corrected, self._recorded, self._correction = corrected, recorded, correction
        self._nmo, self._profile, self._companions = correction.nmo, profile, companions

    def after_nmo(self, samples: Floats) -> Windowed:
        """Recorded (cmp, offset, time) `samples` corrected as the input was, and their window."""
        if samples is self._recorded:
            return self.corrected.gathers.amplitude, self.corrected.window
        return self._correction.muted(*self._correction.flattened(samples))

    def removal(self, step: Step, left: Floats, robust: bool, cautious: bool) -> Removal | None:
        """What `step` takes from the recorded samples that are `left`. If it fits a model, it sees
        them steadied with `robust`, and is held back with `cautious`."""
        if step.needs_moveout and self.corrected.nmo_applied:
            return None
        companions = {name: self._companions[name] for name in step.needs_companions}
        into_domain = self._correction.uncorrected if step.before_nmo else self._fitted
        steadying, flat = None, None
        if robust and step.fits_model:
            steadying, flat = self._steadied(step, left)
            left = steadying.samples
            if not step.predicts_companions:
                companions = {name: steadying.alike(own) for name, own in companions.items()}
        samples, window = into_domain(left) if flat is None or step.before_nmo else flat
        seen = replace(
            self.corrected,
            gathers=replace(self.corrected.gathers, amplitude=samples),
            window=window,
            companions={name: into_domain(values)[0] for name, values in companions.items()},
        )
        model = step.unwanted(seen, self._profile)
        if model is None:
            return None
        powers = np.zeros((2, len(samples), samples.shape[2]), np.float32)
        distances = np.where(seen.gathers.live, np.abs(seen.gathers.offsets), 0)
        for rows in groups(samples.shape) if cautious and step.fits_model else ():
            powers[:, rows] = protect_primaries(
                samples[rows],
                model[rows],
                window[rows],
                distances[rows],
                seen.period_samples,
                step.doubts(),
                ~steadying.has_swell[rows] if steadying else None,
            )
        self._correction.fade(model, step.before_nmo)
        nmo = None if step.before_nmo else self._nmo
        recorded = nmo.inverse(model, window) if nmo else model.copy()
        has_corrected = np.full(len(samples), not step.before_nmo)
        if steadying:
            recorded = steadying.undo(recorded)
            steadying.regain(model)
            has_corrected &= ~steadying.delays.any(1)
        if self._correction.mutes:  # Statics may have shifted the model into them.
            recorded = apply_window(recorded, self._correction.fitted_window)
        return Removal(recorded, model, has_corrected, powers)

    def _steadied(self, step: Step, left: Floats) -> tuple[Preconditioning, Windowed | None]:
        """Also returns the steadied gathers after NMO. Without picks, a step that needs none may
        have shot records, in which statics cannot be told from moveout."""
        gathers = replace(self.corrected.gathers, amplitude=left)
        steadying = Preconditioning(gathers, self._correction.fitted_window, self._profile.period)
        if not (self._nmo or step.needs_velocity):
            return steadying, None
        fitted = steadying.align(self._fitted, self.corrected.velocity)
        if left is self._recorded and steadying.samples is not left:
            self._pick_again(steadying.samples, fitted)
        return steadying, fitted

    def _pick_again(self, steadied: Floats, fitted: Windowed) -> None:
        """The first reflection may lie outside the part that is fitted."""
        correction, (samples, window) = self._correction, fitted
        if correction.mutes:
            seen = within(correction.fitted_window, steadied.shape[2])
            samples, window = correction.flattened(np.where(seen, steadied, self._recorded))
        elif not np.array_equal(window, self.corrected.window):
            samples, window = correction.flattened(steadied)
        flat = replace(self.corrected.gathers, amplitude=samples)
        first = first_reflection(flat, window, self.corrected.period_samples)
        self.corrected = replace(self.corrected, first_reflection=first)

    def _fitted(self, samples: Floats) -> Windowed:
        return self._correction.fitted(*self.after_nmo(samples))
