"""The plain conditioners: gains, filters and statics."""

from demultiple.methods.base.conditioner import Conditioner
from demultiple.methods.conditioning.bandpass import BandPass
from demultiple.methods.conditioning.decon import Decon
from demultiple.methods.conditioning.gains import Agc, Gain
from demultiple.methods.conditioning.statics import Statics

CONDITIONERS: tuple[type[Conditioner], ...] = (BandPass, Gain, Agc, Decon, Statics)
