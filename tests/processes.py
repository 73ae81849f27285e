"""Real processes on loopback, for the tests that kill them."""

import os
import socket
import subprocess
import time
from pathlib import Path

import pytest

# The command, which is killed once the store that its first argument names has recorded some work.
# A pass can be too quick to be caught from outside.
KILLED_IN_A_STORE = """
import os, signal, sys
from demultiple.cli import main
from demultiple.store import ledger

def save_and_die(self, batch, save=ledger.Ledger._save):
    save(self, batch)
    if batch and os.path.basename(self.store.location) == sys.argv[1]:
        os.kill(os.getpid(), signal.SIGKILL)

ledger.Ledger._save, ledger._SAVING_PAUSE_S = save_and_die, 0
main(sys.argv[2:])
"""

_ON_LOOPBACK = ("--host", "127.0.0.1", "--dashboard-address", "127.0.0.1:0", "--no-dashboard")


def free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


def wait_until(condition, seconds=120):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline, "waited too long"
        time.sleep(0.005)


def listening(port):
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0


def chunks_written(store, variable):
    return sum(file.suffix == ".0" for file in Path(store, variable).glob("c.*"))


class Processes:
    """Starts processes with their output in `folder`, and kills those left at the end."""

    def __init__(self, folder):
        if os.name != "posix":
            pytest.skip("the tests of real processes need the signals of POSIX")
        self._folder, self._started = Path(folder), []

    def __enter__(self):
        return self

    def __exit__(self, *_):
        for process in self._started:
            process.kill()
            process.wait()

    def start(self, *command, **options):
        log = self._folder / f"process-{len(self._started)}.log"
        with log.open("w") as output:
            words = [str(word) for word in command]
            process = subprocess.Popen(words, stdout=output, stderr=output, **options)
        process.output = log.read_text
        self._started.append(process)
        return process

    def scheduler(self, port, *more):
        process = self.start("dask", "scheduler", "--port", port, *_ON_LOOPBACK, *more)
        wait_until(lambda: listening(port))
        return process

    def worker(self, port, *more, protocol="tcp", **options):
        command = ("dask", "worker", f"{protocol}://127.0.0.1:{port}", "--nthreads", 1)
        process = self.start(*command, "--no-nanny", *_ON_LOOPBACK, *more, **options)
        wait_until(lambda: "Registered to" in process.output())
        return process
