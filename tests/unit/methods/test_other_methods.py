"""What the methods beyond the default must achieve."""

from dataclasses import replace

import numpy as np
import pytest
import scipy.fft
import segyio
from scipy.signal import resample

import demultiple
from demultiple import Flow, Gathers, VelocityField, VelocityFunction
from demultiple.methods import Profile
from demultiple.methods.groundroll import GroundRollHarlan
from demultiple.quality import pm
from demultiple.synthetic import MarineLine, Model, land_model, thesis_model
from demultiple.synthetic.events import draw, hyperbolas
from demultiple.synthetic.thesis import MULTIPLES, PRIMARIES
from support import ROOT, after_nmo, decibels, flow_of, read_segy, save

BEST = Flow.load(ROOT / "workflows" / "marine-best.yaml")


def thesis_flow(method):
    return Flow.load(ROOT / "workflows" / "thesis" / f"{method}.yaml")


def gain_db(flow, model):
    true, before, after = after_nmo(flow, model)
    return decibels(true, after) - decibels(true, before)


def rotated(model, degrees):
    def turn(samples):
        spectra = scipy.fft.rfft(samples, 2048) * np.exp(1j * np.radians(degrees))
        return scipy.fft.irfft(spectra)[..., :1000].astype("f4")

    gathers = replace(model.gathers, amplitude=turn(model.gathers.amplitude))
    return Model(gathers, turn(model.primaries), model.velocity)


def mispicked(model, factor):
    times, velocities = model.velocity.functions[0].arrays()
    return replace(model, velocity=VelocityField([VelocityFunction(times, factor * velocities)]))


@pytest.mark.parametrize("name", ["5a", "5b", "5c"])
def test_cauchy_is_sharper_than_hampson(name):
    model = thesis_model(name)
    stacks = [
        thesis_flow(m).apply(model.gathers, model.velocity).stack for m in ("hampson", "cauchy")
    ]
    ratios = pm.at_events(np.vstack(stacks), model.gathers.times, PRIMARIES[0], MULTIPLES[0])
    assert ratios[1] > 1.3 * ratios[0]


def test_cauchy_is_stable_on_an_aliased_gather():
    model = MarineLine(fold=20, spacing=150).model(1)
    assert gain_db(flow_of("cauchy"), model) > gain_db(flow_of("hampson"), model) + 1


def test_fk_works_at_far_offsets_and_pef_at_near_ones_too():
    model = thesis_model("5b")
    (true, _, fk), (_, _, pef) = (after_nmo(thesis_flow(m), model) for m in ("fk", "pef"))
    assert gain_db(thesis_flow("fk"), model) > 3
    assert decibels(true, pef) > 6
    assert decibels(true[:, :10], pef[:, :10]) > decibels(true[:, :10], fk[:, :10]) + 3


@pytest.mark.parametrize("settings", [{"dimensions": 2}, {"warm_start": False}])
def test_pefs_other_forms(settings):
    flow = flow_of("pef", protect_shallow=False, **settings)
    assert gain_db(flow, thesis_model("5b")) > 6


@pytest.mark.parametrize("method", ["msve", "taup-decon", "sharp-decon"])
def test_methods_in_tau_p(method):
    assert gain_db(flow_of(method), MarineLine(seed=2).model(1)) > 3.5


def test_msves_second_order_removes_an_intrabed_multiple():
    offsets, lapses, speeds = 25.0 * np.arange(80), np.array([0.9, 0.35]), np.array([1500, 2000])

    def reflection(trips, size):
        time = np.array([lapses @ trips])
        arrivals = hyperbolas(time, np.sqrt((speeds**2 * lapses) @ trips / time), offsets)
        return draw(arrivals, np.full((80, 1), size), 25.0, 600, 0.004)

    primaries = reflection([1, 0], 0.4) + reflection([1, 1], 0.5)
    intrabed = reflection([1, 2], -0.1)
    gathers = Gathers.from_arrays(primaries + intrabed + reflection([2, 0], -0.16), offsets, 0.004)
    picks, left = VelocityField([VelocityFunction([0.9, 1.25], [1500, 1655])]), {}
    for order in (1, 2):
        kept = flow_of("msve", order=order).apply(gathers, picks).primaries[0]
        left[order] = np.vdot(kept - primaries, intrabed) / np.vdot(intrabed, intrabed)
        assert np.vdot(kept, primaries) / np.vdot(primaries, primaries) > 0.97
    assert left[1] > 0.9
    assert left[2] < 0.4


@pytest.mark.parametrize(
    ("method", "gain"), [("lowcut", 6), ("fk", 6), ("taup", 15), ("local", 18), ("harlan", 22)]
)
def test_ground_roll_goes(method, gain):
    assert gain_db(flow_of(f"groundroll-{method}"), land_model(4)) > gain


def test_the_band_of_ground_roll_does_not_depend_on_the_sampling():
    """At 2.5 ms the land model is a survey whose ground roll reaches 40 Hz."""
    fine = replace(land_model(4).gathers, interval=0.0025)
    coarse = replace(fine, amplitude=resample(fine.amplitude, 625, axis=2), interval=0.004)
    tops = [GroundRollHarlan().resolve(Profile.of(own)).top for own in (fine, coarse)]
    assert min(tops) > 40
    assert tops[1] == pytest.approx(tops[0], rel=0.1)


