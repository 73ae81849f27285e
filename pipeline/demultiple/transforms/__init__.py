"""Operations on arrays of seismic samples. Times are in seconds and frequencies in Hz."""

from demultiple.transforms.aliasing import moveout_range_limit, moveout_step_limit
from demultiple.transforms.nmo import Nmo
from demultiple.transforms.radon import ParabolicRadon
from demultiple.transforms.stacking import stack

__all__ = ["Nmo", "ParabolicRadon", "moveout_range_limit", "moveout_step_limit", "stack"]
