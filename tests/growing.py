"""Small surveys of noise that a test changes between runs, and compares with a fresh run."""

from pathlib import Path

import numpy as np
import xarray

import demultiple
from demultiple import VelocityField, VelocityFunction
from support import assert_same_result, save

PICKS = VelocityField(
    [VelocityFunction([0.1, 0.4], [1500, 2000 + cmp], cmp) for cmp in (1, 30, 60, 90)]
)


def noise(name, cmps, offsets=range(100, 900, 100), jitter=0, **words):
    cdp, offset = (grid.ravel() for grid in np.meshgrid(cmps, offsets, indexing="ij"))
    random = np.random.default_rng([*name.encode(), len(cdp)])
    offset = offset + random.integers(0, jitter + 1, len(cdp))
    samples = random.standard_normal((len(cdp), 100), np.float32)
    return save(name, samples, **{"cdp": cdp, "offset": offset} | words)


def run(inputs, output="out", **options):
    usual = {"velocity": PICKS, "methods": ["hampson"], "chunk_cmps": 8, "workers": 1}
    return demultiple.run(inputs, output, **usual | options)


def assert_as_fresh(inputs, folder="out", **options):
    run(inputs, "fresh", profile=f"{folder}/profile.json", overwrite=True, **options)
    assert_same_result(folder, "fresh")
    for store in Path("fresh").glob("*.zarr"):
        grown, fresh = (
            xarray.open_zarr(own, chunks=None) for own in (Path(folder, store.name), store)
        )
        xarray.testing.assert_equal(grown, fresh)
        assert (np.diff(grown.cmp) > 0).all()
    assert not [*Path(folder).rglob("earlier"), *Path(folder).rglob("*.partial")]
