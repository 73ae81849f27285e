"""A whole survey as a step sees it when it plans itself, or predicts from many CMPs."""

from __future__ import annotations

import json
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from demultiple.arrays import Flags, Floats, Integers
from demultiple.axes import Axes
from demultiple.digests import digest, digest_rows, digest_spans
from demultiple.gathers import Gathers
from demultiple.methods.base.profile import Profile


@dataclass(frozen=True)
class KeptChoices:
    """What was chosen from a whole survey, which a run keeps for the next in its folder.

    Chosen anew, such things would change a little with each new file, and every CMP with them.

    Attributes
    ----------
    entries : dict
        By name, each value with a digest of what it was chosen for.
    scope, basis : str
        What goes before each name, and a digest of the steps that came before the one that chooses.
    """

    entries: dict[str, dict[str, Any]] = field(default_factory=dict)
    scope: str = ""
    basis: str = ""

    def recall(self, name: str, *chosen_for: Any) -> Any:
        """Return a choice if it was made for the same things, and else None.

        Parameters
        ----------
        name : str
            The name that it was kept under.
        *chosen_for
            Settings, arrays or anything else that the choice rests on.
        """
        entry = self.entries.get(self.scope + name)
        return entry["value"] if entry and entry["for"] == self._digest(chosen_for) else None

    def keep(self, name: str, value: Any, *chosen_for: Any) -> Any:
        """Keep a choice, and return it as a later run will recall it.

        Parameters
        ----------
        name : str
            It replaces any choice of this name.
        value
            Anything that JSON can hold.
        *chosen_for
            As for `recall`.
        """
        value = json.loads(json.dumps(value))
        self.entries[self.scope + name] = {"for": self._digest(chosen_for), "value": value}
        return value

    def _digest(self, chosen_for: tuple[Any, ...]) -> str:
        return digest(*chosen_for, *filter(None, [self.basis]))


@dataclass(frozen=True)
class Survey:
    """A survey's gathers as the steps before this one left them, wherever they are held.

    CMPs are given by their rows in `axes`. Each of the three readers takes a slice of rows, and
    returns a small function of no arguments. Call that at once, or let a task carry it to a worker.

    Attributes
    ----------
    axes : Axes
        The CMP numbers, their fold and bins, and the time axis.
    profile : Profile
        The band and the usual offsets.
    reader : callable
        Its function returns `Gathers`, with as many slots as their highest fold.
    offset_reader : callable
        Its function returns the (cmp, offset) offsets and live flags, and reads no samples. In a
        prediction it also takes an array of increasing rows.
    velocity_reader : callable
        Its function returns the (cmp, time) NMO velocities, or None if there are no picks.
    positions : callable
        For a slice of rows it returns (cmp, offset, 2, 2): the X and Y of each trace's source, and
        of its receiver. They are in the headers' unit, and zero where the headers have none.
    digests, velocity_digests : callable
        Each returns (cmp,) numbers that change whenever a CMP's traces, or its velocities, do.
        `digests` is for a prediction, and cannot be had while a step plans itself.
    nmo_applied : bool
        Whether the gathers came NMO-corrected.
    by_shot : bool
        Whether the gathers are shot records and not CMPs.
    choices : KeptChoices
        Where a step keeps what it chose from the whole survey.
    """

    axes: Axes
    profile: Profile
    reader: Callable[[slice], Callable[[], Gathers]]
    offset_reader: Callable[[slice | Integers], Callable[[], tuple[Floats, Flags]]]
    velocity_reader: Callable[[slice], Callable[[], Floats | None]]
    positions: Callable[[slice], Floats]
    digests: Callable[[], Integers]
    velocity_digests: Callable[[], Integers]
    nmo_applied: bool = False
    by_shot: bool = False
    choices: KeptChoices = field(default_factory=KeptChoices)

    def gather(self, row: int) -> Gathers:
        """Read one CMP, as (1, offset, time).

        Parameters
        ----------
        row : int
            Its row in `axes`.
        """
        return self.reader(slice(row, row + 1))()

    def around(self, rows: slice, half_width: int) -> tuple[slice, slice]:
        """Return the rows widened to either side, and where the given ones lie among those.

        Parameters
        ----------
        rows : slice
            Neighbouring rows. They may pass the survey's ends.
        half_width : int
            The rows that are added on each side, as far as the survey has them.
        """
        count = len(self.axes.cmp)
        first, stop = max(rows.start, 0), min(rows.stop, count)
        wide = slice(max(first - half_width, 0), min(stop + half_width, count))
        return wide, slice(first - wide.start, stop - wide.start)

    def surroundings(self, half_width: int, *more: Integers) -> Integers:
        """Return a (cmp,) digest of the gathers near each CMP, with their places.

        Parameters
        ----------
        half_width : int
            The rows that count on each side.
        *more : ndarray of int, (cmp,)
            Further values of those CMPs that count.
        """
        return digests_around(self.axes, self.digests(), half_width, *more)


def digests_around(axes: Axes, digests: Integers, half_width: int, *more: Integers) -> Integers:
    """`Survey.surroundings`, from the (cmp,) `digests` of the gathers."""
    rows = np.arange(len(axes.cmp))
    each = digest_rows(0, digests, axes.places, *more)
    return digest_spans(each, rows - half_width, rows + half_width + 1)
