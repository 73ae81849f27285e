"""The numbers that a step reports for each CMP. Only `reporting` makes sentences of them."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field, fields
from typing import Any, NamedTuple

import numpy as np

from demultiple.arrays import Floats
from demultiple.errors import InputError


def measured(units: str, meaning: str) -> Any:
    """Declare one number of a `Diagnostics` class. It is NaN until it is given.

    Parameters
    ----------
    units : str
        Such as "s", or "1" for a ratio.
    meaning : str
        A few words, which the store keeps as the variable's ``long_name``.
    """
    return field(default=np.nan, metadata={"units": units, "meaning": meaning})


@dataclass(frozen=True)
class Diagnostics:
    """What a step found at one CMP.

    Subclass it as a frozen dataclass of numbers, and name the subclass as a step's `diagnostics`.
    A result then has a variable ``STEP_FIELD`` for each field.

    Examples
    --------
    >>> from dataclasses import dataclass
    >>> from demultiple.methods import Diagnostics, measured
    >>> @dataclass(frozen=True)
    ... class Clipping(Diagnostics):
    ...     clipped: float = measured("1", "fraction of the samples that were clipped")
    >>> Clipping(clipped=0.25).clipped
    0.25
    """


class Diagnosed(NamedTuple):
    """The samples of several gathers, with the diagnostics of each.

    Attributes
    ----------
    samples : ndarray of float32, (cmp, offset, time), or None
        None stands for nothing to remove.
    diagnostics : sequence of Diagnostics or None
        One for each CMP, with None where nothing was measured. It is empty if there are none.
    """

    samples: Floats | None
    diagnostics: Sequence[Diagnostics | None] = ()


def meanings(kind: type[Diagnostics] | None) -> dict[str, tuple[str, str]]:
    """The units and the meaning of each number, by its name."""
    return {
        one.name: (one.metadata.get("units", "1"), one.metadata.get("meaning", one.name))
        for one in (fields(kind) if kind else ())
    }


def as_columns(
    kind: type[Diagnostics] | None, found: Sequence[Diagnostics | None], count: int
) -> dict[str, Floats]:
    """A (cmp,) float32 array for each number of `kind`, from what was `found` at `count` CMPs."""
    columns = {name: np.full(count, np.nan, np.float32) for name in meanings(kind)}
    for row, one in enumerate(found):
        if one is None:
            continue
        if not isinstance(one, kind or ()):
            raise InputError(
                f"a step returned {type(one).__name__}, but does not name it as its `diagnostics`"
            )
        for name, column in columns.items():
            column[row] = getattr(one, name)
    return columns
