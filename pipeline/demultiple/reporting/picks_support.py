"""Says in words at which places and times the automatic picks rest on reflections."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from demultiple.arrays import Flags, Floats, Integers
from demultiple.axes import Axes
from demultiple.velocity.blending import ASSUMED, BORROWED, MEASURED, Blended

_NAMED = 4  # the most stretches in a sentence
_WEAK = 1 / 3  # A place is named if it lacks this fraction of the reflections that are usual.


def described(axes: Axes, functions: Mapping[int, Blended | None]) -> str:
    """`functions` are by row, with None where a place showed no reflections."""
    rows = np.array(sorted(functions))
    picked = [one for row in rows if (one := functions[row])]
    top, bottom = np.median([one.times[[0, -1]] for one in picked], 0)
    times = np.linspace(top, bottom, round(np.median([len(one.times) for one in picked])))
    support = np.array([_at(times, functions[row]) for row in rows])
    sentences = [_shares(support)]
    if spans := _spans(times, (support == ASSUMED).mean(0) > 0.5):
        sentences.append(
            f"From {spans} most places show no primary, or too little of its moveout, and the "
            "picks follow the usual rise with depth."
        )
    usual = (support == MEASURED).mean(0) >= 0.25
    if weak := _weak_stretches(axes, rows, times, (support != MEASURED) & usual, usual.sum()):
        sentences.append(f"They are mostly borrowed at {_listed(weak)}.")
    if axes.bins is None:
        ends = [end for end in (axes.cmp[: rows[0]], axes.cmp[rows[-1] + 1 :]) if len(end)]
        if ends:
            named = " and ".join(_numbers("CMP", end) for end in ends)
            sentences.append(f"The fold is too low to pick at {named}: the nearest picks hold.")
    return " ".join(sentences)


def _at(times: Floats, function: Blended | None) -> Integers:
    """(time,) the support of the nearest pick. A place without picks lies between others."""
    if not function:
        return np.full(len(times), BORROWED)
    return function.support[np.abs(function.times - times[:, None]).argmin(1)]


def _shares(support: Integers) -> str:
    if (support == MEASURED).all():
        return "The automatic picks rest on reflections at all of their places and times."
    others = {BORROWED: "come from neighbouring places", ASSUMED: "are assumed"}
    percents = {kind: int(np.ceil(100 * np.mean(support == kind))) for kind in others}
    shares = [f"{percents[kind]}% {words}" for kind, words in others.items() if percents[kind]]
    own = max(100 - sum(percents.values()), 0)
    return (
        f"{own}% of the automatic picks rest on reflections at their own place; {_listed(shares)}."
    )


def _weak_stretches(
    axes: Axes, rows: Integers, times: Floats, lacking: Flags, usual: int
) -> list[str]:
    """Runs of places that are (place, time) `lacking` many of the `usual` number of reflections."""
    places = axes.places[rows]
    weak = np.flatnonzero(lacking.sum(1) > _WEAK * usual)
    breaks = np.flatnonzero((np.diff(weak) > 1) | (np.diff(places[weak, 0]) != 0)) + 1
    stretches = []
    for run in np.split(weak, breaks) if len(weak) else ():
        where = _numbers("CMP" if axes.bins is None else "crossline", places[run, 1])
        if axes.bins is not None:
            where += f" of inline {places[run[0], 0]}"
        when = _spans(times, lacking[run].mean(0) >= 0.5) or "scattered times"
        stretches.append(f"{where} ({when})")
    if len(stretches) > _NAMED + 1:
        return [*stretches[:_NAMED], f"{len(stretches) - _NAMED:,} more stretches"]
    return stretches


def _spans(times: Floats, flags: Flags) -> str:
    """The runs of flagged `times` that are longer than one, in words."""
    edges = np.flatnonzero(np.diff(np.concatenate([[0], flags, [0]]))).reshape(-1, 2)
    return _listed([f"{times[a]:.3g} to {times[b - 1]:.3g} s" for a, b in edges if b - a > 1])


def _numbers(name: str, numbers: Integers) -> str:
    return f"{name} {numbers[0]}" if len(numbers) == 1 else f"{name}s {numbers[0]} to {numbers[-1]}"


def _listed(parts: list[str]) -> str:
    return " and ".join(filter(None, [", ".join(parts[:-1]), *parts[-1:]]))
