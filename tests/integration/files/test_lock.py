"""The lock of a folder, on file systems that do not let go of an open file."""

import contextvars
import errno
import os
from pathlib import Path

import filelock
import pytest

from demultiple import InputError
from demultiple.store.lock import holding


@pytest.fixture(params=["posix", "nfs", "windows"])
def file_system(request, monkeypatch):
    """NFS renames a file that is removed while it is open, until it is closed. Windows refuses to
    remove it, and there filelock does so as it releases the lock."""
    held, unlink = set(), Path.unlink

    class Lock(filelock.FileLock):
        def acquire(self):
            super().acquire()
            held.add(Path(self.lock_file))

        def release(self, force=False):
            was_held, file = self.is_locked, Path(self.lock_file)
            super().release(force)
            if was_held:
                held.discard(file)
                left = file if request.param == "windows" else file.with_name(".nfs0001")
                unlink(left, missing_ok=True)

    def remove(path, missing_ok=False):
        if path not in held or request.param == "posix":
            return unlink(path, missing_ok)
        if request.param == "windows":
            raise PermissionError(errno.EACCES, "The file is being used by another process")
        return os.rename(path, path.with_name(".nfs0001"))

    monkeypatch.setattr(filelock, "FileLock", Lock)
    monkeypatch.setattr(Path, "unlink", remove)


@pytest.mark.usefixtures("file_system")
def test_a_refusal_keeps_its_advice_and_leaves_no_folder(tmp_path):
    with pytest.raises(InputError, match="advice"), holding(str(tmp_path / "out")):
        raise InputError("advice")
    assert not list(tmp_path.iterdir())


def test_a_job_that_comes_as_the_last_one_leaves_keeps_its_lock(tmp_path, monkeypatch):
    folder, release = str(tmp_path / "out"), filelock.FileLock.release
    second, own, claims = holding(folder), contextvars.Context(), []

    def overtaken(lock, force=False):
        release(lock, force)
        monkeypatch.undo()
        claims.append(own.run(second.__enter__))

    with holding(folder):
        monkeypatch.setattr(filelock.FileLock, "release", overtaken)
    claims[0].check()
    with pytest.raises(InputError, match="is locked"), holding(folder):
        pass
    own.run(second.__exit__, None, None, None)
