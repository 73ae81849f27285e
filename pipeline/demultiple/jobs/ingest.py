"""SEG-Y and SU files into a survey store. Headers are sorted; samples are moved once."""

from __future__ import annotations

import logging
from typing import TYPE_CHECKING

from demultiple.engine.executors import DEFAULT_WORKER_TIMEOUT_S, executor_for
from demultiple.files import storage
from demultiple.formats.options import ReadOptions
from demultiple.runs.ingestion import Ingest, open_files
from demultiple.store.chunking import DEFAULT_MEMORY_MB
from demultiple.store.lock import holding

if TYPE_CHECKING:
    from distributed import Client

log = logging.getLogger(__name__)


def ingest(
    inputs: storage.Paths,
    output: storage.PathLike,
    *,
    read_options: ReadOptions | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    client: Client | None = None,
    worker_timeout: float = DEFAULT_WORKER_TIMEOUT_S,
    chunk_cmps: int | None = None,
    task_memory_mb: float = DEFAULT_MEMORY_MB,
    overwrite: bool = False,
    progress: bool = False,
) -> str:
    """Sort seismic files into a survey store of CMP gathers, which many runs can then share.

    A repeated call keeps the work that is still valid. So it finishes an ingest that was stopped,
    and takes in files that were added.

    Parameters
    ----------
    inputs : path or URL, or a sequence of them
        The SEG-Y or SU files of one survey, with their traces in any order.
    output : path or URL
        The store to write, such as survey.zarr.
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
    chunk_cmps : int, optional
        The CMPs in each chunk. By default as many as fit in a task's memory, up to 32.
    task_memory_mb : float
        The memory for one task, in MB.
    overwrite : bool
        Whether to read everything again, even if the store holds another survey.
    progress : bool
        Whether to show progress on standard error.

    Returns
    -------
    str
        The store's absolute path or URL.

    Examples
    --------
    >>> import demultiple
    >>> survey = demultiple.open_survey(demultiple.ingest("line.sgy", "survey.zarr"))
    >>> survey.amplitude.dims, survey.amplitude.shape
    (('cmp', 'offset', 'time'), (12, 24, 500))
    """
    location = storage.locate(output)
    files = open_files(storage.locate_all(inputs), read_options, location, overwrite)
    job = Ingest(files, location, chunk_cmps, task_memory_mb, overwrite, progress)
    job.check_output()
    with (
        executor_for(workers, scheduler, client, worker_timeout) as executor,
        holding(job.location) as claim,
    ):
        executor.check([layout.location for layout in files.layouts], claim)
        gone = job.warnings()
        survey, _ = job.carry_out(executor, claim)
    for warning in [*gone, *survey.attrs["warnings"], *survey.attrs["problems"]]:
        log.warning("%s", warning)
    return job.location
