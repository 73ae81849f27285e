"""Reads and writes on FTP servers.

fsspec's own client lists a whole folder to find one file, cannot read from the end of one, and
takes a refusal or a fault of the server for a missing file.
"""

from __future__ import annotations

import contextlib
import errno
import ftplib
import posixpath
import re
import ssl
from collections.abc import Iterator
from typing import IO, Any

from demultiple.files.connections import ANSWER_S, CONNECT_S, Connection
from demultiple.files.faults import RefusedError

_BLOCK_BYTES = 2**16
_UNKNOWN_COMMAND, _NO_ROOM = ("500", "502"), ("452", "552")
# 550 stands both for a file that is not there and for one that is forbidden.
_FORBIDDEN = re.compile("(access|permission)( is)? denied|enough privileges", re.IGNORECASE)
_TYPES = {"file": "file", "-": "file", "dir": "directory", "d": "directory"}


@contextlib.contextmanager
def _as_os_errors(*, reading: bool = False) -> Iterator[None]:
    try:
        yield
    except EOFError:
        raise ConnectionError("the server has closed the connection") from None
    except ftplib.Error as error:
        code, said = str(error)[:3], f"the server answers {error}"
        if code in _NO_ROOM:
            raise OSError(errno.ENOSPC, said) from None
        if not isinstance(error, ftplib.error_perm):
            raise ConnectionError(said) from None
        if reading and code == "550" and not _FORBIDDEN.search(said):
            raise FileNotFoundError(errno.ENOENT, said) from None
        raise RefusedError(said) from None


class FtpFileSystem(Connection):
    protocol = "ftp"

    def __init__(
        self,
        host: str,
        port: int = 21,
        username: str = "",
        password: str = "",
        acct: str = "",
        tls: bool = False,
        timeout: float = ANSWER_S,
        encoding: str = "utf-8",
        **options: Any,
    ) -> None:
        """The arguments are those of fsspec's client, so that its configuration holds."""
        if isinstance(tls, str):
            raise ValueError("its option tls must be true or false; implicit TLS is not supported")
        super().__init__(**options)
        self._ftp = ftplib.FTP_TLS(context=ssl.create_default_context()) if tls else ftplib.FTP()
        self._ftp.encoding = encoding
        try:
            with _as_os_errors():
                self._ftp.connect(host, port, CONNECT_S)
                self._ftp.timeout = timeout
                assert self._ftp.sock
                self._ftp.sock.settimeout(timeout)
                self._ftp.login(username, password, acct)
                if isinstance(self._ftp, ftplib.FTP_TLS):
                    self._ftp.prot_p()
        except OSError as error:
            self.close()
            if isinstance(error, RefusedError):
                raise RefusedError(f"the login to ftp://{host}:{port} failed: {error}") from None
            raise ConnectionError(str(error)) from None

    def close(self) -> None:
        self._ftp.close()

    def info(self, path: str, **_: Any) -> dict[str, Any]:
        path = self._strip_protocol(path)
        try:
            entry = {"name": path, "type": "file", "size": self._size(path)}
        except (FileNotFoundError, RefusedError) as error:
            try:
                self._enter(path)
            except FileNotFoundError:
                raise error from None
            return {"name": path, "type": "directory", "size": 0}
        with _as_os_errors(), contextlib.suppress(ftplib.error_perm):
            entry["modify"] = self._ftp.sendcmd(f"MDTM {path}")[4:]
        return entry

    def isdir(self, path: str) -> bool:
        try:
            self._enter(self._strip_protocol(path))
        except FileNotFoundError:
            return False
        return True

    def ls(self, path: str, detail: bool = True, **_: Any) -> list[Any]:
        path = self._strip_protocol(path)
        self._enter(path)  # since LIST takes a name for a pattern
        with _as_os_errors():
            entries = [
                {"name": posixpath.join(path, name), "type": _TYPES.get(kind, "link"), "size": size}
                for name, kind, size in self._entries()
                if name not in (".", "..") and kind not in ("cdir", "pdir")
            ]
        return entries if detail else [entry["name"] for entry in entries]

    @_as_os_errors()
    def mv(self, path1: str, path2: str, **_: Any) -> None:
        self._ftp.rename(self._strip_protocol(path1), self._strip_protocol(path2))

    @_as_os_errors()
    def rmdir(self, path: str) -> None:
        self._ftp.rmd(self._strip_protocol(path))

    @_as_os_errors()
    def _mkdir(self, path: str) -> None:
        self._ftp.mkd(path)

    def _rm(self, path: str) -> None:
        try:
            with _as_os_errors():
                self._ftp.delete(self._strip_protocol(path))
        except RefusedError:
            self.info(path)  # which tells a file that has gone from one that must stay
            raise

    @_as_os_errors()
    def _write(self, path: str, content: IO[bytes]) -> None:
        self._ftp.storbinary(f"STOR {self._strip_protocol(path)}", content, _BLOCK_BYTES)

    def _read(self, path: str, parts: list[slice]) -> list[bytes]:
        path = self._strip_protocol(path)
        size = self._size(path)
        return [self._fetch(path, range(size)[part], part == slice(None)) for part in parts]

    @_as_os_errors()
    def _fetch(self, path: str, span: range, whole: bool) -> bytes:
        """A `whole` file is read to its end, since one of another size may have replaced it."""
        if not (span or whole):
            return b""
        data = self._ftp.transfercmd(f"RETR {path}", span.start or None)
        with data, data.makefile("rb") as stream:
            content = stream.read(-1 if whole else len(span))
        try:
            self._ftp.voidresp()
        except (ftplib.error_temp, ftplib.error_perm):
            # FTP has no end to a range. We hang up, of which the server then complains.
            if whole or len(content) < len(span):
                raise
        return content

    @_as_os_errors(reading=True)
    def _size(self, path: str) -> int:
        self._ftp.voidcmd("TYPE I")  # A listing leaves it at text.
        return self._ftp.size(path) or 0

    @_as_os_errors(reading=True)
    def _enter(self, path: str) -> None:
        self._ftp.cwd(path)

    def _entries(self) -> list[tuple[str, str, int]]:
        """The name, type and size of all in the current folder."""
        try:
            return [
                (name, facts.get("type", "").lower(), int(facts.get("size", 0)))
                for name, facts in self._ftp.mlsd()
            ]
        except ftplib.error_perm as error:
            if not str(error).startswith(_UNKNOWN_COMMAND):
                raise
        lines: list[str] = []
        self._ftp.retrlines("LIST -a", lines.append)  # as `ls -l` prints them
        rows = [line.split(maxsplit=8) for line in lines if not line.startswith("total ")]
        if not all(len(row) == 9 and row[4].isdigit() for row in rows):
            raise RefusedError("the server lists its folders neither with MLSD nor as Unix does")
        return [
            (row[8].partition(" -> ")[0] if row[0][0] == "l" else row[8], row[0][0], int(row[4]))
            for row in rows
        ]
