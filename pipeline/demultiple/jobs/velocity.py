"""Picks NMO velocities, and writes them with their picture."""

from __future__ import annotations

import logging
import os
from typing import TYPE_CHECKING

from demultiple.engine.executors import DEFAULT_WORKER_TIMEOUT_S, executor_for
from demultiple.errors import InputError
from demultiple.files import storage
from demultiple.formats.options import ReadOptions
from demultiple.runs.sampling import Sampler
from demultiple.runs.velocity_analysis import EVERY, SUPERGATHER, analyse
from demultiple.runs.velocity_analysis.inputs import primaries_of, with_water_bottom
from demultiple.velocity import VelocityField

if TYPE_CHECKING:
    from distributed import Client
log = logging.getLogger(__name__)

_SLOWEST = 20  # Slower velocities were probably meant as km/s.
_RANGE_RATIOS = (1.1, 100)


def pick_velocities(
    inputs: storage.Paths,
    output: storage.PathLike | None = None,
    *,
    every: int = EVERY,
    supergather: int = SUPERGATHER,
    velocity_range: tuple[float, float] | None = None,
    read_options: ReadOptions | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    client: Client | None = None,
    worker_timeout: float = DEFAULT_WORKER_TIMEOUT_S,
    overwrite: bool = False,
    progress: bool = False,
) -> VelocityField:
    """Pick the primaries' NMO velocities on the semblance of supergathers.

    Parameters
    ----------
    inputs : path or URL, or a sequence of them
        SEG-Y or SU files, or a survey store. Or the folder of a finished run, to pick again on its
        primaries.
    output : path or URL, optional
        Where to write the picks: as a Seismic Unix parameter file if it ends in .par, and else as
        a table. A PNG picture of their section and their semblance goes beside it.
    every : int
        A function is picked at every so many CMPs, and in 3-D on every so many inlines.
    supergather : int
        The number of neighbouring CMPs that are analysed together.
    velocity_range : (float, float), optional
        The slowest and the fastest velocity to try, in the survey's unit of length per second. By
        default those of rock, or of soil if only they show reflections.
    read_options : ReadOptions, optional
        Overrides for what seismic files declare.
    workers : int, optional
        The number of local threads. By default there is one for each core.
    scheduler : str, optional
        The address of a Dask scheduler, or its scheduler file.
    client : distributed.Client, optional
        A connection to a Dask cluster. Give at most one of `workers`, `scheduler` and `client`.
    worker_timeout : float
        The seconds to wait while a cluster has no worker that can work.
    overwrite : bool
        Whether to replace picks and a picture that exist.
    progress : bool
        Whether to show progress on standard error.

    Returns
    -------
    VelocityField
        The picks, in s and the survey's unit of length per second.

    Examples
    --------
    >>> import demultiple
    >>> picks = demultiple.pick_velocities("line.sgy")
    >>> times, velocities = picks.functions[0].arrays()
    >>> bool(1400 < velocities[0] < 1600)  # The first reflection is the water bottom.
    True
    >>> again = demultiple.pick_velocities("out")  # on the primaries of a run
    """
    if min(every, supergather) < 1:
        raise InputError("--every and --supergather are numbers of CMPs, 1 or more")
    if velocity_range is not None:
        _check_range(velocity_range)
    location = None if output is None else storage.locate(output)
    if location:
        _check_output(location, storage.locate_all(inputs), overwrite)
    with executor_for(workers, scheduler, client, worker_timeout) as executor:
        primaries = primaries_of(inputs, read_options, executor)
        sampler = primaries or Sampler.open(inputs, read_options, executor, progress)
        if location and location.lower().endswith(".par") and sampler.axes.bins is not None:
            raise InputError("a par file cannot hold inlines and crosslines; name the picks .csv")
        if not primaries:
            sampler = with_water_bottom(sampler, executor, every, supergather)
        analysis = analyse(sampler, executor, progress, every, supergather, velocity_range)
    for warning in analysis.warnings:
        log.warning("%s", warning)
    log.info("%s", analysis.support)
    if location:
        log.info("The picks on their semblance: %s", storage.shown(analysis.write(location)))
    return analysis.field


def _check_range(velocities: tuple[float, float]) -> None:
    low, high = _RANGE_RATIOS
    if not (
        len(velocities) == 2
        and velocities[0] >= _SLOWEST
        and low <= velocities[1] / velocities[0] <= high
    ):
        raise InputError(
            "--velocity-range needs the slowest and the fastest velocity in m/s or ft/s, such as "
            f"300:900. The second must be {low:g} to {high:g} times the first"
        )


def _check_output(location: str, inputs: list[str], overwrite: bool) -> None:
    stem, suffix = os.path.splitext(location)
    if suffix.lower() in (".png", ".sgy", ".segy", ".su") or location in inputs:
        raise InputError(f"{storage.shown(location)} is no name for picks; end it in .par or .csv")
    for file in (location, f"{stem}.png"):
        if storage.exists(file) and (not overwrite or storage.is_folder(file)):
            raise InputError(f"{storage.shown(file)} exists; give --overwrite to replace it")
