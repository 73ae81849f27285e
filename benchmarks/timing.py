"""The baseline that costs are compared with, and ways to time functions and commands."""

import os
import subprocess
import time
from dataclasses import dataclass

import numpy as np
import scipy.fft
from threadpoolctl import threadpool_limits

TIMES_BASELINE = "times a bare FFT and matrix product"


def best_seconds(work, repeats=7):
    """The fastest of several calls on one core, after one that fills the caches."""
    spans = []
    with threadpool_limits(1):
        for _ in range(repeats + 1):
            started = time.perf_counter()
            work()
            spans.append(time.perf_counter() - started)
    return min(spans[1:])


def baseline_seconds():
    """The time of the work that no least-squares Radon filter can avoid, for a gather of 100 traces
    by 1000 samples up to 80 Hz. That work is an FFT of 1152 samples there and back, and a product
    with a 100 by 100 complex matrix at each of 368 frequencies. It is timed on 32 gathers at
    once."""
    random = np.random.default_rng(1)
    gathers = random.random((32, 100, 1000), np.float32)
    matrices, columns = (
        random.random((368, 100, 2 * width), np.float32).view(np.complex64) for width in (100, 32)
    )

    def least_work():
        spectra = scipy.fft.rfft(gathers, n=1152)
        scipy.fft.irfft(spectra, n=1152)
        matrices @ columns

    return best_seconds(least_work, 9) / len(gathers)


@dataclass(frozen=True)
class Cost:
    seconds: float
    peak_bytes: int


def command_cost(*command):
    """Wall time and peak resident memory of a process, started with no writes pending."""
    os.sync()
    started = time.perf_counter()
    # As in any install, Python keeps the bytecode of our modules.
    usual = {name: value for name, value in os.environ.items() if name != "PYTHONDONTWRITEBYTECODE"}
    process = subprocess.Popen(list(map(str, command)), stdout=subprocess.DEVNULL, env=usual)
    peak = 0
    # The peak is read from /proc, since the figure of wait4 starts from this process's own peak.
    while process.poll() is None:
        with open(f"/proc/{process.pid}/status") as status:
            marks = [int(line.split()[1]) for line in status if line.startswith("VmHWM")]
        peak = max([peak, *marks])
        time.sleep(0.01)
    if process.returncode:
        raise SystemExit(f"{command} exited with {process.returncode}")
    return Cost(time.perf_counter() - started, 1024 * peak)
