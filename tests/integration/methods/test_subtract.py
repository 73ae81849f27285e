"""An outside model of the multiples: how well it is matched, and how a run takes it in."""

import json
import shutil
from dataclasses import replace
from functools import cache
from pathlib import Path

import fsspec
import numpy as np
import pytest

import demultiple
from demultiple import Flow, InputError, ReadOptions
from demultiple.runs.catalog import Catalog
from demultiple.synthetic import LayeredEarth
from support import SMALL_LINE, decibels, flow_of, record, save, seismic_bytes, traces_of

LINE = replace(SMALL_LINE, cmps=4).model()
SAMPLES, CDP, OFFSET = traces_of(LINE)
MULTIPLES = SAMPLES - LINE.primaries.reshape(SAMPLES.shape)
SHUFFLED = np.random.default_rng(0).permutation(len(CDP))


@cache
def earth(kind="shelf", seed=1):
    return LayeredEarth.preset(kind, seed=seed, fold=40, noise=0).model()


def multiples_of(model):
    return (model.gathers.amplitude - model.primaries)[0]


def distorted(traces):
    """Late by 4 to 12 ms, turned by 30 to 90 degrees, and scaled by trace and in time."""
    random, (count, length) = np.random.default_rng(1), traces.shape
    turn = np.radians(np.linspace(30, 90, count))[:, None]
    delay = random.uniform(0.004, 0.012, (count, 1)) * np.fft.rfftfreq(2 * length, 0.004)
    moved = np.fft.irfft(np.fft.rfft(traces, 2 * length) * np.exp(1j * turn - 2j * np.pi * delay))
    sizes = 2 ** random.uniform(-1, 1, (count, 1)) * (1 + 0.4 * np.sin(np.linspace(0, 5, length)))
    return moved[:, :length] * sizes


def subtracted(model, *estimates, picks=True, **settings):
    flow = flow_of("subtract", model=["in memory"] * len(estimates), **settings)
    companions = {name: m[None] for name, m in zip(flow.needs_companions, estimates, strict=True)}
    return flow.apply(model.gathers, model.velocity if picks else None, companions=companions)


def quality(model, done):
    """dB after NMO, from the first multiple down."""
    true, got = (
        Flow().correct(replace(model.gathers, amplitude=a), model.velocity)[0].gathers.amplitude
        for a in (model.primaries, done.primaries)
    )
    deep = model.gathers.times > 2 * model.velocity.functions[0].arrays()[0][0]
    return decibels(true[..., deep], got[..., deep])


@pytest.mark.parametrize("kind", ["shelf", "deep", "hard", "shallow"])
def test_true_multiples_are_matched_however_they_are_distorted(kind):
    model = earth(kind)
    assert quality(model, subtracted(model, multiples_of(model))) > 25
    assert quality(model, subtracted(model, distorted(multiples_of(model)))) > 15


def test_picks_help_but_are_not_needed():
    model = earth()
    estimate = distorted(multiples_of(model))
    without, with_picks = (quality(model, subtracted(model, estimate, picks=p)) for p in (0, 1))
    assert 15 < without < with_picks


def test_a_useless_model_removes_nothing():
    model = earth()
    noise = np.random.default_rng(0).standard_normal(multiples_of(model).shape)
    for useless in (noise, 0 * noise, multiples_of(earth("hard", seed=2))):
        np.testing.assert_array_equal(subtracted(model, useless).primaries, model.gathers.amplitude)


def test_several_models_are_matched_jointly():
    model = earth()
    early = multiples_of(model) * np.interp(model.gathers.times, (1.2, 1.6), (1, 0))
    parts = 3 * np.roll(early, 2, 1), early - multiples_of(model)
    assert quality(model, subtracted(model, *parts)) > 25
    assert quality(model, subtracted(model, parts[0] + parts[1])) < 20


def test_multiples_above_twice_the_water_time_go_unless_protected():
    model = earth("deep")
    interbeds = 0.5 * np.pad(model.primaries, ((0, 0), (0, 0), (47, 0)))[..., :-47]
    model = replace(model, gathers=replace(model.gathers, amplitude=model.primaries + interbeds))
    above = model.gathers.times < 1.8 * model.velocity.functions[0].arrays()[0][0]
    true, recorded = model.primaries[..., above], model.gathers.amplitude[..., above]
    assert decibels(true, subtracted(model, interbeds[0]).primaries[..., above]) > 20
    protected = subtracted(model, interbeds[0], protect_shallow=True)
    np.testing.assert_array_equal(protected.primaries[..., above], recorded)


def write(name, samples=MULTIPLES, order=SHUFFLED, **words):
    return save(name, samples[order], **{"cdp": CDP[order], "offset": OFFSET[order]} | words)


@pytest.fixture
def run(monkeypatch, tmp_path, no_report):
    """Runs `subtract` on an unsorted line, in a folder where model.sgy has its multiples."""
    monkeypatch.chdir(tmp_path)
    write("line.sgy", SAMPLES), write("model.sgy")

    def run(model="model.sgy", source="line.sgy", output="out", **options):
        usual = {"methods": ["subtract"], "settings": {"subtract.model": model}, "chunk_cmps": 2}
        return demultiple.run(source, output, **usual | options)

    return run


def primaries(folder="out"):
    return demultiple.open_result(folder).primaries.values


