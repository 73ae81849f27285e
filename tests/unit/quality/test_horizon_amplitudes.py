import numpy as np
import pytest

from demultiple.quality.amplitudes import strongest
from demultiple.quality.following import Corrected

TIMES, OFFSETS, CMPS = 0.004 * np.arange(600), 100 + 50.0 * np.arange(32), 48
FRACTION = (OFFSETS**2 - OFFSETS[0] ** 2) / (OFFSETS[-1] ** 2 - OFFSETS[0] ** 2)
PLACE = np.linspace(0, 1, CMPS)
WATER, TARGET = 0.5 + 0.05 * PLACE, 1.7 - 0.15 * PLACE**2


def event(times, moveout=0.0, amplitude=1.0):
    """(cmp, offset, time) after NMO, with so many s of `moveout` left at the far offset."""
    arrivals = np.broadcast_to(times, CMPS)[:, None] + moveout * FRACTION
    phase = (np.pi * 25 * (TIMES - arrivals[..., None])) ** 2
    return (np.reshape(amplitude, (-1, 1)) * (1 - 2 * phase) * np.exp(-phase)).astype(np.float32)


SEA_FLOOR = event(WATER)
NOISE = 0.01 * np.random.default_rng(0).standard_normal(SEA_FLOOR.shape, np.float32)


def measured(before, after, cmps=slice(None), first=0, scale=1.0):
    """With the sea floor and some noise. The far traces are muted down to the sample `first`."""
    before, after = ((side + SEA_FLOOR + NOISE)[cmps] for side in (before, after))
    window = np.stack([first * (OFFSETS > 1000), np.full(len(OFFSETS), len(TIMES))], 1)
    velocity = 1500 + 800 * (TIMES - 0.55).clip(0)
    gathers = {
        at: Corrected(before[at], after[at], scale * OFFSETS, window, velocity)
        for at in range(0, len(before), 4)
    }
    stacks = np.stack([before.mean(1), after.mean(1)])
    return strongest(stacks, scale * TIMES, scale * WATER[cmps], gathers, has_sea_floor=True)


@pytest.mark.parametrize("moveout", [0.0, 0.08])
@pytest.mark.parametrize("scale", [1.0, 0.05])
def test_a_loss_at_far_offsets_is_measured_whether_or_not_the_picks_flatten(moveout, scale):
    avo, kept = 1 - 0.4 * FRACTION, 1 - 0.8 * FRACTION
    before, after = event(TARGET, moveout, avo), event(TARGET, moveout, avo * kept)
    top, target = measured(before, after, scale=scale)
    np.testing.assert_allclose(top.times / scale, WATER, atol=0.005)
    np.testing.assert_allclose(target.times / scale, TARGET, atol=0.02)
    offsets, amplitudes, _ = target.by_offset()
    for side, true in zip(amplitudes, (avo, avo * kept), strict=True):
        expected = np.interp(offsets / scale, OFFSETS, true) / avo.mean()
        np.testing.assert_allclose(side, expected, atol=0.06)
    assert top.kept == pytest.approx(1)
    assert (target.is_curved, target.may_be_multiple) == (moveout > 0, False)


@pytest.mark.parametrize("cmps", [slice(None), slice(1)])
def test_a_destroyed_primary_is_shown_and_a_removed_multiple_is_not(cmps):
    multiple = event(2 * WATER, 0.26, -2.0)  # as slow as water
    _, target = measured(event(TARGET) + multiple, 0, cmps)
    assert target.time == pytest.approx(np.median(TARGET[cmps]), abs=0.005)
    assert target.kept == pytest.approx(0, abs=0.02)


@pytest.mark.parametrize(("times", "moveout"), [(1.4, 0.3), (2 * WATER, 0.1)])
def test_an_event_with_only_the_velocity_or_the_time_of_a_multiple_is_marked(times, moveout):
    _, doubtful = measured(event(times, moveout, 2.0), 0)
    assert doubtful.may_be_multiple


def test_a_crossing_multiple_averages_out_and_widens_the_range():
    primary = event(1.7)
    target = measured(primary + event(1.45 + 0.2 * PLACE, 0.45, 0.7), primary)[-1]
    _, amplitudes, errors = target.by_offset()
    assert abs(target.kept - 1) < target.kept_error < 0.05
    assert (np.abs(amplitudes[0] - 1) < errors[0] + 0.02).all()
    assert errors[0].max() > 5 * errors[1].max()


def test_a_primary_that_multiples_hide_is_not_called_lost():
    rng, primary = np.random.default_rng(1), event(TARGET, amplitude=0.3)
    clutter = sum(event(t, rng.uniform(0.5, 0.7), rng.normal()) for t in np.arange(1.1, 1.7, 0.04))
    horizons = measured(primary + clutter, primary, slice(1))
    assert all(horizon.kept > 0.9 or horizon.may_be_multiple for horizon in horizons)


def test_muted_traces_do_not_count():
    top, target = measured(event(TARGET), event(TARGET), first=200)
    assert top.by_offset()[0].max() <= 1000 < target.by_offset()[0].max()


def test_a_horizon_ends_where_its_reflection_does():
    left = (PLACE < 0.5)[:, None, None]
    both = np.where(left, event(1.5), event(1.62))
    _, upper, lower = measured(both, both)
    assert np.nanmax(np.abs(upper.times - 1.5)) < 0.02
    assert np.nanmax(np.abs(lower.times - 1.62)) < 0.02


def test_noise_and_silence_have_no_horizons():
    assert measured(-SEA_FLOOR, -SEA_FLOOR) == []
    assert measured(-SEA_FLOOR - NOISE, -SEA_FLOOR - NOISE) == []
