"""Paths and URLs as text. Both are plain strings, called locations.

A location is a name and never a pattern. Only a web address has a query, which stays at its end.
"""

from __future__ import annotations

import os
import re
import unicodedata
from collections.abc import Sequence
from typing import Any

from demultiple.errors import InputError
from demultiple.files.redaction import redacted

PathLike = str | os.PathLike[str]
Paths = PathLike | Sequence[PathLike]

_URL = re.compile(r"^(?:[\w+.-]+::)*[a-zA-Z][\w+.-]+://")
_CHAIN = re.compile(r"::(?![\w:.%]*\])")  # but not in an IPv6 address
_ONE_SLASH = re.compile(r"(?:[\w+.-]+::)*(?:s?ftp|ssh|https?|s3):[/\\](?![/\\])")


def is_url(location: str) -> bool:
    """Whether a location starts with a scheme, such as s3://.

    Parameters
    ----------
    location : str
        A path or URL.
    """
    return bool(_URL.match(location))


def is_web(location: str) -> bool:
    return location.startswith(("http://", "https://"))


def is_chained(location: str) -> bool:
    """Whether fsspec would take a URL for several, as it does simplecache::s3://bucket/a.sgy."""
    return is_url(location) and not is_web(location) and bool(_CHAIN.search(redacted(location)))


def locate(path: PathLike) -> str:
    """Make a location that is absolute, and so means the same to a worker in another folder.

    Parameters
    ----------
    path : path or URL
        A path may be relative, or start with ~ or file://.
    """
    text = os.fspath(path).removeprefix("file://")
    if found := _ONE_SLASH.match(text):  # As a path, it would be shown with its password.
        raise InputError(
            f"{found[0]}... is no URL, which has two slashes after its scheme. In Python, give "
            "a URL as a str, since a Path drops one of them"
        )
    if not is_url(text):
        return os.path.abspath(os.path.expanduser(text))
    address, query = _apart(text)
    return text if query else address.rstrip("/")


def locate_all(paths: Paths) -> list[str]:
    """Make a list of absolute locations.

    Parameters
    ----------
    paths : path or URL, or a sequence of them
        An empty sequence raises `InputError`.
    """
    located = [
        locate(path) for path in ([paths] if isinstance(paths, str | os.PathLike) else paths)
    ]
    if not located:
        raise InputError("no input is given")
    return located


def join(location: str, *names: str) -> str:
    """Add names to a location. The query of a web address stays at its end.

    Parameters
    ----------
    location : str
        The path or URL of a folder.
    *names : str
        The folders and the file below it.
    """
    address, query = _apart(location)
    separator = "/" if is_url(location) else os.path.sep
    return separator.join([address.rstrip(separator), *names]) + query


def parent(location: str) -> str:
    """The folder that holds a location. A web address keeps its query.

    Parameters
    ----------
    location : str
        A path or URL.
    """
    if not is_url(location):
        return os.path.dirname(location)
    address, query = _apart(location)
    return address.rstrip("/").rpartition("/")[0] + query


def unsigned(location: str) -> str:
    """A location as stores record it: without credentials or a web address's query.

    A new signature in the query therefore leaves it the same.

    Parameters
    ----------
    location : str
        A path or URL.
    """
    return redacted(_apart(location)[0])


def name_of(location: str) -> str:
    """The last part of a location, with no query or credentials.

    Parameters
    ----------
    location : str
        A path or URL.
    """
    if not is_url(location):
        return os.path.basename(location)
    return unsigned(location).rstrip("/").rpartition("/")[2]


def beside(file: str, paths: Any) -> Any:
    """Locate paths that are written in a file, and so are relative to it.

    Parameters
    ----------
    file : str
        The location of that file, such as a flow or a catalog.
    paths : str, or nested lists of them
        Anything but text is returned as it is, for its reader to refuse.

    Returns
    -------
    str, or nested lists of them
        Absolute locations, nested as `paths` is.
    """
    if isinstance(paths, list | tuple):
        return [beside(file, path) for path in paths]
    if not (paths and isinstance(paths, str)):
        return paths
    if is_url(paths):
        return locate(paths)
    path = os.path.expanduser(paths.replace("\\", "/"))  # such files are also written on Windows
    return _as_spelled_on_disk(locate(path if os.path.isabs(path) else join(parent(file), path)))


def _as_spelled_on_disk(location: str) -> str:
    """An accent is a part of its letter or, from macOS, a character of its own. Both look alike."""
    if location.isascii() or is_url(location):
        return location
    spellings = location, *(unicodedata.normalize(form, location) for form in ("NFC", "NFD"))
    return next(filter(os.path.lexists, spellings), location)


def shown(location: str) -> str:
    """A location as messages give it: no credentials, and relative if it is below here.

    Parameters
    ----------
    location : str
        A path or URL.
    """
    if is_url(location):
        return redacted(location)
    here = os.getcwd().rstrip(os.path.sep) + os.path.sep
    return location.removeprefix(here)


def _apart(location: str) -> tuple[str, str]:
    """A location without its query, and the query with its question mark."""
    address, mark, query = location.partition("?") if is_web(location) else (location, "", "")
    return address, mark + query