@pytest.mark.parametrize("method", ["fk", "taup", "local", "harlan"])
def test_balancing_is_undone_and_reflections_stay(method):
    model = land_model(5, strength=0)
    coupling = np.random.default_rng(0).uniform(0.3, 3, (72, 1)).astype("f4")
    gathers = replace(model.gathers, amplitude=model.gathers.amplitude * coupling)
    model = Model(gathers, gathers.amplitude, model.velocity)

    def kept_db(balance, robust):
        flow = flow_of(f"groundroll-{method}", balance=balance)
        flow = flow.overridden(settings={"robust": robust})
        return decibels(*after_nmo(flow, model)[::2])

    least = max(kept_db(balance=False, robust=False) + 3, 17)
    assert kept_db(balance=True, robust=False) > least
    assert kept_db(balance=True, robust=True) > least


def test_shot_records_need_no_picks_and_no_offsets(cli):
    model = land_model(4)
    shots = np.tile(model.gathers.amplitude[0], (2, 1))
    save("shots.sgy", shots, record=np.repeat([7, 8], 72))
    command = ("run", "shots.sgy", "-o", "out", "--group-by", "shot")
    cli(*command, "--method", "groundroll-local").refused("--trace-spacing")
    command += ("--trace-spacing", 25, "--first-offset", 50)
    cli(*command, "--method", "groundroll-harlan").refused("--velocity")
    assert "no picks" in cli(*command, "--method", "groundroll-local").err
    assert demultiple.open_result("out").trace_offset.values[1, :2].tolist() == [50, 75]
    assert cli("export", "out", "primaries", "-o", "p.sgy").status == 0
    true = model.primaries[0]
    assert decibels(true, read_segy("p.sgy")[72:]) > decibels(true, shots[72:]) + 6
    cli("export", "out", "primaries", "-o", "p.sgy", "--nmo").refused("velocities")


def test_export_restores_other_offsets(cli):
    cli("synth", "5b", "-o", "in.sgy")
    whole = read_segy("in.sgy")
    save("thin.sgy", whole[5::2], cdp=9, offset=30 * np.arange(5, 100, 2))
    cli("run", "thin.sgy", "-o", "out", "--velocity", "in.par", "--method", "none")
    assert cli("export", "out", "primaries", "-o", "p.sgy", "--offsets", "0:3000:30").status == 0
    assert decibels(whole, read_segy("p.sgy")[:100]) > 20
    with segyio.open("p.sgy", ignore_geometry=True) as file:
        words = (segyio.su.cdp, segyio.su.offset, segyio.su.trid)
        assert [[file.header[n][w] for w in words] for n in (1, 100)] == [[9, 30, 1], [9, 3000, 2]]
    cli("export", "out", "stack", "-o", "s.sgy", "--offsets", "0:3000:30").refused("gathers")


OTHER_EVENTS = (
    np.array([[0.84, 1.6, 2.3, 3.2], [2200, 2800, 3300, 4200]]),
    np.array([[0.92, 1.6, 2.3, 3.28], [1950, 2400, 2650, 3000]]),
)


@pytest.mark.parametrize(
    "model",
    [
        *map(thesis_model, ("5a", "5b", "5c", "5d")),
        thesis_model("5d", 34.0, *OTHER_EVENTS),
        rotated(thesis_model("5c"), 70),
        mispicked(thesis_model("5a"), 1.02),
        mispicked(thesis_model("5d"), 0.98),
    ],
)
def test_sparse_keeps_amplitudes_under_multiples(model):
    true, _, after = after_nmo(thesis_flow("sparse"), model)
    assert np.abs(after - true)[:, :40].max() < 0.1
    assert decibels(true.sum(1), after.sum(1)) > 25


@pytest.mark.parametrize(
    "model",
    [
        MarineLine(seed=6).model(1),
        MarineLine(seed=7, irregular=True, water_time=0.4, peak_hz=35).model(1),
        rotated(MarineLine(seed=9, water_time=1.0).model(1), 90),
        mispicked(MarineLine(seed=10).model(1), 1.02),
    ],
)
def test_marine_best_leads_the_default(model):
    (true, _, best), (_, _, default) = (after_nmo(flow, model) for flow in (BEST, Flow()))
    assert decibels(true, best) > decibels(true, default) + 1
    assert decibels(true[:, :5], best[:, :5]) > decibels(true[:, :5], default[:, :5]) + 4


@pytest.mark.parametrize("model", [MarineLine(multiples=False).model(1), land_model(6, 0)])
def test_marine_best_does_no_harm_without_multiples(model):
    _, before, after = after_nmo(BEST, model)
    assert decibels(before, after + 1e-9) > 30


def test_water_layer_finds_the_period_itself():
    model = MarineLine().model(1)
    true = float(model.velocity.functions[0].times[0])
    assert gain_db(flow_of("water-layer", water_bottom_s=true + 0.03), model) > 15


@pytest.mark.parametrize(("method", "gain"), [("sparse", 8), ("water-layer", 2)])
def test_gathers_that_come_corrected(method, gain):
    model = MarineLine().model(1)
    true, before, _ = after_nmo(Flow(), model)
    done = flow_of(method).apply(replace(model.gathers, amplitude=before), nmo_applied=True)
    assert decibels(true, done.primaries) > decibels(true, before) + gain


def test_the_traces_outside_the_ground_roll_do_not_keep_it_from_being_removed():
    true, _, after = after_nmo(flow_of("groundroll-harlan"), land_model(1))
    assert decibels(true, after) > 17.5
