"""Steps as a user would write them, one of each kind."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from demultiple.methods import (
    Conditioner,
    Diagnosed,
    Diagnostics,
    GatherStep,
    Pass,
    Planned,
    Step,
    measured,
)


class TimeGain(Conditioner):
    name = "time-gain"
    power: float = 2.0
    factor: float = 1.0

    def condition(self, gather):
        return gather.traces * (self.factor * gather.times**self.power)


@dataclass(frozen=True)
class Level(Diagnostics):
    peak: float = measured("as recorded", "largest sample")


class Normalise(Conditioner):
    name = "normalise"
    diagnostics = Level

    def condition(self, gather):
        peak = np.abs(gather.traces).max()
        return gather.traces / peak, Level(peak)


class Watch(GatherStep):
    """Removes nothing, and reports the water bottom that it was given."""

    name = "watch"
    diagnostics = Level

    def unwanted_in(self, gather, profile):
        return 0 * gather.traces, Level(gather.water_bottom)


class Crosstalk(Step):
    """Removes a fraction of the next CMP, if there is more than one."""

    name = "crosstalk"
    needs_velocity = False

    def plan_for(self, survey):
        if len(survey.axes.cmp) == 1:
            return Planned([TimeGain(power=0)], "crosstalk has no neighbours.")
        return Planned([TimeGain(power=0, factor=2), NextCmp()], "crosstalk takes the next CMP.")


class NextCmp(Step):
    name = "next-cmp"
    before_nmo = True
    needs_velocity = False
    diagnostics = Level

    def prediction_pass(self, survey, workspace):
        def computation(rows):
            wide, own = survey.around(rows, 1)
            return partial(_quarter_of_next, survey.reader(wide), own)

        return Pass(computation, depends_on=partial(survey.surroundings, 1))

    def unwanted(self, windowed, profile):
        return windowed.companions[self.name].copy()


def _quarter_of_next(read, own):
    model = quarter_of_next(read().amplitude)[own]
    return Diagnosed(model, [Level(np.abs(gather).max()) for gather in model])


def quarter_of_next(samples):
    return np.pad(samples[1:], ((0, 1), (0, 0), (0, 0))) / 4
