"""The files in docker/ and deploy/: checked against schemas, and run as processes."""

import configparser
import contextlib
import os
import re
import runpy
import shlex
import shutil
import signal
import subprocess
import sys
import time
import tomllib
import urllib.request
from pathlib import Path

import dask
import pytest
import yaml
from dask.utils import parse_bytes
from packaging.requirements import Requirement

from demultiple.cli.parser import build_parser
from demultiple.engine.memory import needed_for
from demultiple.methods import method_names
from processes import free_port, wait_until
from support import ROOT, record

COMPOSE = ROOT / "docker" / "compose.yaml"
SERVICES = yaml.safe_load(COMPOSE.read_text())["services"]
PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]


@pytest.mark.parametrize(
    "command",
    [
        ["hadolint", ROOT / "docker" / "Dockerfile"],
        ["check-jsonschema", "--builtin-schema", "vendor.compose-spec", COMPOSE],
        ["kubernetes-validate", "--strict", ROOT / "deploy" / "kubernetes.yaml"],
    ],
    ids=lambda command: command[0],
)
def test_the_files_pass_their_checkers(command):
    done = subprocess.run(command, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr


def test_one_service_builds_the_image_and_the_rest_wait_for_it():
    def needs(name):
        return {name}.union(*map(needs, SERVICES[name].get("depends_on", ())))

    (builder,) = (name for name, service in SERVICES.items() if "build" in service)
    for name, service in SERVICES.items():
        assert service["image"] == SERVICES[builder]["image"]
        assert builder in needs(name)


def test_the_build_is_given_the_files_that_it_copies():
    given = {line[1:] for line in (ROOT / ".dockerignore").read_text().split() if line[0] == "!"}
    copies = re.findall(
        r"^COPY (?!--from)(.*) \S+$", (ROOT / "docker/Dockerfile").read_text(), re.M
    )
    assert set(" ".join(copies).split()) == given
    assert all((ROOT / name).exists() for name in given)


@pytest.mark.long
@pytest.mark.usefixtures("no_report")
def test_the_builds_script_runs_every_method(tmp_path):
    runpy.run_path(str(ROOT / "docker" / "compile_kernels.py"))["main"](tmp_path)
    assert {folder.name for folder in (tmp_path / "irregular").iterdir()} == set(method_names())


def test_workers_are_told_their_containers_memory():
    documents = yaml.safe_load_all((ROOT / "deploy" / "kubernetes.yaml").read_text())
    (pods,) = (one for one in documents if one["metadata"]["name"] == "demultiple-worker")
    (container,) = pods["spec"]["template"]["spec"]["containers"]
    service = SERVICES["worker"]
    for command, resources in (
        (container["command"], container["resources"]),
        (service["command"], service["deploy"]["resources"]),
    ):
        limit, threads = (command[command.index(f) + 1] for f in ("--memory-limit", "--nthreads"))
        assert limit.removesuffix("B") == resources["limits"]["memory"].removesuffix("B")
        assert parse_bytes(filled_in(limit)) >= needed_for(int(filled_in(threads)))


def filled_in(word, **settings):
    """As compose would read it, with these variables set."""
    return re.sub(r"\$\{(\w+):-(.*?)\}", lambda m: settings.get(m[1], m[2]), word)


def test_the_image_has_what_its_services_need():
    recipe = (ROOT / "docker" / "Dockerfile").read_text()
    extras = re.search(r'pip install .*"\.\[(.*)\]"', recipe)[1].split(",")
    needs = [need for extra in extras for need in PROJECT["optional-dependencies"][extra]]
    assert {"bokeh", "s3fs"} <= {Requirement(need).name for need in needs}
    user, group = re.search(r"^USER (\d+):(\d+)$", recipe, re.M).groups()
    assert re.search(rf"install -d -o {user} -g {group} .*/data\nWORKDIR /data", recipe)


def test_all_that_reads_data_is_given_the_credentials_for_s3():
    names = ("AWS_ACCESS_KEY_ID", "AWS_SECRET_ACCESS_KEY", "AWS_SESSION_TOKEN", "AWS_ENDPOINT_URL")
    for name, service in SERVICES.items():
        passed_on = {key for key, value in service["environment"].items() if value is None}
        assert passed_on == set() if name == "scheduler" else passed_on >= set(names)

    documents = yaml.safe_load_all((ROOT / "deploy" / "kubernetes.yaml").read_text())
    specs = {one["metadata"]["name"]: one["spec"] for one in documents}
    for spec in (specs["demultiple-worker"], specs["demultiple-reprocess"]["jobTemplate"]["spec"]):
        (container,) = spec["template"]["spec"]["containers"]
        assert container["envFrom"] == [{"secretRef": {"name": "demultiple-s3", "optional": True}}]


@pytest.mark.parametrize(
    ("name", "last", "later"), [("numba", "0.62.1", "0.63"), ("llvmlite", "0.45.1", "0.46")]
)
def test_only_intel_macs_are_held_to_their_last_wheels(name, last, later):
    def allows(version, machine):
        system = {"sys_platform": "darwin", "platform_machine": machine}
        return all(
            version in need.specifier
            for need in map(Requirement, PROJECT["dependencies"])
            if need.name == name and (need.marker is None or need.marker.evaluate(system))
        )

    assert allows(last, "x86_64")
    assert not allows(later, "x86_64")
    assert allows(later, "arm64")


def test_ports_are_published_on_loopback_only():
    ports = [port for service in SERVICES.values() for port in service.get("ports", ())]
    assert ports
    assert all(port.startswith("127.0.0.1:") for port in ports)


@pytest.mark.long
def test_the_compose_services_work_together(cli, processes, line):
    ports = {port: str(free_port()) for port in ("8786", "8787", "8788")}

    def on_loopback(words):
        """As compose would run them, but with this machine for each container."""
        words = [filled_in(word, CRON="* * * * * *") for word in words]
        words = [*words[:2], *(re.sub(r"(?<!-)\bscheduler\b", "127.0.0.1", w) for w in words[2:])]
        return [re.sub("878[678]", lambda port: ports[port[0]], word) for word in words]

    def start(name, *arguments):
        service = SERVICES[name]
        command = [*service.get("entrypoint", ()), *(arguments or service["command"])]
        given = service["environment"].items()
        own = {key: filled_in(value, TZ="Asia/Kolkata") for key, value in given if value}
        process = processes.start(*on_loopback(command), env=os.environ | own)
        if "healthcheck" in service:
            check = on_loopback(service["healthcheck"]["test"][1:])
            wait_until(lambda: subprocess.run(check, capture_output=True).returncode == 0)
        return process

    shutil.copy(line.gathers, "."), shutil.copy(line.picks, ".")
    Path("catalog.yaml").write_text(
        "surveys: [{input: line.sgy, output: night, velocity: line.par}]"
    )
    start("scheduler")
    with urllib.request.urlopen(f"http://127.0.0.1:{ports['8787']}/status") as dashboard:
        assert b"Bokeh.safely" in dashboard.read()
    worker = start("worker")
    try:
        assert start("demo").wait() == 0
        assert Path("demo/before-after-removed.png").exists()
        assert start("job", "line.sgy", "-o", "out", "--velocity", "line.par").wait() == 0
        assert record("out")["cmps_computed"] == 12
        scheduled = start("scheduled")
        wait_until(lambda: "night: 12 CMPs computed" in scheduled.output())
        assert re.search(r"next run at .*\+05:30", scheduled.output())
        scheduled.terminate()
        assert scheduled.wait() == 0
    finally:
        worker.terminate()  # so that its nanny takes the worker with it
        worker.wait()


def test_the_cron_job_and_the_timer_give_valid_commands():
    documents = yaml.safe_load_all((ROOT / "deploy" / "kubernetes.yaml").read_text())
    (job,) = (document for document in documents if document["kind"] == "CronJob")
    (container,) = job["spec"]["jobTemplate"]["spec"]["template"]["spec"]["containers"]
    unit = configparser.ConfigParser(interpolation=None)
    unit.read(ROOT / "deploy" / "demultiple.service")
    for command in (container["command"], shlex.split(unit["Service"]["ExecStart"])):
        assert build_parser().parse_args(command[1:]).command == "reprocess"


def test_the_slurm_example_makes_a_job_script():
    example = runpy.run_path(str(ROOT / "deploy" / "slurm.py"))
    options = example["parse"](
        ["a.sgy", "-o", "out", "--cores", "8", "--queue", "long", "--host", "127.0.0.1"]
    )
    with example["cluster_for"](options) as cluster:
        script = cluster.job_script()
    for expected in ("#SBATCH -p long", "--cpus-per-task=8", "tcp://127.0.0.1:", "--nthreads 4"):
        assert expected in script


@pytest.mark.long
@pytest.mark.posix("process groups")
@pytest.mark.parametrize("cores", [4, 8])
def test_slurm_jobs_that_end_are_replaced(tmp_path, monkeypatch, cores):
    """The mock Slurm starts each job as a process group, whose number is the job's."""
    mocks = {
        "sbatch": f"""
import subprocess, sys
script = open(sys.argv[1]).read()
quiet = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.DEVNULL)
job = subprocess.Popen(["bash", "-c", script], start_new_session=True, **quiet).pid
print(job, file=open({str(tmp_path / "jobs")!r}, "a"))
print("Submitted batch job", job)""",
        "scancel": "",
    }
    for name, code in mocks.items():
        (tmp_path / name).write_text(f"#!{sys.executable}{code}")
        (tmp_path / name).chmod(0o755)
    monkeypatch.setenv("PATH", f"{tmp_path}{os.pathsep}{os.environ['PATH']}")
    (tmp_path / "jobs").touch()

    def jobs():
        return [int(job) for job in (tmp_path / "jobs").read_text().split()]

    def workers():
        return set(cluster.scheduler.workers)

    example = runpy.run_path(str(ROOT / "deploy" / "slurm.py"))
    options = example["parse"](["a.sgy", "-o", "out", "--cores", str(cores), "--host", "127.0.0.1"])
    on_loopback = ["--host", "127.0.0.1", "--dashboard-address", "127.0.0.1:0"]
    settings = {
        "distributed.deploy.lost-worker-timeout": "0.5s",
        "jobqueue.slurm.worker-extra-args": on_loopback,
    }
    with dask.config.set(settings), example["cluster_for"](options) as cluster:
        try:
            example["keep_jobs"](cluster, 1)
            wait_until(lambda: len(workers()) == cores // 4)
            first = workers()
            time.sleep(2)  # the cluster looks at its jobs once a second
            os.killpg(jobs()[0], signal.SIGKILL)  # its time is up
            wait_until(lambda: len(workers() - first) == cores // 4, 60)
            assert len(jobs()) == 2
        finally:
            example["keep_jobs"](cluster, 0)
            for job in jobs():
                with contextlib.suppress(ProcessLookupError):
                    os.killpg(job, signal.SIGKILL)
