"""What a cluster's worker does with a task. Before its first, it checks that it is fit for the job,
so that one that joins late is checked like the rest."""

from __future__ import annotations

import functools
import pickle
import threading
import uuid
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import distributed
from threadpoolctl import threadpool_limits

from demultiple.engine.memory import ALLOWANCE, Allowance
from demultiple.engine.tasks import attempt, explain
from demultiple.errors import RunError
from demultiple.files import storage
from demultiple.source_code import processing_code, reading_code
from demultiple.store.lock import Claim

# The worker's address, and either what makes it unfit or None and the task's result.
Reply = tuple[str, str | None, Any]

_CHECKING = threading.Lock()


@dataclass(frozen=True)
class Needs:
    """A job's workers must read `inputs`, write in the claimed folder, and have its `code`."""

    inputs: tuple[str, ...] = ()
    claim: Claim | None = None
    code: str = field(default_factory=lambda: _code())
    job: str = field(default_factory=lambda: uuid.uuid4().hex)  # no job takes another's verdict


def entry_for(version: str) -> Callable[[bytes], Reply]:
    """The function that a worker calls with a pickled pair of `Needs` and a task. It is nested and
    uses no global name, so that it reaches a worker that lacks the package or has another version.
    """

    def enter(parcel: bytes) -> Reply:
        from importlib import import_module

        address = import_module("distributed").get_worker().address
        try:
            if (found := import_module("demultiple").__version__) != version:
                return address, f"has demultiple {found}, and this is {version}", None
            serve = import_module("demultiple.engine.worker").serve
        except Exception as error:
            return address, f"cannot import demultiple ({error})", None
        return address, *serve(parcel)

    return enter


def serve(parcel: bytes) -> tuple[str | None, Any]:
    worker = distributed.get_worker()
    try:
        needs, task = pickle.loads(parcel)
    except (ImportError, AttributeError) as error:
        return f"cannot load the task, and may lack a plug-in ({explain(error)})", None
    with _CHECKING:
        if problem := _unmet(needs):
            return problem, None
        allowance, turn = _set_up(
            worker.address, worker.memory_manager.memory_limit, worker.state.nthreads
        )
        _pin_threads(type(task).__name__)
    with turn:
        token = ALLOWANCE.set(allowance)
        try:
            return None, attempt(task)
        finally:
            ALLOWANCE.reset(token)


@functools.cache
def _set_up(address: str, limit: int | None, threads: int) -> tuple[Allowance, threading.Semaphore]:
    """Once for each worker, of which a process may hold several."""
    allowance = Allowance.within(limit, threads)
    return allowance, threading.Semaphore(allowance.at_once)


@functools.cache
def _pin_threads(kind: str) -> None:
    """Once for each `kind` of task, since each may load another library with threads of its own."""
    threadpool_limits(1)


@functools.lru_cache(64)
def _unmet(needs: Needs) -> str | None:
    if needs.code != _code():
        return "has other code of the same version of demultiple; install the same on all machines"
    for location in needs.inputs:
        try:
            storage.retrying(functools.partial(_try_reading, location))
        except Exception as error:
            return storage.redacted(f"cannot read the input: {error}")
    if claim := needs.claim:
        try:
            storage.retrying(functools.partial(_try_writing, claim))
        except RunError:
            return f"does not see {storage.redacted(claim.folder)}: it must be on shared storage"
        except Exception as error:
            return storage.redacted(f"cannot write in {claim.folder}: {error}")
    return None


def _code() -> str:
    """A store's fingerprints say that this code made it."""
    return reading_code() + processing_code()


def _try_reading(location: str) -> None:
    if not storage.is_folder(location):
        storage.size_of(location)
        storage.read_range(location, 0, 1)


def _try_writing(claim: Claim) -> None:
    claim.check()  # tells the client's folder from another of the same name
    probe = storage.join(claim.folder, f".probe-{uuid.uuid4().hex}")
    storage.write_text(probe, "")
    storage.remove(probe)
