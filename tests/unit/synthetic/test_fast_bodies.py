"""A body among the beds against closed forms, and the lines that have one."""

import numpy as np
import pytest
import scipy.signal
import scipy.special

from demultiple import Flow
from demultiple.errors import InputError
from demultiple.jobs.synth import model_named
from demultiple.synthetic import ShotLine

WATER = 1500.0
# The sediment is like water, so the body is all that reflects.
BODY_IN_WATER = {
    "floor_velocity": WATER,
    "floor_density": 1.0,
    "quality": np.inf,
    "contrast": 0,
    "noise": 0,
    "dip": 0,
    "water_depth": 100.0,
    "body_cover": 100.0,
    "high_cut_hz": 25.0,
}


def misfit(got, wanted):
    return np.linalg.norm(got - wanted) / np.linalg.norm(wanted)


def comb(earth, half_width):
    return 2 * np.pi / earth.period * (np.arange(-half_width, half_width) + 0.3)


def test_a_dense_slab_is_a_sum_of_images():
    slab = {"body_thickness": 120, "body_velocity": WATER, "body_density": 3, "body_dip": 0}
    line = ShotLine.small(**BODY_IN_WATER | slab, channels=8, samples=200, period=16)
    shot = line.records(1)

    def wave(height):
        distance = np.hypot(shot.gathers.offsets[0], height)
        return scipy.special.hankel2(0, np.outer(distance, line.frequencies / WATER)) / 4j

    source, receiver = line.source_depth, line.receiver_depth
    spectra = wave(source - receiver) - wave(source + receiver)
    # The top reflects r = 0.5. The n-th echo from the base has -(1 - r²) r^(2n - 1).
    for n, size in enumerate([0.5, *(-0.75 * 0.5 ** np.array([1, 3, 5]))]):
        for up in (1, -1):
            for down in (1, -1):
                spectra += (
                    up * down * size * wave(2 * (200 + 120 * n) - up * source - down * receiver)
                )
    assert misfit(shot.primaries[0], line.traces(spectra)) < 0.01


def test_a_fast_slab_has_its_input_impedance_before_and_past_the_critical_angle():
    earth = ShotLine.small(**BODY_IN_WATER, body_thickness=90, body_dip=0).earth
    frequency, kx = 2 * np.pi * 20 - 0.5j, comb(earth, 12)
    kz, inside = (np.sqrt((frequency / speed) ** 2 - kx**2) for speed in (WATER, 4500))
    water, salt, turn = 1 / kz, 2.15 / inside, 1j * np.tan(90 * inside)
    impedance = salt * (water + salt * turn) / (salt + water * turn)
    wanted = (impedance - water) / (impedance + water) * np.exp(-2j * kz * 200)
    assert np.abs(kx).max() > 2 * frequency.real / 4500
    assert misfit(earth.reflection(frequency, 1, kx), np.diag(wanted)) < 1e-3


def test_the_base_is_pulled_up_to_the_least_time_and_has_the_opposite_sign():
    body = {"body_thickness": 600, "body_velocity": 3000, "body_dip": 12}
    line = ShotLine.small(
        **BODY_IN_WATER | body, shots=80, period=80, channels=1, samples=220, near_offset=25
    )
    shots = line.records()
    relief = line.earth.buried[0].top
    x = np.arange(-1000.0, 3000)
    top = 200 + np.interp(x, np.linspace(0, 2000, len(relief), endpoint=False), relief, period=2000)
    # The base is flat, so the ray that returns from it is vertical in the body.
    to_top = np.hypot(x - (shots.source_x[:, None] + shots.receiver_x) / 2, top) / WATER
    to_base = to_top + (top.max() + 600 - top) / 3000
    analytic = scipy.signal.hilbert(shots.primaries[:, 0], 2 * line.samples)
    peaks = []
    for times, gate in ((to_top, slice(40, 125)), (to_base, slice(150, 220))):
        peaks.append(gate.start + np.abs(analytic[:, gate]).argmax(1))
        assert np.abs(peaks[-1] * line.interval - 2 * times.min(1)).max() < 0.008
    assert np.ptp(peaks[1]) * line.interval > 0.04
    at_top, at_base = (analytic[np.arange(80), peak] for peak in peaks)
    assert np.median(np.cos(np.angle(at_base / at_top))) < -0.9


