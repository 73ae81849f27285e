"""What a trace is, by its identification code in bytes 29 and 30."""

from __future__ import annotations

import numpy as np

from demultiple.arrays import Flags, Integers

UNNAMED = 1  # seismic data from a sensor that the header does not name
DEAD = (2, 3)
AUXILIARY = {
    4: "time break",
    5: "uphole",
    6: "sweep",
    7: "timing",
    8: "water break",
    9: "near-field gun signature",
    10: "far-field gun signature",
    18: "vibrator reaction mass",
    19: "vibrator baseplate",
    20: "vibrator estimated ground force",
    21: "vibrator reference",
    22: "time-velocity pairs",
}
COMPONENTS = {
    UNNAMED: "seismic",
    11: "pressure",
    12: "vertical",
    13: "crossline",
    14: "inline",
    15: "rotated-vertical",
    16: "transverse",
    17: "radial",
}
# Revision 2 gives the codes from 23 on to other measurements, such as electric fields and rotation.
LAST_CODE = 41
ALL = "all"


def kinds_of(codes: Integers) -> Integers:
    """The codes, with `UNNAMED` for those to which the standard gives no meaning."""
    return np.where((codes > UNNAMED) & (codes <= LAST_CODE), codes, UNNAMED)


def is_sensor(kinds: Integers) -> Flags:
    return ~np.isin(kinds, [*DEAD, *AUXILIARY])


def is_wanted(kinds: Integers, component: int | str | None) -> Flags:
    """Whether traces are to be processed, given the `component` that the user chose."""
    return is_sensor(kinds) if component in (None, ALL) else kinds == component


def name_of(kind: int) -> str:
    return (COMPONENTS | AUXILIARY | {2: "dead", 3: "dummy"}).get(kind, str(kind))


def listed(counts: Integers, among: Flags) -> str:
    """Such as "30 pressure (code 11), 30 vertical (code 12)", from the traces of each kind."""
    kinds = np.flatnonzero(counts * among).tolist()
    return ", ".join(f"{counts[kind]:,} {name_of(kind)} (code {kind})" for kind in kinds)
