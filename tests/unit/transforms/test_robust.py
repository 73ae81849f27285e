"""A fit spreads nothing that stands out, and is held back where it would do harm."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from numpy.linalg import norm

from demultiple import Flow, Gathers, VelocityField, VelocityFunction
from demultiple.methods import Profile, method_named, method_names
from demultiple.synthetic import LayeredEarth, Model, land_model, thesis_model, troubles
from demultiple.synthetic.events import draw, hyperbolas
from demultiple.transforms.moveout.mutes import whole_window
from demultiple.transforms.robust import levels
from demultiple.transforms.robust.preconditioning import Preconditioning
from demultiple.transforms.robust.protection import Protection, protect_primaries
from support import flow_of

FITTING = [
    name
    for name in method_names()
    if method_named(name).fits_model and not method_named(name).needs_companions
]
ODD = 17  # the trace that is spoilt
GAINS = {"weak": 0.03, "hot": 20.0, "reversed": -1.0}


@cache
def shelf():
    return LayeredEarth.preset("shelf", fold=40, samples=600).model()


@cache
def model_for(name):
    return land_model(4, fold=40) if name.startswith("groundroll") else shelf()


def with_samples(model, samples):
    return replace(model, gathers=replace(model.gathers, amplitude=samples))


def removed_by(flow, model):
    """(offset, time), with the settings that the untroubled gather would get."""
    profile = Profile.of(model_for(flow.steps[0].name).gathers)
    done = flow.apply(model.gathers, model.velocity, profile=profile)
    return (model.gathers.amplitude - done.primaries)[0]


@cache
def usually_removed_by(name):
    return removed_by(flow_of(name), model_for(name))


def spoilt(model, trouble):
    samples = model.gathers.amplitude.copy()
    trace, level = samples[0, ODD], samples[0, ODD].std()
    if trouble == "swell":
        trace += 30 * level * np.sin(2 * np.pi * 2.5 * model.gathers.times)
    elif trouble == "spike":
        trace[450] += 1000 * level
    else:
        trace *= GAINS[trouble]
    return with_samples(model, samples)


@pytest.mark.parametrize("trouble", ["swell", "spike", *GAINS])
@pytest.mark.parametrize("name", FITTING)
def test_a_trouble_stays_on_its_trace(name, trouble):
    model, usual = model_for(name), usually_removed_by(name)
    removed = removed_by(flow_of(name), spoilt(model, trouble))
    others = np.arange(len(usual)) != ODD
    assert norm((removed - usual)[others]) < 0.3 * norm(usual[others])
    # The trace itself loses noise of its own size only, and so keeps its burst.
    own = GAINS.get(trouble, 1) * usual[ODD]
    assert norm(removed[ODD]) < 1.5 * norm(own)
    assert trouble not in GAINS or norm(removed[ODD] - own) < 0.4 * norm(own)


@pytest.mark.parametrize("trouble", ["swell", "spike", "hot"])
def test_plain_least_squares_spreads_it(trouble):
    plain = flow_of("hampson", balance=False)
    plain = plain.overridden(settings={"robust": False, "hold_back": False})
    usual, removed = (removed_by(plain, model) for model in (shelf(), spoilt(shelf(), trouble)))
    assert norm((removed - usual)[:ODD]) > 0.5 * norm(usual[:ODD])


@pytest.mark.parametrize("name", ["fk", "pef", "hampson", "hybrid"])
def test_strong_shallow_energy_does_not_reach_the_deep_data(name):
    """A burst on the near traces, too wide to stand out among them, ends well above 1.8 s."""
    samples, times = shelf().gathers.amplitude.copy(), shelf().gathers.times
    burst = np.random.default_rng(0).standard_normal((20, len(times))) * (abs(times - 1) < 0.1)
    samples[0, :20] += 300 * samples[0, :, times > 1.8].std() * burst
    flow, deep = flow_of(name, water_bottom_s=0.4), times > 1.8
    usual, removed = (removed_by(flow, m) for m in (shelf(), with_samples(shelf(), samples)))
    assert norm((removed - usual)[:, deep]) < 0.25 * norm(usual[:, deep])


def preconditioned(model):
    gathers = model.gathers
    window = whole_window(gathers.live, len(gathers.times))
    preconditioning = Preconditioning(gathers, window, Profile.of(gathers).period)
    nmo = Flow().correct(gathers, model.velocity)[1]
    list(
        preconditioning.alignments(
            lambda: nmo.forward(preconditioning.samples, window), nmo.velocities
        )
    )
    return preconditioning


def test_statics_are_found():
    model = troubles.statics(troubles.no_multiples(shelf()), seed=3, samples=1.5)
    true = np.random.default_rng(3).normal(0, 1.5, 40)
    error = preconditioned(model).delays[0] - true
    error -= np.polynomial.Polynomial.fit(np.arange(40), error, 2)(np.arange(40))  # as moveout
    assert error.std() < 0.3
    assert not preconditioned(shelf()).delays.any()


def test_gains_are_found_and_smooth_changes_are_not_taken_for_them():
    true = np.random.default_rng(2).lognormal(0, 0.25, 40)
    assert np.log(preconditioned(troubles.uneven(shelf(), seed=2)).gains[0] / true).std() < 0.1
    assert (preconditioned(thesis_model("5a")).gains == 1).all()


def test_reversed_channels_are_found_among_strong_multiples():
    model = LayeredEarth.preset("shelf", fold=48, samples=700).model()
    troubled = troubles.reversed_channels(model)
    true = np.sign((model.gathers.amplitude * troubled.gathers.amplitude).sum(2))
    np.testing.assert_array_equal(np.sign(preconditioned(troubled).gains), true)


@pytest.mark.parametrize("half_width", [4, None])
def test_a_burst_is_found_against_its_neighbours_or_the_whole_gather(half_width):
    traces = np.random.default_rng(0).standard_normal((20, 400)).astype("f4")
    traces[7, 150:250] *= 10
    usual = levels.usual_rms(traces, np.tile([0, 400], (20, 1)), 40, half_width=half_width)
    fraction = levels.burst_fraction(traces, usual, 40)
    assert fraction[7, 160:240].min() > 0.99
    assert np.delete(fraction, 7, 0).mean() < 0.01


@pytest.mark.parametrize(
    ("trouble", "least"),
    [(None, 25), (troubles.swell, 25), (troubles.uneven, 25), (troubles.statics, 15)],
)
@pytest.mark.parametrize("name", ["hybrid", "hampson"])
def test_nothing_goes_where_there_are_no_multiples(name, trouble, least):
    clean = troubles.no_multiples(shelf())
    model = trouble(clean) if trouble else clean
    done = flow_of(name).apply(model.gathers, model.velocity)
    true = Flow().correct(model.truth, model.velocity)[0].gathers.amplitude
    deep = model.gathers.times > 2 * done.corrected.first_reflection[0]
    assert norm(done.removed[..., deep]) < 10 ** (-least / 20) * norm(true[..., deep])
    assert done.held_back[0] > 0.5


def test_little_is_held_back_among_strong_multiples_and_nothing_if_that_is_off():
    model = shelf()
    done = Flow().apply(model.gathers, model.velocity)
    assert 0 < done.held_back[0] < 0.25
    assert not done.held_back_by_time[0, model.gathers.times < 0.6].any()  # above the multiples
    assert not Flow(hold_back=False).apply(model.gathers, model.velocity).held_back_by_time.any()


def test_holding_back_sets_in_smoothly():
    """The model is right in the first half of the record, and has the wrong sign in the second."""
    period, times = 10.0, np.arange(800)
    data = np.sin(2 * np.pi * (times - np.arange(12)[:, None]) / period + 0.3).astype("f4")
    proposed = data * np.where(times < 400, 1, -1).astype("f4")
    model, window = proposed.copy(), np.tile([0, 800], (12, 1))
    protect_primaries(data, model, window, np.arange(12.0), period, Protection(leakage=0.04))
    share = model / proposed
    np.testing.assert_allclose(share[:, :300], 1, atol=0.01)
    assert not share[:, 450:].any()
    assert np.abs(np.diff(share)).max() < 0.5 / period


def shares_left(data, proposed, distances, cancelled=0.0):
    """(trace,): how much of the `proposed` model protection leaves."""
    model, window = proposed.copy(), np.tile([0, data.shape[1]], (len(data), 1))
    protect_primaries(data, model, window, distances, 10.0, Protection(cancelled=cancelled))
    return (model * proposed).sum(1) / (proposed**2).sum(1)


@pytest.mark.parametrize(("is_rising", "least", "most"), [(True, 0, 0.5), (False, 0.9, 1)])
def test_rising_events_hold_a_model_back_and_aliased_far_traces_do_not(is_rising, least, most):
    along, random = np.linspace(0, 1, 30), np.random.default_rng(0)
    multiples = ringing(40 * along**2)
    aliased = 3 * ringing(random.uniform(0, 10, 30)) * (along > 0.9)[:, None]
    data = multiples + (ringing(-14 * along**2) if is_rising else aliased)
    model, window = multiples.copy(), np.tile([0, 400], (30, 1))
    protect_primaries(data, model, window, along, 10.0, Protection(scatter=4, cancelled=1))
    assert least <= norm(model[:20]) / norm(multiples[:20]) <= most + 0.01


def ringing(delays):
    return np.sin(2 * np.pi * (np.arange(400) - delays[:, None]) / 10).astype("f4")


@pytest.mark.parametrize("cancelled", [0, 0.3])
@pytest.mark.parametrize("shuffled", [False, True])
def test_a_multiple_that_cancels_a_primary_leaves_no_stripe(shuffled, cancelled):
    """The model is exact, and is opposite to the primary on a few traces in the middle."""
    ranks = np.random.default_rng(0).permutation(60) if shuffled else np.arange(60)
    multiple = 0.6 * ringing(5 * np.exp(-(((ranks - 30) / 6) ** 2)))
    data = ringing(np.zeros(60)) + multiple
    shares = shares_left(data, multiple, 25.0 * ranks, cancelled)[ranks.argsort()]
    assert np.abs(np.diff(shares)).max() < 0.1
    assert shares.min() > 0.1
    assert shares[[0, -1]].min() > 0.99


@pytest.mark.parametrize("odd", [[0], [17], [17, 18], [59]])
def test_a_reversed_channel_is_spared_and_its_neighbours_are_not(odd):
    multiple = ringing(np.arange(60) / 4)
    data = multiple.copy()
    data[odd] *= -1
    shares = shares_left(data, multiple, 25.0 * np.arange(60))
    assert shares[odd].max() < 0.01
    assert np.delete(shares, odd).min() > 0.99


def test_no_model_is_put_into_a_block_of_silent_traces():
    multiple = ringing(np.arange(60) / 4)
    data = multiple.copy()
    data[20:26] = 0
    assert shares_left(data, multiple, 25.0 * np.arange(60))[20:26].max() < 1e-4


@pytest.mark.parametrize("dip_degrees", [0, 15])
@pytest.mark.parametrize("name", ["hybrid", "hampson", "sparse"])
def test_primaries_keep_their_amplitudes_among_multiples(name, dip_degrees):
    """A dip raises the moveout velocity by 1 / cos, which the picks do not know."""
    offsets, times, speeds = 100 + 40.0 * np.arange(50), [0.5, 1.25, 1.75], [1500, 2100, 2500]
    dipping = np.array(speeds) / np.cos(np.radians([0, dip_degrees, dip_degrees]))
    avo = np.outer(np.linspace(1, 0.7, 50), [1, 0.3, -0.2])
    primaries = draw(hyperbolas(np.array(times), dipping, offsets), avo, 25.0, 700, 0.004)
    late = hyperbolas(np.array([1.0, 1.5, 2.0]), np.full(3, 1500.0), offsets)
    multiples = draw(late, np.tile([-0.5, 0.3, -0.2], (50, 1)), 25.0, 700, 0.004)
    gathers = Gathers.from_arrays(primaries + multiples, offsets, 0.004)
    kept = flow_of(name).apply(gathers, VelocityField([VelocityFunction(times, speeds)])).primaries
    deep = primaries * (gathers.times > 1.15) * (offsets < 1400)[:, None]
    assert np.vdot(kept[0], deep) / np.vdot(deep, deep) == pytest.approx(1, abs=0.05)
    assert np.vdot(kept[0], multiples) / np.vdot(multiples, multiples) < 0.5


def troubled_split_spreads():
    """Three gathers with every other trace on the far side, and with all troubles at once."""
    one = shelf()
    offsets = one.gathers.offsets[0] * np.resize([1, -1], 40)
    gathers = Gathers.from_arrays(np.tile(one.gathers.amplitude, (3, 1, 1)), offsets, 0.004)
    model = Model(gathers, np.tile(one.primaries, (3, 1, 1)), one.velocity)
    for trouble in (troubles.uneven, troubles.weak, troubles.statics, troubles.swell):
        model = trouble(model)
    return troubles.dead_traces(model)


def test_troubled_split_spreads_lose_their_multiples():
    model = troubled_split_spreads()
    gathers, deep = model.gathers, model.gathers.times > 0.8
    kept = Flow().apply(gathers, model.velocity).primaries
    assert not kept[~gathers.live].any()
    true, before, after = (
        Flow().correct(replace(gathers, amplitude=samples), model.velocity)[0].gathers.amplitude
        for samples in (model.primaries, gathers.amplitude, kept)
    )
    for row in range(3):
        errors = [((part - true)[row][:, deep] ** 2).sum(1) for part in (before, after)]
        live = gathers.live[row] & (errors[0] > 0)
        assert np.median(errors[1][live] / errors[0][live]) < 0.5


@pytest.mark.parametrize("name", ["hybrid", "sparse", "groundroll-fk"])
def test_troubled_gathers_do_not_depend_on_their_chunk(name):
    model = troubled_split_spreads()
    flow, profile = flow_of(name), Profile.of(model.gathers)
    together, alone = (
        flow.apply(gathers, model.velocity, profile=profile)
        for gathers in (model.gathers, model.gathers[1:2])
    )
    for variable in ("primaries", "stack", "held_back_by_time"):
        np.testing.assert_array_equal(getattr(alone, variable)[0], getattr(together, variable)[1])
