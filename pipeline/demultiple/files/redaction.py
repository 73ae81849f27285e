"""Keeps credentials out of messages and stored records."""

import re

# What follows a colon and is no port is a password, which may then hold any character.
_WITH_PASSWORD = r"""[^\s/?:\[]*:(?![\s:]|\d+(?:[/\s'",:;.)]|$))(?:(?!://)[^@\n])*@(?:[^\s/@]*@)*"""
_UP_TO_AN_AT = r"""(?:(?!://)[^\s'"@?])*@(?:[^\s'"/@]*@)*"""
_USER = re.compile(rf"(?<=\w://)(?:{_WITH_PASSWORD}|{_UP_TO_AN_AT})")
# The path before a query may hold spaces. A quote ends a query only where it ends a word.
_QUERY = re.compile(r"(\w://[^?\n]*\?)((?:[^\s'\"]|['\"](?=[\w%&=+/-]))*)")
_CLOSING = ":,;.)"  # what a message may put right after a URL
_WEB = re.compile(r"https?://", re.IGNORECASE)


def redacted(text: str) -> str:
    """Take the user, the password and the values of the query out of every URL in a text.

    Parameters
    ----------
    text : str
        A message or a location.
    """
    return _QUERY.sub(_without_values, _USER.sub(_unless_path, text))


def _unless_path(found: re.Match[str]) -> str:
    """An @ may also be in an object's name; credentials have a colon, or come before any slash."""
    before_slash, slash, _ = found[0].partition("/")
    return found[0] if slash and ":" not in before_slash else ""


def _without_values(found: re.Match[str]) -> str:
    """Only on the web does a ? always start a query. Elsewhere it may be a part of a name."""
    start, query = found[1], found[2].rstrip(_CLOSING)
    if "=" not in query and not _WEB.search(found.string, max(found.start() - 4, 0), found.end(1)):
        return found[0]
    return start + "&" * query.count("&") + found[2][len(query) :]
