"""The other curves and implementations, and Gulunay's results on prewhitening."""

from dataclasses import replace

import numpy as np
import pytest

from demultiple import InputError
from demultiple.synthetic import thesis_model
from demultiple.synthetic.events import draw
from demultiple.transforms import (
    FkRadon,
    LocalSlantStacks,
    Radon,
    TimeRadon,
    energetic_envelope,
    predictable,
    restore,
    rho_filter,
    slope_range_limit,
    slope_step_limit,
)
from support import decibels

X, Q, AXIS = 100 + 20.0 * np.arange(40), np.linspace(-0.1, 0.2, 31), (250, 0.004)
CURVES = {
    "linear": X / X[-1],
    "parabolic": (X / X[-1]) ** 2,
    "foster-mosher": (np.hypot(X, 500) - 500) / (np.hypot(X[-1], 500) - 500),
}
OPERATORS = {
    **{f"f-x {c}": lambda c=c: Radon(X, Q, *AXIS, curve=c, depth=500) for c in CURVES},
    **{f"t-x {c}": lambda c=c: TimeRadon(X, Q, *AXIS, curve=c, depth=500) for c in CURVES},
    "t-x hyperbolic": lambda: TimeRadon(X, Q + 0.2, *AXIS),
    "f-k linear": lambda: FkRadon(X, Q, *AXIS),
    "local": lambda: LocalSlantStacks(X, Q / 1e3, *AXIS, width=9),
}


def event(arrivals):
    return draw(arrivals[:, None], np.ones((len(arrivals), 1)), 20.0, *AXIS)


@pytest.mark.parametrize("name", OPERATORS)
def test_dot_product(name):
    operator, random = OPERATORS[name](), np.random.default_rng(0)
    gather = random.standard_normal((len(X), AXIS[0]))
    stacked = operator.adjoint(gather)
    panel = stacked + random.standard_normal(stacked.shape)
    assert np.vdot(operator.forward(panel), gather) == pytest.approx(np.vdot(panel, stacked), 1e-4)


@pytest.mark.parametrize("name", [name for name in OPERATORS if name != "local"])
def test_an_event_on_the_curve_stacks_to_a_point(name):
    curve = name.split()[1]
    arrivals = 0.4 + Q[25] * CURVES.get(curve, 0)
    if curve == "hyperbolic":
        arrivals = np.hypot(0.4, (Q[25] + 0.2) * X / X[-1])
    panel = OPERATORS[name]().adjoint(event(arrivals))
    assert np.unravel_index(panel.argmax(), panel.shape) == (25, 100)
    assert panel.max() == pytest.approx(len(X), rel=0.05)


def test_the_three_implementations_agree():
    gather = event(np.hypot(0.4, X / 2500))
    fx, tx, fk = (OPERATORS[f"{n} linear"]().adjoint(gather) for n in ("f-x", "t-x", "f-k"))
    assert decibels(fx, fk) > 45
    assert decibels(fx, tx) > 25


def test_inverses_give_the_gather_back():
    gather = event(np.hypot(0.4, X / 2500))
    hyperbolic, linear = OPERATORS["t-x hyperbolic"](), OPERATORS["t-x linear"]()
    assert decibels(gather, hyperbolic.forward(hyperbolic.inverse(gather))) > 20
    local = LocalSlantStacks(X, np.linspace(-1e-4, 6e-4, 15), *AXIS, width=9)
    assert decibels(gather, local.inverse(gather).sum(1)) > 25
    dipping = event(0.4 + 0.05 * X / X[-1])
    back = rho_filter(linear.forward(linear.adjoint(dipping)), 0.004)
    assert np.corrcoef(back[10:30].ravel(), dipping[10:30].ravel())[0, 1] > 0.98


def test_linear_aliasing_limits():
    assert slope_step_limit(X, 50) == pytest.approx(1 / (50 * 780))
    assert slope_range_limit(X - 400, 50) == pytest.approx(1 / (50 * 20))


