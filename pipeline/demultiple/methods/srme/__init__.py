"""Surface-related multiple elimination (Verschuur, Berkhout and Wapenaar 1992).

`Srme` plans itself into one class for each form: `LineSrme`, `NeighbourSrme` or `GatherSrme`.
"""

from __future__ import annotations

from demultiple.arrays import Floats
from demultiple.gathers import WindowedGathers
from demultiple.methods.base.profile import Profile
from demultiple.methods.base.step import Planned
from demultiple.methods.base.survey import Survey
from demultiple.methods.srme.choice import choose
from demultiple.methods.srme.gather import GatherSrme
from demultiple.methods.srme.line import LineSrme
from demultiple.methods.srme.neighbours import NeighbourSrme
from demultiple.methods.srme.settings import SrmeSettings

_FORMS: dict[str | None, type[SrmeSettings]] = {"line": LineSrme, "neighbours": NeighbourSrme}


class Srme(SrmeSettings):
    """Predicts all multiples of the sea surface from the data, and subtracts them adaptively.

    A surface multiple is a primary that the sea surface has sent down again, so the data convolved
    with their own primaries give the multiples (Verschuur, Berkhout and Wapenaar 1992)::

        M(r, s) = A sum_k P(r, k) D(k, s)

    D is the data for a source s and a receiver r, P its primaries, k a place on the surface, and A
    undoes the source's wavelet. That needs no picks, and reaches the near offsets. On a 2-D line it
    uses all shots within a spread, and so follows any structure. Elsewhere it takes the earth under
    each CMP to be flat. A run says which form it chose, and why.
    """

    def plan_for(self, survey: Survey) -> Planned:
        settings, reason, warnings = choose(self.resolve(survey.profile), survey)
        return Planned([self.model_copy(update=settings).without_survey()], reason, warnings)

    def without_survey(self) -> SrmeSettings:
        return _FORMS.get(self.form, GatherSrme)(**dict(self))

    @property
    def needs_companions(self) -> tuple[str, ...]:  # type: ignore[override]
        return (self.name,) if self.form in _FORMS else ()

    def unwanted(self, windowed: WindowedGathers, profile: Profile) -> Floats:
        return self.without_survey().unwanted(windowed, profile)
