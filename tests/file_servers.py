"""An FTP and an SFTP server of a folder, on loopback and in threads of this process."""

import contextlib
import errno
import functools
import os
import socket
import threading

import paramiko
from pyftpdlib.authorizers import DummyAuthorizer
from pyftpdlib.filesystems import AbstractedFS
from pyftpdlib.handlers import FTPHandler
from pyftpdlib.ioloop import IOLoop
from pyftpdlib.servers import FTPServer

USER, PASSWORD = "me", "sec/ret"
LOGIN = "me:sec%2Fret"  # as a URL has them


class _Folder(AbstractedFS):
    def chdir(self, path):
        """pyftpdlib would change the working folder of the whole process."""
        os.listdir(path)
        self.cwd = self.fs2ftp(path)


@contextlib.contextmanager
def ftp_server(folder, *, lacks=(), rights="elradfmw"):
    """Its port. It `lacks` these commands."""

    class Handler(FTPHandler):
        authorizer, abstracted_fs, auth_failed_timeout = DummyAuthorizer(), _Folder, 0
        proto_cmds = {k: v for k, v in FTPHandler.proto_cmds.items() if k not in lacks}  # noqa: RUF012

    def serve():
        while not stop.is_set():
            server.ioloop.loop(0.01, blocking=False)
        server.close_all()

    Handler.authorizer.add_user(USER, PASSWORD, str(folder), rights)
    server, stop = FTPServer(("127.0.0.1", 0), Handler, IOLoop()), threading.Event()
    thread = threading.Thread(target=serve, daemon=True)
    thread.start()
    try:
        yield server.address[1]
    finally:
        stop.set()
        thread.join()


@functools.cache
def host_key():
    return paramiko.ECDSAKey.generate()


class _Login(paramiko.ServerInterface):
    def check_auth_password(self, *login):
        return paramiko.AUTH_SUCCESSFUL if login == (USER, PASSWORD) else paramiko.AUTH_FAILED

    def check_auth_publickey(self, *login):
        """The host's key also serves as the user's."""
        return paramiko.AUTH_SUCCESSFUL if login == (USER, host_key()) else paramiko.AUTH_FAILED

    def check_channel_request(self, *_):
        return paramiko.OPEN_SUCCEEDED


def _answering(method):
    def answer(*arguments):
        try:
            done = method(*arguments)
        except OSError as error:
            return paramiko.SFTPServer.convert_errno(error.errno)
        return paramiko.SFTP_OK if done is None else done

    return answer


class _Handle(paramiko.SFTPHandle):
    def stat(self):
        return paramiko.SFTPAttributes.from_stat(os.fstat(self.readfile.fileno()))


class _Files(paramiko.SFTPServerInterface):
    def __init__(self, server, folder, lacks):
        super().__init__(server)
        self._folder, self._lacks = str(folder), lacks

    @_answering
    def open(self, path, flags, _):
        handle = _Handle(flags)
        mode = "wb" if flags & os.O_WRONLY else "rb"
        handle.readfile = handle.writefile = open(self._folder + path, mode)  # noqa: SIM115
        return handle

    @_answering
    def list_folder(self, path):
        found = []
        for name in os.listdir(self._folder + path):
            with contextlib.suppress(FileNotFoundError):
                status = os.lstat(f"{self._folder}{path}/{name}")
                found.append(paramiko.SFTPAttributes.from_stat(status, name))
        return found

    @_answering
    def stat(self, path):
        return paramiko.SFTPAttributes.from_stat(os.stat(self._folder + path))

    @_answering
    def posix_rename(self, old, new):
        if "posix-rename" in self._lacks:
            raise OSError(errno.ENOSYS, "")
        os.replace(self._folder + old, self._folder + new)

    @_answering
    def rename(self, old, new):
        if os.path.exists(self._folder + new):
            raise OSError(errno.EEXIST, "")
        os.rename(self._folder + old, self._folder + new)

    @_answering
    def remove(self, path):
        os.remove(self._folder + path)

    @_answering
    def mkdir(self, path, _):
        os.mkdir(self._folder + path)

    @_answering
    def rmdir(self, path):
        os.rmdir(self._folder + path)


@contextlib.contextmanager
def sftp_server(folder, *, lacks=()):
    """Its port. It `lacks` these extensions."""

    def serve():
        with contextlib.suppress(OSError):
            while True:
                client = listener.accept()[0]
                client.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
                transports.append(transport := paramiko.Transport(client))
                transport.add_server_key(host_key())
                transport.set_subsystem_handler("sftp", paramiko.SFTPServer, _Files, folder, lacks)
                transport.start_server(threading.Event(), _Login())

    transports = []
    with socket.create_server(("127.0.0.1", 0)) as listener:
        threading.Thread(target=serve, daemon=True).start()
        try:
            yield listener.getsockname()[1]
        finally:
            with contextlib.suppress(OSError):
                listener.shutdown(socket.SHUT_RDWR)
            for transport in transports:
                transport.close()
