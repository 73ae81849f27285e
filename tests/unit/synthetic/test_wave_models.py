"""The wave-equation models against closed forms, their troubles, and their files."""

from dataclasses import replace

import numpy as np
import pytest
import scipy.signal
import scipy.special
import segyio

from demultiple import Flow, read_picks
from demultiple.errors import InputError
from demultiple.jobs.synth import model_named, synth
from demultiple.synthetic import LAYERED_EARTHS, LayeredEarth, ShotLine, troubles

WATER = 1500.0
# A floor that differs from the water in density alone reflects 0.5 at every angle.
MIRROR = {
    "floor_velocity": WATER,
    "floor_density": 3.0,
    "quality": np.inf,
    "contrast": 0,
    "noise": 0,
}
TINY = {"shots": 12, "channels": 8, "samples": 200, "period": 16, "high_cut_hz": 25.0}


def misfit(got, wanted):
    return np.linalg.norm(got - wanted) / np.linalg.norm(wanted)


def images(survey, offsets, green, bounces):
    """The traces over MIRROR as a sum of image sources, with up to `bounces` at the sea floor."""

    def wave(height):
        return green(np.hypot(offsets, height)[:, None], survey.frequencies / WATER)

    source, receiver = survey.source_depth, survey.receiver_depth
    spectra = wave(source - receiver) - wave(source + receiver)
    for n in range(1, bounces + 1):
        for up in (1, -1):
            for down in (1, -1):
                height = 2 * n * survey.water_depth - up * source - down * receiver
                spectra += up * down * 0.5 * (-0.5) ** (n - 1) * wave(height)
    return survey.traces(spectra)


def point(distance, k):
    return np.exp(-1j * k * distance) / distance


def cylinder(distance, k):
    return scipy.special.hankel2(0, k * distance) / 4j


def envelope(traces):
    return np.abs(scipy.signal.hilbert(traces))


@pytest.fixture(scope="module")
def shots():
    return ShotLine.small(**TINY).records()


@pytest.fixture(scope="module")
def gather():
    return LayeredEarth(fold=24, samples=300).model()


def test_a_point_source_over_a_mirror_is_a_sum_of_images():
    earth = LayeredEarth(fold=12, samples=400, water_depth=150, **MIRROR)
    model = earth.model()
    offsets, recorded = model.gathers.offsets[0], model.gathers.amplitude[0]
    primaries, everything = (images(earth, offsets, point, n) for n in (1, 12))
    assert misfit(model.primaries[0], primaries) < 0.003
    assert misfit(recorded - model.primaries[0], everything - primaries) < 0.003


def test_a_line_source_over_a_mirror_is_a_sum_of_images():
    line = ShotLine.small(**TINY | MIRROR, dip=0, near_offset=90)
    shot = line.records(3)
    offsets, recorded = shot.gathers.offsets[0], shot.gathers.amplitude[0]
    primaries, everything = (images(line, offsets, cylinder, n) for n in (1, 12))
    assert misfit(shot.primaries[0], primaries) < 0.01
    assert misfit(recorded - shot.primaries[0], everything - primaries) < 0.01


def test_the_first_multiple_is_reversed_and_scaled_by_the_floor_and_by_spreading():
    earth = LayeredEarth(fold=1, near_offset=0, samples=700, water_depth=900, contrast=0, noise=0)
    trace = earth.model().gathers.amplitude[0, 0]
    primary, multiple = trace[280:340], trace[580:640]
    coefficient = (1.8 * 1700 - WATER) / (1.8 * 1700 + WATER)
    assert abs(envelope(primary).argmax() - 20) <= 2
    assert misfit(multiple, -coefficient / 2 * primary) < 0.03


def test_the_ghost_has_its_notch_at_half_a_wavelength():
    earth = LayeredEarth(fold=1, near_offset=0, water_depth=1500, receiver_depth=25, **MIRROR)
    spectrum = np.abs(np.fft.rfft(earth.model().primaries[0, 0, 450:950]))
    hertz = np.fft.rfftfreq(500, earth.interval)
    band = (hertz > 15) & (hertz < 45)
    assert hertz[band][spectrum[band].argmin()] == WATER / (2 * 25)
    assert spectrum[band].min() < 0.03 * spectrum.max()


