"""A flow as a form to fill in, and the flow that an entry makes."""

from __future__ import annotations

import json
from typing import Any

from demultiple.files.textfiles import parse_yaml
from demultiple.flow import Flow
from demultiple.flows import ready_flows
from demultiple.methods import Step, method_names
from demultiple.methods.base.gate import LIMITS
from demultiple.settings import Settings

AS_RUN, OWN = "as it was run", -1  # OWN stands for the flow itself, in place of a step's number.
_FIRST = ("reject_ms", "pass_ms", "max_moveout_ms", "water_bottom_s")
_MAIN = 4


def choices() -> dict[str, list[str]]:
    flows = [f"flow {name}" for name in ready_flows()]
    return {"This run": [AS_RUN], "Methods": method_names(), "Ready flows": flows}


def chosen(flow: Flow, asked: Flow, choice: str) -> Flow:
    """`flow` with the steps of one of the `choices`. `asked` is the flow of the run."""
    if choice == AS_RUN:
        return asked
    if choice.startswith("flow "):
        ready = Flow.load(choice.removeprefix("flow "))
        return Flow.from_dict(flow.to_dict(defaults=False) | ready.to_dict(defaults=False))
    return flow.overridden([choice])


def with_setting(flow: Flow, step: int, key: str, text: str) -> Flow:
    """An empty `text` gives the setting its default."""
    described = flow.to_dict(defaults=False)
    settings = described if step == OWN else described["steps"][step][flow.steps[step].name]
    settings.pop(key, None)
    if text.strip():
        settings[key] = parse_yaml(text, key)
    return Flow.from_dict(described)


def form(flow: Flow, resolved: Flow) -> list[dict[str, Any]]:
    """A section for each step and one for the flow, each with its `main` and `more` entries."""
    sections = []
    for number, (step, used) in enumerate(zip(flow.steps, resolved.steps, strict=True)):
        # A method's own settings come after those that it inherits.
        fields = list(type(step).model_fields)
        declared = (vars(kind).get("__annotations__", ()) for kind in type(step).__mro__)
        own = next(filter(None, ([key for key in keys if key in fields] for keys in declared)), [])
        rest = sorted(fields, key=lambda key: key in Step.model_fields)
        keys = [key for key in dict.fromkeys([*_FIRST, *own, *rest]) if key in fields]
        entries = _entries(step, used, keys)
        main, more = entries[:_MAIN], entries[_MAIN:]
        sections.append({"step": number, "title": step.name, "main": main, "more": more})
    entries = _entries(flow, flow, [key for key in Flow.model_fields if key != "steps"])
    return [*sections, {"step": OWN, "title": "mutes and safeguards", "main": [], "more": entries}]


def _entries(given: Settings, used: Settings, keys: list[str]) -> list[dict[str, str]]:
    values = given.model_dump(mode="json", include=set(keys), exclude_defaults=True)
    found, fields = used.model_dump(mode="json", include=set(keys)), type(given).model_fields
    entries = []
    for key in keys:
        if fields[key].default is not None:
            default = _typed(fields[key].default)
        elif isinstance(given, Flow) or key in LIMITS:
            default = "none"
        else:
            default = "auto" if found.get(key) is None else f"auto: {_typed(found[key])}"
        value = _typed(values[key]) if key in values else ""
        entries.append(
            {"key": key, "value": value, "default": default, "help": fields[key].description or ""}
        )
    return entries


def _typed(value: Any) -> str:
    if isinstance(value, float):
        return f"{value:.10g}"
    return value if isinstance(value, str) else json.dumps(value)
