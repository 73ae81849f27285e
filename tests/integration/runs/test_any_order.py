"""Whatever is done to a survey and its folder, in any order, ends as a fresh run or is refused."""

import contextlib
import os
import re
import shutil
import tempfile
from pathlib import Path

import numpy as np
import pytest
from hypothesis import settings
from hypothesis import strategies as st
from hypothesis.stateful import (
    RuleBasedStateMachine,
    initialize,
    invariant,
    precondition,
    rule,
    run_state_machine_as_test,
)

import demultiple
from demultiple import InputError, RunError, VelocityField, VelocityFunction
from demultiple.store.blocks import Blocks
from growing import assert_as_fresh, run
from steps import NextCmp, TimeGain
from support import read_segy, save

FLOWS = (["hampson"], ["groundroll-lowcut"], [TimeGain(), "fk"], [TimeGain(power=1), NextCmp()])
PARTS = (None, None, "4:14", "90:99")
REFUSALS = "another survey|no longer among the input|would replace it|90:99|4:14"
some_cmps = st.lists(st.integers(1, 24), min_size=1, max_size=8, unique=True)


class Folder(RuleBasedStateMachine):
    """`last` has the primaries of the last run that finished, as they export."""

    @initialize()
    def start(self):
        self.folder, self.outside = tempfile.mkdtemp(), os.getcwd()
        os.chdir(self.folder)
        self.files, self.made, self.readers, self.last = [], 0, [], None
        self.options = {"methods": FLOWS[0], "chunk_cmps": 4}
        self.add(list(range(6, 18)), 0)
        self.rerun(None)

    def teardown(self):
        if hasattr(self, "folder"):
            os.chdir(self.outside)
            shutil.rmtree(self.folder)

    def write(self, name, cmps):
        self.made += 1
        cdp, slot = (grid.ravel() for grid in np.meshgrid(cmps, range(7), indexing="ij"))
        samples = np.random.default_rng(self.made).standard_normal((len(cdp), 64), np.float32)
        return save(name, samples, cdp=cdp, offset=100 * (slot + 1) + self.made)

    @rule(cmps=some_cmps, place=st.integers(0, 3))
    def add(self, cmps, place):
        self.files.insert(place, self.write(f"{self.made}.sgy", cmps))

    @precondition(lambda self: len(self.files) > 1)
    @rule(which=st.integers(0, 3))
    def drop(self, which):
        del self.files[which % len(self.files)]

    @rule(which=st.integers(0, 3), cmps=some_cmps)
    def replace(self, which, cmps):
        self.write(self.files[which % len(self.files)], cmps)

    @rule(which=st.integers(0, 3))
    def rename(self, which):
        which %= len(self.files)
        self.files[which] = shutil.move(self.files[which], f"{self.files[which]}.sgy")

    @rule(cmp=st.integers(2, 24), speed=st.integers(1800, 2400))
    def pick(self, cmp, speed):
        functions = [
            VelocityFunction([0.1, 0.2], [1500, v], n) for n, v in ((1, 2000), (cmp, speed))
        ]
        self.options["velocity"] = VelocityField(functions)

    @rule(flow=st.sampled_from(FLOWS))
    def choose(self, flow):
        self.options["methods"] = flow

    @rule()
    def open_lazily(self):
        result = demultiple.open_result("out")
        self.readers.append((result, result.primaries.values))

    @rule(part=st.sampled_from(PARTS))
    def rerun(self, part):
        try:
            run(self.files, cmps=part, **self.options)
        except InputError as refusal:
            if not re.search(REFUSALS, str(refusal)):
                raise
            return
        assert_as_fresh(self.files, cmps=part, **self.options)
        self.last = read_segy(demultiple.export("fresh", "primaries", "fresh.sgy"))

    @rule(part=st.sampled_from(PARTS))
    def rerun_during_an_export(self, part):
        before, load = self.last, Blocks._load

        def paused(blocks, *where):
            if blocks.location.endswith("primaries"):
                patch.undo()
                self.rerun(part)
            return load(blocks, *where)

        with pytest.MonkeyPatch.context() as patch, unless_rewritten():
            patch.setattr(Blocks, "_load", paused)
            exported = demultiple.export("out", "primaries", "paused.sgy", workers=1)
            np.testing.assert_array_equal(read_segy(exported), before)

    @invariant()
    def the_last_result_is_usable_and_no_reader_is_misled(self):
        exported = demultiple.export("out", "primaries", "now.sgy", workers=1)
        np.testing.assert_array_equal(read_segy(exported), self.last)
        assert not list(Path("out").rglob("earlier"))
        for result, primaries in self.readers[-2:]:
            with unless_rewritten():
                np.testing.assert_array_equal(result.primaries.values, primaries)


@contextlib.contextmanager
def unless_rewritten():
    try:
        yield
    except RunError as error:
        if "was rewritten by another job" not in str(error):
            raise


@pytest.mark.long
@pytest.mark.usefixtures("quick_runs")
def test_any_order_of_changes_ends_as_a_fresh_run_or_in_a_refusal():
    run_state_machine_as_test(Folder, settings=settings(max_examples=5, stateful_step_count=14))
