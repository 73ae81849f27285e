"""Makes steps from what a flow file or a command says of them."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from functools import partial
from typing import Any

from demultiple.errors import InputError
from demultiple.files import storage
from demultiple.files.textfiles import lower_keys
from demultiple.methods import Step, method_named
from demultiple.methods.base.step import with_files_at

Method = str | Step | type[Step]


def chosen_steps(
    steps: Sequence[Step], methods: Iterable[Method]
) -> list[tuple[type[Step], dict[str, Any]]]:
    """The class and the settings of each of `methods`. One that is named has those of `steps`."""
    chosen: list[tuple[type[Step], dict[str, Any]]] = []
    for method in methods:
        if isinstance(method, str):
            name = method.strip().lower()
            own = [step for step in steps if step.label().lower() == name]
            earlier = sum(kind.label().lower() == name for kind, _ in chosen)
            method = own[min(earlier, len(own) - 1)] if own else method_named(name)
        if isinstance(method, Step):
            chosen.append((type(method), dict(method)))
        elif isinstance(method, type) and issubclass(method, Step):
            chosen.append((method, {}))
        else:
            raise InputError(f"a method is a name or a Step, not {str(method)[:80]}")
    return chosen


def with_files_beside(flow_file: str, step: Step) -> Step:
    """`step` with the files that it names taken as relative to the flow's own."""
    beside = partial(storage.beside, flow_file)
    settings = {key: with_files_at(type(step), key, value, beside) for key, value in step}
    return step if settings == dict(step) else type(step)(**settings)


def step_from(entry: Any) -> Step:
    if isinstance(entry, Step):
        return entry
    if isinstance(entry, str):
        entry = {entry: {}}
    if not isinstance(entry, Mapping) or len(entry) != 1:
        raise InputError(
            f"a step is one method with its settings indented below it, not {str(entry)[:80]}"
        )
    ((name, settings),) = entry.items()
    return made(method_named(str(name).strip().lower()), settings)


def made(method: type[Step], settings: Any) -> Step:
    values = lower_keys(settings, f"the settings of {method.name}")
    return method(**{key: None if value == "auto" else value for key, value in values.items()})
