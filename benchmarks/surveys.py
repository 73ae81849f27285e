"""The cost of whole commands, on lines of reference gathers written to a scratch folder."""

import os
import shutil
import sys
from dataclasses import replace
from functools import cache
from pathlib import Path
from unittest import mock

import numpy as np

from demultiple.jobs.synth import synth
from kernels import REFERENCE
from timing import command_cost

COMMAND = (sys.executable, "-m", "demultiple")


class Surveys:
    def __init__(self, folder):
        self._folder = Path(folder)
        self._files = cache(self._write)

    def run(self, *options, repeats=1, **line):
        """The cheapest of `repeats` first runs from SEG-Y. `line` changes the reference line."""
        files = self._files(replace(REFERENCE, **line))
        return self._cost(repeats, "run", files.gathers, "--velocity", files.picks, *options)

    def ingest(self, cmps, shuffled):
        source = self._files(replace(REFERENCE, cmps=cmps)).gathers
        if shuffled:
            source = _shuffle(source, self._folder / "shuffled.sgy")
        return self._cost(2, "ingest", source, "--workers", 2)

    def rerun_seconds(self, cmps):
        files, out = self._files(replace(REFERENCE, cmps=cmps)), self._folder / "twice"
        command = (*COMMAND, "run", files.gathers, "--velocity", files.picks, "-q", "-o", out)
        seconds = [command_cost(*command).seconds for _ in range(2)][-1]
        shutil.rmtree(out)
        return seconds

    def first_run_seconds(self):
        """Of one gather, with no kernel compiled yet."""
        with mock.patch.dict(os.environ, NUMBA_CACHE_DIR=str(self._folder / "kernels")):
            return self.run(cmps=1).seconds

    def _write(self, line):
        files = synth(line, self._folder / f"line-{hash(line):x}.sgy")
        os.remove(files.primaries)
        return files

    def _cost(self, repeats, *words):
        costs, out = [], self._folder / "out"
        for _ in range(repeats):
            costs.append(command_cost(*COMMAND, *words, "-q", "-o", out))
            shutil.rmtree(out)
        return min(costs, key=lambda cost: cost.seconds)


def import_seconds():
    statement = "import dask.array, distributed, xarray, zarr, numba"
    return min(command_cost(sys.executable, "-c", statement).seconds for _ in range(3))


def _shuffle(source, target):
    traces = np.memmap(source, np.uint8, "r", 3600).reshape(-1, 240 + 4 * REFERENCE.samples)
    with open(source, "rb") as original, open(target, "wb") as file:
        file.write(original.read(3600))
        for some in np.array_split(np.random.default_rng(0).permutation(len(traces)), 100):
            file.write(traces[some])
    return target
