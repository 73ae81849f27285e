"""`denoise` and `marine-raw` on files."""

import numpy as np
import pytest

import demultiple
from demultiple.synthetic import LayeredEarth, troubles
from support import decibels, flow_of, read_segy, record, save, traces_of


def test_a_run_that_leaves_swell_names_the_flow_that_takes_it(no_report, tmp_path):
    model = LayeredEarth.preset("shelf", seed=4, fold=36, samples=600).model()
    noisy = troubles.swell(model)
    samples, cdp, offsets = traces_of(noisy)
    path = save(tmp_path / "raw.sgy", samples, cdp=cdp, offset=offsets)
    demultiple.run(path, tmp_path / "plain", velocity=model.velocity)
    demultiple.run(path, tmp_path / "marine-raw", velocity=model.velocity, flow="marine-raw")
    plain, raw = (str(record(tmp_path / name)) for name in ("plain", "marine-raw"))
    assert "strong swell noise is left" in plain
    assert "The flow marine-raw" in plain
    assert "strong swell" not in raw
    assert "denoise took noise from 8.3% of a CMP's traces on average, with 1 spike" in raw
    result = demultiple.open_result(tmp_path / "marine-raw")
    assert decibels(noisy.gathers.amplitude - model.gathers.amplitude, result.noise.values) > 20
    wanted = demultiple.Flow.load("marine-best").apply(model.gathers, model.velocity).primaries
    got = result.primaries.values
    assert decibels(model.primaries, got) > decibels(model.primaries, wanted) - 1


@pytest.mark.parametrize("name", ["oz30", "gom_shot3", "gom_shot100", "viking_cmp807"])
def test_clean_field_records_keep_their_signal(public_data, name):
    traces = read_segy(public_data / "field" / f"{name}.sgy")
    order = slice(None, None, -1 if name == "oz30" else 1)
    gathers = demultiple.Gathers.from_arrays(
        traces[order], 100 + 25 * np.arange(len(traces)), 0.004
    )
    taken = gathers.amplitude - flow_of("denoise").apply(gathers).primaries
    assert np.sum(taken**2) <= 1e-6 * np.sum(gathers.amplitude**2)
