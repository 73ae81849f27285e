"""Makes the list of public names in api.md, and Sphinx's pages for them, from the `__all__`s.

Sphinx loads this as an extension. Run it as a script to bring the list in api.md up to date.
"""

import inspect
import json
import re
from importlib import import_module
from pathlib import Path

from pydantic import BaseModel

import demultiple
from demultiple.methods import method_named, method_names

MODULES = [
    "demultiple",
    "demultiple.methods",
    "demultiple.methods.groundroll",
    "demultiple.transforms",
    "demultiple.velocity",
    "demultiple.synthetic",
    "demultiple.synthetic.troubles",
    "demultiple.plots",
    "demultiple.files.storage",
]
PAGE = Path(__file__).with_name("api.md")
_LIST = re.compile(r"(?<=<!-- names -->\n).*(?=<!-- /names -->)", re.S)


def public_names(module):
    return sorted(import_module(module).__all__, key=str.lower)


def shows_members(cls):
    """A ready method, such as `Hybrid`, is used through its settings. The rest is its machinery."""
    return cls not in map(method_named, method_names())


def with_present_names(page):
    """The text of api.md with a row for each module, as GitHub shows it."""
    rows = ["| Module | Names |", "| --- | --- |"]
    for module in MODULES:
        rows.append(f"| `{module}` | {', '.join(f'`{name}`' for name in public_names(module))} |")
    return _LIST.sub("\n".join(rows) + "\n", page)


def setup(app):
    app.connect("builder-inited", _write_pages)
    app.connect("source-read", _link_names)
    app.connect("autodoc-process-docstring", _add_settings, priority=400)  # before napoleon
    app.connect("autodoc-process-signature", _shorten_signature)


def _link_names(app, document, source):
    """In the built manual each name of the list has its summary, and links to its entry."""
    if document != PAGE.stem:
        return
    lines = []
    for module in MODULES:
        lines += [f".. rubric:: :mod:`{module}`", "", f".. currentmodule:: {module}", ""]
        lines += [".. autosummary::", "   :signatures: none", ""]
        lines += [f"   {name}" for name in public_names(module) if _has_docstring(module, name)]
        values = [f"`{name}`" for name in public_names(module) if not _has_docstring(module, name)]
        lines += ["", f"Also {', '.join(values)}." if values else "", ""]
    lines += ["The settings of every method are in :doc:`reference/settings`.", ""]
    lines += [".. toctree::", "   :hidden:", ""]
    lines += [f"   reference/{page}" for page in (*MODULES, "settings")]
    source[0] = _LIST.sub("\n".join(["```{eval-rst}", *lines, "```\n"]), source[0])


def _has_docstring(module, name):
    thing = getattr(import_module(module), name)
    return inspect.isclass(thing) or inspect.isfunction(thing)


def _write_pages(app):
    folder = Path(app.srcdir, "reference")
    folder.mkdir(exist_ok=True)
    pages = {module: _module_page(module) for module in MODULES} | {"settings": _settings_page()}
    for name, lines in pages.items():
        (folder / f"{name}.rst").write_text("\n".join(lines))


def _module_page(module):
    lines = [*_heading(module, "="), f".. automodule:: {module}", ""]
    for name in public_names(module):
        thing = getattr(import_module(module), name)
        if module != "demultiple" and name in demultiple.__all__:
            lines += [f".. py:class:: {name}", "   :no-index:", "", f"   See `demultiple.{name}`."]
        elif inspect.isclass(thing):
            lines += [f".. autoclass:: {name}", "   :show-inheritance:"]
            if shows_members(thing):
                lines += ["   :members:", "   :exclude-members: model_config, model_post_init"]
        elif inspect.isfunction(thing):
            lines += [f".. autofunction:: {name}"]
        else:  # The module's docstring says what it is.
            lines += [f".. py:data:: {name}"]
        lines += [""]
    return lines


def _settings_page():
    lines = _heading("Settings of the methods", "=")
    lines += ["``demultiple methods METHOD`` prints the same. Flows write None as ``auto``.", ""]
    for name in method_names():
        method = method_named(name)
        lines += _heading(name, "-")
        lines += [f".. autoclass:: {method.__module__}.{method.__name__}", "   :no-index:", ""]
    return lines


def _heading(text, underline):
    return [text, underline * len(text), ""]


def _add_settings(app, kind, name, thing, options, lines):
    """Lists the fields of a pydantic class, which has their descriptions and defaults."""
    if not _has_settings(thing) or not thing.model_fields:
        return
    settings = ["", ".. rubric:: Settings", ""]
    for key, field in thing.model_fields.items():
        settings += [f"``{key}``{_default(field)}", f"   {_escaped(field.description or '')}"]
    sections = [index - 1 for index, line in enumerate(lines) if re.fullmatch("---+", line)]
    at = min(sections, default=len(lines))
    lines[at:at] = [*settings, ""]


def _default(field):
    if field.is_required():
        return ", required"
    value = field.get_default(call_default_factory=True)
    text = json.dumps(value, default=lambda step: step.name)
    return f" = ``{'None' if value is None else text}``"


def _escaped(text):
    return re.sub(r"([*|_\\])", r"\\\1", text) if "`" not in text else text


def _shorten_signature(app, kind, name, thing, options, signature, returns):
    return ("(**settings)", None) if _has_settings(thing) else None


def _has_settings(thing):
    return inspect.isclass(thing) and issubclass(thing, BaseModel)


if __name__ == "__main__":
    PAGE.write_text(with_present_names(PAGE.read_text()))
