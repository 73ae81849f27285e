"""Kernels use vector instructions here, and give the same results where those cannot be had."""

import os
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from demultiple import Flow
from demultiple.jit import lanes
from support import SMALL_LINE, decibels


def primaries():
    """By cached matrices, and by Levinson recursion."""
    models = (replace(SMALL_LINE, cmps=16, irregular=own).model() for own in (False, True))
    return np.array([Flow().apply(m.gathers, m.velocity).primaries for m in models])


def apart(statement, folder):
    """Save the primaries from a new process that begins with `statement`. Returns its warnings."""
    work = f"import numpy, test_lanes; numpy.save('{folder}/primaries.npy', test_lanes.primaries())"
    return subprocess.run(
        [sys.executable, "-c", f"{statement}; {work}"],
        capture_output=True,
        text=True,
        check=True,
        env=os.environ | {"NUMBA_CACHE_DIR": str(folder)},
        cwd=Path(__file__).parent,
    ).stderr


def test_this_numba_compiles_the_vector_instructions():
    assert lanes._vectors() is not None


@pytest.mark.long
def test_the_plain_form_gives_the_same_primaries(tmp_path):
    as_if_renamed = "from llvmlite import ir; del ir.IRBuilder.shuffle_vector"
    assert apart(as_if_renamed, tmp_path).count("cannot compile our vector instructions") == 1
    assert decibels(primaries(), np.load(tmp_path / "primaries.npy")) > 80


@pytest.mark.long
def test_the_blocks_of_other_processors_give_the_same_primaries(tmp_path):
    other = 16 if lanes.BLOCK == 8 else 8
    assert not apart(f"from demultiple.jit import sizes; sizes.BLOCK = {other}", tmp_path)
    own = primaries()
    np.testing.assert_allclose(np.load(tmp_path / "primaries.npy"), own, atol=1e-5 * own.max())
