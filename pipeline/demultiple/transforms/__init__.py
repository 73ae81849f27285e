"""Operations on arrays of seismic samples. Times are in seconds and frequencies in Hz."""

from demultiple.transforms.aliasing import (
    moveout_range_limit,
    moveout_step_limit,
    slope_range_limit,
    slope_step_limit,
)
from demultiple.transforms.deconvolution import energetic_envelope, predictable
from demultiple.transforms.filters import fan_filter, low_pass
from demultiple.transforms.local_slant import LocalSlantStacks
from demultiple.transforms.nmo import Nmo
from demultiple.transforms.radon import Radon
from demultiple.transforms.radon_fk import FkRadon
from demultiple.transforms.radon_time import TimeRadon, rho_filter
from demultiple.transforms.restoration import restore
from demultiple.transforms.stacking import stack

__all__ = [
    "FkRadon",
    "LocalSlantStacks",
    "Nmo",
    "Radon",
    "TimeRadon",
    "energetic_envelope",
    "fan_filter",
    "low_pass",
    "moveout_range_limit",
    "moveout_step_limit",
    "predictable",
    "restore",
    "rho_filter",
    "slope_range_limit",
    "slope_step_limit",
    "stack",
]
