"""Workers that are short of memory, pause, hang, come late or are not there until there is work."""

import functools
import signal
import sys
import threading
import time
from dataclasses import replace

import dask
import distributed
import numpy as np
import pytest
from distributed.core import Status

import demultiple
from demultiple import InputError, RunError
from demultiple.engine.executors import executor_for
from demultiple.engine.memory import ALLOWANCE, Allowance, needed_for
from demultiple.engine.watch import LONGEST_IDLE_S, Watch, Worker
from demultiple.runs.processing import Recipe
from demultiple.transforms.radon.cache import OPERATORS, ByteCache
from processes import free_port, wait_until
from support import assert_same_result

MIB, GIB = 2**20, 2**30
IDLE = Worker("tcp://a", 2, "running", limit=4 * GIB, memory=GIB, cpu=3.0, executing=2)
PAUSED = replace(IDLE, status="paused", memory=int(3.5 * GIB), executing=0)


def watched(workers, seconds, patience=60, finishing_every=None):
    """Looks at the same workers every other second."""
    now = 0
    watch = Watch(patience, lambda: now)
    for now in range(0, int(seconds), 2):
        if finishing_every and now % finishing_every == 0:
            watch.progressed()
        watch.look(workers, [worker.address for worker in workers[:1]])


@pytest.mark.parametrize(
    ("workers", "after", "why"),
    [
        ([], 60, "had no workers for 60 s; start some"),
        ([PAUSED], 60, "a is paused, since it uses 3.50 GiB of .* 4.00 GiB.*--memory-limit"),
        ([IDLE], LONGEST_IDLE_S, "no task has finished for 900 s.*a has 2 under way"),
        ([IDLE, replace(IDLE, address="tcp://b", cpu=100)], LONGEST_IDLE_S, "compute nothing"),
    ],
    ids=["none", "paused", "hung", "hung beside another job"],
)
def test_a_stuck_run_says_why_and_ends(workers, after, why):
    watched(workers, after)
    with pytest.raises(RunError, match=why):
        watched(workers, after + 5)


def test_a_slow_run_is_not_ended():
    hours = 3 * 3600
    watched([replace(IDLE, cpu=40)], hours)
    watched([replace(PAUSED, cpu=100, executing=1)], hours)
    watched([IDLE], hours, finishing_every=600)
    watched([IDLE], hours, patience=hours)


@pytest.mark.parametrize("threads", [1, 2, 4, 32])
def test_an_allowance_fits_the_limit(threads):
    for limit in np.geomspace(0.5 * GIB, 64 * GIB, 30).astype(int):
        allowed = Allowance.within(limit, threads)
        assert 350 * MIB + allowed.cache + allowed.at_once * allowed.task <= 0.8 * limit + 1
        assert allowed.at_once == threads or limit < needed_for(threads)
    assert Allowance.within(needed_for(threads), threads).at_once == threads


def test_a_small_cache_keeps_only_the_latest_entry():
    cache, built = ByteCache(300), []
    cache.keep_within(50)
    for key in "aabba":
        cache.get(key, lambda key=key: built.append(key) or np.zeros(100, np.uint8))
    assert (built, cache.nbytes) == (["a", "b", "a"], 100)


def test_little_memory_changes_no_result(tmp_path, line, clean_run, monkeypatch, no_report):
    sizes, process = [], Recipe.process

    def noting(self, gathers, *rest):
        sizes.append(len(gathers))
        return process(self, gathers, *rest)

    monkeypatch.setattr(Recipe, "process", noting)
    monkeypatch.setattr(OPERATORS, "_room", OPERATORS.limit)
    monkeypatch.setattr(Allowance, "within", lambda *_: Allowance(cache=0, task=1))
    with cluster_of(1) as cluster, cluster.get_client() as client:
        demultiple.run(line.gathers, tmp_path, velocity=line.picks, chunk_cmps=4, client=client)
    assert sizes[:12] == [1] * 12
    assert_same_result(tmp_path, clean_run)


def cluster_of(workers, threads=1, memory_limit=0):
    """In this process, which is quick."""
    return distributed.LocalCluster(
        n_workers=workers,
        threads_per_worker=threads,
        processes=False,
        protocol="tcp://",
        memory_limit=memory_limit,
        dashboard_address="127.0.0.1:0",
        host="127.0.0.1",
    )


def where(seconds=0.0):
    time.sleep(seconds)
    return distributed.get_worker().address


def span():
    start = time.monotonic()
    time.sleep(0.02)
    return start, time.monotonic(), ALLOWANCE.get().at_once


def executed(client, tasks, patience=30, on_done=lambda _: None):
    results = []
    with executor_for(client=client, worker_timeout=patience) as executor:
        executor.check([], None)
        executor.execute(tasks, lambda result: (results.append(result), on_done(result)))
    return results


@pytest.fixture
def alert(monkeypatch):
    monkeypatch.setattr("demultiple.engine.cluster._LOOK_AROUND_S", 0.1)


