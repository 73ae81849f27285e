"""The report's pictures as matplotlib figures, for notebooks.

Each function returns a `matplotlib.figure.Figure`. It belongs to no window, so show it as the value
of a notebook's cell, or save it:

>>> from demultiple import plots
>>> plots.gather("out", cmp=6).savefig("gather.png")
"""

from __future__ import annotations

from matplotlib.figure import Figure

from demultiple.errors import InputError
from demultiple.files.storage import PathLike
from demultiple.reporting import pictures
from demultiple.runs.amplitudes import amplitudes_figure
from demultiple.runs.view import GatherView, RunView, open_pair

__all__ = ["amplitudes", "gather", "held_back", "radon", "ratios", "semblance", "spectra", "stack"]


def stack(out: PathLike) -> Figure:
    """Draw the stack before and after, and what was removed, with one gain and clip.

    Parameters
    ----------
    out : path or URL
        The folder of a finished run.
    """
    return pictures.comparison([RunView(*open_pair(out)).stack()])


def amplitudes(out: PathLike) -> Figure:
    """Draw the strongest horizons on the stack, and their amplitudes by offset before and after.

    Parameters
    ----------
    out : path or URL
        The folder of a finished run on CMP gathers, which had picks or came NMO-corrected.
    """
    view = RunView(*open_pair(out))
    shown = {row: view.gather(row) for row in view.chosen_rows().values()}
    figure = amplitudes_figure(view, view.stack(), shown)
    if figure is None:
        raise InputError(
            f"no horizon can be followed in {view.result.name}. That needs reflections in CMP "
            "gathers, and a run with --velocity or --nmo-applied"
        )
    return figure


def ratios(out: PathLike) -> Figure:
    """Draw P/M before and after, along the line or in 3-D as maps.

    Parameters
    ----------
    out : path or URL
        The folder of a finished run.
    """
    return RunView(*open_pair(out)).ratios()


def held_back(out: PathLike) -> Figure:
    """Draw over the stack the fraction of the proposed removal that was left in.

    Parameters
    ----------
    out : path or URL
        The folder of a finished run.
    """
    view = RunView(*open_pair(out))
    figure = view.held_back(view.stack())
    if figure is None:
        raise InputError(
            f"{view.result.name} is of format version 1, which does not record what was held "
            "back. Repeat the `demultiple run` command to bring it up to date"
        )
    return figure


def gather(out: PathLike, cmp: int | None = None) -> Figure:
    """Draw a gather after NMO: before, after and removed, with one gain and clip.

    Parameters
    ----------
    out : path or URL
        The folder of a finished run.
    cmp : int, optional
        The CMP number. By default that of the report's typical gather.
    """
    return pictures.comparison([_gather(out, cmp).panels])


def radon(out: PathLike, cmp: int | None = None) -> Figure:
    """Draw the Radon panel of a gather's input, with the lines of any Radon mute in the flow.

    Parameters
    ----------
    out : path or URL
        The folder of a finished run.
    cmp : int, optional
        The CMP number. By default that of the report's typical gather.
    """
    return _drawn(_gather(out, cmp).radon())


def semblance(out: PathLike, cmp: int | None = None) -> Figure:
    """Draw a gather's semblance, with the picks.

    Parameters
    ----------
    out : path or URL
        The folder of a finished run.
    cmp : int, optional
        The CMP number. By default that of the report's typical gather.
    """
    return _drawn(_gather(out, cmp).semblance())


def spectra(out: PathLike, cmp: int | None = None) -> Figure:
    """Draw a gather's spectra before and after, and that of what was removed.

    Parameters
    ----------
    out : path or URL
        The folder of a finished run.
    cmp : int, optional
        The CMP number. By default that of the report's typical gather.
    """
    return pictures.spectra(_gather(out, cmp).panels)


def _gather(out: PathLike, cmp: int | None) -> GatherView:
    view = RunView(*open_pair(out))
    return view.gather(view.row_of(cmp))


def _drawn(figure: Figure | None) -> Figure:
    if figure is None:
        raise InputError("that gather has no live trace away from zero offset")
    return figure