@pytest.mark.parametrize(
    "build",
    [
        lambda: FkRadon(X**2, Q, *AXIS),
        lambda: Radon(X, Q, *AXIS, curve="hyperbolic"),
        lambda: Radon(X, Q, *AXIS, curve="foster-mosher"),
        lambda: TimeRadon(X, Q, *AXIS).adjoint(np.zeros((3, 3))),
    ],
)
def test_what_a_transform_cannot_do_is_refused(build):
    with pytest.raises(InputError):
        build()


def flat_response(moveouts, percent, curve="linear"):
    """Frequencies, and the (bin, moveout) sizes of the least-squares and the classical transforms
    of a flat spike. Moveouts are at 60 trace spacings."""
    radon = Radon(
        25.0 * np.arange(60),
        moveouts,
        700,
        0.004,
        curve=curve,
        reference_offset=1500,
        prewhitening_percent=percent,
    )
    spike = np.ones((radon.band.bins, 1, 60), np.complex64)
    solved, stacked = radon.solve(spike, compensate=True), radon.operator.stack(spike) / 60
    return radon.band.step * np.arange(radon.band.bins), np.abs(solved[:, 0]), np.abs(stacked[:, 0])


def test_infinite_white_noise_gives_the_classical_stack():
    _, solved, classical = flat_response(Q, 1e7)
    np.testing.assert_allclose(solved, classical, atol=1e-3)


@pytest.mark.parametrize("noise", [0.01, 1.0])
def test_all_moveouts_share_the_energy_at_zero_hertz(noise):
    solved = flat_response(Q, 100 * noise)[1]
    np.testing.assert_allclose(solved[0], (1 + noise) / (len(Q) + noise), rtol=0.01)


def test_the_first_zero_at_15_hertz_is_at_66_ms():
    moveouts = np.arange(0, 0.1, 0.0005)
    frequencies, _, classical = flat_response(moveouts, 1)
    nearest = np.abs(frequencies - 15).argmin()
    at_15_hertz = moveouts[classical[nearest].argmin()] * frequencies[nearest] / 15
    assert at_15_hertz == pytest.approx(0.0667, abs=0.0006)


def test_least_squares_removes_the_side_lobes():
    moveouts = np.linspace(-0.4, 0.4, 11)
    frequencies, solved, classical = flat_response(moveouts, 0.01, "parabolic")
    at_15_hertz, lobes = np.abs(frequencies - 15).argmin(), np.abs(moveouts) > 0.01
    assert classical[at_15_hertz, lobes].min() > 0.1
    assert solved[at_15_hertz, lobes].max() < 0.001
    assert solved[at_15_hertz, 5] == pytest.approx(1, abs=0.001)


@pytest.mark.parametrize(
    "gone",
    [np.random.default_rng(0).choice(99, 20, replace=False), np.arange(6), np.arange(1, 99, 2)],
)
def test_missing_offsets_are_restored(gone):
    model = thesis_model("5b")
    gathers, live = model.gathers, ~np.isin(np.arange(100), gone)[None]
    thinned = replace(gathers, amplitude=gathers.amplitude * live[..., None], live=live)
    restored = restore(thinned, gathers.offsets[0], model.velocity.at(1, gathers.times))
    assert decibels(gathers.amplitude[~live], restored.amplitude[~live]) > 20


@pytest.mark.parametrize("sharpness", [None, 0.01])
def test_deconvolution_takes_out_a_reverberation(sharpness):
    arrivals = 0.1 + 0.2 * np.arange(18)[None]
    ringing = draw(arrivals, (-0.6) ** np.arange(18)[None], 25.0, 1000, 0.004)
    primary = draw(arrivals[:, :1], np.ones((1, 1)), 25.0, 1000, 0.004)
    left = ringing - predictable(ringing, np.arange(44, 57)[None], sharpness=sharpness)
    assert decibels(primary, left) > 25


def test_the_energetic_envelope_keeps_the_energy_and_forgets_the_phase():
    time = 0.004 * np.arange(-250, 250)
    pulses = np.exp(-((time / 0.05) ** 2)) * np.cos(2 * np.pi * 30 * time + [[0], [1.5]])
    envelopes = energetic_envelope(pulses, 4)
    np.testing.assert_allclose(envelopes[0], envelopes[1], atol=1e-3)
    assert envelopes[0].sum() == pytest.approx(2 * (pulses[0] ** 2).sum(), rel=0.01)