def test_tasks_take_turns_on_a_worker_that_is_short_of_memory(monkeypatch, caplog):
    monkeypatch.setattr("demultiple.engine.memory._LIBRARIES", 80 * GIB)
    with cluster_of(1, 4, "16GiB") as cluster, cluster.get_client() as client:
        starts, ends, at_once = zip(*sorted(executed(client, [span] * 9)), strict=True)
    assert set(at_once) == {1}
    assert all(np.less_equal(ends[:-1], starts[1:]))
    assert caplog.text.count("Give `dask worker` a higher --memory-limit") == 1


def test_a_paused_workers_tasks_go_to_the_others(alert, caplog):
    def pausing():
        worker = distributed.get_worker()
        if worker.name == 0:
            time.sleep(0.1)  # for more tasks to arrive
            worker.loop.add_callback(setattr, worker, "status", Status.paused)
        return where(0.02)

    with (
        dask.config.set({"distributed.scheduler.work-stealing": False}),
        cluster_of(2) as cluster,
        cluster.get_client() as client,
    ):
        assert len(executed(client, [where] + [pausing] * 12)) == 13
    assert "is paused" in caplog.text


def test_a_task_may_take_longer_than_the_wait_for_workers(alert):
    with cluster_of(1) as cluster, cluster.get_client() as client:
        assert len(executed(client, [functools.partial(where, 1)], patience=0.2)) == 1


def test_a_task_that_hangs_ends_the_run(alert, monkeypatch):
    monkeypatch.setattr("demultiple.engine.watch.LONGEST_IDLE_S", 0.5)
    monkeypatch.setattr("demultiple.engine.watch._BUSY_PERCENT", 1000)  # the load is the test's own
    monkeypatch.setattr(sys, "released", threading.Event(), raising=False)
    with cluster_of(1) as cluster, cluster.get_client() as client:
        with pytest.raises(RunError, match="no task has finished"):
            executed(client, [lambda: sys.released.wait(60)], patience=0.5)
        sys.released.set()


def test_an_adaptive_cluster_starts_from_nothing_and_grows(alert):
    def until_both_work(used):
        deadline = time.monotonic() + 60
        while len(used) < 2 and time.monotonic() < deadline:
            yield functools.partial(where, 0.02)

    with cluster_of(0) as cluster, cluster.get_client() as client:
        cluster.adapt(minimum=0, maximum=2, interval="50ms", wait_count=20, target_duration="0.5s")
        executed(client, until_both_work(used := set()), on_done=used.add)
    assert len(used) == 2


@pytest.mark.long
def test_a_worker_that_joins_late_is_checked(cli, processes, line, caplog, tmp_path):
    def until_warned():
        deadline = time.monotonic() + 60
        while "goes on without it" not in caplog.text and time.monotonic() < deadline:
            yield task
        yield from [task] * 20

    def task():
        time.sleep(0.05)
        return distributed.get_worker().address

    (tmp_path / "old").mkdir()
    (tmp_path / "old" / "demultiple.py").write_text("__version__ = '0.0.1'")
    as_old = ("--preload", f"import sys; sys.path.insert(0, {str(tmp_path / 'old')!r})")
    port, used = free_port(), set()
    processes.scheduler(port)
    good = processes.worker(port)
    with executor_for(scheduler=f"127.0.0.1:{port}") as executor:
        executor.check([line.gathers], None)
        processes.worker(port, *as_old)
        executor.execute(until_warned(), used.add)
    assert "has demultiple 0.0.1, and this is" in caplog.text
    assert len(used) == 1
    assert used.pop() in good.output()


def test_the_first_worker_to_come_is_checked(line):
    with cluster_of(0) as cluster, cluster.get_client() as client:
        cluster.adapt(minimum=0, maximum=1, interval="50ms", wait_count=20)
        refused = pytest.raises(InputError, match="cannot read the input")
        with executor_for(client=client) as executor, refused:
            executor.check([line.gathers, f"{line.gathers}.absent"], None)


@pytest.mark.long
def test_a_memory_limit_that_pauses_the_worker_is_named(cli, processes, line):
    port = free_port()
    processes.scheduler(port)
    worker = processes.worker(port, "--memory-limit", "50MiB")
    wait_until(lambda: "Pausing worker" in worker.output())
    cluster = ("--scheduler", f"127.0.0.1:{port}", "--worker-timeout", 1)
    done = cli("run", line.gathers, "-o", "out", "--velocity", line.picks, *cluster)
    assert done.status == 1
    assert "memory limit of 50.00 MiB) for 1 s; start them with a higher --memory-limit" in done.err


@pytest.mark.long
def test_a_scheduler_that_stops_answering_ends_the_run(processes, monkeypatch):
    monkeypatch.setattr("demultiple.engine.connection.SHORTEST_WAIT_S", 3)
    port = free_port()
    scheduler = processes.scheduler(port)
    with executor_for(scheduler=f"127.0.0.1:{port}", worker_timeout=3) as executor:
        scheduler.send_signal(signal.SIGSTOP)
        with pytest.raises(RunError, match="has not answered for 3 s"):
            executor.execute([int], print)
