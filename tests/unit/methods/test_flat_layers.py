"""Multiples predicted from one gather: the transform, the interpolation and the matching."""

import functools
from dataclasses import replace

import numpy as np
import pytest
import scipy.fft

from demultiple import Flow, Gathers, VelocityField, VelocityFunction
from demultiple.methods import Gather
from demultiple.methods.periodic import chance
from demultiple.methods.periodic.coarse import Coarse
from demultiple.synthetic import LayeredEarth, ShotLine, land_model, troubles
from demultiple.transforms.prediction.cylindrical import CylindricalWaves
from demultiple.transforms.prediction.filter_bank import FilterBank
from demultiple.transforms.prediction.interpolation import interpolate
from demultiple.transforms.prediction.matching import Matcher
from demultiple.transforms.prediction.residual_moveout import residual_moveout
from support import decibels, flow_of

WATER = 6.0  # metres in a sample of 4 ms


@functools.cache
def earth(kind, seed=2):
    return LayeredEarth.preset(kind, seed=seed, fold=40, samples=700).model()


@functools.cache
def bare_platform():
    return ShotLine.preset("platform", small=True, multiples=False, water_depth=60.0).model()


def ricker(lags, period=10.0):
    squared = (np.pi * lags / period) ** 2
    return ((1 - 2 * squared) * np.exp(-squared)).astype("f4")


def image(offsets, time, samples=500):
    """What a point source gives, mirrored at a two-way `time` in samples."""
    arrivals = np.hypot(time, offsets[:, None] / WATER)
    return ricker(np.arange(samples) - arrivals) / arrivals.astype("f4")


def gain_db(flow, model, velocity=True):
    """In the stack, from the first multiple down and with all times alike."""
    primaries = flow.apply(model.gathers, model.velocity if velocity else None).primaries
    true, before, after = (
        flow_of("none").apply(replace(model.gathers, amplitude=samples), model.velocity).stack[0]
        for samples in (model.primaries.astype("f4"), model.gathers.amplitude, primaries)
    )
    times = model.gathers.times
    weight = times**2 * (times > max(2 * model.velocity.functions[0].times[0], 0.5))
    return decibels(true * weight, after * weight) - decibels(true * weight, before * weight)


def test_a_round_trip_moves_a_point_source_to_its_next_image():
    offsets = np.arange(100.0, 2001, 50)
    waves = CylindricalWaves(offsets, 500, 0.3, WATER)
    moved = waves.back(waves.forward(image(waves.grid, 120)) * waves.round_trip(120), 500)
    assert decibels(image(offsets, 240)[:24], moved[:24]) > 30


def test_the_square_of_one_reflection_is_its_multiple():
    """With D = W exp(-i kz z) / (i kz), D² i kz is W² exp(-2 i kz z) / (i kz)."""
    offsets = np.arange(100.0, 2001, 50)
    waves = CylindricalWaves(offsets, 500, 0.3, WATER)
    data = waves.forward(image(waves.grid, 120))
    model = waves.back(data**2 * np.sqrt(1 - waves.sines2), 500)[:24]
    # With the wavelet twice, and the factor i w that i kz holds beside its cosine.
    omega, wavelet = (
        scipy.fft.rfftfreq(500),
        scipy.fft.rfft(np.roll(ricker(np.arange(-250, 250)), 250)),
    )
    wanted = scipy.fft.irfft(scipy.fft.rfft(image(offsets, 240)[:24]) * wavelet)
    model = scipy.fft.irfft(scipy.fft.rfft(model) * 1j * omega)
    assert decibels(wanted, model * np.vdot(model, wanted) / np.vdot(model, model)) > 20


def test_traces_that_are_held_out_are_restored_though_they_are_aliased():
    model = earth("shelf")
    traces, offsets = model.gathers.amplitude[0], np.abs(model.gathers.offsets[0])
    out = np.arange(len(offsets)) % 5 == 2
    slowness2 = (model.velocity.at(1, model.gathers.times)[0] * 0.004) ** -2.0
    restored = interpolate(traces[~out], offsets[~out], offsets[out], slowness2, WATER**-2)
    linear = (np.roll(traces, 1, 0) + np.roll(traces, -1, 0))[out] / 2
    deep = slice(450, 650)
    assert decibels(traces[out, deep], restored[:, deep]) > 15
    assert decibels(traces[out, deep], linear[:, deep]) < 5


