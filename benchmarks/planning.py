"""What it costs to direct a survey of 10 TB: headers, tasks and their ledger, with no samples."""

import functools
import itertools
import os
import subprocess
import sys
import time
from dataclasses import dataclass
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import psutil
from threadpoolctl import threadpool_limits

from demultiple import Flow, ReadOptions, VelocityField, VelocityFunction
from demultiple.engine.executors import executor_for
from demultiple.flow import planned_alone
from demultiple.formats.geometry.sorting import sort_into_cmps
from demultiple.methods import Profile
from demultiple.quality.pm import Measure
from demultiple.runs.plan import Plan
from demultiple.runs.processing import Recipe
from demultiple.store.base import Axes
from demultiple.store.chunking import DEFAULT_MEMORY_MB, Chunking
from demultiple.store.ledger import Ledger
from demultiple.store.lock import holding
from demultiple.store.writing import Written
from kernels import REFERENCE

CMPS = int(10e12 / (REFERENCE.fold * (240 + 4 * REFERENCE.samples)))
# Only this many tasks are sent. The scheduler holds just a few for each thread, so more would show
# nothing new.
SENT = 2000
_PICKED_EVERY = 1000


@dataclass(frozen=True)
class Costs:
    """All times are processor time. `task_seconds` is that of a task's flow, and `rate` is in
    tasks for each second that the client and the scheduler use together."""

    tasks: int
    task_cmps: int
    task_seconds: float
    planning_seconds: float
    rate: float
    scheduler_bytes: int


def measure(folder):
    model = REFERENCE.model()
    profile, picked = Profile.of(model.gathers), model.velocity.functions[0].arrays()
    gather_seconds = min(_flow_seconds(model, profile) for _ in range(4)) / REFERENCE.cmps
    field = VelocityField([VelocityFunction(*picked, n) for n in range(1, CMPS, _PICKED_EVERY)])
    keys, counts = np.zeros((CMPS, 3), np.int64), np.full(CMPS, REFERENCE.fold)
    keys[:, 0] = np.arange(1, CMPS + 1)

    with holding(str(folder)) as claim:
        started = time.process_time()
        scan = SimpleNamespace(keys=keys, counts=counts, aside=0 * counts)
        index = sort_into_cmps(scan, ReadOptions())
        axes = Axes(index.cmp, index.fold, None, REFERENCE.samples, REFERENCE.interval, 0.0, "m")
        chunking = Chunking.choose(CMPS, REFERENCE.fold, REFERENCE.samples, None, DEFAULT_MEMORY_MB)
        recipe = Recipe(planned_alone(Flow(), profile, False), Measure())
        plan = Plan(recipe, axes, chunking, index.cmp.astype(np.uint64)[:, None], field)
        ledger = Ledger(f"{folder}/result.zarr", plan.layout, plan.fingerprints, claim)
        planning = time.process_time() - started

        tasks = itertools.islice(plan.tasks(ledger.assignments(), "survey.zarr", {}), SENT)
        empty = ledger.store.empty(0)
        idle = (functools.partial(_answer, task, empty) for task in tasks)
        directing = _through_a_scheduler(idle, ledger, Path(folder, "scheduler.json"))
    size = ledger.store.chunking.shards.cmps
    return Costs(len(ledger.todo), size, size * gather_seconds, planning, *directing)


def _flow_seconds(model, profile):
    with threadpool_limits(1):
        started = time.process_time()
        Flow().apply(model.gathers, model.velocity, profile=profile)
        return time.process_time() - started


def _answer(task, empty):
    """Each task travels whole, and is answered at once with tables like those of a real one."""
    own, random = task.assignment, np.random.default_rng(task.assignment.shard)
    tables = {name: random.random(len(own.fold)).astype(empty[name].dtype) for name in empty}
    return Written(own.shard, {}, tables)


def _through_a_scheduler(tasks, ledger, address):
    common = ("--scheduler-file", address, "--host", "127.0.0.1", "--no-dashboard")
    common += ("--dashboard-address", "127.0.0.1:0")
    path = os.pathsep.join([str(Path(__file__).parent), os.environ.get("PYTHONPATH", "")])
    scheduler, worker = (
        subprocess.Popen(
            [sys.executable, "-m", "dask", *words, *common],
            stderr=subprocess.DEVNULL,
            env=os.environ | {"PYTHONPATH": path},
        )
        for words in (("scheduler", "--port", "0"), ("worker", "--nthreads", "64", "--no-nanny"))
    )
    scheduling = psutil.Process(scheduler.pid)

    def used():
        return time.process_time() + sum(scheduling.cpu_times()[:2])

    try:
        while not address.exists():
            time.sleep(0.1)
        with executor_for(scheduler=str(address)) as executor:
            before = used()
            executor.execute(tasks, ledger.record)
            ledger.save()
            return SENT / (used() - before), scheduling.memory_info().rss
    finally:
        for process in (worker, scheduler):
            process.kill()
            process.wait()
