"""The five ground-roll methods of Alvarez (1995), chapter 4."""

from demultiple.methods.groundroll.filters import GroundRollFk, GroundRollLowCut
from demultiple.methods.groundroll.radon import GroundRollHarlan, GroundRollLocal, GroundRollTauP

__all__ = [
    "GroundRollFk",
    "GroundRollHarlan",
    "GroundRollLocal",
    "GroundRollLowCut",
    "GroundRollTauP",
]
