"""Web servers, a proxy and a link that can be cut, on loopback and in threads of this process."""

import contextlib
import re
import socket
import threading
from email.utils import formatdate
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path
from urllib.parse import unquote, urlsplit


class WebServer(ThreadingHTTPServer):
    """Serves `content` under any path, as a download service does. If there are `queries`, it
    takes only those, and only for /line.sgy, as a signed address does."""

    def __init__(self, content):
        super().__init__(("127.0.0.1", 0), _Handler)
        self.content, self.modified, self.ranges, self.length = content, 1e9, True, True
        self.queries, self.faults, self.requests = None, 0, []
        self.url = f"http://127.0.0.1:{self.server_port}/line.sgy"
        threading.Thread(target=self.serve_forever, args=(0.01,), daemon=True).start()

    def handle_error(self, *_):
        """A client hangs up when it has read enough."""


class _Handler(BaseHTTPRequestHandler):
    def log_message(self, *_):
        pass

    def do_GET(self):
        server, span = self.server, self.headers["Range"]
        server.requests.append((self.path, span))
        if server.faults:
            server.faults -= 1
            return self.send_error(503)
        if server.queries and self.path not in [f"/line.sgy?{q}" for q in server.queries]:
            return self.send_error(403)
        body, partial = server.content, span and server.ranges
        self.send_response(206 if partial else 200)
        if partial:
            first, last = map(int, span.removeprefix("bytes=").split("-"))
            body = body[first : last + 1]
            told = f"bytes {first}-{first + len(body) - 1}/{len(server.content)}"
            self.send_header("Content-Range", told)
        if server.modified:
            self.send_header("Last-Modified", formatdate(server.modified, usegmt=True))
        if server.length:
            self.send_header("Content-Length", str(len(body)))
        self.end_headers()
        self.wfile.write(body)


class _Server(ThreadingHTTPServer):
    """Keeps the target and the headers of its `requests`, and lets a subclass `answer` them."""

    request_queue_size = 64

    def __init__(self, tls=None):
        super().__init__(("127.0.0.1", 0), _Asking)
        if tls:
            self.socket = tls.wrap_socket(self.socket, server_side=True)
        self.url, self.requests = f"http{'s' * bool(tls)}://127.0.0.1:{self.server_port}", []
        threading.Thread(target=self.serve_forever, args=(0.01,), daemon=True).start()

    def __exit__(self, *_):
        self.shutdown()
        self.server_close()

    def handle_error(self, *_):
        """A client hangs up when it has read enough."""


class _Asking(BaseHTTPRequestHandler):
    def log_message(self, *_):
        pass

    def do_GET(self):
        self.server.requests.append((self.path, self.headers))
        self.server.answer(self)

    do_CONNECT = do_HEAD = do_PUT = do_GET

    def reply(self, status, body=b"", headers=()):
        self.send_response(status)
        for header in {"Content-Length": len(body), **dict(headers)}.items():
            self.send_header(*header)
        self.end_headers()
        if self.command != "HEAD":
            self.wfile.write(body)


class Site(_Server):
    """Serves the files of a `folder`, and lists none. A path that is `moved` is redirected."""

    def __init__(self, folder, tls=None):
        self.folder, self.moved, self.ranges, self.faults, self.absent = folder, {}, True, 0, 404
        super().__init__(tls)

    def answer(self, request):
        path, span = urlsplit(request.path).path, request.headers["Range"]
        file = Path(self.folder, unquote(path).lstrip("/"))
        if self.faults:
            self.faults -= 1
            return request.reply(503)
        if path in self.moved:
            return request.reply(302, headers={"Location": self.moved[path]})
        if not file.is_file():
            return request.reply(self.absent)
        content = file.read_bytes()
        if not (span and self.ranges):
            return request.reply(200, content)
        if not (asked := re.fullmatch(r"bytes=(\d+)-(\d*)", span)):
            return request.reply(400)
        first = int(asked[1])
        if not (body := content[first : int(asked[2] or len(content)) + 1]):
            return request.reply(416, headers={"Content-Range": f"bytes */{len(content)}"})
        told = f"bytes {first}-{first + len(body) - 1}/{len(content)}"
        return request.reply(206, body, {"Content-Range": told})


class Proxy(_Server):
    """Passes requests and tunnels on to ports of loopback, unless it has a `refusal`."""

    refusal = None

    def answer(self, request):
        if self.refusal:
            return request.reply(self.refusal)
        is_tunnel = request.command == "CONNECT"
        port, target = re.search(r"127\.0\.0\.1:(\d+)(.*)", request.path).groups()
        with socket.create_connection(("127.0.0.1", int(port))) as server:
            if is_tunnel:
                request.wfile.write(b"HTTP/1.1 200 OK\r\n\r\n")
            else:
                headers = "".join(f"{key}: {value}\r\n" for key, value in request.headers.items())
                server.sendall(f"GET {target} HTTP/1.0\r\n{headers}\r\n".encode())
            ends = request.connection, server
            threading.Thread(target=_pass_on, args=ends, daemon=True).start()
            return _pass_on(server, request.connection)


class FaultyS3(_Server):
    """Gives its `errors` in turn, each a status and a code. After them, every object is b"data"."""

    def __init__(self):
        self.errors = []
        super().__init__()

    def answer(self, request):
        if request.headers["Expect"]:
            request.wfile.write(b"HTTP/1.1 100 Continue\r\n\r\n")
        request.rfile.read(int(request.headers["Content-Length"] or 0))
        if not self.errors:
            return request.reply(200, b"data", {"ETag": '"tag"'})
        status, code = self.errors.pop(0)
        said = f"<Error><Code>{code}</Code><Message>The reason.</Message></Error>"
        return request.reply(status, said.encode())


class Link:
    """Passes connections on to a `target` port. While it is cut, they are refused."""

    def __init__(self, target):
        self._target, self.port, self._sockets = target, 0, []
        self.mend()

    def mend(self):
        listener = socket.create_server(("127.0.0.1", self.port))
        self.port, self._sockets = listener.getsockname()[1], [listener]
        threading.Thread(target=self._accept, args=(listener,), daemon=True).start()

    def cut(self):
        for end in self._sockets:
            with contextlib.suppress(OSError):
                end.shutdown(socket.SHUT_RDWR)
            end.close()

    def _accept(self, listener):
        with contextlib.suppress(OSError):
            while True:
                ends = listener.accept()[0], socket.create_connection(("127.0.0.1", self._target))
                self._sockets += ends
                for pair in (ends, ends[::-1]):
                    threading.Thread(target=_pass_on, args=pair, daemon=True).start()


def _pass_on(source, sink):
    with contextlib.suppress(OSError):
        while data := source.recv(2**16):
            sink.sendall(data)
        sink.shutdown(socket.SHUT_WR)
