"""Reads from web servers. Import this only when it is needed, since aiohttp is optional.

fsspec's own client reads a whole file where a server ignores a range, takes every refusal for a
missing file, uses no proxy, quotes a signed query anew, and puts that query in its errors.
"""

from __future__ import annotations

import asyncio
import contextlib
import errno
import re
from collections.abc import AsyncIterator
from http import HTTPStatus
from string import punctuation
from typing import IO, Any
from urllib.parse import quote, urljoin
from urllib.request import getproxies, proxy_bypass

import aiohttp
import yarl
from fsspec.asyn import sync
from fsspec.implementations.http import HTTPFileSystem

from demultiple.files.faults import RefusedError
from demultiple.files.redaction import redacted
from demultiple.files.systems import QUOTING_ADVICE

_MARKS = ("ETag", "Last-Modified", "Content-MD5", "Digest")
_BLOCK_BYTES = 2**20
_AT_ONCE = 32  # requests for the size of a file
_REDIRECTS, _MOST_REDIRECTS = (301, 302, 303, 307, 308), 10
_SECRET = ("authorization", "cookie")
# aiohttp's default is five minutes for the whole of a request, which a large file outlasts.
_TIMEOUT = aiohttp.ClientTimeout(total=None, sock_connect=15, sock_read=60)
_QUOTED = re.compile(r"[!-~]*")


class WebFileSystem(HTTPFileSystem):
    def encode_url(self, url: str) -> yarl.URL:
        """A signature holds only for the very characters that were signed."""
        return yarl.URL(url, encoded="?" in url and bool(_QUOTED.fullmatch(url)))

    async def _info(self, url: str, **_: Any) -> dict[str, Any]:
        """By a GET of one byte: that shows whether ranges work, and a signature may refuse HEAD."""
        async with self._get_range(url, "0-0") as response:
            ranges = response.status != HTTPStatus.OK
            total = response.headers.get("Content-Range", "").rpartition("/")[2]
            size = int(total) if total.isdigit() else None if ranges else response.content_length
            marks = {key: response.headers[key] for key in _MARKS if key in response.headers}
        if size is None:
            async with self._get_range(url, None) as response:
                size = sum([len(block) async for block in response.content.iter_any()])
        return {"name": url, "type": "file", "size": size, "ranges": ranges, **marks}

    async def _exists(self, path: str, **_: Any) -> bool:
        try:
            async with self._get_range(path, "0-0"):
                return True
        except FileNotFoundError:
            return False

    async def _ls(self, url: str, *_: Any, **__: Any) -> list[Any]:
        """fsspec would take the links of a page for the files of a folder."""
        raise FileNotFoundError(errno.ENOENT, "a web server lists no folders", redacted(url))

    def sizes_of(self, urls: list[str]) -> list[int | None]:
        """None for a file that is not there. A bucket that may not be listed refuses those."""

        async def size(url: str, turns: asyncio.Semaphore) -> int | None:
            async with turns:
                try:
                    return int((await self._info(url))["size"])
                except (FileNotFoundError, PermissionError):
                    return None

        async def sizes() -> list[int | None]:
            turns = asyncio.Semaphore(_AT_ONCE)
            tasks = [asyncio.create_task(size(url, turns)) for url in urls]
            try:
                return await asyncio.gather(*tasks)
            finally:
                for task in tasks:
                    task.cancel()

        return list(sync(self.loop, sizes))

    async def _cat_file(
        self, url: str, start: int | None = None, end: int | None = None, **_: Any
    ) -> bytes:
        first, kept = start or 0, bytearray()
        if first < 0 or (end or 0) < 0:  # Not every server takes a range that counts from the end.
            first, end = slice(start, end).indices((await self._info(url))["size"])[:2]
        if end is not None and first >= end:
            return b""
        span = f"{first}-{'' if end is None else end - 1}" if first or end else None
        async with self._get_range(url, span) as response:
            if response.status == HTTPStatus.REQUESTED_RANGE_NOT_SATISFIABLE:
                return b""
            at = first if response.status == HTTPStatus.PARTIAL_CONTENT else 0
            async for block in response.content.iter_chunked(_BLOCK_BYTES):
                kept += block[max(first - at, 0) : None if end is None else end - at]
                at += len(block)
                if end is not None and at >= end:
                    break
        return bytes(kept)

    def download_to(self, url: str, out: IO[bytes]) -> None:

        async def copy() -> None:
            async with self._get_range(url, None) as response:
                async for block in response.content.iter_chunked(_BLOCK_BYTES):
                    out.write(block)

        sync(self.loop, copy)

    @contextlib.asynccontextmanager
    async def _get_range(self, url: str, span: str | None) -> AsyncIterator[aiohttp.ClientResponse]:
        options = {"timeout": _TIMEOUT, "auto_decompress": False} | self.kwargs
        options["headers"] = {**options.get("headers", {}), "Accept-Encoding": "identity"}
        if span:
            options["headers"]["Range"] = f"bytes={span}"
        try:
            async with await self._follow(self.encode_url(url), options) as response:
                _raise_if_refused(response, url)
                yield response
        except aiohttp.ClientConnectionError:  # That of a bad certificate is a ValueError too.
            raise
        except (aiohttp.ClientResponseError, ValueError) as error:
            # Not the error itself, which holds the whole URL.
            raise OSError(errno.EINVAL, f"the request failed ({type(error).__name__})") from None

    async def _follow(self, url: yarl.URL, options: dict[str, Any]) -> aiohttp.ClientResponse:
        """The answer at the end of any redirects. aiohttp would either quote their addresses anew,
        or send even a space as it is."""
        for _ in range(_MOST_REDIRECTS + 1):
            response = await self._get_once(url, options)
            if response.status not in _REDIRECTS or "Location" not in response.headers:
                return response
            response.release()
            quoted = quote(response.headers["Location"], punctuation, errors="surrogateescape")
            target = yarl.URL(urljoin(str(url), quoted), encoded=True)
            if target.scheme not in ("http", "https"):
                raise RefusedError("the server redirects to what is no web address")
            if target.origin() != url.origin():  # which must not get this server's credentials
                headers = {k: v for k, v in options["headers"].items() if k.lower() not in _SECRET}
                options = options | {"headers": headers, "auth": None, "cookies": None}
            elif url.user and not target.user:
                target = target.with_user(url.user).with_password(url.password)
            url = target
        raise RefusedError(f"the server redirects more than {_MOST_REDIRECTS} times")

    async def _get_once(self, url: yarl.URL, options: dict[str, Any]) -> aiohttp.ClientResponse:
        proxy, session = options.get("proxy") or _proxy_for(url), await self.set_session()
        name = f"the proxy {redacted(str(proxy))}"
        try:
            response: aiohttp.ClientResponse = await session.get(
                url, **options | {"proxy": proxy, "allow_redirects": False}
            )
        except aiohttp.ClientProxyConnectionError as error:
            raise ConnectionError(f"{name} cannot be reached: {error.strerror}") from None
        except aiohttp.ClientHttpProxyError as error:
            kind = ConnectionError if _may_pass(error.status) else RefusedError
            raise kind(f"{name} answers {error.status} {error.message}") from None
        if proxy and response.status == HTTPStatus.PROXY_AUTHENTICATION_REQUIRED:
            response.release()
            raise RefusedError(f"{name} answers {response.status} {response.reason}")
        return response


