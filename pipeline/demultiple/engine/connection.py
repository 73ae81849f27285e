"""A connection to a scheduler that may go away or stop answering. No call waits for ever."""

from __future__ import annotations

import contextlib
import logging
import time
from collections.abc import Callable, Collection
from typing import Any

import distributed

from demultiple.engine.watch import Worker
from demultiple.errors import InputError, RunError
from demultiple.files import storage

log = logging.getLogger(__name__)

LOST = (OSError, distributed.CancelledError, RuntimeError)  # what Dask raises without a scheduler
SHORTEST_WAIT_S = 15.0  # for an answer


class Connection:
    """The user's `client`, or one of our own to `scheduler`, an address or a scheduler file.
    It waits `patience` seconds for a scheduler to answer or to come back."""

    def __init__(
        self, client: distributed.Client | None, scheduler: str | None, patience: float
    ) -> None:
        self._scheduler, self._patience = scheduler, patience
        self._client = client or self._connect(min(SHORTEST_WAIT_S, patience))

    def close(self) -> None:
        if not self._scheduler:
            return
        # Dask logs a traceback when a client is closed while it tries to reconnect.
        dasks_log = logging.getLogger("distributed.client")
        was_disabled, dasks_log.disabled = dasks_log.disabled, True
        try:
            with contextlib.suppress(OSError):
                self._client.close(timeout=SHORTEST_WAIT_S / 3)
        finally:
            dasks_log.disabled = was_disabled

    def renew(self) -> None:
        log.warning("lost the scheduler; waiting up to %g s for it", self._patience)
        if self._scheduler:
            self.close()
            self._client = self._connect(self._patience)
            return
        deadline = time.monotonic() + self._patience
        while time.sleep(0.5) or self._client.status != "running":  # type: ignore[func-returns-value]
            if time.monotonic() > deadline or self._client.status == "closed":
                raise RunError("the client lost its scheduler")

    def workers(self) -> list[Worker]:
        return [Worker.of(*entry) for entry in self._ask("identity")["workers"].items()]

    def keys_by_worker(self) -> dict[str, list[str]]:
        """The tasks that each worker has been given, whether it has begun them or not."""
        return dict(self._ask("processing"))

    def submit(
        self,
        function: Callable[[bytes], Any],
        parcels: list[bytes],
        keys: list[str],
        preferred: list[str] | None,
    ) -> list[distributed.Future]:
        """A call for each parcel, on the `preferred` workers if any of them are there."""
        self._require_scheduler()
        futures = self._client.map(
            function, parcels, key=keys, workers=preferred, allow_other_workers=bool(preferred)
        )
        return list(futures)

    def results(self, futures: list[distributed.Future]) -> dict[distributed.Future, Any]:
        """Fetched together: a round trip for each would limit the tasks in a second. There are none
        if they do not come soon, as when their worker has gone and they must be computed again."""
        if futures:
            with contextlib.suppress(TimeoutError):
                fetched = self._within(SHORTEST_WAIT_S, self._client.gather, futures)
                return dict(zip(futures, fetched, strict=True))
        return {}

    def cancel(self, futures: Collection[distributed.Future]) -> None:
        if futures:
            with contextlib.suppress(*LOST):
                self._within(SHORTEST_WAIT_S / 3, self._client.cancel, list(futures))

    def _require_scheduler(self) -> None:
        if self._client.status != "running":
            raise ConnectionError("the client is not connected to a scheduler")

    def _ask(self, question: str) -> Any:
        self._require_scheduler()
        ask = getattr(self._client.scheduler, question)
        longest = max(self._patience, SHORTEST_WAIT_S)
        try:
            return self._client.sync(ask, callback_timeout=longest)
        except TimeoutError:
            raise RunError(f"the scheduler has not answered for {longest:g} s") from None

    def _within(self, seconds: float, call: Callable[..., Any], futures: list[Any]) -> Any:
        return self._client.sync(lambda: call(futures, asynchronous=True), callback_timeout=seconds)

    def _connect(self, timeout: float) -> distributed.Client:
        where = str(self._scheduler)
        is_file = "://" not in where and not where.rpartition(":")[2].isdigit()
        if is_file and not storage.exists(storage.locate(where)):
            raise InputError(
                f"{where} is neither a scheduler file nor an address such as HOST:8786"
            )
        target: dict[str, Any] = {"scheduler_file" if is_file else "address": where}
        try:
            return distributed.Client(**target, timeout=timeout, set_as_default=False)
        except (OSError, ValueError, KeyError, RuntimeError, TypeError) as error:
            kind = RunError if isinstance(error, OSError) else InputError
            reason = storage.redacted(f"cannot reach the scheduler at {where}: {error}")
            raise kind(reason) from None
