"""The samples that a conditioner may write to."""

import numpy as np
from scipy.ndimage import grey_opening

from demultiple.arrays import Flags
from demultiple.methods.base.gather import Gather


def outside_mutes(gather: Gather) -> Flags:
    """(trace, time): the unmuted samples, less any surgical mute within a trace. That is a run of
    zeros of at least a dominant period; shorter ones occur in quiet integer data."""
    zero = (gather.traces == 0) & gather.unmuted
    if not zero.any():
        return gather.unmuted
    begun = np.logical_or.accumulate(gather.traces != 0, axis=1)
    goes_on = np.logical_or.accumulate(gather.traces[:, ::-1] != 0, axis=1)[:, ::-1]
    run = (1, 2 * int(gather.period_samples / 2) + 1)
    return gather.unmuted & ~grey_opening(zero & begun & goes_on, run, mode="constant")
