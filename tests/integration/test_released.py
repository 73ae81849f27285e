"""Programs and scripts that were written against any release keep working.

A later release may add what is optional, and may turn a setting's default into `auto`. It may drop
nothing and reorder nothing.
"""

import inspect
import json
import subprocess
import sys
from importlib import import_module

import pytest

import demultiple
import interface
from demultiple.methods import method_named
from demultiple.moved import MOVED
from interface import REQUIRED
from support import ROOT

RELEASES = {
    file.stem: json.loads(file.read_text())
    for file in sorted((ROOT / "tests/stored").glob("interface-*.json"))
}
LISTED = interface.listed()
# These always needed an import of their own.
LOADED_ON_DEMAND = tuple(
    f"demultiple.{start}"
    for start in ("files.drafts", "files.web", "formats.writer", "jit.vectors", "viewer.")
)
pytestmark = pytest.mark.filterwarnings("ignore:demultiple.* has moved:DeprecationWarning")


def each_released(kind):
    """Pairs of a name and its description, from every release."""
    return [
        pytest.param(name, described, id=f"{release} {name}")
        for release, recorded in RELEASES.items()
        for name, described in recorded[kind].items()
    ]


def assert_kept(released, present, free_default=None):
    """Of entries that start with a name and end in its default."""
    old, new = (dict(entry.split(" ", 1) for entry in entries) for entries in (released, present))
    assert [name for name in new if name in old] == list(old)
    for name, form in new.items():
        if name not in old:
            assert not form.endswith(REQUIRED), f"{name} is new, and needs a default"
        elif old[name].endswith(REQUIRED):
            assert form.startswith(old[name].removesuffix(REQUIRED)), name
        else:
            assert form in (old[name], free_default), name


def assert_same_calls_work(released, present):
    assert_kept(released, present)
    by_place = [entry.split()[0] for entry in released if "positional" in entry.split()[1]]
    assert [entry.split()[0] for entry in present[: len(by_place)]] == by_place


def in_a_new_process(code):
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return done.stdout


@pytest.mark.parametrize(("path", "released"), each_released("names"))
def test_a_name_keeps_its_places_arguments_and_members(path, released):
    module, _, name = path.rpartition(".")
    thing = getattr(import_module(module), name)
    assert getattr(import_module(released["defined_in"]), name) is thing
    assert name in LISTED[module]
    present = interface.describe(thing)
    if "arguments" in released:
        assert_same_calls_work(released["arguments"], present["arguments"])
    if "settings" in released:
        assert_kept(released["settings"], present["settings"], "null")
    assert set(released.get("members", ())) <= set(present.get("members", ()))
    for member, arguments in released.get("members", {}).items():
        if arguments is None:
            assert present["members"][member] is None, f"{member} has become a method"
        else:
            assert_same_calls_work(arguments, present["members"][member])


@pytest.mark.parametrize(("method", "released"), each_released("methods"))
def test_a_method_keeps_its_settings(method, released):
    assert_kept(released, interface.settings(method_named(method)), "null")


@pytest.mark.parametrize(("command", "released"), each_released("commands"))
def test_a_command_keeps_its_flags(command, released):
    present = interface.commands()[command]
    for flag, old in released.items():
        new = present[flag]
        for key in ("values", "repeats", "default"):
            assert new[key] == old[key], flag
        assert old["required"] or not new["required"], flag
        assert not new["choices"] or set() < set(old["choices"]) <= set(new["choices"]), flag
    assert not [flag for flag in present.keys() - released.keys() if present[flag]["required"]]


@pytest.mark.parametrize(
    "present",
    [
        ["a positional_or_keyword 1"],
        ["b positional_or_keyword 2", "a positional_or_keyword 1"],
        ["a positional_or_keyword 1", "new positional_or_keyword 0", "b positional_or_keyword 2"],
        ["a positional_or_keyword 1", "b keyword_only 2"],
        ["a positional_or_keyword 1", "b positional_or_keyword 3"],
        ["a positional_or_keyword 1", "b positional_or_keyword 2", f"c keyword_only {REQUIRED}"],
    ],
)
def test_a_breaking_change_would_be_noticed(present):
    with pytest.raises(AssertionError):
        assert_same_calls_work(interface.arguments(lambda a=1, b=2: None), present)


def test_released_modules_are_attributes_of_their_packages():
    paths = [f"demultiple.{module}" for module in MOVED]
    paths += (ROOT / "tests/stored/modules-2.txt").read_text().split()
    for path, released in (case.values for case in each_released("names")):
        paths += [path, f"{released['defined_in']}.{path.rpartition('.')[2]}"]
    lines = [f"import {path}" if path.startswith(LOADED_ON_DEMAND) else path for path in paths]
    in_a_new_process("\n".join(["import demultiple", *lines]))


def test_a_moved_module_warns_the_program_and_names_its_new_place():
    code = "from demultiple.transforms.robust.holding_back import Doubts; print(Doubts().leakage)"
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    assert done.stdout == "0.0\n"
    assert done.stderr.startswith("<string>:1: DeprecationWarning")
    assert "moved to demultiple.transforms.robust.protection; Doubts is now" in done.stderr


def test_jobs_stay_functions_whatever_is_imported():
    for name in ("export", "info", "ingest", "probe", "report", "reprocess", "run"):
        import_module(f"demultiple.jobs.{name}")
        assert inspect.isfunction(getattr(demultiple, name))
    assert not hasattr(demultiple, "no_such_name")


def test_help_loads_no_heavy_library():
    loaded = in_a_new_process(
        "import atexit, sys; from demultiple.cli import main\n"
        "atexit.register(lambda: print(*sys.modules)); main(['--help'])"
    ).split()
    assert "demultiple.cli.parser" in loaded
    assert not {"numpy", "dask", "numba", "zarr"} & set(loaded)
