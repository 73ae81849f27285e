"""A fingerprint changes with the code, wherever that is defined."""

import shutil

import pytest

from demultiple import source_code
from demultiple.digests import digest
from demultiple.methods.base.identity import identity

CELL = """
import functools, threading
import numpy as np
from demultiple.methods import Conditioner

FACTOR, TAPER, LOCK, UNUSED = 2, np.ones(5000), threading.Lock(), 1

@functools.cache
def ramp(count):
    return np.arange(count) ** 1 if count else ramp(1)

class Mine(Conditioner):
    name = "mine"

    @property
    def shift(self):
        return 0

    def condition(self, gather):
        with LOCK:
            super().resolve(None)
            return [FACTOR * TAPER[2500] * t * ramp(len(t)) + self.shift for t in gather.traces]
"""


def fingerprint(cell):
    notebook = {"__name__": "__main__"}
    exec(cell, notebook)
    return digest(identity(notebook["Mine"]()))


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("= 2,", "= 3,"),
        ("** 1", "** 2"),
        ("return 0", "return 1"),
        ("+ self.shift", "- self.shift"),
        ("np.ones(5000)", "1.0 + (np.arange(5000) == 2500)"),
    ],
)
def test_a_notebooks_step_goes_by_all_that_its_code_names(old, new):
    assert old in CELL
    assert fingerprint(CELL.replace(old, new)) != fingerprint(CELL)


def test_the_same_cell_run_again_is_the_same_step():
    assert fingerprint("\n\n# A comment\n" + CELL.replace("), 1", "), 7")) == fingerprint(CELL)


@pytest.mark.parametrize(
    ("module", "changes"),
    [
        ("transforms/moveout/nmo.py", {"processing_code", "all_code"}),
        ("methods/srme/line.py", {"processing_code", "all_code"}),
        ("a_new_module.py", {"processing_code", "all_code"}),
        ("formats/samples.py", {"reading_code", "all_code"}),
        ("reporting/templates/run.html", {"all_code"}),
        ("cli/parser.py", {"all_code"}),
    ],
)
def test_our_own_code_counts_where_it_decides_something(module, changes, tmp_path, monkeypatch):
    def digests():
        names = ("reading_code", "processing_code", "all_code")
        return {(name, getattr(source_code, name).__wrapped__()) for name in names}

    before, package = digests(), tmp_path / "package"
    shutil.copytree(source_code._PACKAGE, package, ignore=shutil.ignore_patterns("__pycache__"))
    monkeypatch.setattr(source_code, "_PACKAGE", package)
    monkeypatch.setattr(source_code, "_modules", source_code._modules.__wrapped__)
    assert digests() == before
    with (package / module).open("a") as file:
        file.write("CHANGED = 1\n")
    assert {name for name, _ in digests() - before} == changes
