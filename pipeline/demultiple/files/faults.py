"""Tells the faults of storage that may pass from those that will not, and waits the first out."""

from __future__ import annotations

import errno
import logging
import time
from collections.abc import Callable
from typing import Any, TypeVar

from demultiple.files.redaction import redacted

OUTAGE_S = 120.0  # how long a server that has been answering may stay away
_RETRY_PAUSES_S = (0.2, 1, 4)
_LASTING = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG, errno.EROFS)
# What s3fs makes of the statuses from 500 on, and what sockets say of a broken route.
_SERVER_FAULTS = {"EIO", "EREMOTEIO", "EBUSY", "EHOSTUNREACH", "ENETUNREACH", "ENETDOWN"}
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
    """Make a `request` about `url`. A broken connection is raised as a `ConnectionError`.

    An outage is waited out, unless the server has never answered: then the address is likely wrong.
    All requests to a server share one wait, so that a job ends soon after it has run out.
    """
    server, started, pause = "/".join(redacted(url).split("/")[:3]), time.monotonic(), 0.1
    while True:
        try:
            answer = request()
        except Exception as error:
            if not _is_outage(error):
                if isinstance(error, FileNotFoundError):
                    _away_since[server] = None
                raise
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
    kinds = {f"{kind.__module__.split('.')[0]}.{kind.__name__}" for kind in type(error).__mro__}
    if kinds & _BROKEN_CONNECTIONS or isinstance(error, ConnectionError | TimeoutError):
        return not isinstance(error, OutageError)
    return isinstance(error, OSError) and errno.errorcode.get(error.errno or 0) in _SERVER_FAULTS
