"""The plain conditioners: gains, filters and statics."""

from demultiple.methods.base.conditioner import Conditioner

CONDITIONERS: tuple[type[Conditioner], ...] = ()
