"""The errors that the package raises on purpose, and help with wording them."""

import difflib
from collections.abc import Iterable


class DemultipleError(Exception):
    """The base of all errors that the package raises on purpose.

    Attributes
    ----------
    exit_status : int
        The status with which the command exits after such an error.
    """

    exit_status = 1


class InputError(DemultipleError):
    """A file, setting or argument is wrong, so trying again unchanged will not help.

    The command exits with status 2.

    Examples
    --------
    >>> import demultiple
    >>> try:
    ...     demultiple.ReadOptions(endain="big")
    ... except demultiple.InputError as error:
    ...     print(error)
    unknown input setting 'endain'. Did you mean 'endian'? Known: ...
    """

    exit_status = 2


class RunError(DemultipleError):
    """Work began and could not be finished. The command exits with status 1."""


def unknown(kind: str, name: object, known: Iterable[str]) -> InputError:
    """An error for a name that is not among `known`, suggesting the nearest that is."""
    choices = sorted(known)
    typed = str(name).lower()
    nearest = difflib.get_close_matches(typed, choices, n=1)
    nearest = nearest or [choice for choice in choices if choice.startswith(typed)]
    hint = f" Did you mean {nearest[0]!r}?" if nearest else ""
    return InputError(f"unknown {kind} {name!r}.{hint} Known: {', '.join(choices) or 'none'}")