@pytest.mark.parametrize(
    ("method", "kind", "least"),
    [
        ("water-layer", "shallow", 6),
        ("water-layer", "hard", 9),
        ("srme", "shallow", 6),
        ("srme", "shelf", 14),
        ("srme", "hard", 11),
    ],
)
def test_the_stack_gains_what_moveout_cannot_give(method, kind, least):
    assert gain_db(flow_of(method), earth(kind)) > least


def test_srme_needs_no_picks():
    assert gain_db(flow_of("srme"), earth("shelf"), velocity=False) > 12


def test_a_gain_and_a_recording_delay_are_seen_to():
    model = troubles.gained(earth("shelf"))
    done = flow_of("srme").apply(model.gathers, model.velocity)
    assert done.diagnostics["srme_gain_power"] == [2]
    late = replace(model.gathers, amplitude=model.gathers.amplitude[..., 50:].copy(), start=0.2)
    cut = flow_of("srme").apply(late, model.velocity)
    assert decibels(done.removed[..., 50:], cut.removed) > 15


def shot(dip_degrees=0.0, delay=0.0, samples=900, direct=0.0):
    """The gathers, picks, primaries and multiples of a shot in 600 m of water. The n-th bounce
    comes from an image of the source, which the floor's dip turns by n times its angle. A deep
    primary crosses the multiples, and there is noise. The wavelet's `delay` is in samples."""
    offsets, dip = np.arange(100.0, 2001, 40), np.radians(dip_degrees)
    clock, bounces = np.arange(samples) - delay, []
    for n in range(1, 7):
        depth = 200 * n * np.sinc(n * dip / np.pi) / np.sinc(dip / np.pi)
        x = offsets[:, None] / WATER
        times = np.hypot(x + depth * np.sin(n * dip), depth * np.cos(n * dip))
        bounces.append(-((-0.4) ** n) * ricker(clock - times) / times)
    deep = np.hypot(520, offsets[:, None] / (1.5 * WATER))
    primaries, multiples = bounces[0] + 0.03 * ricker(clock - deep) / deep, sum(bounces[1:])
    primaries += direct * ricker(clock - x) / x
    primaries += 1e-6 * np.random.default_rng(1).standard_normal(primaries.shape)
    picks = VelocityFunction(0.004 * (np.array([200, 520]) + delay), [1500, 2250])
    gathers = Gathers.from_arrays(primaries + multiples, offsets, 0.004)
    return gathers, VelocityField([picks]), 0.03 * ricker(clock - deep) / deep, multiples


@pytest.mark.parametrize(
    "changes",
    [
        {"dip_degrees": 2},
        {"dip_degrees": -2},
        {"dip_degrees": 1, "samples": 2000},
        {"delay": 25},
        {"delay": 35, "direct": 0.3},
    ],
    ids=str,
)
def test_a_dip_or_a_late_wavelet_does_not_defeat_the_prediction(changes):
    gathers, picks, deep, multiples = shot(**changes)
    done = flow_of("srme").apply(gathers, picks)
    assert done.diagnostics["srme_water_time"] == pytest.approx([0.8], abs=0.07)
    assert decibels(multiples, gathers.amplitude[0] - done.primaries[0]) > 20
    assert np.vdot(done.primaries[0], deep) / np.vdot(deep, deep) == pytest.approx(1, abs=0.05)


def test_neighbours_remove_the_first_multiple_of_a_late_wavelet():
    one, picks, _, multiples = shot(delay=35)
    halves = [slice(0, None, 2), slice(1, None, 2)]
    gathers = Gathers.from_arrays(
        [one.amplitude[0, own] for own in halves], [one.offsets[0, own] for own in halves], 0.004
    )
    done = flow_of("srme", form="neighbours", gain_power=0).apply(gathers, picks)
    removed = gathers.amplitude[0] - done.primaries[0]
    assert decibels(multiples[::2], removed) > 20
    assert not removed[:, :400].any()


