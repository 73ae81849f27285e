"""The errors that the package raises on purpose, and help with wording them."""

import difflib
from collections.abc import Iterable


class DemultipleError(Exception):
    """Base of all the package's errors. The command exits with `exit_status`."""

    exit_status = 1


class InputError(DemultipleError):
    """A file, setting or argument is wrong; trying again unchanged will not help."""

    exit_status = 2


class RunError(DemultipleError):
    """Work began and could not be finished."""


def unknown(kind: str, name: object, known: Iterable[str]) -> InputError:
    """An error for a name that is not among `known`, suggesting the nearest that is."""
    choices = sorted(known)
    typed = str(name).lower()
    nearest = difflib.get_close_matches(typed, choices, n=1)
    nearest = nearest or [choice for choice in choices if choice.startswith(typed)]
    hint = f" Did you mean {nearest[0]!r}?" if nearest else ""
    return InputError(f"unknown {kind} {name!r}.{hint} Known: {', '.join(choices) or 'none'}")
