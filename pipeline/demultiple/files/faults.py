"""Tells the faults of storage that may pass from those that will not, and waits the first out."""

from __future__ import annotations

import errno
import logging
import time
from collections.abc import Callable
from http import HTTPStatus
from typing import Any, NamedTuple, TypeVar

from demultiple.errors import InputError
from demultiple.files.redaction import redacted

OUTAGE_S = 120.0  # how long a server that has been answering may stay away
_RETRY_PAUSES_S = (0.2, 1, 4)
_LASTING = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG, errno.EROFS)
# What s3fs makes of the statuses from 500 on, and what sockets say of a broken route. It also gives
# EIO to every error that it does not know, so the status itself counts where there is one.
_SERVER_FAULTS = {"EIO", "EREMOTEIO", "EBUSY", "EHOSTUNREACH", "ENETUNREACH", "ENETDOWN"}
# S3 and its likes send these codes with a status below 500 too, and mean "try again".
_THROTTLED = {
    "BandwidthLimitExceeded",
    "KMS.ThrottlingException",
    "RequestLimitExceeded",
    "RequestThrottled",
    "SlowDown",
    "Throttling",
    "ThrottlingException",
}
_INTERRUPTED = {
    "ConditionalRequestConflict",
    "IncompleteBody",
    "OperationAborted",
    "RequestTimeout",
}
# These are not OSErrors. They go by name, since their packages are optional and slow to import.
_BROKEN_CONNECTIONS = {
    "botocore.ConnectionError",
    "botocore.HTTPClientError",
    "botocore.IncompleteReadError",
    "botocore.ResponseParserError",
    "aiohttp.ClientConnectionError",
    "aiohttp.ClientPayloadError",
}

Value = TypeVar("Value")
log = logging.getLogger(__name__)

_away_since: dict[str, float | None] = {}  # has the servers that have answered this process


class OutageError(ConnectionError):
    """A server stayed away for as long as we wait. Trying again at once is of no use."""


class RefusedError(InputError, PermissionError):
    """A server refuses a login or a request, and would do so again."""


class _Answer(NamedTuple):
    """What S3 said to a request that failed."""

    status: int
    code: str
    message: str

    @staticmethod
    def behind(error: Exception) -> _Answer | None:
        """s3fs keeps botocore's error as the cause of its own."""
        response = getattr(error.__cause__ or error, "response", None)
        if not isinstance(response, dict):
            return None
        said, status = response.get("Error", {}), response.get("ResponseMetadata", {})
        return _Answer(
            status.get("HTTPStatusCode", 0), said.get("Code", ""), said.get("Message", "")
        )

    @property
    def throttles(self) -> bool:
        return self.status == HTTPStatus.TOO_MANY_REQUESTS or self.code in _THROTTLED

    @property
    def refuses(self) -> bool:
        interrupted = self.status == HTTPStatus.REQUEST_TIMEOUT or self.code in _INTERRUPTED
        return 400 <= self.status < 500 and not (self.throttles or interrupted)

    def __str__(self) -> str:
        code = f" {self.code}" * (self.code not in ("", str(self.status)))
        return f"{self.status}{code}: {self.message}"


def retrying(action: Callable[..., Value], *arguments: Any, **keywords: Any) -> Value:
    """Call a function, and up to three more times if storage fails in a way that may pass.

    Parameters
    ----------
    action : callable
        It must be safe to repeat. Its result is returned.
    *arguments, **keywords
        What it is called with.
    """
    for pause in _RETRY_PAUSES_S:
        try:
            return action(*arguments, **keywords)
        except Exception as error:
            if not _may_pass(error):
                raise
            log.warning("storage fault, trying again: %s", redacted(str(error)))
            time.sleep(pause)
    return action(*arguments, **keywords)


def at_server(url: str, request: Callable[[], Value], *, wait: bool = True) -> Value:
    """Make a `request` about `url`. A broken connection is raised as a `ConnectionError`, and
    a refusal by S3 as a `RefusedError`.

    An outage is waited out, unless the server has never answered: then the address is likely wrong.
    All requests to a server share one wait, so that a job ends soon after it has run out.
    """
    server, started, pause = "/".join(redacted(url).split("/")[:3]), time.monotonic(), 0.1
    while True:
        try:
            answer = request()
        except (FileNotFoundError, FileExistsError):
            _away_since[server] = None
            raise
        except Exception as error:
            said = _Answer.behind(error)
            if said and said.refuses:
                _away_since[server] = None
                raise RefusedError(redacted(f"{server} refuses the request with {said}")) from None
            if not _is_outage(error):
                raise
            if said and said.throttles:
                _away_since.setdefault(server, None)
            reason = redacted(str(error)) or type(error).__name__
            if not wait or server not in _away_since:
                raise ConnectionError(f"{server} does not answer: {reason}") from None
            if (since := _away_since[server]) is None:
                since = _away_since[server] = time.monotonic()
                log.warning("%s does not answer; waiting up to %g s: %s", server, OUTAGE_S, reason)
            if time.monotonic() - min(since, started) > OUTAGE_S:
                raise OutageError(
                    f"{server} has not answered for {OUTAGE_S:g} s: {reason}"
                ) from None
            time.sleep(pause := min(2 * pause, 2))
        else:
            _away_since[server] = None
            return answer


def _may_pass(error: Exception) -> bool:
    if isinstance(error, OSError):
        return not (error.errno in _LASTING or isinstance(error, PermissionError | OutageError))
    return _is_outage(error)


def _is_outage(error: Exception) -> bool:
    if (said := _Answer.behind(error)) and 400 <= said.status < 500:
        return not said.refuses
    kinds = {f"{kind.__module__.split('.')[0]}.{kind.__name__}" for kind in type(error).__mro__}
    if kinds & _BROKEN_CONNECTIONS or isinstance(error, ConnectionError | TimeoutError):
        return not isinstance(error, OutageError)
    return isinstance(error, OSError) and errno.errorcode.get(error.errno or 0) in _SERVER_FAULTS
