"""The few gathers that a step looks at to plan itself."""

from collections.abc import Iterator

import numpy as np

from demultiple.arrays import Integers
from demultiple.gathers import Gathers
from demultiple.methods.base.profile import SPECTRUM_SAMPLE, evenly_spaced, high_fold_rows
from demultiple.methods.base.survey import Survey


def sampled_gathers(survey: Survey) -> Iterator[Gathers]:
    """Gathers of high fold from all along the survey, each (1, offset, time)."""
    full = high_fold_rows(survey.axes.fold)
    return map(survey.gather, full[evenly_spaced(len(full), SPECTRUM_SAMPLE)].tolist())


def by_offset(gather: Gathers) -> Integers:
    """The live slots of one gather, in order of signed offset."""
    slots = np.flatnonzero(gather.live[0])
    return slots[gather.offsets[0, slots].argsort(kind="stable")]
