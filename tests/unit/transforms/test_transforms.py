from dataclasses import replace

import numpy as np
import pytest

from demultiple import Gathers, VelocityField, VelocityFunction
from demultiple.synthetic import thesis_model
from demultiple.transforms.moveout.mutes import whole_window
from demultiple.transforms.moveout.nmo import Nmo
from demultiple.transforms.moveout.stacking import stack
from demultiple.transforms.radon.aliasing import moveout_range_limit, moveout_step_limit
from demultiple.transforms.radon.cache import ByteCache
from demultiple.transforms.radon.fx import Radon
from demultiple.transforms.radon.grid import RadonGrid
from demultiple.transforms.radon.levinson import LevinsonRadon
from demultiple.transforms.radon.matrices import MatrixRadon
from demultiple.transforms.radon.products import multiply
from demultiple.transforms.spectra import Band
from support import decibels

OFFSETS = np.sort(np.random.default_rng(0).uniform(100, 3000, 30))


def spectra(*shape):
    return np.random.default_rng(1).standard_normal((*shape, 2), np.float32).view("c8")[..., 0]


def grid_with(prewhitening=0.03, antialias=False):
    return RadonGrid(-0.04, 0.01, 40, 12, 1.5, 50, prewhitening, antialias=antialias)


def operator_for(path, grid, gathers):
    if path == "matrices":
        return MatrixRadon(grid, OFFSETS)
    return LevinsonRadon(grid, [OFFSETS] * gathers)


def dense_fit(grid, offsets, data, damping):
    """(modelled, zone) of (bin, trace) data, by equation 2.17 in float64."""
    modelled, zone = np.zeros(data.shape, complex), np.zeros((grid.bins, grid.rows), complex)
    for bin_, rows in enumerate(grid.rows_by_bin(OFFSETS)):
        delays = np.outer((offsets / OFFSETS[-1]) ** 2, grid.moveouts[:rows])
        forward = np.exp(-2j * np.pi * grid.frequencies[bin_] * delays)
        normal = forward.conj().T @ forward + damping * np.eye(rows)
        zone[bin_, :rows] = np.linalg.solve(normal, forward.conj().T @ data[bin_])
        modelled[bin_] = forward @ zone[bin_, :rows]
    return modelled, zone[:, : grid.zone]


def assert_close(got, wanted, tolerance):
    assert np.linalg.norm(got - wanted) < tolerance * np.linalg.norm(wanted)


@pytest.mark.parametrize("cached", [False, True])
def test_dot_product_in_time(cached):
    radon = Radon(OFFSETS, np.linspace(-0.1, 0.4, 26), 200, 0.004, cached=cached)
    random = np.random.default_rng(2)
    panel, gather = random.standard_normal((26, 200)), random.standard_normal((30, 200))
    left, right = np.vdot(radon.forward(panel), gather), np.vdot(panel, radon.adjoint(gather))
    assert left == pytest.approx(right, rel=1e-3)


@pytest.mark.parametrize("path", ["matrices", "levinson"])
@pytest.mark.parametrize("antialias", [False, True])
def test_dot_product_of_the_zone(path, antialias):
    operator = operator_for(path, grid_with(antialias=antialias), 3)
    zone, data = spectra(50, 3, 12), spectra(50, 3, 30)
    left, right = np.vdot(operator.predict(zone), data), np.vdot(zone, operator.stack(data))
    assert left == pytest.approx(right, rel=1e-4)


@pytest.mark.parametrize("path", ["matrices", "levinson"])
@pytest.mark.parametrize("prewhitening", [0.001, 0.03])
@pytest.mark.parametrize("antialias", [False, True])
def test_both_paths_match_a_dense_solve(path, prewhitening, antialias):
    grid, data = grid_with(prewhitening, antialias), spectra(50, 2, 30)
    modelled, zone = operator_for(path, grid, 2).fit(data)
    wanted = dense_fit(grid, OFFSETS, data[:, 1], prewhitening * 30)
    assert_close(modelled[:, 1], wanted[0], 1e-3)
    assert_close(zone[:, 1], wanted[1], 1e-3)


@pytest.mark.parametrize("path", ["matrices", "levinson"])
@pytest.mark.parametrize("antialias", [False, True])
def test_the_whole_model_matches_a_dense_solve(path, antialias):
    grid, data = replace(grid_with(antialias=antialias), whole=True), spectra(50, 4, 30)
    operator = operator_for(path, grid, 4)
    modelled, model = dense_fit(replace(grid, zone=grid.rows), OFFSETS, data[:, 3], 0.03 * 30)
    found = operator.model(data)
    assert_close(found[:, 3], model, 1e-3)
    assert_close(operator.forward(found)[:, 3], modelled, 1e-3)


def test_missing_traces_are_left_out_of_the_cached_fit():
    grid, data, missing = grid_with(), spectra(50, 2, 30), np.zeros((2, 30), bool)
    missing[1, [0, 7, 8, 20]] = True
    data[:, missing] = 0
    modelled, zone = MatrixRadon(grid, OFFSETS, missing).fit(data)
    kept = ~missing[1]
    wanted = dense_fit(grid, OFFSETS[kept], data[:, 1, kept], grid.prewhitening * 30)
    assert_close(modelled[:, 1, kept], wanted[0], 1e-4)
    assert_close(zone[:, 1], wanted[1], 1e-4)


