"""Describes what programs and scripts can rely on: names, arguments, flags and settings.

To record a release, run this file in a checkout of it:

    python tests/interface.py > tests/stored/interface-N.json
"""

import argparse
import dataclasses
import inspect
import json
import re
from functools import cached_property
from importlib import import_module
from pathlib import Path

from pydantic import BaseModel

from demultiple.cli.parser import build_parser
from demultiple.methods import method_named, method_names

REQUIRED = "(required)"
PAGE = Path(__file__).parents[1] / "docs" / "api.md"


def arguments(function):
    """Each as "name kind default", in order."""
    return [
        f"{name} {one.kind.name.lower()} {REQUIRED if _is_required(one) else repr(one.default)}"
        for name, one in inspect.signature(function).parameters.items()
    ]


def _is_required(parameter):
    starred = parameter.kind in (parameter.VAR_POSITIONAL, parameter.VAR_KEYWORD)
    return parameter.default is parameter.empty and not starred


def settings(model):
    """Each as "name default", in order. The steps of a flow are given by their names."""

    def default(field):
        value = field.get_default(call_default_factory=True)
        return json.dumps(value, default=lambda step: step.name)

    return [
        f"{name} {REQUIRED if field.is_required() else default(field)}"
        for name, field in model.model_fields.items()
    ]


def members(cls):
    """The public attributes that the package gives a class: a method's arguments, or None."""
    ours = [base for base in cls.__mro__ if base.__module__.startswith("demultiple")]
    names = {name for base in ours for name in vars(base)}
    names = {n for n in names if n[0] != "_" or n in ("__len__", "__getitem__", "__call__")}
    if dataclasses.is_dataclass(cls):
        names |= {field.name for field in dataclasses.fields(cls) if field.name[0] != "_"}

    def described(member):
        is_method = inspect.isroutine(member) and not isinstance(member, cached_property)
        return arguments(member) if is_method else None

    return {name: described(getattr(cls, name, None)) for name in sorted(names - {"model_config"})}


def describe(thing):
    if not inspect.isclass(thing):
        return {"arguments": arguments(thing)} if callable(thing) else {}
    described = {"members": members(thing)}
    if issubclass(thing, BaseModel):
        return described | {"settings": settings(thing)}
    return (
        described if issubclass(thing, Exception) else described | {"arguments": arguments(thing)}
    )


def commands():
    """Each command's flags, and its positional arguments by their places."""

    def of(parser):
        described = {}
        positional = [action for action in parser._actions if not action.option_strings]
        for action in parser._actions:
            for flag in action.option_strings or [f"argument {positional.index(action) + 1}"]:
                described[flag] = {
                    "values": action.nargs,
                    "repeats": isinstance(action, argparse._AppendAction),
                    "required": action.required,
                    "default": action.default,
                    "choices": sorted(action.choices or ()),
                }
        return described

    parser = build_parser()
    (choice,) = (action for action in parser._actions if action.dest == "command")
    return {"demultiple": of(parser)} | {name: of(one) for name, one in choice.choices.items()}


def listed():
    """The names of each module that docs/api.md gives, as public or as kept."""
    found = {}
    for module, names in re.findall(r"(?m)^\| `(demultiple[\w.]*)` \| (.*) \|$", PAGE.read_text()):
        found.setdefault(module, []).extend(re.findall(r"`(\w+)`", names))
    return found


def public_names():
    """Each name's description, with the modules that it can be imported from."""
    found = {}
    for module, names in listed().items():
        for name in names:
            thing = getattr(import_module(module), name)
            home = thing.__module__ if callable(thing) else module
            found[f"{module}.{name}"] = {"defined_in": home} | describe(thing)
    return found


if __name__ == "__main__":
    methods = {name: settings(method_named(name)) for name in method_names()}
    print(
        json.dumps({"names": public_names(), "commands": commands(), "methods": methods}, indent=1)
    )