@pytest.mark.parametrize("form", ["gather", "neighbours"])
def test_the_primaries_of_a_short_record_in_shallow_water_are_left_alone(form):
    """The filters explain up to half of them by chance, and more with the delays of a dip."""
    model = bare_platform()
    gathers, flow = model.gathers[[44, 45, 62, 63, 78, 79]], flow_of("srme", form=form)
    for picks in (None, model.velocity):
        np.testing.assert_array_equal(flow.apply(gathers, picks).primaries, gathers.amplitude)


def test_a_record_that_ends_soon_after_twice_the_water_bottom_needs_a_multiple_there():
    model, flow = earth("shelf", seed=1), flow_of("srme")
    samples = round(2.9 * model.velocity.functions[0].times[0] / model.gathers.interval)
    for traces, trust in ((model.gathers.amplitude, 1), (model.primaries.astype("f4"), 0)):
        gathers = replace(model.gathers, amplitude=traces[..., :samples].copy())
        assert flow.apply(gathers).diagnostics["srme_trust"] == [trust]


def test_neighbours_remove_no_more_than_they_trust(monkeypatch):
    model, flow = earth("shelf"), flow_of("srme", form="neighbours", gain_power=0)
    gathers = Gathers.from_arrays(model.gathers.amplitude[[0, 0]], model.gathers.offsets[0], 0.004)
    monkeypatch.setattr(chance, "trust_in", lambda *_: 0.25)
    removed = gathers.amplitude[0] - flow.apply(gathers, model.velocity).primaries[0]
    multiples = (gathers.amplitude[0] - model.primaries[0])[:10]
    assert np.vdot(removed[:10], multiples) / np.vdot(multiples, multiples) == pytest.approx(
        0.25, abs=0.05
    )