@pytest.mark.parametrize("length", [2, 16, 60, 250, 1080, 2 * 77])
@pytest.mark.parametrize("traces", [1, 8, 13])
def test_a_bands_transforms_match_numpys(length, traces):
    for bins in {length // 2, length // 5 + 1}:
        band, held = Band(length, bins, 0.004), spectra(bins, 2, traces)
        other = held[:, 0].copy()
        assert_close(band.synthesise(held, 1), np.fft.irfft(held[:, 1].T, length), 1e-6)
        samples = np.random.default_rng(0).standard_normal((traces, length - 1))
        band.analyse(samples, held, 1)
        assert_close(held[:, 1], np.fft.rfft(samples, length)[:, :bins].T, 1e-6)
        assert np.array_equal(held[:, 0], other)
        alone = np.empty((bins, 1, 1), np.complex64)
        band.analyse(samples[-1:], alone, 0)
        assert np.array_equal(alone[:, 0, 0], held[:, 1, -1])


@pytest.mark.parametrize(("rows", "depth", "columns"), [(1, 1, 1), (13, 30, 7), (32, 9, 35)])
def test_a_rows_product_does_not_depend_on_the_other_rows(rows, depth, columns):
    left, right = spectra(3, rows, depth), spectra(3, depth, columns)
    product = multiply(left, right)
    assert_close(product, left.astype(complex) @ right, 1e-6)
    for row in range(rows):
        assert np.array_equal(multiply(left[:, row : row + 1], right)[:, 0], product[:, row])


def test_a_point_in_the_panel_is_a_parabola():
    radon = Radon(OFFSETS, np.linspace(0, 0.4, 5), 300, 0.004)
    panel = np.zeros((5, 300))
    panel[3, 100] = 1
    arrivals = 0.004 * radon.forward(panel).argmax(1)
    np.testing.assert_allclose(arrivals, 0.4 + 0.3 * (OFFSETS / OFFSETS[-1]) ** 2, atol=0.0021)


def test_analytic_traces_give_the_envelope_and_come_back():
    band, times = Band.covering(500, 0.004, 60), 0.004 * np.arange(500)
    bell = np.exp(-(((times - 1) / 0.2) ** 2))
    held = np.empty((band.bins, 1, 1), np.complex64)
    band.analyse((bell * np.cos(150 * times))[None].astype("f4"), held, 0)
    analytic = band.to_analytic(held)
    np.testing.assert_allclose(np.abs(analytic[0, 0]), bell[::2], atol=1e-4)
    assert_close(band.from_analytic(analytic, np.ones(analytic.shape, "f4")), held, 1e-5)


def test_aliasing_limits():
    offsets = 30.0 * np.arange(101)
    assert moveout_step_limit(offsets, 3000, 80) == pytest.approx(1 / 80)
    assert moveout_range_limit(offsets, 3000, 50) == pytest.approx(3000 / (2 * 50 * 30))


def test_the_cache_keeps_the_most_recent_within_its_bytes():
    cache, built = ByteCache(2500), []
    for key in "abacab":
        cache.get(key, lambda key=key: built.append(key) or np.zeros(1000, np.uint8))
    assert built == list("abcb")
    assert cache.nbytes == 2000


@pytest.mark.parametrize("skipped", [0, 125])
def test_nmo_flattens_and_its_inverse_restores(skipped):
    model = thesis_model("5b")
    samples = model.primaries[..., skipped:]
    gathers = Gathers.from_arrays(samples, model.gathers.offsets, 0.004, start=0.004 * skipped)
    nmo = Nmo(gathers, model.velocity.at(1, gathers.times), 3)
    corrected, window = nmo.forward(gathers.amplitude, whole_window(gathers.live, 1000 - skipped))
    for time in (1.0, 1.9, 2.5, 3.0):
        np.testing.assert_allclose(corrected[0, :, round(time / 0.004) - skipped], 1, atol=0.01)
    assert decibels(samples, nmo.inverse(corrected, window)) > 40


def test_the_stretch_mute_is_where_the_equation_puts_it():
    gathers = Gathers.from_arrays(np.ones((2, 1000)), [1000, -2000], 0.004)
    _, window = Nmo(gathers, np.full(1000, 2000), 1.5).forward(
        gathers.amplitude, whole_window(gathers.live, 1000)
    )
    wanted = np.array([0.5, 1.0]) / np.sqrt(1.5**2 - 1)  # t / t0 = 1.5
    np.testing.assert_allclose(0.004 * window[0, :, 0], wanted, atol=0.005)


def test_the_stack_divides_by_the_unmuted_fold():
    samples = np.array([[[2, 2, 2, 0], [0, 4, 4, 0]]], np.float32)
    assert stack(samples, np.array([[[0, 3], [1, 3]]])).tolist() == [[2, 3, 3, 0]]


def test_velocities_interpolate_as_in_sunmo():
    field = VelocityField(
        [VelocityFunction([1, 2], [1500, 2500], 10), VelocityFunction([1], [3000], 20)]
    )
    got = field.at([0, 15, 99], np.array([0, 1.5, 9]))
    np.testing.assert_allclose(got[0], [1500, 2000, 2500])
    assert got[1, 1] == pytest.approx((0.5 / 2000**2 + 0.5 / 3000**2) ** -0.5)
    np.testing.assert_allclose(got[2], 3000)