def test_a_model_is_the_same_in_every_form(run):
    summary = run()
    expected = primaries()
    assert decibels(LINE.primaries, expected) > 25
    assert any("the model explains" in choice for choice in summary.choices)
    write("blank.su", su=True, order=SHUFFLED, cdp=0, offset=0)
    write("first.sgy", order=SHUFFLED[:30]), write("rest.sgy", order=SHUFFLED[30:])
    demultiple.ingest("model.sgy", "model.zarr"), demultiple.ingest("line.sgy", "line.zarr")
    shutil.copytree("out/subtract.zarr", "companion.zarr")
    forms = ("blank.su", [["first.sgy", "rest.sgy"]], Path("model.zarr"), "companion.zarr")
    for source in ("line.sgy", "line.zarr"):
        for form in forms:
            run(form, source, f"from-{source}")
            np.testing.assert_array_equal(primaries(f"from-{source}"), expected, str(form))
    run("out", output="again")
    assert decibels(expected, primaries("again")) > 25
    with pytest.raises(InputError, match="something that this run writes"):
        run("out")


def test_a_model_need_not_be_encoded_as_the_input_is(run):
    write("model.su", su=True)
    run("model.su", read_options=ReadOptions(file_format="segy"))
    assert decibels(LINE.primaries, primaries()) > 25


def test_a_changed_model_recomputes_where_it_changed(run):
    run()
    assert run().cmps_computed == 0
    changed = MULTIPLES.copy()
    changed[CDP[-1] == CDP, 7] = np.nan
    write("model.sgy", changed)
    assert run().cmps_computed == 1
    np.testing.assert_array_equal(primaries()[-1], LINE.gathers.amplitude[-1])


@pytest.mark.parametrize("source", ["line.sgy", "line.zarr"])
@pytest.mark.parametrize(
    ("fault", "cause"),
    [
        ({"order": SHUFFLED[1:]}, "95 traces, and the input has 96"),
        ({"samples": MULTIPLES[:, 1:]}, "499 samples in a trace, and the input has 500"),
        ({"dt": 2000, "binary": {3217: 2000}}, "interval of 2 ms"),
        ({"delay": 100}, "starts at 100 ms, and the input at 0 ms"),
        ({"cdp": CDP[SHUFFLED] + 10}, "CMP.* where the input has"),
        ({"offset": OFFSET[SHUFFLED] + 1}, "(offset|trace at) .* where the input has"),
    ],
)
def test_a_model_that_does_not_match_is_refused_before_any_work(run, source, fault, cause):
    demultiple.ingest("line.sgy", "line.zarr")
    demultiple.ingest(write("bad.sgy", **fault), "bad.zarr")
    for model in ("bad.sgy", "bad.zarr", ["model.sgy", "bad.sgy"]):
        with pytest.raises(InputError, match=f"the model bad.* does not match.*{cause}"):
            run(model, source)
    assert not Path("out").exists()


def test_a_mismatch_that_the_sample_misses_is_found_before_any_cmp_is_processed(run, monkeypatch):
    monkeypatch.setattr(
        "demultiple.runs.stages.header_sample.evenly_spaced", lambda *_: np.arange(2)
    )
    write("model.sgy", offset=OFFSET[SHUFFLED] + (np.arange(len(CDP)) == 50))
    with pytest.raises(InputError, match="its trace 51 has the offset"):
        run()
    assert not Path("out/result.zarr").exists()


@pytest.mark.parametrize(
    ("model", "cause"),
    [(None, "subtract.model=FILE"), ("gone.sgy", "no such file"), (3, "name of a file")],
)
def test_a_missing_model_is_refused(run, model, cause):
    with pytest.raises(InputError, match=cause):
        run(model)
    assert not Path("out").exists()


def test_a_path_is_relative_to_the_file_that_names_it(run):
    Path("job").mkdir()
    shutil.move("model.sgy", "job")
    Path("job/flow.yaml").write_text("steps: [subtract: {model: model.sgy}]")
    run(flow="job/flow.yaml", settings={})
    where = str(Path("job/model.sgy").absolute())
    assert record("out")["flow"]["steps"][0]["subtract"]["model"] == [[where]]
    entry = {"input": "a", "output": "b", "set": {"subtract.model": ["model.sgy"], "robust": "x"}}
    Path("job/all.yaml").write_text(json.dumps({"surveys": [entry]}))
    settings = Catalog.load("job/all.yaml").surveys["b"]["settings"]
    assert settings == {"subtract.model": [where], "robust": "x"}


def test_the_credentials_of_a_model_are_not_recorded(run):
    url = "memory://me:secret@models/model.sgy"
    with fsspec.open(url, "wb") as file:
        file.write(seismic_bytes(MULTIPLES[SHUFFLED]))
    run(url)
    assert decibels(LINE.primaries, primaries()) > 25
    assert not [p for p in Path("out").rglob("*") if p.is_file() and b"secret" in p.read_bytes()]


def test_corrected_gathers_take_a_corrected_model(run):
    recorded, true = (
        Flow().correct(g, LINE.velocity)[0].gathers.amplitude for g in (LINE.gathers, LINE.truth)
    )
    write("line.sgy", recorded.reshape(SAMPLES.shape))
    write("model.sgy", -2 * (recorded - true).reshape(SAMPLES.shape))
    assert not run(nmo_applied=True).damages_primaries
    assert decibels(true, primaries()) > 25


def test_a_run_warns_of_a_useless_model_and_of_one_that_holds_primaries(run):
    def warnings(model):
        return " ".join(run(model, velocity=LINE.velocity).warnings)

    assert warnings("model.sgy") == ""
    assert "may hold primaries" in warnings("line.sgy")
    write("noise.sgy", np.random.default_rng(0).standard_normal(SAMPLES.shape))
    assert "nothing was removed" in warnings("noise.sgy")
