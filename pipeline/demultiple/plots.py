"""The report's pictures as matplotlib figures, for notebooks.

`out` is the folder of a run, and `cmp` a CMP number: by default that of the typical gather.
"""

from __future__ import annotations

from matplotlib.figure import Figure

from demultiple.errors import InputError
from demultiple.files.storage import PathLike
from demultiple.reporting import pictures
from demultiple.runs.view import GatherView, RunView, open_pair

__all__ = ["gather", "held_back", "radon", "ratios", "semblance", "spectra", "stack"]


def stack(out: PathLike) -> Figure:
    """The stack before and after, and their difference."""
    return pictures.comparison([RunView(*open_pair(out)).stack()])


def ratios(out: PathLike) -> Figure:
    """P/M along the line, or as maps in 3-D."""
    return RunView(*open_pair(out)).ratios()


def held_back(out: PathLike) -> Figure:
    """The share of the proposed removal that was left in, drawn over the stack."""
    view = RunView(*open_pair(out))
    figure = view.held_back(view.stack())
    if figure is None:
        raise InputError(
            f"{view.result.name} is of format version 1, which does not record what was held "
            "back. Repeat the `demultiple run` command to bring it up to date"
        )
    return figure


def gather(out: PathLike, cmp: int | None = None) -> Figure:
    """A gather after NMO: before, after and removed."""
    return pictures.comparison([_gather(out, cmp).panels])


def radon(out: PathLike, cmp: int | None = None) -> Figure:
    """Its Radon panel, with the mute lines."""
    return _drawn(_gather(out, cmp).radon())


def semblance(out: PathLike, cmp: int | None = None) -> Figure:
    """Its semblance, with the picks."""
    return _drawn(_gather(out, cmp).semblance())


def spectra(out: PathLike, cmp: int | None = None) -> Figure:
    """Its spectra before and after, and of what was removed."""
    return pictures.spectra(_gather(out, cmp).panels)


def _gather(out: PathLike, cmp: int | None) -> GatherView:
    view = RunView(*open_pair(out))
    return view.gather(view.row_of(cmp))


def _drawn(figure: Figure | None) -> Figure:
    if figure is None:
        raise InputError("that gather has no live trace away from zero offset")
    return figure
