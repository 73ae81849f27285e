"""Measures speed and memory, and writes the tables of docs/performance.md.

    python benchmarks/speed.py [PART...]

It needs Linux, an idle machine, and 10 GB in the temporary folder.
"""

import os
import platform
import re
import sys
import tempfile
from dataclasses import replace
from pathlib import Path

import kernels
import planning
from kernels import REFERENCE
from pages import publish, table
from surveys import Surveys, import_seconds
from timing import TIMES_BASELINE, baseline_seconds

PAGE = "performance.md"
GIB = 2**30


def over_baseline(measure):
    """The baseline is taken before and after, since a shared machine's speed drifts."""
    before, seconds = baseline_seconds(), measure()
    return seconds / min(before, baseline_seconds())


def gathers(_):
    def method(name, line=REFERENCE, **options):
        return over_baseline(lambda: kernels.method_seconds(name, line, **options))

    own = replace(REFERENCE, irregular=True)
    rows = [
        ("`hampson`, offsets shared by many CMPs", method("hampson")),
        ("`hybrid`, offsets shared by many CMPs", method("hybrid")),
        ("`hampson`, each CMP lacking 3 traces", method("hampson", lacking=3)),
        ("`hampson`, each CMP with its own offsets", method("hampson", own)),
        ("NMO and its inverse", over_baseline(kernels.nmo_seconds)),
    ]
    baseline = baseline_seconds()
    anew, kept = kernels.numpy_seconds()
    rivals = [("numpy, a solve for each frequency", anew), ("numpy, its matrices kept", kept)]
    for seconds, operator, iterations in kernels.pylops_seconds():
        rivals.append((f"PyLops {operator}, {iterations} CGLS steps", seconds))
    rows += [(work, seconds / baseline) for work, seconds in rivals]
    rows = [(work, f"{ratio:,.{1 if ratio < 100 else 0}f}") for work, ratio in rows]
    processor = re.search(r"model name\s*: (.*)", Path("/proc/cpuinfo").read_text())
    machine = (
        f"Measured on {os.cpu_count()} cores of {processor[1] if processor else 'one CPU'} with "
        f"Python {platform.python_version()}, where the bare FFT and matrix product took "
        f"{1e3 * baseline:.2f} ms."
    )
    header = ("In memory, one core", f"Cost of a CMP, {TIMES_BASELINE}")
    publish(PAGE, "gathers", f"{table(header, rows)}\n\n{machine}")


def lanes(_):
    ours, blas, alike, real = kernels.product_seconds()
    our_fft, scipys = kernels.fft_seconds()
    rows = [
        ("Matrix products", "BLAS, all gathers at once", f"{blas / ours:.2f}"),
        ("Matrix products", "The same with our real matrices", f"{real / ours:.2f}"),
        ("Matrix products", "BLAS, gather by gather", f"{alike / ours:.2f}"),
        ("FFT there and back", "scipy", f"{scipys / our_fft:.2f}"),
    ]
    publish(PAGE, "lanes", table(("Our kernel", "Library", "The library's time over ours"), rows))


def surveys(folder):
    lines, two = Surveys(folder), ("--workers", 2)
    start = lines.run(cmps=1, repeats=4).seconds
    baseline = baseline_seconds()
    long = lines.run(*two, cmps=4000, repeats=2)
    irregular, alone = (lines.run("--workers", n, cmps=4000, irregular=True) for n in (2, 1))
    baseline = min(baseline, baseline_seconds())
    in_order, shuffled = (lines.ingest(4000, shuffled).seconds for shuffled in (False, True))
    compiling, start_up = lines.first_run_seconds(), import_seconds()
    again, shared = lines.rerun_seconds(4000), long.seconds / 4000 / baseline
    rows = [
        (f"A CMP of 4000 that share their offsets, {TIMES_BASELINE}", shared),
        ("The same, each with its own offsets", irregular.seconds / 4000 / baseline),
        ("Speed-up of that run from its second worker", alone.seconds / irregular.seconds),
        ("Time to ingest 4000 shuffled CMPs, divided by that for sorted ones", shuffled / in_order),
        ("Start-up of Python with the libraries, s", start_up),
        ("A run of one gather, times that start-up", start / start_up),
        ("The same on a new install, which compiles", compiling / start_up),
        ("4000 CMPs again with nothing changed, times that start-up", again / start_up),
    ]
    rows = [(work, f"{value:.3g}") for work, value in rows]
    publish(PAGE, "surveys", table(("`demultiple run`, two workers", "Measured"), rows))

    gather_bytes = REFERENCE.fold * (240 + 4 * REFERENCE.samples)
    cmps = 10e12 / gather_bytes
    rows = []
    for geometry, cost, count in (("shared", long, 4000), ("each its own", irregular, 4000)):
        core_hours = 2 * (cost.seconds - start) / count * cmps / 3600
        for cores in (64, 2000):
            minutes = 60 * core_hours / cores
            figures = (core_hours, cores, minutes, 50e3 / (60 * minutes))
            rows.append((geometry, *(f"{figure:,.0f}" for figure in figures)))
    header = ("Offsets", "Core-hours", "Cores", "Minutes", "Storage throughput needed, GB/s")
    publish(PAGE, "ten-terabytes", table(header, rows))


def sizes(folder):
    lines, rows = Surveys(folder), []
    larger = {
        "As the reference, 200 CMPs": {},
        "Ten times the CMPs": {"cmps": 2000},
        "Ten times the fold": {"fold": 1000, "spacing": REFERENCE.spacing / 10},
        "Ten times the samples": {"samples": 10_000},
    }
    for name, changes in larger.items():
        cost = lines.run("--workers", 2, **{"cmps": 200} | changes)
        rows.append((name, f"{cost.seconds:.1f}", f"{cost.peak_bytes / GIB:.2f}"))
    publish(PAGE, "sizes", table(("The default, two workers", "Seconds", "Peak memory, GiB"), rows))


def scale(folder):
    costs = planning.measure(folder)
    rows = [
        ("Tasks, and files in the fullest folder", f"{costs.tasks:,}"),
        ("CMPs in a task", f"{costs.task_cmps:,}"),
        (
            "Sorting and fingerprinting the CMPs, and starting a store",
            f"{costs.planning_seconds:.0f} s",
        ),
        ("Tasks made, sent, answered and recorded each second", f"{costs.rate:.0f}"),
        ("One core's time for a task of the default flow", f"{costs.task_seconds:.1f} s"),
        (
            "Cores that one client keeps busy: the product of those two",
            f"{round(costs.rate * costs.task_seconds, -2):,.0f}",
        ),
        (
            f"Scheduler's memory after {planning.SENT:,} tasks",
            f"{costs.scheduler_bytes / 2**20:.0f} MiB",
        ),
    ]
    publish(
        PAGE,
        "scale",
        table((f"10 TB, or {planning.CMPS / 1e6:.1f} million CMPs", "Measured"), rows),
    )


PARTS = {part.__name__: part for part in (gathers, lanes, surveys, sizes, scale)}

if __name__ == "__main__":
    for name in sys.argv[1:] or PARTS:
        with tempfile.TemporaryDirectory() as scratch:
            PARTS[name](scratch)
