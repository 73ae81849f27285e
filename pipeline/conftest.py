"""Runs the examples in the package's docstrings as tests. It lies beside the package, so that it is
not shipped."""

import shutil

import pytest

import demultiple
from support import SMALL_LINE


def pytest_ignore_collect(collection_path):
    """Pytest imports each module that it collects, and some need an extra or act when imported."""
    if collection_path.suffix == ".py" and b">>>" not in collection_path.read_bytes():
        return True
    return None


@pytest.fixture(scope="session")
def example_files(tmp_path_factory):
    folder = tmp_path_factory.mktemp("examples")
    files = demultiple.synth(SMALL_LINE, folder / "line.sgy")
    demultiple.run(files.gathers, folder / "out", velocity=files.picks)
    return folder


@pytest.fixture(autouse=True)
def example_folder(example_files, tmp_path, monkeypatch):
    """Each example starts in its own copy of line.sgy, line.par, line-primaries.sgy and out."""
    shutil.copytree(example_files, tmp_path, dirs_exist_ok=True)
    monkeypatch.chdir(tmp_path)
