"""Statics through files, and the flows for land."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import segyio
from scipy import linalg, ndimage, signal

import demultiple
from demultiple import Flow, Gathers
from demultiple.flow import planned_alone
from demultiple.methods import Profile
from demultiple.methods.groundroll.extent import ground_roll_end
from demultiple.quality.probe import FLAT, Score, probe_gather
from demultiple.synthetic import land_model
from support import decibels, flow_of, save

PICKS = [0.2, 0.9, 1.27, 1.67, 2.05, 2.83], [5500, 6950, 7800, 8400, 8800, 11000]  # s and ft/s


def test_statics_come_from_the_headers_or_from_a_table_as_it_is_now(cli):
    traces = np.random.default_rng(0).standard_normal((4, 200)).astype(np.float32)
    save("in.sgy", traces, cdp=np.array([1, 2, 2, 3]), offset=np.array([100, 200, 100, 200]))
    with segyio.open("in.sgy", "r+", ignore_geometry=True) as file:
        for number, header in enumerate(file.header):
            header.update({9: 7 + number // 2, 99: -120, 101: 40 * number, 215: -10})

    def shifts(*settings):
        done = cli("run", "in.sgy", "-o", "out", "--method", "statics", *settings)
        assert done.status == 0, done.err
        found = demultiple.open_result("out").primaries.values[[0, 1, 1, 2], [0, 1, 0, 0]]
        return [list(new).index(old[100]) - 100 for new, old in zip(found, traces, strict=True)]

    assert shifts() == [-3, -2, -1, 0]
    table = ("--set", "statics.table=statics.csv")
    for second in (8, -12):
        Path("statics.csv").write_text(f"ffid,static_ms\n7,4\n8,{second}")
        assert shifts(*table) == [1, 1, second // 4, second // 4]
    Path("statics.csv").write_text("ffid,static_ms\n7,4")
    cli("run", "in.sgy", "-o", "out", "--method", "statics", *table).refused("field record 8")


def test_ground_roll_is_seen_to_end_where_it_does():
    for strength, hertz in ((10, 22), (3, 22), (0, 0)):
        traces = land_model(2, strength).gathers.amplitude[0]
        assert ground_roll_end([traces], 14) / 0.004 == pytest.approx(hertz, abs=4)


@pytest.mark.parametrize(("strength", "least"), [(0.3, 21), (0, 27)])
def test_weak_ground_roll_goes_with_less_harm_to_the_reflections(strength, least):
    model = land_model(2, strength)
    kept = flow_of("groundroll-harlan").apply(model.gathers, model.velocity).primaries
    assert decibels(model.primaries, kept) > least


def test_an_agc_ahead_of_the_separators_is_no_damage():
    model = land_model(3, strength=0, fold=24)
    noise = np.random.default_rng(0).standard_normal(model.primaries.shape).astype(np.float32)
    gathers = replace(model.gathers, amplitude=model.primaries + 2 * model.primaries.std() * noise)
    flow = Flow.from_dict(
        {"steps": [{"agc": {"window_ms": 100}}, {"groundroll-taup": {"max_frequency_hz": 100}}]}
    )
    planned = planned_alone(flow, Profile.of(gathers), False)
    events, _ = probe_gather(planned, gathers, model.velocity.at(1, gathers.times), [FLAT])
    assert Score(tuple(events)).primary_kept > 0.97


def test_land_raw_takes_the_ground_roll_and_keeps_the_reflections():
    model = land_model(2, fold=36)
    noisy, clean = (
        Flow.load("land-raw").apply(gathers, model.velocity).primaries[0, :, 100:]
        for gathers in (model.gathers, model.truth)
    )
    before = np.corrcoef(model.gathers.amplitude.ravel(), model.primaries.ravel())[0, 1]
    assert before < 0.35 < 0.6 < np.corrcoef(noisy.ravel(), clean.ravel())[0, 1]


def plainly_conditioned(traces, times):
    """A gain of t², spiking deconvolution, 15 to 60 Hz and an AGC, for 2 ms."""
    whitened = []
    for trace in traces * times**2:
        lags = signal.correlate(trace, trace)[len(trace) - 1 :][:80] * np.r_[1.001, np.ones(79)]
        whitened.append(signal.lfilter(linalg.solve_toeplitz(lags, np.eye(80)[0]), 1, trace))
    return balanced(
        signal.sosfiltfilt(signal.butter(4, (15, 60), "band", fs=500, output="sos"), whitened)
    )


def balanced(traces):
    return traces / np.sqrt(
        ndimage.uniform_filter1d(np.square(traces, dtype=float), 250).clip(1e-30)
    )


def continuity_and_frequency(stack):
    """Of what neighbouring CMPs share below 0.5 s."""
    spectra = np.fft.rfft(balanced(stack[:, 250:]), 1250)
    shared = (spectra[1:] * spectra[:-1].conj()).real.sum(0)
    mean = shared @ np.fft.rfftfreq(1250, 0.002) / shared.sum()
    return shared.sum() / (np.abs(spectra[1:]) ** 2).sum(), mean


def test_land_raw_matches_a_plain_processing_of_real_shots(public_data, cli):
    Path("picks.csv").write_text("\n".join(f"{t} {v}" for t, v in zip(*PICKS, strict=True)))
    shots = public_data / "field" / "land_shots.sgy"
    done = cli("run", shots, "-o", "out", "--flow", "land-raw", "--velocity", "picks.csv")
    assert done.status == 0, done.err
    assert "damage" not in done.err + done.out

    survey = demultiple.open_survey("out")
    samples, live = survey.amplitude.values.copy(), survey.trace_index.values >= 0
    times = 0.002 * np.arange(samples.shape[2])
    samples[live] = plainly_conditioned(samples[live], times)
    gathers = Gathers.from_arrays(samples, survey.trace_offset.values, 0.002, live=live)
    plain = flow_of("none").apply(gathers, np.interp(times, *PICKS)).stack
    ours = demultiple.open_result("out")["stack"].values
    for part in (slice(None), slice(12), slice(-12, None)):  # The ends have a low fold.
        found, wanted = (np.array(continuity_and_frequency(own[part])) for own in (ours, plain))
        assert (found > 0.93 * wanted).all()