def test_the_picks_have_the_vertical_times_of_the_top_and_the_base():
    earth = ShotLine.small(**BODY_IN_WATER, body_thickness=300).earth
    relief = earth.buried[0].top
    lapses = 2 * np.array([(200 + relief[0]) / WATER, (300 + relief.max() - relief[0]) / 4500])
    base = np.sqrt(np.average([WATER**2, 4500**2], weights=lapses))
    times, velocities = earth.picks(0)
    for time, velocity in zip(lapses.cumsum(), (WATER, base), strict=True):
        pick = np.abs(times - time).argmin()
        assert (times[pick], velocities[pick]) == pytest.approx((time, velocity))


@pytest.mark.parametrize("name", ["salt", "platform"])
def test_source_and_receiver_can_change_places(name):
    # The line relies on this, since it takes half of its wavenumbers from the other half.
    earth = ShotLine.preset(name, small=True).earth
    frequency, kx = 2 * np.pi * 20 - 1j, comb(earth, 24)
    there, back = (earth.reflection(frequency, 1, k) for k in (kx, -kx))
    assert misfit(there, back.T) < 1e-4 < 0.1 < misfit(there, there.T)


def test_the_beds_under_the_body_are_those_of_the_earth_without_it():
    plain = ShotLine.small().earth.units
    under = ShotLine.small(body_thickness=100, body_cover=400).earth.buried[1].units

    def beds(units):
        tops = np.cumsum([0, *(unit.thickness for unit in units[:-1])])
        crests = [top + unit.crests for top, unit in zip(tops, units, strict=True)]
        return np.c_[np.concatenate(crests), np.concatenate([unit.strengths for unit in units])]

    wanted = beds(plain) - (400, 0)
    np.testing.assert_allclose(beds(under), wanted[wanted[:, 0] >= 0])


def test_the_picks_flatten_the_deep_primaries_only_without_the_salt():
    def coherence(**fields):
        model = ShotLine.preset("salt", small=True, high_cut_hz=20, **fields).model()
        full = model.truth[np.flatnonzero(model.gathers.live.all(1))]
        corrected = Flow().correct(full, model.velocity.at(full.cmp, full.times))[0]
        deep = corrected.gathers.amplitude[..., 225:300]
        return np.sum(deep.mean(1) ** 2) / np.mean(deep**2, 1).sum()

    assert coherence(body_thickness=0) > 0.8
    assert coherence() < 0.4


def test_peg_legs_are_stronger_than_the_primaries_under_the_platform():
    line = ShotLine.preset("platform", small=True)
    shots = line.records()
    assert line.near_offset > line.earth.floor.max()
    deep = np.s_[:, :8, 150:]
    multiples = shots.gathers.amplitude - shots.primaries
    assert multiples[deep].std() > 2 * shots.primaries[deep].std()


@pytest.mark.parametrize("name", ["salt", "platform"])
def test_the_command_line_names_the_presets(name):
    assert model_named(name, seed=3) == ShotLine.preset(name, seed=3) != ShotLine.preset(name)


@pytest.mark.parametrize(
    ("name", "fields", "cause"),
    [
        ("slat", {}, "salt"),
        ("salt", {"body_thickness": -1}, "negative"),
        ("salt", {"body_cover": 0}, "positive"),
        ("salt", {"body_dip": 60}, "35 degrees"),
        ("salt", {"body_cover": 9000}, "below the end of the record"),
    ],
)
def test_a_body_that_cannot_be_modelled_is_refused(name, fields, cause):
    with pytest.raises(InputError, match=cause):
        ShotLine.preset(name, **fields).records()
