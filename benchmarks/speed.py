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
from timing import floor_seconds

PAGE = "performance.md"
GIB = 2**30


def in_floors(measure):
    """The floor is taken before and after, since a shared machine's speed drifts."""
    before, seconds = floor_seconds(), measure()
    return seconds / min(before, floor_seconds())


def gathers(_):
    def method(name, line=REFERENCE, **options):
        return in_floors(lambda: kernels.method_seconds(name, line, **options))

    own = replace(REFERENCE, irregular=True)
    rows = [
        ("`hampson`, offsets shared by many CMPs", method("hampson")),
        ("`hybrid`, offsets shared by many CMPs", method("hybrid")),
        ("`hampson`, each CMP lacking 3 traces", method("hampson", lacking=3)),
        ("`hampson`, each CMP with its own offsets", method("hampson", own)),
        ("NMO and its inverse", in_floors(kernels.nmo_seconds)),
    ]
    floor = floor_seconds()
    anew, kept = kernels.numpy_seconds()
    rivals = [("numpy, a solve for each frequency", anew), ("numpy, its matrices kept", kept)]
    for seconds, operator, iterations in kernels.pylops_seconds():
        rivals.append((f"PyLops {operator}, {iterations} CGLS steps", seconds))
    rows += [(work, seconds / floor) for work, seconds in rivals]
    rows = [(work, f"{floors:,.{1 if floors < 100 else 0}f}") for work, floors in rows]
    processor = re.search(r"model name\s*: (.*)", Path("/proc/cpuinfo").read_text())
    machine = (
        f"Measured on {os.cpu_count()} cores of {processor[1] if processor else 'one CPU'} with "
        f"Python {platform.python_version()}, where a floor was {1e3 * floor:.2f} ms."
    )
    header = ("In memory, one core", "Floors per CMP")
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
    floor = floor_seconds()
    long = lines.run(*two, cmps=4000, repeats=2)
    irregular, alone = (lines.run("--workers", n, cmps=4000, irregular=True) for n in (2, 1))
    floor = min(floor, floor_seconds())
    in_order, shuffled = (lines.ingest(4000, shuffled).seconds for shuffled in (False, True))
    compiling, imports = lines.first_run_seconds(), import_seconds()
    rows = [
        ("4000 CMPs that share their offsets, floors per CMP", long.seconds / 4000 / floor),
        ("The same, each with its own offsets", irregular.seconds / 4000 / floor),
        ("Speed-up of that run from its second worker", alone.seconds / irregular.seconds),
        ("Time to ingest 4000 shuffled CMPs, divided by that for sorted ones", shuffled / in_order),
        ("Importing the libraries, s", imports),
        ("One gather, in imports", start / imports),
        (
            "One gather on a new install, which compiles, in imports",
            compiling / imports,
        ),
        ("4000 CMPs again with nothing changed, in imports", lines.rerun_seconds(4000) / imports),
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
