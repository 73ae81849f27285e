"""docs/api.md lists what is public, and the reference describes all of it."""

import inspect
import re
from importlib import import_module
from pathlib import Path
from types import FunctionType, MethodType
from typing import Protocol

from pydantic import BaseModel

import demultiple
import public_api
from demultiple.methods import method_named, method_names

SECTION = re.compile(r"(?ms)^(?:Parameters|Attributes)\n-+\n(.*?)(?=^[\w ]+\n-+$|\Z)")
ENTRY = re.compile(r"(?m)^([\w*][\w*, ]*?)(?: :.*)?\n +\S")


def public_things():
    """Each function, class and method by its name, followed by all that it inherits from."""
    found = {}
    for module in public_api.MODULES:
        for name in public_api.public_names(module):
            thing = getattr(import_module(module), name)
            if inspect.isfunction(thing):
                found[f"{module}.{name}"] = [thing]
            elif inspect.isclass(thing):
                found[f"{module}.{name}"] = thing.__mro__
                found |= {f"{module}.{name}.{own}": all_ for own, all_ in methods_of(thing).items()}
    return found | {name: [method_named(name)] for name in method_names()}


def methods_of(cls):
    """Those that the reference shows, each followed by those that it overrides."""
    return {
        name: [getattr(base, name) for base in cls.__mro__ if name in vars(base)]
        for name in (vars(cls) if public_api.shows_members(cls) else ())
        if not name.startswith(("_", "model_"))
        and isinstance(getattr(cls, name), FunctionType | MethodType)
    }


def undocumented(thing, *bases):
    """The parameters that no numpydoc section lists, in its docstring or in those of `bases`."""
    if inspect.isclass(thing) and issubclass(thing, BaseModel):
        return [name for name, field in thing.model_fields.items() if not field.description]
    if inspect.isclass(thing) and (issubclass(thing, Exception) or Protocol in thing.__bases__):
        return []  # These have no parameters of their own.
    listed = {"self"}
    for text in filter(None, map(inspect.getdoc, (thing, *bases))):
        for section in SECTION.findall(text):
            for names in ENTRY.findall(section):
                listed |= {name.strip(" *") for name in names.split(",")}
    return [name for name in inspect.signature(thing).parameters if name not in listed]


def test_the_page_lists_every_name_of_every_all():
    page = public_api.PAGE.read_text()
    assert page == public_api.with_present_names(page), "run `python docs/public_api.py`"


def test_no_module_has_an_all_that_the_page_leaves_out():
    folder = Path(demultiple.__file__).parent
    for file in folder.rglob("*.py"):
        if re.search(r"(?m)^__all__\b", file.read_text()):
            parts = file.relative_to(folder.parent).with_suffix("").parts
            assert ".".join(parts).removesuffix(".__init__") in public_api.MODULES


def test_every_public_parameter_is_documented():
    things = public_things()
    assert "demultiple.Flow.apply" in things
    lacking = [
        f"{name}: {', '.join(some)}"
        for name, each in things.items()
        if (some := undocumented(*each))
    ]
    assert not lacking, "\n".join(lacking)


def test_an_undocumented_parameter_would_be_noticed():
    def function(first, second, third, fourth, **rest):
        """Mentions `third`.

        Parameters
        ----------
        first, second : int
            These are described.
        **rest
            So are these.

        Returns
        -------
        fourth : int
            This is no parameter.
        """

    assert undocumented(function) == ["third", "fourth"]
