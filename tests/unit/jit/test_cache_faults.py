"""A kernel gets its own machine code or none, whatever is in the cache and whoever shares it."""

import errno
import os
import subprocess
import sys
import tempfile
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numba
import numpy as np
import pytest
from numba.core.codegen import JITCPUCodegen

from demultiple import jit
from demultiple.jit import cache, cache_files

SOURCE = Path(__file__)
STEP = 1
on_posix = pytest.mark.posix("a private temporary folder for kernels")


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    """The cache's first folder. No other that it may use is outside the test's own."""
    (tmp_path / "temporary").mkdir()
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path / "temporary"))
    monkeypatch.setattr(cache_files, "user_cache_dir", lambda *_, **__: tmp_path / "user")
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path / "chosen"))
    cache_files._warn_once.cache_clear()
    return cache_files.preferred_folder(SOURCE)


def following(number):
    return number + STEP


def is_loaded(number=1):
    kernel = jit.loops(following)
    assert kernel(number) == number + STEP
    return bool(kernel.stats.cache_hits)


def refuse_writes(monkeypatch, below, code):
    def write_part(file, content, write=Path.write_bytes):
        if not file.is_relative_to(below):
            return write(file, content)
        write(file, content[:10])
        raise OSError(code, os.strerror(code))

    monkeypatch.setattr(Path, "write_bytes", write_part)


@pytest.mark.parametrize(
    "damage",
    [
        lambda whole: b"",
        lambda whole: whole[: len(whole) // 2],
        lambda whole: whole[:999] + bytes([whole[999] ^ 1]) + whole[1000:],
    ],
    ids=["empty", "cut", "one bit"],
)
def test_a_damaged_file_is_a_miss_and_is_mended(folder, damage):
    assert not is_loaded()
    (file,) = folder.iterdir()
    file.write_bytes(damage(file.read_bytes()))
    assert not is_loaded()
    assert is_loaded()


def test_a_whole_file_that_cannot_be_loaded_is_a_miss(monkeypatch):
    monkeypatch.setattr(cache_files, "read", lambda *_: b"not a kernel")
    assert not is_loaded()


@pytest.mark.parametrize(
    "other",
    [
        (JITCPUCodegen, "magic_tuple", lambda _: ("another", "kind of", "processor")),
        (cache, "_VERSIONS", "of another numba"),
        (sys.modules[__name__], "STEP", 2),
    ],
    ids=["processor", "numba", "constant"],
)
def test_code_for_another_key_is_kept_too_and_never_served(folder, other):
    assert not is_loaded()
    (ours,) = folder.iterdir()
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(*other)
        assert not is_loaded()
        assert is_loaded()
    assert is_loaded()
    (theirs,) = set(folder.iterdir()) - {ours}
    theirs.replace(ours)
    assert not is_loaded()


def test_each_signature_has_its_own_code():
    assert [is_loaded(number) for number in (1, 0.5, 1, 0.5)] == [False, False, True, True]


def test_closures_have_their_own_code():
    def looking_up(table):
        return jit.loops(lambda index: table[index])

    assert [looking_up(np.full(2000, 1 + 1e-12 * n))(0) for n in (0, 1)] == [1, 1 + 1e-12]


def test_a_file_that_changes_while_it_is_imported_leaves_no_old_code(tmp_path):
    text = """
from demultiple import jit
meanwhile()
@jit.part
def inner(): return {}
@jit.loops
def outer(): return inner()
"""
    file = tmp_path / "edited.py"
    file.write_text(text.format(1))
    names = {"meanwhile": lambda: file.write_text(text.format(2))}
    for expected in (1, 2):
        module = {"__name__": __name__, **names}
        exec(compile(file.read_text(), file, "exec"), module)
        assert module["outer"]() == expected


def test_writers_that_race_never_mix_their_content():
    def race(writer):
        key = b"%d" % (writer % 2)
        for _ in range(50):
            cache_files.write(SOURCE, "raced", key, key * 50_000)
            assert cache_files.read(SOURCE, "raced", key) in (key * 50_000, None)
        return key

    with ThreadPoolExecutor(4) as pool:
        keys = set(pool.map(race, range(4)))
    assert all(cache_files.read(SOURCE, "raced", key) == key * 50_000 for key in keys)


@pytest.mark.parametrize("code", [errno.ENOSPC, errno.EROFS])
def test_a_kernel_runs_where_nothing_can_be_written(tmp_path, monkeypatch, caplog, code):
    refuse_writes(monkeypatch, tmp_path, code)
    assert not is_loaded()
    assert not is_loaded()
    assert caplog.text.count(f"kernels cannot be kept ({os.strerror(code)})") == 1
    assert not [file for file in tmp_path.rglob("*") if file.is_file()]


@on_posix
def test_a_read_only_cache_is_used_and_what_it_lacks_is_kept_elsewhere(folder, monkeypatch, caplog):
    assert not is_loaded(1)
    refuse_writes(monkeypatch, folder, errno.EROFS)
    assert [is_loaded(number) for number in (1, 0.5, 0.5)] == [True, False, True]
    assert not caplog.text


def test_the_users_folder_serves_a_package_that_cannot_be_written(tmp_path, monkeypatch):
    monkeypatch.setattr(numba.config, "CACHE_DIR", "")
    source = tmp_path / "package" / "module.py"
    refuse_writes(monkeypatch, source.parent, errno.EACCES)
    cache_files.write(source, "name", b"key", b"code")
    assert cache_files.read(source, "name", b"key") == b"code"
    assert len(list((tmp_path / "user").rglob("*.kernel"))) == 1


@on_posix
def test_a_temporary_folder_that_others_can_write_is_not_read(folder, monkeypatch):
    refuse_writes(monkeypatch, folder, errno.EROFS)
    cache_files.write(SOURCE, "name", b"key", b"code")
    assert cache_files.read(SOURCE, "name", b"key") == b"code"
    (private,) = Path(tempfile.gettempdir()).iterdir()
    private.chmod(0o777)
    assert cache_files.read(SOURCE, "name", b"key") is None


def test_the_oldest_files_go_and_no_file_of_another_program(folder, monkeypatch):
    monkeypatch.setattr(cache_files, "_MOST_FILES", 3)
    folder.mkdir(parents=True)
    for time, name in enumerate(
        ["module.pyc", "draft-0.kernel", "c.kernel", "b.kernel", "a.kernel"]
    ):
        (folder / name).touch()
        os.utime(folder / name, (1e9 + time, 1e9 + time))
    cache_files.write(SOURCE, "new", b"key", b"code")
    left = {file.stem.partition("-")[0] for file in folder.iterdir()}
    assert left == {"module", "b", "a", "new"}


@pytest.mark.long
def test_two_kinds_of_processor_share_a_folder(folder):
    def both():
        shared = os.environ | {"NUMBA_CACHE_DIR": numba.config.CACHE_DIR}
        started = [
            subprocess.Popen([sys.executable, __file__], env=shared | own, stdout=subprocess.PIPE)
            for own in ({}, {"NUMBA_CPU_NAME": "generic"})
        ]
        return [process.communicate()[0].strip() for process in started]

    assert both() == [b"False", b"False"]
    assert both() == [b"True", b"True"]
    assert len(list(folder.iterdir())) == 2


if __name__ == "__main__":
    print(is_loaded())
