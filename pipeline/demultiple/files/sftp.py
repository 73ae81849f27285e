"""Reads and writes on SFTP servers. Import this only when it is needed, since paramiko is optional.

fsspec's own client sends the password to a host of any key, waits for ever for an answer, cannot
read from the end of a file, and asks for each 32 KiB only when the last have come.
"""

from __future__ import annotations

import contextlib
import logging
import posixpath
import socket
import stat
from collections.abc import Iterator
from typing import IO, Any

import paramiko

from demultiple.files.connections import ANSWER_S, CONNECT_S, Connection
from demultiple.files.faults import RefusedError

_REQUEST_BYTES = 2**15  # the most that every server sends at once
_AT_ONCE = 64  # requests that are sent before their answers have come, as by OpenSSH
_TYPES = {stat.S_IFREG: "file", stat.S_IFDIR: "directory"}

# Python would print paramiko's log of a lost connection, which we report ourselves.
logging.getLogger("paramiko").addHandler(logging.NullHandler())


class _KnownHostsOnly(paramiko.MissingHostKeyPolicy):
    def missing_host_key(self, client: Any, hostname: str, key: Any) -> None:
        raise RefusedError(
            f"the host {hostname} is not in ~/.ssh/known_hosts. Connect to it once with sftp, on "
            "the workers too, and accept its key"
        )


class SftpFileSystem(Connection):
    protocol = ("sftp", "ssh")

    def __init__(
        self, host: str, port: int = 22, use_listings_cache: bool = False, **options: Any
    ) -> None:
        """The `options` are those of paramiko's `connect`, as for fsspec's client."""
        super().__init__(use_listings_cache=use_listings_cache)
        self._client = paramiko.SSHClient()
        try:
            self._log_in(host, port, {"timeout": CONNECT_S} | options)
        except BaseException:
            self.close()
            raise

    def _log_in(self, host: str, port: int, options: dict[str, Any]) -> None:
        self._client.load_system_host_keys()
        self._client.set_missing_host_key_policy(_KnownHostsOnly())
        try:
            self._client.connect(host, port, **options)
            # Each request is small and waits for its answer.
            self._client.get_transport().sock.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            self._sftp = self._client.open_sftp()
        except paramiko.BadHostKeyException:
            raise RefusedError(
                f"the host {host} has another key than the one in ~/.ssh/known_hosts"
            ) from None
        except RefusedError:
            raise
        except (paramiko.SSHException, EOFError, OSError) as error:
            # paramiko has no one error for a failed login, nor for a lost connection.
            transport = self._client.get_transport()
            if transport and transport.is_active() and transport.initial_kex_done:
                raise RefusedError(f"the login to sftp://{host}:{port} failed: {error}") from None
            raise ConnectionError(str(error) or "the server has closed the connection") from None
        self._sftp.get_channel().settimeout(ANSWER_S)

    def close(self) -> None:
        self._client.close()

    def info(self, path: str, **_: Any) -> dict[str, Any]:
        with self._at(path) as name:
            return _entry(name, self._sftp.stat(name))

    def ls(self, path: str, detail: bool = True, **_: Any) -> list[Any]:
        with self._at(path) as name:
            found = self._sftp.listdir_attr(name)
        entries = [_entry(posixpath.join(name, one.filename), one) for one in found]
        return entries if detail else [entry["name"] for entry in entries]

    def mv(self, path1: str, path2: str, **_: Any) -> None:
        with self._at(path1) as old:
            try:
                self._sftp.posix_rename(old, self._strip_protocol(path2))
            except OSError as error:
                if error.errno or self._is_lost(error):
                    raise
                # SFTP's own rename replaces no file, but does for a new one.
                self._sftp.rename(old, self._strip_protocol(path2))

    def rmdir(self, path: str) -> None:
        with self._at(path) as name:
            self._sftp.rmdir(name)

    def _mkdir(self, path: str) -> None:
        with self._at(path) as name:
            self._sftp.mkdir(name)

    def _rm(self, path: str) -> None:
        with self._at(path) as name:
            self._sftp.remove(name)

    def _write(self, path: str, content: IO[bytes]) -> None:
        with self._at(path) as name:
            self._sftp.putfo(content, name)

    def _read(self, path: str, parts: list[slice]) -> list[bytes]:
        with self._at(path) as name, self._sftp.open(name, "rb") as file:
            whole = range(file.stat().st_size)
            return [_fetch(file, whole[part]) for part in parts]

    @contextlib.contextmanager
    def _at(self, path: str) -> Iterator[str]:
        """The name to send for a path, in a block that raises only the `OSError` that fits."""
        try:
            yield self._strip_protocol(path)
        except (paramiko.SSHException, paramiko.SFTPError, EOFError, OSError) as error:
            if self._is_lost(error):
                raise ConnectionError(str(error) or "the connection is lost") from None
            raise

    def _is_lost(self, error: Exception) -> bool:
        channel = self._sftp.get_channel()
        is_open = not channel.closed and channel.get_transport().is_active()
        return not (is_open and isinstance(error, OSError)) or isinstance(error, TimeoutError)


def _entry(name: str, status: Any) -> dict[str, Any]:
    kind = _TYPES.get(stat.S_IFMT(status.st_mode or 0), "link")
    return {"name": name, "type": kind, "size": status.st_size, "mtime": status.st_mtime}


def _fetch(file: Any, span: range) -> bytes:
    pieces = [(at, min(_REQUEST_BYTES, span.stop - at)) for at in span[::_REQUEST_BYTES]]
    if len(pieces) > 1:
        batches = (pieces[first : first + _AT_ONCE] for first in range(0, len(pieces), _AT_ONCE))
        content = b"".join(piece for batch in batches for piece in file.readv(batch))
    else:
        file.seek(span.start)
        content = file.read(len(span))
    if len(content) < len(span):  # paramiko takes a lost connection for the end of the file
        raise ConnectionError("the server sent less than the file holds")
    return bytes(content)
