"""Serves the page on 127.0.0.1, to those alone who have its token."""

from __future__ import annotations

import secrets
from concurrent.futures import ThreadPoolExecutor
from typing import Any
from urllib.parse import parse_qs

from bokeh.resources import Resources
from bokeh.server.server import BaseServer
from bokeh.server.tornado import BokehTornado
from tornado.httpserver import HTTPServer
from tornado.httputil import HTTPServerRequest
from tornado.ioloop import IOLoop
from tornado.netutil import bind_sockets
from tornado.web import OutputTransform, RedirectHandler, RequestHandler

from demultiple.errors import InputError
from demultiple.viewer.page import Page
from demultiple.viewer.session import Workspace

HOST = "127.0.0.1"
_NAMES = (HOST, "localhost")  # on any port, since a tunnel's may differ
_HEADERS = {
    "Content-Security-Policy": "default-src 'self' 'unsafe-inline' 'unsafe-eval' data: blob:; "
    "frame-ancestors 'none'",
    "Referrer-Policy": "no-referrer",
}


class Viewer:
    """Make it in a running event loop. Port 0 takes any that is free."""

    def __init__(self, workspace: Workspace, port: int) -> None:
        try:
            sockets = bind_sockets(port, HOST)
        except (OSError, OverflowError) as error:
            reason = getattr(error, "strerror", None) or error
            raise InputError(
                f"cannot listen on port {port}: {reason}. Give another --port"
            ) from None
        self.port, self._worker = sockets[0].getsockname()[1], ThreadPoolExecutor(1)
        self._actor = ThreadPoolExecutor(1)
        self._application = _Guarded(
            lambda document: Page(document, workspace, self._actor, self._worker)
        )
        listener = HTTPServer(self._application)
        listener.add_sockets(sockets)
        self._server = BaseServer(IOLoop.current(), self._application, listener)
        self._server.start()

    @property
    def address(self) -> str:
        return f"http://{HOST}:{self.port}/?token={self._application.token}"

    def address_for_once(self) -> str:
        """To hand to a browser, whose command line the machine's other users can read."""
        self._application.ticket = secrets.token_urlsafe(24)
        return f"http://{HOST}:{self.port}/?token={self._application.ticket}"

    def stop(self) -> None:
        self._server.stop()
        self._worker.shutdown(wait=False, cancel_futures=True)
        self._actor.shutdown()  # An edit that has come in is still kept.


class _Guarded(BokehTornado):
    """Every route lies below the token, the scripts and the websocket too. A cookie would not do,
    since a browser sends it to every port of the host."""

    def __init__(self, make_page: Any) -> None:
        self.token, self.ticket = secrets.token_urlsafe(24), ""
        super().__init__(
            make_page,
            prefix=self.token,
            extra_websocket_origins=list(_NAMES),
            use_index=False,
            transforms=[_WithHeaders],
            log_function=lambda handler: None,
            include_headers=[],
            include_cookies=[],
        )

    def find_handler(self, request: HTTPServerRequest, **kwargs: Any) -> Any:
        origin = f"http://{request.host}"
        if request.host_name in _NAMES and request.headers.get("Origin", origin) == origin:
            if _matches(request.path.removeprefix("/").partition("/")[0], self.token):
                return super().find_handler(request, **kwargs)
            if request.path == "/" and self._admits(parse_qs(request.query).get("token", [""])[0]):
                request.query_arguments.clear()
                onward = {"url": f"/{self.token}/", "permanent": False}
                return self.get_handler_delegate(request, RedirectHandler, onward)
        return self.get_handler_delegate(request, _Refusal)

    def resources(self, absolute_url: str | bool | None = None) -> Resources:
        """From this server, whatever Bokeh's own settings say."""
        return Resources(
            "server", root_url=f"/{self.token}/", components=["bokeh"], log_level="warn"
        )

    def _admits(self, given: str) -> bool:
        if self.ticket and _matches(given, self.ticket):
            self.ticket = ""
            return True
        return _matches(given, self.token)


def _matches(given: str, secret: str) -> bool:
    return secrets.compare_digest(given.encode(errors="replace"), secret.encode())


class _Refusal(RequestHandler):
    def prepare(self) -> None:
        self.set_status(403)
        self.set_header("Content-Type", "text/plain")
        self.finish("Open the whole address that `demultiple view` printed, with its token.\n")


class _WithHeaders(OutputTransform):
    def transform_first_chunk(
        self, status_code: int, headers: Any, chunk: bytes, finishing: bool
    ) -> Any:
        headers.update(_HEADERS)
        return status_code, headers, chunk