def test_the_air_gun_is_of_minimum_phase():
    earth, count = LayeredEarth(), 4096
    damped = (2 * np.pi * np.arange(count // 2 + 1) / count - 0.05j) / earth.interval
    spectrum = earth.air_gun(damped)
    cepstrum = np.fft.irfft(np.log(np.abs(spectrum)))
    cepstrum[1 : count // 2] *= 2
    assert misfit(np.exp(np.fft.rfft(cepstrum[: count // 2], count)), spectrum) < 1e-6


def test_absorption_takes_pi_f_t_over_q():
    earth, frequency = LayeredEarth(quality=80), 2 * np.pi * 25
    after_a_second = np.exp(-1j * frequency * earth.absorption(np.array(frequency)))
    assert np.log(abs(after_a_second)) == pytest.approx(-np.pi * 25 / 80, rel=1e-3)


def test_a_sloping_floor_reflects_at_the_least_time():
    line = ShotLine.small(**MIRROR, shots=40, channels=1, samples=150, near_offset=50, dip=10)
    shots = line.records()
    x = np.arange(-500.0, 2000)
    floor = line.earth.floor
    depth = np.interp(x, np.linspace(0, 1000, len(floor), endpoint=False), floor, period=1000)
    paths = np.hypot(x - shots.source_x[:, None], depth) + np.hypot(x - shots.receiver_x, depth)
    arrivals = (35 + envelope(shots.primaries[:, 0])[:, 35:].argmax(1)) * line.interval
    assert np.ptp(arrivals) > 0.03
    assert np.abs(arrivals - paths.min(1) / WATER).max() < 0.008


@pytest.mark.parametrize("name", LAYERED_EARTHS)
def test_the_picks_flatten_the_primaries(name):
    model = LayeredEarth.preset(name, fold=16, samples=500, high_cut_hz=30).model()

    def coherence(scale):
        velocity = scale * model.velocity.at(1, model.gathers.times)
        flat = Flow().correct(model.truth, velocity)[0].gathers.amplitude[0, :, 250:450]
        return np.sum(flat.mean(0) ** 2) / np.mean(flat**2, 0).sum()

    assert coherence(1) > max(0.9, coherence(0.96), coherence(1.04))


def test_a_seed_gives_one_earth_and_noise_of_the_stated_size():
    earth = LayeredEarth(fold=8, samples=200, multiples=False, noise=0.1)
    model = earth.model()
    np.testing.assert_array_equal(model.gathers.amplitude, replace(earth).model().gathers.amplitude)
    assert misfit(replace(earth, seed=2).model().primaries, model.primaries) > 0.01
    noise = model.gathers.amplitude - model.primaries
    assert noise.std() == pytest.approx(0.1 * model.primaries[..., 150:].std(), rel=0.01)


@pytest.mark.parametrize("step", [1, 2, 4])
def test_shots_sort_into_cmps_by_their_midpoints(shots, step):
    sparse = ShotLine.small(**TINY, shot_step=step).records()
    assert misfit(sparse.primaries[: 12 // step], shots.primaries[::step]) < 1e-4
    midpoints = (sparse.source_x[:, None] + sparse.receiver_x) / 2
    np.testing.assert_allclose(midpoints - midpoints.min(), 12.5 * (sparse.cmp - 1))
    gathers = sparse.model().gathers
    assert gathers.live.sum() == sparse.cmp.size
    assert gathers.live.sum(1).max() == 8 // (2 * step)
    row = sparse.cmp[5, 3] - 1
    (slot,) = np.flatnonzero(gathers.offsets[row] == sparse.gathers.offsets[5, 3])
    np.testing.assert_array_equal(gathers.amplitude[row, slot], sparse.gathers.amplitude[5, 3])


@pytest.mark.parametrize(
    "name", ["uneven", "weak", "reversed_channels", "statics", "gained", "dead_traces"]
)
def test_a_trouble_changes_the_record_and_its_truth_alike(gather, shots, name):
    for model in map(troubles.no_multiples, (gather, shots)):
        troubled = getattr(troubles, name)(model)
        assert misfit(troubled.primaries, model.primaries) > 1e-3
        np.testing.assert_array_equal(troubled.gathers.amplitude, troubled.primaries)


def test_swell_is_on_a_few_traces_and_not_in_the_truth(gather):
    noisy = troubles.swell(gather)
    assert (noisy.gathers.amplitude != gather.gathers.amplitude).any(-1).sum() == 2
    np.testing.assert_array_equal(noisy.primaries, gather.primaries)


def test_a_sparker_has_the_same_moveout_in_samples(gather):
    full, small = (
        Flow().correct(model.gathers, model.velocity)[0].gathers
        for model in (gather, troubles.sparker(gather))
    )
    assert small.interval == full.interval / 16
    assert misfit(small.amplitude, full.amplitude) < 1e-3


def test_missing_shots_leave_the_others_in_place(shots):
    left = troubles.missing_shots(shots, share=0.4)
    assert 0 < len(left.gathers) < len(shots.gathers)
    np.testing.assert_array_equal(left.receiver_x, shots.receiver_x[left.gathers.cmp - 1])


def test_shots_are_written_with_their_geometry(tmp_path):
    line = ShotLine.small(**TINY | {"shots": 35})
    files, shots = synth(line, tmp_path / "shots.sgy"), line.records()
    for name, traces in (
        (files.gathers, shots.gathers.amplitude),
        (files.primaries, shots.primaries),
    ):
        with segyio.open(name, ignore_geometry=True) as file:
            np.testing.assert_array_equal(file.trace.raw[:], traces.reshape(-1, line.samples))
            for byte, wanted in {
                9: np.arange(1, 36)[:, None],
                13: np.arange(1, 9),
                21: shots.cmp,
                37: shots.gathers.offsets,
                73: 10 * shots.source_x[:, None],
                81: 10 * shots.receiver_x,
            }.items():
                assert (file.attributes(byte)[:].reshape(35, 8) == wanted).all(), byte
    times = shots.gathers.times
    np.testing.assert_allclose(
        read_picks(files.picks).at(20, times), line.velocity.at(20, times), rtol=1e-3
    )


def test_the_command_line_names_the_models_and_refuses_what_does_not_apply():
    assert model_named("hard", seed=3) == LayeredEarth.preset("hard", seed=3)
    assert model_named("shots", seed=3) == ShotLine(seed=3)
    for name, options, cause in (
        ("shots", {"cmps": 5}, "marine line only"),
        ("5a", {"seed": 2}, "--seed applies"),
        ("deep", {"seed": -1}, "negative"),
    ):
        with pytest.raises(InputError, match=cause):
            model_named(name, **options)
