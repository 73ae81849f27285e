"""Finds the fsspec file system of a location, and refuses a URL that we cannot serve."""

from __future__ import annotations

import contextlib
import importlib
import re
from collections.abc import Iterator
from typing import Any
from urllib.parse import urlsplit

import fsspec

from demultiple.errors import InputError
from demultiple.files import connections
from demultiple.files.locations import is_chained, is_url, is_web, shown

QUOTING_ADVICE = (
    "its host or port is not valid. In a password, write / as %2F, ? as %3F, # as %23, [ as %5B "
    "and ] as %5D"
)
_OPTIONS = {"use_listings_cache": False}  # other processes write there too
# The schemes for which fsspec's own client will not do. Each module says why.
_OURS = {
    "http": ("web", "WebFileSystem"),
    "https": ("web", "WebFileSystem"),
    "ftp": ("ftp", "FtpFileSystem"),
    "sftp": ("sftp", "SftpFileSystem"),
    "ssh": ("sftp", "SftpFileSystem"),
}
_EXTRAS = {"http": "http", "https": "http", "s3": "s3", "sftp": "sftp", "ssh": "sftp"}
_PASSWORD = re.compile(r"[^/]*//(?!arn:)[^/:]*(:[^/@][^@]*@)")  # no drive, and no access point


def filesystem(location: str) -> tuple[Any, str]:
    """Find the fsspec file system of a location.

    Parameters
    ----------
    location : str
        A path or URL.

    Returns
    -------
    system : fsspec.AbstractFileSystem
        The file system.
    path : str
        The path within it.
    """
    kind, path = _kind_of(location), path_of(location)
    if not is_url(location):
        return kind(), path
    with _opening(location):
        if is_chained(location):  # a member of an archive
            return fsspec.url_to_fs(location, **_OPTIONS)[0], path
        return kind(**_OPTIONS | kind._get_kwargs_from_urls(location)), path


@contextlib.contextmanager
def reached(location: str) -> Iterator[tuple[Any, str]]:
    """The `filesystem` of a location, for one request in this thread."""
    if not issubclass(_kind_of(location), connections.Connection):
        yield filesystem(location)
        return
    server = "/".join(location.split("/")[:3])
    with connections.borrowed(server, lambda: filesystem(location)[0]) as system:
        yield system, path_of(location)


def path_of(location: str) -> str:
    """The path of a location within its file system. This makes no request."""
    if not is_url(location) or is_web(location):
        return location
    kind = _kind_of(location)
    if is_chained(location):
        location = location.partition("::")[0]
    try:
        path: str = kind._strip_protocol(location)
    except ValueError:
        raise InputError(f"cannot open {shown(location)}: {QUOTING_ADVICE}") from None
    # A server would take it for a part of the name, and quote it. In memory, any name will do.
    if (
        (password := _PASSWORD.match(location))
        and password[1] in path
        and kind.protocol != "memory"
    ):
        raise InputError(
            f"cannot open {shown(location)}: such a URL takes no password. Give credentials in the "
            "environment, as with AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY for S3"
        )
    # FTP, SFTP and others cut a name at ? or #, and so would reach another file.
    tail = re.match(r"[^/]*//[^/]*/[^?#]*([?#].*)", location)
    return re.split("[?#]", path)[0] + tail[1] if tail and not path.endswith(tail[1]) else path


def on_s3(location: str) -> bool:
    return hasattr(_kind_of(location), "_call_s3")


def has_folders(location: str) -> bool:
    """Whether the storage is like a disk: it has real folders, shows a file that is half written,
    and can rename one. fsspec's clients of object stores are asynchronous, or move by copying."""
    kind = _kind_of(location)
    return not kind.async_impl and kind.mv is not fsspec.AbstractFileSystem.mv


def _kind_of(location: str) -> Any:
    if not is_url(location):
        return fsspec.get_filesystem_class("file")
    scheme = location.partition("://")[0]
    if "::" in scheme:  # A cache would hide changes and other jobs' leases.
        raise InputError(
            f"cannot open {shown(location)}: a cache that is chained with :: is not supported. "
            "Give the URL of the file itself"
        )
    with _opening(location):
        if scheme not in _OURS:
            return fsspec.get_filesystem_class(scheme)
        _check_address(location)
        module, name = _OURS[scheme]
        return getattr(importlib.import_module(f"demultiple.files.{module}"), name)


def _check_address(location: str) -> None:
    """Python's own complaint quotes what it took for the port, which is a part of the password."""
    try:
        parts = urlsplit(location)
        is_valid = parts.hostname and parts.port != 0
    except ValueError:
        is_valid = False
    if not is_valid:
        raise InputError(f"cannot open {shown(location)}: {QUOTING_ADVICE}")


@contextlib.contextmanager
def _opening(location: str) -> Iterator[None]:
    try:
        yield
    except (ImportError, TypeError, ValueError) as error:
        extra = isinstance(error, ImportError) and _EXTRAS.get(location.partition("://")[0])
        hint = f" Install the extra: pip install 'demultiple[{extra}]'" * bool(extra)
        raise InputError(f"cannot open {shown(location)}: {error}.{hint}") from None
