"""Stores as xarray datasets."""

from __future__ import annotations

import asyncio
from typing import Any, Self

import xarray
import zarr.abc.store
from zarr.core.buffer import Buffer, BufferPrototype
from zarr.storage import WrapperStore

from demultiple.errors import InputError
from demultiple.files import storage
from demultiple.moved import forwarding
from demultiple.runs.view import survey_of
from demultiple.store.base import Store, kind_of
from demultiple.store.damage import require_whole
from demultiple.store.result import SURVEY, ResultStore
from demultiple.store.survey import SurveyStore

__getattr__ = forwarding(__name__)

OPENED_FROM = "demultiple_store"  # the key in a dataset's encoding that has its store's location


def open_survey(path: storage.PathLike) -> xarray.Dataset:
    """Open a whole survey store, backed by Dask.

    Reading from the dataset raises `RunError` once another job has begun to rewrite the store.

    Parameters
    ----------
    path : path
        The store, or the folder of a run that has one.

    Returns
    -------
    xarray.Dataset
        It has ``amplitude`` as (cmp, offset, time), and ``trace_offset`` and ``live`` as
        (cmp, offset). ``offset`` counts a gather's slots, and ``time`` is in s.

    Examples
    --------
    >>> import demultiple
    >>> demultiple.open_survey("out")["amplitude"].dims
    ('cmp', 'offset', 'time')
    """
    location = storage.locate(path)
    inside = storage.join(location, SURVEY)
    return _dataset(SurveyStore.open(inside if kind_of(inside) else location))


def open_result(path: storage.PathLike) -> xarray.Dataset:
    """Open a whole result store, backed by Dask.

    It is refused if its survey has changed since. It needs no survey, and so opens if that has been
    moved or removed. Reading from the dataset raises `RunError` once another job has begun to
    rewrite the store, so ``load`` what you want to compare with a later run.

    Parameters
    ----------
    path : path
        The store, or the folder of its run.

    Returns
    -------
    xarray.Dataset
        It has ``primaries`` as (cmp, offset, time), ``stack`` as (cmp, time), and a value for each
        CMP of the metrics and of the steps' diagnostics.

    Examples
    --------
    >>> import demultiple
    >>> result = demultiple.open_result("out")
    >>> result["stack"].dims, result["hybrid_removed"].dims
    (('cmp', 'time'), ('cmp',))
    """
    result = ResultStore.open(ResultStore.find(storage.locate(path)))
    dataset = _dataset(result)
    try:
        has_survey = kind_of(result.survey_location) is not None
    except (OSError, InputError):  # as for a bucket that this reader may not open
        has_survey = False
    if has_survey:
        survey_of(result, result.survey_location)
    return dataset


def _dataset(store: Store) -> xarray.Dataset:
    require_whole(store)
    dataset: xarray.Dataset = xarray.open_zarr(_Watched(store.zarr_store, store), consolidated=True)
    dataset.encoding[OPENED_FROM] = store.location
    return dataset


class _Watched(WrapperStore[Any]):
    """zarr's way into a `pinned` store. It would take a chunk that has gone for one of zeros."""

    def __init__(self, store: zarr.abc.store.Store, pinned: Store) -> None:
        super().__init__(store)
        self._location = pinned.location

    def _with_store(self, store: Any) -> Self:
        return type(self)(store, Store(self._location))

    async def get(
        self,
        key: str,
        prototype: BufferPrototype,
        byte_range: zarr.abc.store.ByteRequest | None = None,
    ) -> Buffer | None:
        try:
            return await super().get(key, prototype, byte_range)
        finally:
            await asyncio.to_thread(Store, self._location)  # Opening it checks its revision.