def _proxy_for(url: yarl.URL) -> yarl.URL | None:
    """As the environment has it. aiohttp's `trust_env` would also send the logins of ~/.netrc,
    which a signed address refuses, and it takes no proxy without a scheme."""
    address = getproxies().get(url.scheme)
    if not address or proxy_bypass(f"{url.host}:{url.port}"):
        return None
    name = f"the proxy in {url.scheme.upper()}_PROXY"
    try:
        proxy = yarl.URL(address if "://" in address else f"http://{address}")
    except ValueError:
        raise RefusedError(f"{name} cannot be used: {QUOTING_ADVICE}") from None
    if proxy.scheme not in ("http", "https"):
        raise RefusedError(f"{name} cannot be used: it must start with http:// or https://")
    return proxy


def _may_pass(status: int) -> bool:
    return status in (HTTPStatus.REQUEST_TIMEOUT, HTTPStatus.TOO_MANY_REQUESTS) or status >= 500


def _raise_if_refused(response: aiohttp.ClientResponse, url: str) -> None:
    status, said = response.status, f"the server answers {response.status} {response.reason}"
    if status in (HTTPStatus.NOT_FOUND, HTTPStatus.GONE):
        raise FileNotFoundError(errno.ENOENT, said, redacted(url))
    if _may_pass(status):
        raise ConnectionError(said)
    if status >= 400 and status != HTTPStatus.REQUESTED_RANGE_NOT_SATISFIABLE:
        hint = ". If the address is signed, the signature may have expired" * ("?" in url)
        raise PermissionError(errno.EACCES, said + hint, redacted(url))
