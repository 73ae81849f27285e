"""A result as SEG-Y or SU: gathers with the input's headers and trace order, or a section."""

from __future__ import annotations

import logging
from collections.abc import Sequence

import numpy as np

from demultiple.engine.executors import executor_for
from demultiple.engine.tasks import see_through
from demultiple.files import storage
from demultiple.files.drafts import pieced_file
from demultiple.formats.layout import Layout
from demultiple.formats.writer import Output
from demultiple.formats.writer.file_header import CMP_SORTED, STACKED, file_header
from demultiple.jobs.export import products
from demultiple.jobs.export.output import (
    losses,
    output_form,
    recorded_lengths,
    refuse_to_replace_input,
    with_recorded_lengths,
)
from demultiple.jobs.export.partial_stack import Bounds, PartialStack, StackRange
from demultiple.jobs.export.traces import Export, ExportChunk
from demultiple.runs.view import open_pair
from demultiple.store.selection import Selection, Span
from demultiple.store.survey import SurveyStore

log = logging.getLogger(__name__)


def export(
    result: storage.PathLike,
    product: str,
    output: storage.PathLike,
    *,
    ibm: bool = False,
    nmo: bool = False,
    endian: str | None = None,
    offsets: Sequence[int] | None = None,
    angles: Bounds | None = None,
    offset_range: Bounds | None = None,
    cmps: Span | None = None,
    inlines: Span | None = None,
    crosslines: Span | None = None,
    survey: storage.PathLike | None = None,
    workers: int | None = None,
    progress: bool = False,
) -> str:
    """Write a run's gathers, stack or velocities as SEG-Y or SU, whole or not at all.

    Parameters
    ----------
    result : path
        The run's folder, or its result store.
    product : {"primaries", "multiples", "noise", "stack", "velocity"}
        The multiples are all that the separators removed: the input, after any conditioners, less
        the primaries. The noise is what `denoise` took. Gathers keep the input's headers and order.
        The velocity is a trace of RMS velocities for each CMP, which `run` takes as picks.
    output : path
        A file that ends in .sgy, .segy or .su.
    ibm : bool
        Whether to write IBM floats, and not IEEE ones.
    nmo : bool
        Whether to write the gathers after NMO, muted as they were stacked.
    endian : {"big", "little"}, optional
        By default big, but SU from SU input keeps that file's byte order.
    offsets : sequence of int, optional
        Offsets to restore every gather onto, in the survey's unit.
    angles : str or pair of float, optional
        "A:B" or (A, B) in degrees. Only the primaries whose angle of incidence is at least A and
        below B are stacked. For the offset x and the recorded time t, with the RMS velocity v and
        the smoothed interval velocity v_int of Dix's equation, ``sin(angle) = x v_int / (v² t)``.
    offset_range : str or pair of float, optional
        The same for the absolute offset, in the survey's unit. A range that ends at the run's
        farthest offset holds that too.
    cmps, inlines, crosslines : str, tuple or range, optional
        The part to write, as for `run`.
    survey : path, optional
        The run's survey store, if it has been moved.
    workers : int, optional
        The threads to use. By default there is one for each core.
    progress : bool
        Whether to show a progress bar.

    Returns
    -------
    str
        The file's full path or URL.

    Examples
    --------
    >>> import demultiple
    >>> demultiple.export("out", "stack", "stack.sgy")
    '...stack.sgy'
    >>> demultiple.export("out", "stack", "near.sgy", angles=(0, 15))
    '...near.sgy'
    """
    chosen = StackRange.of(angles, offset_range)
    products.check_options(product, offsets, chosen)
    location = storage.locate(output)
    done, recorded = open_pair(result, survey, Selection.of(cmps, inlines, crosslines))
    is_section = product in products.SECTIONS
    as_recorded = not is_section and offsets is None
    form = output_form(location, recorded, ibm, endian)
    if as_recorded and not nmo:
        form = with_recorded_lengths(form, recorded)
    refuse_to_replace_input(location, recorded)
    products.check_run(done, product, nmo or offsets is not None, chosen)
    for warning in losses(done, recorded, product, form):
        log.warning("%s", warning)

    axes, chunking = recorded.axes, done.chunking
    fold = 1 if is_section else int(axes.fold.max()) if offsets is None else len(offsets)
    sorting = STACKED if is_section else None if offsets is None else CMP_SORTED
    header = _file_header(form, recorded, products.notes(done, product, nmo, chosen), fold, sorting)
    starts = form.trace_starts(recorded_lengths(recorded)) if form.lengths_vary else None
    traces = int(axes.fold.sum()) if as_recorded else fold * len(axes.cmp)
    size = form.size(traces) if starts is None else int(starts[-1])
    wanted = None if offsets is None else np.array(offsets)
    partial_stack = PartialStack.of(done, recorded, chosen) if chosen else None
    used = []

    def count(written: tuple[int, int]) -> int:
        used.append(written[1])
        return written[0]

    with executor_for(workers) as executor, pieced_file(location, size) as put:
        put([(0, memoryview(header))] if header else [])
        job = Export(recorded, done, product, nmo, wanted, partial_stack, form, starts, put)
        tasks = (ExportChunk(job, chunk) for chunk in range(chunking.count(len(axes.cmp))))
        see_through(executor, tasks, count, label="export", total=len(axes.cmp), progress=progress)
        if chosen and not any(used):
            raise chosen.selects_nothing(done)
    return location


def _file_header(
    form: Output, survey: SurveyStore, notes: list[str], fold: int, sorting: int | None
) -> bytes:
    """That of the survey's first file, amended."""
    first = Layout.of_source(survey.attrs["sources"][0])
    source = survey.read("file_header")[first.label_bytes : first.first_trace_byte].tobytes()
    return file_header(form, notes, fold, survey.axes.length_unit, source, first.endian, sorting)
