"""Adds 32 CMPs to a run of 640 in several ways, and writes the table of docs/growing.md.

    python benchmarks/growth.py

Each grown result is compared bit for bit with a fresh run that has the same profile.
"""

import shutil
import tempfile
from pathlib import Path
from unittest import mock

import numpy as np

import demultiple
from demultiple.jobs.synth import synth
from demultiple.synthetic import MarineLine
from pages import publish, table

OLD, NEW, FOLD, SAMPLES = 640, 32, 24, 300
RUNS = {
    "Picks": {},
    "Picks, irregular offsets": {"irregular": True},
    "`--nmo-applied`": {"velocity": None, "nmo_applied": True},
    "`--velocity auto`": {"velocity": "auto"},
}


def additions():
    """Which (cmp, offset) traces of a longer line each kind of growth adds."""
    row, slot = np.indices((OLD + 3 * NEW, FOLD))
    scattered = np.random.default_rng(0).permutation(np.arange(NEW + 1, OLD + 2 * NEW - 1))
    return {
        "After": row >= OLD + 2 * NEW,
        "Before": row < NEW,
        "Scattered between": np.isin(row, scattered[:NEW]),
        "More traces in scattered CMPs": np.isin(row, scattered[NEW : 2 * NEW]) & (slot % 3 == 0),
    }


def computed(folder, irregular=False, **options):
    line = MarineLine(
        cmps=OLD + 3 * NEW,
        fold=FOLD,
        spacing=80,
        samples=SAMPLES,
        water_time=0.45,
        irregular=irregular,
    )
    files, added = synth(line, folder / "line.sgy"), additions()
    content, options = Path(files.gathers).read_bytes(), {"velocity": files.picks} | options
    traces = np.frombuffer(content, np.uint8, offset=3600).reshape(line.cmps, FOLD, -1)
    old, new, out, fresh = (folder / name for name in ("old.sgy", "new.sgy", "out", "fresh"))
    old.write_bytes(content[:3600] + traces[~np.any(list(added.values()), 0)].tobytes())
    assert demultiple.run(old, folder / "first", **options).cmps_total == OLD
    for chosen in added.values():
        new.write_bytes(content[:3600] + traces[chosen].tobytes())
        shutil.copytree(folder / "first", out)
        summary = demultiple.run([old, new], out, **options)
        demultiple.run([old, new], fresh, profile=out / "profile.json", **options)
        same = demultiple.open_result(out).equals(demultiple.open_result(fresh))
        yield f"{summary.cmps_computed}{'' if same else ', and differs'}"
        shutil.rmtree(out), shutil.rmtree(fresh)


if __name__ == "__main__":
    rows = []
    for name, options in RUNS.items():
        no_report = mock.patch("demultiple.runs.folder.write_report")  # most of a run's time
        with tempfile.TemporaryDirectory() as scratch, no_report:
            rows.append((name, *computed(Path(scratch), **options)))
        print(*rows[-1], flush=True)
    publish("growing.md", "growth", table(("CMPs computed", *additions()), rows))
