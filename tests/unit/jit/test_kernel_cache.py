"""Results must not depend on which kernels were compiled, which were loaded, or in what order.

A process compiles or loads a kernel only once, so the long tests run this file as a program.
"""

import os
import subprocess
import sys
from dataclasses import replace
from pathlib import Path
from unittest import mock

import numba
import numpy as np
import pytest

import demultiple
from demultiple import jit
from demultiple.jobs.synth import synth
from demultiple.methods import method_names
from support import SMALL_LINE, flow_of, snapshot


@pytest.fixture
def empty_cache(tmp_path, monkeypatch):
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path))


def total(values):
    return values.sum()


@pytest.mark.usefixtures("empty_cache")
def test_a_change_in_how_kernels_are_compiled_outdates_the_cache(monkeypatch):
    def is_loaded():
        kernel = jit.kernel(total)
        assert kernel(np.ones(3)) == 3
        return bool(kernel.stats.cache_hits)

    assert not is_loaded()
    assert is_loaded()
    monkeypatch.setattr(jit.cache, "_RECIPE", "another")
    assert not is_loaded()


def test_a_function_without_a_source_file_is_compiled_and_moves_no_cache():
    typed, folder = eval("lambda number: 2 * number"), numba.config.CACHE_DIR
    assert jit.loops(typed)(3) == 6
    assert folder == numba.config.CACHE_DIR


@pytest.mark.long
def test_every_method_gives_the_same_bits_from_any_cache(tmp_path):
    cache, names = tmp_path / "cache", method_names()

    def results(label, order):
        environment = os.environ | {"NUMBA_CACHE_DIR": str(cache)}
        subprocess.run(
            [sys.executable, __file__, tmp_path / label, *order], env=environment, check=True
        )
        return {
            (name, variable): array.values.tobytes()
            for name in names
            for variable, array in demultiple.open_result(tmp_path / label / name).variables.items()
        }

    def differing(found):
        return [key for key in compiled if found[key] != compiled[key]]

    compiled = results("compiled", names)
    filled = snapshot(cache)
    assert differing(results("loaded", names[::-1])) == []
    assert snapshot(cache) == filled, "some kernel was compiled again"

    files = sorted(cache.rglob("*.kernel"))  # one for each kernel and signature
    assert len(files) > 40
    for file in files[::2]:
        file.unlink()
    assert differing(results("partly-loaded", names[::-1])) == []


def run_methods(folder, names):
    """One worker keeps the order of the kernels. Picking the velocities brings in more of them."""
    folder.mkdir()
    line = synth(replace(SMALL_LINE, cmps=6, irregular=True), folder / "line.sgy")
    for name in names:
        velocity = "auto" if name == "hampson" else line.picks
        flow = flow_of(name, model=line.primaries) if name == "subtract" else flow_of(name)
        done = demultiple.run(line.gathers, folder / name, velocity=velocity, flow=flow, workers=1)
        assert not done.cmps_failed, name


if __name__ == "__main__":
    with mock.patch("demultiple.runs.folder.write_report"):  # slow, and no part of the results
        run_methods(Path(sys.argv[1]), sys.argv[2:])
