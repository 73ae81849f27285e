"""An edit as named values, so that a change to one of them can be laid over another run.

The names are "steps", each setting as for --set, and each corrected place. The second step of a
method is called "fk#2". A value is plain JSON, and None stands for a default or for no correction.
"""

from __future__ import annotations

import contextlib
import re
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from demultiple.errors import InputError
from demultiple.flow import Flow
from demultiple.runs.rerun.request import portable
from demultiple.velocity.corrections import Correction, function_at
from demultiple.viewer.edits import Edit, Place

Values = Mapping[str, Any]

STEPS = "steps"
_PLACE = re.compile(r"(?:CMP |IL (-?\d+), XL )(-?\d+)")
_UNFIT = (InputError, ValueError, TypeError, KeyError, AttributeError)  # also of a damaged value


def values_of(edit: Edit) -> dict[str, Any]:
    """They hold no secret, and mean the same in any folder."""
    values = portable(edit.flow)
    steps = [next(iter(step.items())) for step in values[STEPS]]
    values[STEPS] = [method for method, _ in steps]
    for label, (_, settings) in zip(_labels(values[STEPS]), steps, strict=True):
        values |= {f"{label}.{k}": "auto" if v is None else v for k, v in settings.items()}
    for (line, at), own in edit.corrections.items():
        name = f"CMP {at}" if own.function.inline is None else f"IL {line}, XL {at}"
        times, velocities = (array.tolist() for array in own.function.arrays())
        values[name] = {"reach": list(own.reach), "times": times, "velocities": velocities}
    return values


def differences(before: Values, after: Values) -> dict[str, Any]:
    """The values that turn `before` into `after`."""
    names = dict.fromkeys([*before, *after])
    return {name: after.get(name) for name in names if before.get(name) != after.get(name)}


def is_place(name: str) -> bool:
    return bool(_PLACE.fullmatch(name))


def laid_over(start: Edit, changes: Values, by_bin: bool | None) -> Edit:
    """`start` with those of the `changes` that fit it. `by_bin` is how its corrections are placed,
    or None if it has no picks."""
    corrections = dict(start.corrections)
    for name, value in changes.items():
        if (found := _PLACE.fullmatch(name)) and by_bin == bool(found[1]):
            place = int(found[1] or 0), int(found[2])
            if value is None:
                corrections.pop(place, None)
                continue
            with contextlib.suppress(*_UNFIT):
                corrections[place] = _correction(place, bool(by_bin), **value)
    settings = {name: value for name, value in changes.items() if not is_place(name)}
    return Edit(_flow_with(start.flow, settings) if settings else start.flow, corrections)


def _correction(
    place: Place, by_bin: bool, reach: list[int], times: list[float], velocities: list[float]
) -> Correction:
    across, along = map(int, reach)
    function = function_at(np.array(times, float), np.array(velocities, float), place, by_bin)
    return Correction(function, (across, along))


def _flow_with(flow: Flow, changes: Values) -> Flow:
    values = values_of(Edit(flow, {}))
    with contextlib.suppress(*_UNFIT):
        return _flow_of(values | dict(changes))
    # One setting that contradicts the run's must not cost the others.
    for name in sorted(changes, key=lambda name: name != STEPS):
        with contextlib.suppress(*_UNFIT):
            flow = _flow_of(values | {name: changes[name]})
            values[name] = changes[name]
    return flow


def _flow_of(values: Values) -> Flow:
    def settings_of(label: str) -> dict[str, Any]:
        given = ((*name.rpartition("."), value) for name, value in values.items())
        return {key: value for own, _, key, value in given if own == label and value is not None}

    methods = values[STEPS]
    steps = [{m: settings_of(label)} for m, label in zip(methods, _labels(methods), strict=True)]
    return Flow.from_dict(settings_of("") | {STEPS: steps})


def _labels(methods: Sequence[str]) -> list[str]:
    counts = (methods[: number + 1].count(method) for number, method in enumerate(methods))
    return [m if count == 1 else f"{m}#{count}" for m, count in zip(methods, counts, strict=True)]
