"""Separators that take one gather at a time."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from pydantic import Field

from demultiple.arrays import Flags, Floats, unit_scale
from demultiple.gathers import Gathers, WindowedGathers
from demultiple.methods.base.diagnostics import Diagnosed, Diagnostics
from demultiple.methods.base.gather import Gather, gather_at, with_diagnostics
from demultiple.methods.base.profile import Profile
from demultiple.methods.base.step import FADE_IN, Step


class GatherStep(Step):
    """A separator that compares the traces of a gather, and so needs enough of them.

    Define `unwanted_in` to get one gather at a time, or `unwanted` to get many at once.

    Examples
    --------
    >>> import numpy as np
    >>> from demultiple import Flow, Gathers
    >>> from demultiple.methods import GatherStep
    >>> class NotFlat(GatherStep):
    ...     name = "not-flat"
    ...
    ...     def unwanted_in(self, gather, profile):
    ...         return gather.traces - np.median(gather.traces, axis=0)
    >>> traces = np.ones((9, 100))
    >>> traces[4, 50] = 30
    >>> gathers = Gathers.from_arrays(traces, offsets=100 * np.arange(9), interval=0.004)
    >>> float(Flow(steps=(NotFlat(),)).apply(gathers, nmo_applied=True).primaries.max())
    1.0
    """

    min_fold: int = Field(
        6, ge=2, description="a gather with fewer distinct offsets passes through unchanged"
    )

    def too_thin(self, gathers: Gathers) -> Flags:
        distances = np.sort(np.where(gathers.live, np.abs(gathers.offsets), np.nan), axis=1)
        return 1 + (np.diff(distances, axis=1) > 0).sum(1) < self.min_fold

    def water_bottom(self, windowed: WindowedGathers) -> Floats:
        """Return the (cmp,) zero-offset time of the water bottom, in s.

        Parameters
        ----------
        windowed : WindowedGathers
            The gathers, with the times that the flow picked.
        """
        return windowed.first_reflection

    def removal_start(self, windowed: WindowedGathers) -> Floats:
        """Return the (cmp,) zero-offset time from which anything is removed, in s.

        Parameters
        ----------
        windowed : WindowedGathers
            The gathers, with their water bottoms.
        """
        return np.full(len(windowed.gathers), -np.inf)

    def unwanted_in(self, gather: Gather, profile: Profile) -> Floats | tuple[Floats, Diagnostics]:
        """Return what to remove from one gather. Mutes and protected times are seen to afterwards.

        Parameters
        ----------
        gather : Gather
            Its live traces, scaled to a peak near 1. They are after NMO, unless `before_nmo`.
        profile : Profile
            What was measured on the whole survey.

        Returns
        -------
        ndarray, (trace, time)
            The model, on the scale of the traces. A step that has `diagnostics` returns a pair of
            the model and those.
        """
        raise NotImplementedError(f"{self.label()} does not say what to remove")

    def unwanted(self, windowed: WindowedGathers, profile: Profile) -> Floats:
        return self._one_by_one(windowed, profile)[0]

    def diagnosed(self, windowed: WindowedGathers, profile: Profile) -> Diagnosed:
        if self.diagnostics is None:
            return super().diagnosed(windowed, profile)
        return Diagnosed(*self._one_by_one(windowed, profile))

    def _one_by_one(
        self, windowed: WindowedGathers, profile: Profile
    ) -> tuple[Floats, list[Diagnostics | None]]:
        gathers = windowed.gathers
        starts, bottoms = self.removal_start(windowed), self.water_bottom(windowed)
        removed = np.zeros(gathers.amplitude.shape, np.float32)
        found: list[Diagnostics | None] = [None] * len(gathers)
        for row in np.flatnonzero(~self.too_thin(gathers) & (starts < gathers.times[-1])).tolist():
            slots, gather = gather_at(windowed, row, profile)
            has_water = bottoms[row] > 2 * gathers.interval
            if not gather.traces.any() or (self.goes_by_period and not has_water):
                continue
            scale = unit_scale(np.abs(gather.traces).max())
            gather = replace(
                gather,
                traces=gather.traces * scale,
                water_bottom=float(bottoms[row]),
                companions={name: own * scale for name, own in gather.companions.items()},
            )
            model, found[row] = with_diagnostics(self.unwanted_in(gather, profile))
            removable = gather.unmuted * self._fade(starts[row], gather, found[row])
            removed[row, slots] = model * removable / scale
        return removed, found

    def _fade(self, start: float, gather: Gather, found: Diagnostics | None) -> Floats:
        """Before NMO, removal starts along the moveout of a primary at `start`."""
        # With a late wavelet, the first multiple comes before twice the water bottom's time.
        start -= np.fmax(gather.water_bottom - getattr(found, "water_time", np.inf), 0)
        times, starts = gather.times, np.full(len(gather.offsets), start)
        if self.before_nmo and gather.velocity is not None and start > 0:
            starts = np.hypot(start, gather.offsets / np.interp(start, times, gather.velocity))
        fade = (times - starts[:, None]) / (FADE_IN * gather.period)
        return np.clip(fade, 0, 1).astype(np.float32)
