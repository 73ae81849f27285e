"""Runs the client, a scheduler, two workers and moto's S3 server as hosts that share no folder.
Cuts one host's link during each run, compares the result with a clean run's, and writes the outcome
into docs/production.md. The hosts are network namespaces, so it needs Linux, root and iproute2.

    python benchmarks/network.py [HOST ...]
"""

import contextlib
import os
import shlex
import signal
import subprocess
import sys
import tempfile
import time
from dataclasses import replace
from pathlib import Path

import demultiple
from demultiple.jobs.synth import synth
from kills import LINE, differing
from pages import publish, table
from surveys import COMMAND

LONG_LINE = replace(LINE, cmps=1200)
CUT_S = 45  # longer than the 30 s after which Dask takes a connection for dead
HOSTS = ("store", "scheduler", "client", "worker-1", "worker-2")
ADDRESS = {host: f"10.77.0.{number}" for number, host in enumerate(HOSTS, 1)}
SCHEDULER = f"tcp://{ADDRESS['scheduler']}:8786"
ENVIRONMENT = os.environ | {
    "AWS_ACCESS_KEY_ID": "dummy",
    "AWS_SECRET_ACCESS_KEY": "dummy",
    "AWS_DEFAULT_REGION": "us-east-1",
    "AWS_EC2_METADATA_DISABLED": "true",
    "AWS_ENDPOINT_URL": f"http://{ADDRESS['store']}:5000",
    "NO_PROXY": "*",
}


class Network:
    """Hosts on a switch, which is joined to nothing else. Each has a memory file system of its own
    at `folder`/own, for its working folder and temporary files."""

    def __init__(self, folder, stack):
        self._folder, self._stack = folder, stack
        (folder / "own").mkdir(exist_ok=True)
        for host in ("switch", *HOSTS):
            subprocess.run(["ip", "netns", "add", self._name(host)], check=True)
            stack.callback(subprocess.run, ["ip", "netns", "delete", self._name(host)])
        self._ip("switch", "link add name ports up type bridge")
        for host in HOSTS:
            self._ip("switch", f"link add {host} type veth peer eth0 netns {self._name(host)}")
            self._ip("switch", f"link set {host} master ports up")
            self._ip(host, f"address add {ADDRESS[host]}/24 dev eth0")
            self._ip(host, "link set eth0 up")
            self._ip(host, "link set lo up")

    def start(self, host, *command):
        own = shlex.quote(str(self._folder / "own"))
        script = f'mount -t tmpfs own {own} && cd {own} && TMPDIR={own} exec "$@"'
        words = ["ip", "netns", "exec", self._name(host), "sh", "-c", script, "sh", *command]
        with (self._folder / f"{host}.log").open("w") as log:
            process = subprocess.Popen(
                words, env=ENVIRONMENT, stdout=log, stderr=log, start_new_session=True
            )
        self._stack.callback(_end, process)
        return process

    def on_the_store(self, code):
        """Run Python with `s3` at hand."""
        words = (sys.executable, "-c", f"import s3fs, time; s3 = s3fs.S3FileSystem()\n{code}")
        subprocess.run(
            ["ip", "netns", "exec", self._name("store"), *words], env=ENVIRONMENT, check=True
        )

    def said(self, host):
        return (self._folder / f"{host}.log").read_text()

    def await_words(self, host, words, process):
        while words not in self.said(host):
            if process.poll() is not None:
                raise SystemExit(f"{host} ended early:\n{self.said(host)}")
            time.sleep(0.1)

    def cut(self, host, seconds):
        """Packets are lost at the switch, so that neither end is told."""
        self._ip("switch", f"link set {host} nomaster")
        time.sleep(seconds)
        self._ip("switch", f"link set {host} master ports")

    def _ip(self, host, words):
        subprocess.run(["ip", "-n", self._name(host), *words.split()], check=True)

    def _name(self, host):
        return f"demultiple-{os.getpid()}-{host}"


def _end(process):
    with contextlib.suppress(ProcessLookupError):
        os.killpg(process.pid, signal.SIGKILL)
    process.wait()


def run_with_a_cut(network, files, host, copy):
    """Returns the run's exit status, and leaves its result in `copy`."""
    moto = network.start("store", sys.executable, "-m", "moto.server", "-H", ADDRESS["store"])
    network.await_words("store", "Running on", moto)
    network.on_the_store(
        f"s3.mkdir('data'); s3.put_file({files.gathers!r}, 'data/line.sgy')\n"
        f"s3.put_file({files.picks!r}, 'data/line.par')"
    )
    dask, local = (sys.executable, "-m", "dask"), ("--dashboard-address", "127.0.0.1:0")
    scheduler = network.start("scheduler", *dask, "scheduler", "--host", SCHEDULER, *local)
    network.await_words("scheduler", "Scheduler at", scheduler)
    for name in HOSTS[-2:]:
        # A worker ends when it loses its scheduler. Compose and Kubernetes start it again.
        words = (*dask, "worker", SCHEDULER, "--host", ADDRESS[name], "--nthreads", "1", *local)
        worker = network.start(name, "sh", "-c", f"while true; do {shlex.join(words)}; done")
        network.await_words(name, "Registered to", worker)
    files = ("s3://data/line.sgy", "-o", "s3://data/out", "--velocity", "s3://data/line.par")
    options = ("--chunk-cmps", "16", "--scheduler", SCHEDULER)
    client = network.start("client", *COMMAND, "run", *files, *options)
    while network.said("store").count("PUT /data/out/result.zarr/primaries/c") < 15:
        if client.poll() is not None:
            raise SystemExit(f"the run ended before the cut:\n{network.said('client')}")
        time.sleep(0.1)
    network.cut(host, CUT_S)
    status = client.wait()
    print(host, network.said("client"), sep="\n", flush=True)
    network.on_the_store(f"s3.get('data/out', {str(copy)!r}, recursive=True)")
    return status


def main(folder, hosts):
    files, rows = synth(LONG_LINE, folder / "line.sgy"), []
    demultiple.run(files.gathers, folder / "clean", velocity=files.picks)
    clean = demultiple.open_result(folder / "clean").load()
    for host in hosts:
        with contextlib.ExitStack() as stack:
            status = run_with_a_cut(Network(folder, stack), files, host, folder / host)
        wrong = "unfinished" if status else differing(folder / host, clean)
        rows.append([host, status, wrong])
    header = [f"Host cut off for {CUT_S} s", "Exit status", f"CMPs wrong, of {LONG_LINE.cmps}"]
    publish("production.md", "network", table(header, rows))


if __name__ == "__main__":
    signal.signal(signal.SIGTERM, signal.default_int_handler)  # so that the hosts are removed
    with tempfile.TemporaryDirectory() as scratch:
        main(Path(scratch), sys.argv[1:] or HOSTS[:-1])
