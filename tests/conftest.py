import json
import os
import sys
from dataclasses import dataclass, replace
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

import demultiple
from demultiple.cli import main
from demultiple.jobs.synth import synth
from demultiple.runs.assurance import Assurance
from processes import Processes
from support import SMALL_LINE

settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")

# Commands and tools are those of this environment, and no client looks for real credentials.
os.environ["PATH"] = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
os.environ["PYTHONPATH"] = os.pathsep.join(  # for the tests that start Python on themselves
    [*filter(None, [os.environ.get("PYTHONPATH")]), str(Path(__file__).parent)]
)
os.environ |= {
    "AWS_ACCESS_KEY_ID": "dummy-key-id",
    "AWS_SECRET_ACCESS_KEY": "dummy-secret-key",
    "AWS_DEFAULT_REGION": "us-east-1",
    "AWS_EC2_METADATA_DISABLED": "true",
    "AWS_ENDPOINT_URL": "http://127.0.0.1:9",
    "NO_PROXY": "127.0.0.1,localhost",
    "no_proxy": "127.0.0.1,localhost",
}


def pytest_configure(config):
    config.addinivalue_line("markers", "posix(what): skipped on Windows, which lacks `what`")


def pytest_runtest_setup(item):
    if os.name != "posix" and (mark := item.get_closest_marker("posix")):
        pytest.skip(f"only POSIX systems have {mark.args[0]}")


@dataclass
class Finished:
    status: int
    out: str
    err: str

    def json(self):
        assert self.status == 0, self.err
        return json.loads(self.out)

    def refused(self, *words):
        assert self.status == 2, self.err
        assert "Traceback" not in self.err
        for word in words:
            assert word in self.err


@pytest.fixture
def cli(capsys, tmp_path, monkeypatch):
    """Runs the command in this process, in the test's own folder."""
    monkeypatch.chdir(tmp_path)

    def call(*words):
        capsys.readouterr()
        try:
            status = main([str(word) for word in words])
        except SystemExit as stop:
            status = stop.code
        return Finished(status, *capsys.readouterr())

    return call


@pytest.fixture
def no_report(monkeypatch):
    """Runs in this process draw no report, which takes most of the time of a small run."""
    monkeypatch.setattr("demultiple.runs.folder.write_report", lambda *_: None)


@pytest.fixture
def quick_runs(no_report, monkeypatch, tmp_path):
    """They make no checks either, and start in the test's own folder."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("demultiple.jobs.run.check_run", lambda *_, **__: Assurance())


@pytest.fixture(scope="session")
def line(tmp_path_factory):
    """The files of `SMALL_LINE`."""
    return synth(SMALL_LINE, tmp_path_factory.mktemp("line") / "line.sgy")


@pytest.fixture(scope="session")
def clean_run(line, tmp_path_factory):
    """The folder of a default run of `line`, in three chunks. Copy it before you change it."""
    folder = tmp_path_factory.mktemp("clean") / "run"
    demultiple.run(line.gathers, folder, velocity=line.picks, chunk_cmps=4)
    return folder


@pytest.fixture(scope="session")
def public_data():
    folder = Path(__file__).parents[2] / "shared" / "data"
    if not folder.is_dir():
        pytest.skip("the public test data is not beside the project")
    return folder


@pytest.fixture
def processes(tmp_path):
    with Processes(tmp_path) as started:
        yield started


@dataclass
class LongLine:
    """1200 CMPs, and a clean run of them to compare others with."""

    gathers: str
    picks: str
    clean: Path

    def command(self, output, *more):
        words = [
            "run",
            self.gathers,
            "-o",
            output,
            "--velocity",
            self.picks,
            "--chunk-cmps",
            8,
            *more,
        ]
        return [str(word) for word in words]


@pytest.fixture(scope="session")
def long_line(tmp_path_factory):
    folder = tmp_path_factory.mktemp("long")
    files = synth(replace(SMALL_LINE, cmps=1200), folder / "line.sgy")
    demultiple.run(files.gathers, folder / "clean", velocity=files.picks)
    return LongLine(files.gathers, files.picks, folder / "clean")
