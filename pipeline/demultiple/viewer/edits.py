"""The flow and the corrections, as a run has them or as the user wants them."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace

from demultiple.flow import Flow
from demultiple.velocity.corrections import Correction

Place = tuple[int, int]  # as `VelocityFunction.place` gives it


@dataclass(frozen=True, eq=False)
class Edit:
    """All that a rerun would be given: the flow, and the corrections to the picks."""

    flow: Flow
    corrections: Mapping[Place, Correction]

    def corrected(self, place: Place, correction: Correction | None) -> Edit:
        """With this `correction` at `place`, or with none."""
        others = {other: own for other, own in self.corrections.items() if other != place}
        return replace(self, corrections=others | ({place: correction} if correction else {}))

    def changed_from(self, other: Edit) -> list[Correction]:
        """The corrections that only one of the two has."""
        return [
            correction
            for one, two in ((self, other), (other, self))
            for place, correction in one.corrections.items()
            if _values(correction) != _values(two.corrections.get(place))
        ]


def _values(correction: Correction | None) -> object:
    return correction and (correction.reach, [a.tolist() for a in correction.function.arrays()])
