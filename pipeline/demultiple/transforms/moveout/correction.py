"""The way between recorded gathers and corrected ones, with all the mutes that lie on it."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from demultiple.arrays import Flags, Floats, Integers
from demultiple.transforms.moveout.given_mutes import GivenMutes
from demultiple.transforms.moveout.mutes import apply_window, within
from demultiple.transforms.moveout.nmo import Nmo

Windowed = tuple[Floats, Integers]  # (cmp, offset, time) samples, zero outside (cmp, offset, 2)


@dataclass(frozen=True)
class Correction:
    """For one batch of gathers.

    window: (cmp, offset, 2), the samples that were recorded and did not come muted.
    nmo: None if the gathers stay as they are.
    mutes: the user's, in times after NMO.
    """

    window: Integers
    nmo: Nmo | None
    mutes: GivenMutes | None
    period_samples: float

    def flattened(self, recorded: Floats) -> Windowed:
        """After NMO, without the user's mutes."""
        if self.nmo:
            return self.nmo.forward(recorded, self.window)
        return apply_window(recorded, self.window), self.window

    def muted(self, flat: Floats, window: Integers) -> Windowed:
        """Flattened samples with the user's mutes."""
        return _narrowed_to(flat, window, self.mutes.narrow(window) if self.mutes else window)

    def fitted(self, flat: Floats, window: Integers) -> Windowed:
        """The part of muted samples that methods work on. Above a sample that is stretched too
        far, events may be smeared or repeated, and no model fits them."""
        return _narrowed_to(flat, window, self.nmo.steady(window) if self.nmo else window)

    @cached_property
    def fitted_window(self) -> Integers:
        """(cmp, offset, 2), the recorded samples outside the user's mutes."""
        mutes = self._recorded_mutes
        return mutes.narrow(self.window) if mutes else self.window

    def uncorrected(self, recorded: Floats) -> Windowed:
        """What a method that works before NMO gets."""
        return apply_window(recorded, self.fitted_window), self.fitted_window

    def fade(self, model: Floats, before_nmo: bool) -> None:
        """Taper a (cmp, offset, time) `model` in place, so that it leaves no step at a mute."""
        if mutes := self._recorded_mutes if before_nmo else self.mutes:
            model *= mutes.taper(self.period_samples)

    def stack_weights(self, window: Integers, times: Floats, first: Floats) -> Floats | None:
        """(cmp, offset, time), for the muted `window`; None if all of it counts alike. `times` are
        (time,), and `first` (cmp,) is the time of the first reflection."""
        unstretched = self.nmo.steady(window) if self.nmo else window
        if not self.mutes and np.array_equal(unstretched, window):
            return None
        counted = within(window, len(times))
        if self.nmo:
            below = (times - first[:, None, None]) / (times[1] - times[0])
            below_multiple = below - first[:, None, None] / (times[1] - times[0])
            sound = ~self.nmo.overstretched(window) & (below_multiple.round() < 0)
            at_first = np.abs(below[:, 0]).argmin(1)
            sound |= below.round() <= 0
            counted = _best_of(counted, counted & sound, within(unstretched, len(times)), at_first)
        weights = counted.astype(np.float32)
        if self.mutes:
            weights *= self.mutes.taper(self.period_samples)
        return weights

    @cached_property
    def _recorded_mutes(self) -> GivenMutes | None:
        return self.mutes.before_nmo(self.nmo.velocities) if self.mutes and self.nmo else self.mutes


def _best_of(unmuted: Flags, sound: Flags, unstretched: Flags, first: Integers) -> Flags:
    """The (cmp, offset, time) samples to stack, where `first` (cmp,) is the first reflection's.

    The `unstretched` ones, below the last that is stretched too far, always count. `sound` ones lie
    down to the first reflection, or are within the stretch limit and above the first multiple. They
    hold only the upper half of that reflection's wavelet, so they count only if unstretched traces
    are too few there. Any `unmuted` sample counts at times that have nothing better.
    """
    sound, at_first = sound | unstretched, (np.arange(len(first)), slice(None), first)
    enough = 2 * unstretched[at_first].sum(1) > sound[at_first].sum(1)
    sound &= unstretched | ~(enough[:, None, None] & unstretched.any(1, keepdims=True))
    return sound | (unmuted & ~sound.any(1, keepdims=True))


def _narrowed_to(samples: Floats, window: Integers, narrower: Integers) -> Windowed:
    if np.array_equal(window, narrower):
        return samples, window
    return apply_window(samples, narrower), narrower
