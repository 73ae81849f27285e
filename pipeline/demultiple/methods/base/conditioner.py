"""The second kind of step, which takes traces and gives traces."""

from __future__ import annotations

from typing import Any, ClassVar

import numpy as np

from demultiple.arrays import Floats
from demultiple.errors import InputError
from demultiple.gathers import WindowedGathers
from demultiple.methods.base.diagnostics import Diagnostics
from demultiple.methods.base.gather import Gather, gather_at, with_diagnostics
from demultiple.methods.base.profile import Profile
from demultiple.methods.base.step import Step, name_of


class Conditioner(Step):
    """A step that takes traces and gives traces, such as a gain, a filter or statics.

    Give a subclass a `name` and define `condition`. It gets every gather that has a live trace,
    whatever its fold. Later steps read what it returns, and quality is measured from there on, so
    what it changes counts neither as multiples nor as damage.

    Attributes
    ----------
    takes_noise : bool
        What it takes from the traces is noise, which the result keeps for ``export OUT noise``.

    Examples
    --------
    >>> import numpy as np
    >>> from demultiple import Flow, Gathers
    >>> from demultiple.methods import Conditioner
    >>> class TimeGain(Conditioner):
    ...     name = "time-gain"
    ...     power: float = 2.0
    ...
    ...     def condition(self, gather):
    ...         return gather.traces * gather.times**self.power
    >>> gathers = Gathers.from_arrays(np.ones((1, 4)), offsets=[100], interval=0.5)
    >>> Flow(steps=(TimeGain(),)).apply(gathers).primaries.ravel().tolist()
    [0.0, 0.25, 1.0, 2.25]
    """

    before_nmo = True
    needs_velocity = False
    takes_noise: ClassVar[bool] = False
    # Only a separator has a time gate.
    gate_top: ClassVar[None] = None  # type: ignore[misc]
    gate_bottom: ClassVar[None] = None  # type: ignore[misc]
    gate_taper_ms: ClassVar[None] = None  # type: ignore[misc]

    def __init__(self, /, **values: Any) -> None:
        name_of(type(self))
        if type(self).condition is Conditioner.condition:
            raise InputError(f"the conditioner {self.name} must define `condition(self, gather)`")
        super().__init__(**values)

    def condition(self, gather: Gather) -> Floats | tuple[Floats, Diagnostics]:
        """Return a gather's new traces. It is called on the resolved step, from many threads.

        Parameters
        ----------
        gather : Gather
            The live traces in their own unit, with no NMO and none of the flow's mutes. They are
            a copy, which may be changed in place.

        Returns
        -------
        ndarray, (trace, time)
            The traces, which are used exactly as they are. Multiply them by ``gather.unmuted`` to
            keep a filter out of the input's mutes. A step that has `diagnostics` returns a pair of
            the traces and those.
        """
        raise NotImplementedError


def conditioned(
    step: Conditioner, windowed: WindowedGathers, profile: Profile
) -> tuple[Floats, list[Diagnostics | None]]:
    """The recorded gathers after `step`, and their diagnostics. Dead traces stay as they are."""
    gathers = windowed.gathers
    samples = gathers.amplitude.copy()
    found: list[Diagnostics | None] = [None] * len(gathers)
    for row in np.flatnonzero(gathers.live.any(1)).tolist():
        slots, gather = gather_at(windowed, row, profile)
        traces, found[row] = with_diagnostics(step.condition(gather))
        if np.shape(traces) != gather.traces.shape:
            given = "nothing" if traces is None else f"the shape {np.shape(traces)}"
            raise InputError(
                f"{step.name} returned {given}, and not traces of the shape {gather.traces.shape}"
            )
        with np.errstate(over="ignore"):
            samples[row, slots] = traces
        if not np.isfinite(samples[row, slots]).all():
            raise FloatingPointError(f"{step.name} returned samples that are NaN or infinite")
    return samples, found
