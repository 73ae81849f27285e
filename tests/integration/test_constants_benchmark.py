"""The trials of constants are worth something only if a scaled constant reaches all its uses."""

import subprocess
import sys
from pathlib import Path

import pytest

BENCHMARKS = Path(__file__).parents[2] / "benchmarks"
TRIALS = """
import numpy as np
from constants import varied

def default():
    from demultiple.methods import Hybrid
    return Hybrid().tolerance_percent

def deconvolved():
    from demultiple.transforms.harlan import signal_density
    amplitudes = np.arange(-10.0, 11)
    return signal_density(np.exp(-np.abs(amplitudes) / 3), np.exp(-amplitudes**2))

assert varied("transforms.harlan.TOLERANCE_PERCENT", 2, default) == 2 * default()

usual = deconvolved()
assert not np.allclose(varied("transforms.harlan._DECONVOLUTION_STEPS", 0.1, deconvolved), usual)
assert np.array_equal(varied("transforms.harlan.TOLERANCE_PERCENT", 2, deconvolved), usual)
"""


@pytest.mark.long
def test_a_scaled_constant_reaches_field_defaults_and_compiled_kernels():
    subprocess.run([sys.executable, "-c", TRIALS], cwd=BENCHMARKS, check=True)