def test_in_shallow_water_the_filter_cannot_turn_the_product_into_primaries():
    """Over the platform's structure, the primaries are not flat and so have a say in the fit."""
    model = ShotLine.preset("platform", small=True).model()
    fold = model.gathers.live.sum(1)
    row = np.flatnonzero(fold == fold.max())[[len(np.flatnonzero(fold == fold.max())) // 2]]
    done = flow_of("srme", form="gather", water_layer=False).apply(
        model.gathers[row], model.velocity
    )
    gain = model.gathers.times**2 * (model.gathers.times > 0.45)
    true = model.primaries[row] * gain
    assert np.vdot(done.primaries * gain, true) / np.vdot(true, true) == pytest.approx(1, abs=0.08)


def test_a_residual_moveout_of_several_periods_is_found_whatever_the_wavelet():
    distances, clock = np.linspace(100, 2000, 30), np.arange(400)
    along = np.linspace(-1, 1, 30)[:, None]
    true = 13 * along - 4 * along**2
    model = ricker(clock - 150 - 0 * along) - ricker(clock - 230 - 20 * along**2)
    data = ricker(clock - 157 - true, 12.0) - ricker(clock - 237 - 20 * along**2 - true, 12.0)
    delay, gain = residual_moveout(-np.gradient(data, axis=1), model, distances, 10.0)
    np.testing.assert_allclose(delay(distances), true[:, 0], atol=0.5)
    assert gain > 5
    assert residual_moveout(model, model, distances, 10.0)[1] == pytest.approx(1)


def test_a_model_of_one_event_does_not_spoil_the_times_that_are_held_out():
    """Away from its event it holds only faint noise, which says nothing of its filter."""
    clock, noise = np.arange(400), np.random.default_rng(1).standard_normal((2, 20, 400), "f4")
    every = np.tile(sum(ricker(clock - time) for time in range(25, 400, 50)), (20, 1))
    single = ricker(clock - 25.0) + 1e-5 * noise[0]
    matcher = Matcher(every + 0.2 * noise[1], np.tile([0, 400], (20, 1)), 10.0, flat=0)
    assert matcher.held_out([every, single], [np.arange(-3, 4)] * 2) > 0.4


def test_the_period_is_found_where_the_sea_floor_is_not_recorded():
    model = earth("shallow")
    far = np.abs(model.gathers.offsets) > 250
    gathers = replace(model.gathers, live=far)
    done = flow_of("water-layer").apply(gathers, model.velocity)
    true = model.velocity.functions[0].times[0]
    assert done.corrected.first_reflection[0] > 1.3 * true
    assert done.diagnostics["water_layer_water_time"] == pytest.approx([true], abs=0.006)


@pytest.mark.parametrize("kind", ["shallow", "shelf", "hard", "land"])
def test_without_surface_multiples_nothing_goes_and_the_step_says_so(kind):
    model = land_model(3, 0) if kind == "land" else troubles.no_multiples(earth(kind))
    done = flow_of("srme").apply(model.gathers, model.velocity)
    np.testing.assert_array_equal(done.primaries, model.gathers.amplitude)
    assert (done.diagnostics["srme_trust"] == 0).all()


def test_ground_roll_is_not_taken_for_multiples():
    gathers = land_model().gathers
    done = flow_of("srme").apply(gathers)
    np.testing.assert_array_equal(done.primaries, gathers.amplitude)
    assert (done.diagnostics["srme_has_water"] == 0).all()


def test_corrected_gathers_pass_with_a_reason():
    model, flow = earth("shelf"), flow_of("srme")
    corrected = Flow().correct(model.gathers, model.velocity)[0].gathers
    assert flow.apply(corrected, nmo_applied=True).removed is None
    assert "uncorrected gathers" in flow.guesses(True)[0]


@pytest.mark.parametrize("start", [0.0, 0.0131, -0.02])
def test_an_oversampled_gather_keeps_its_events_at_their_times(start):
    def events(times):
        return ricker((times - np.array([[0.3], [0.4217]])) / 0.001, 40.0)

    times = start + 0.001 * np.arange(801)
    given = Gather(
        cmp=1,
        traces=events(times),
        offsets=np.array([100.0, 200]),
        window=np.tile([0, 801], (2, 1)),
        times=times,
        interval=0.001,
        velocity=None,
        water_bottom=0.3,
        metre=1.0,
        period_samples=40.0,
    )
    coarse = Coarse(given, np.full(801, 1500.0), 80.0)
    gather = coarse.gather
    assert len(gather.times) < 250
    assert gather.times[0] / gather.interval == pytest.approx(
        round(gather.times[0] / gather.interval)
    )
    assert decibels(events(gather.times), gather.traces) > 50
    assert decibels(given.traces, coarse.as_given(gather.traces)) > 50


def test_a_filter_bank_is_its_matrix_of_delayed_models():
    random = np.random.default_rng(1)
    models = np.pad(random.standard_normal((2, 5, 40), "f4"), ((0, 0), (0, 0), (10, 10)))
    lags = [np.arange(-2, 4), np.arange(-5, 1)]
    bank, taps = FilterBank(list(models), lags, 60), random.standard_normal(12)
    scaled = models / np.abs(models).max((1, 2), keepdims=True)
    matrix = np.array([np.roll(scaled[n], lag, 1).ravel() for n in (0, 1) for lag in lags[n]])
    traces, ones = random.standard_normal((5, 60), "f4"), np.ones((5, 60), "f4")
    np.testing.assert_allclose(bank.filtered(taps).ravel(), taps @ matrix, atol=1e-4)
    np.testing.assert_allclose(bank.correlated(traces, ones), matrix @ traces.ravel(), atol=1e-4)
    np.testing.assert_allclose(bank.correlations(ones), matrix @ matrix.T, atol=1e-4)
    np.testing.assert_allclose(bank.taps(bank.filters(taps)), taps)


def test_matching_leaves_a_flat_primary_under_a_multiple():
    clock, along = np.arange(400), np.linspace(0, 1, 40)[:, None]
    multiples = sum(ricker(clock - start - 40 * along**2) for start in (60, 170, 290))
    primary = np.tile(ricker(clock - 172.0), (40, 1))
    turned = scipy.fft.irfft(scipy.fft.rfft(multiples) * np.exp(0.9j), 400).astype("f4")
    data, window, lags = primary + multiples, np.tile([0, 400], (40, 1)), [np.arange(-30, 31)]
    gathers = Gathers.from_arrays(data, 50 * np.arange(1, 41), 0.004)
    kept, plain = (
        decibels(
            primary,
            data
            - Matcher(gathers.amplitude[0], window, 10.0, flat=flat).fit([turned], lags).traces,
        )
        for flat in (0.9, 0)
    )
    assert kept > max(plain + 6, 20)
