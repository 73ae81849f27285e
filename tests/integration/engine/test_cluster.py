"""Runs on a real scheduler and workers, on loopback."""

import os
import shutil
import subprocess
from pathlib import Path

import distributed
import pytest

import demultiple
from demultiple import InputError
from demultiple.files import storage
from processes import chunks_written, free_port, wait_until
from support import assert_same_result, record


@pytest.fixture
def port():
    return free_port()


@pytest.mark.long
def test_a_worker_is_killed(cli, processes, long_line, port):
    processes.scheduler(port, "--scheduler-file", "scheduler.json")
    workers = [processes.worker(port) for _ in range(2)]
    run = processes.start("demultiple", *long_line.command("out", "--scheduler", "scheduler.json"))
    wait_until(lambda: chunks_written("out/result.zarr", "primaries") >= 40)
    workers[0].kill()
    assert run.wait() == 0, run.output()
    assert_same_result("out", long_line.clean)


@pytest.mark.long
def test_the_scheduler_is_restarted(cli, processes, long_line, port):
    scheduler, worker = processes.scheduler(port), processes.worker(port)
    run = processes.start(
        "demultiple", *long_line.command("out", "--scheduler", f"127.0.0.1:{port}")
    )
    wait_until(lambda: chunks_written("out/result.zarr", "primaries") >= 40)
    scheduler.kill(), worker.kill()
    scheduler.wait()
    processes.scheduler(port), processes.worker(port)
    assert run.wait() == 0, run.output()
    assert "lost the scheduler" in run.output()
    assert "Traceback" not in run.output()
    assert_same_result("out", long_line.clean)


@pytest.mark.long
def test_the_client_is_killed(cli, processes, long_line, port):
    processes.scheduler(port), processes.worker(port)
    command = long_line.command("out", "--scheduler", f"tcp://127.0.0.1:{port}")
    run = processes.start("demultiple", *command)
    wait_until(lambda: chunks_written("out/result.zarr", "primaries") >= 75)
    run.kill()
    run.wait()
    assert cli(*command).status == 0
    assert record("out")["cmps_reused"] >= 0.3 * 1200
    assert_same_result("out", long_line.clean)


def test_workers_are_checked_before_the_work(cli, processes, line, port):
    def change_version(version):
        import demultiple

        demultiple.__version__ = version

    processes.scheduler(port), processes.worker(port)
    with distributed.Client(f"127.0.0.1:{port}", set_as_default=False) as client:
        (worker,) = client.nthreads()
        # Each process has a memory file system of its own, as each node has its own /tmp.
        with pytest.raises(InputError, match=f"worker {worker} does not see memory://out"):
            demultiple.run(line.gathers, "memory://out", velocity=line.picks, client=client)
        storage.write_whole("memory://a.sgy", Path(line.gathers).read_bytes())
        with pytest.raises(InputError, match=f"worker {worker} cannot read the input"):
            demultiple.run("memory://a.sgy", "out", velocity=line.picks, client=client)
        client.run(change_version, "0.0.1")
        with pytest.raises(InputError, match=f"worker {worker} has demultiple 0.0.1"):
            demultiple.run(line.gathers, "out", velocity=line.picks, client=client)
        assert not Path("out").exists()
        client.run(change_version, demultiple.__version__)
        with pytest.MonkeyPatch.context() as patch:
            patch.setattr("demultiple.engine.worker._code", lambda: "edited")
            with pytest.raises(InputError, match=f"worker {worker} has other code"):
                demultiple.run(line.gathers, "out", velocity=line.picks, client=client)
        assert (
            demultiple.run(line.gathers, "out", velocity=line.picks, client=client).cmps_total == 12
        )
        assert client.status == "running"


def test_no_scheduler_and_no_workers_are_reported(cli, processes, line, port):
    command = (
        "run",
        line.gathers,
        "-o",
        "out",
        "--nmo-applied",
        "--worker-timeout",
        1,
        "--scheduler",
    )
    cli(*command, "absent.json").refused("scheduler file")
    done = cli(*command, f"127.0.0.1:{port}")
    assert (done.status, "cannot reach the scheduler" in done.err) == (1, True)
    processes.scheduler(port)
    done = cli(*command, f"127.0.0.1:{port}")
    assert (done.status, "had no workers" in done.err) == (1, True)


@pytest.mark.skipif(not shutil.which("openssl"), reason="openssl makes the certificate")
@pytest.mark.long
def test_tls_comes_from_dasks_configuration(cli, processes, line, port, monkeypatch):
    request = "openssl req -x509 -newkey rsa:2048 -nodes -subj /CN=test -keyout key.pem"
    subprocess.run([*request.split(), "-out", "cert.pem"], check=True, capture_output=True)
    prefix = "DASK_DISTRIBUTED__COMM__TLS__"
    monkeypatch.setenv(f"{prefix}CA_FILE", os.path.abspath("cert.pem"))
    for role in ("SCHEDULER", "WORKER", "CLIENT"):
        for part in ("KEY", "CERT"):
            monkeypatch.setenv(f"{prefix}{role}__{part}", os.path.abspath(f"{part.lower()}.pem"))
    processes.scheduler(port, "--protocol", "tls")
    processes.worker(port, "--protocol", "tls", protocol="tls")
    command = ("demultiple", "run", line.gathers, "-o", "out", "--velocity", line.picks)
    run = processes.start(*command, "--scheduler", f"tls://127.0.0.1:{port}")
    assert run.wait() == 0, run.output()
    assert record("out")["cmps_computed"] == 12
