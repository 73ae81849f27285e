"""A separator removes only between its top and its bottom."""

from pathlib import Path

import numpy as np
import pytest

from demultiple import Flow, Gathers, InputError
from demultiple.methods import Planned, Profile, Step, method_named, method_names
from demultiple.methods.base.conditioner import Conditioner
from demultiple.methods.base.gate import Limit
from support import SMALL_LINE, flow_of

ONES = Gathers.from_arrays(
    np.ones((3, 4, 500)), [0, 400, 800, 1200], 0.004, water_bottom=[0.2, 0.3, 0.4]
)


class Everything(Step):
    name = "everything"

    def unwanted(self, windowed, profile):
        return windowed.gathers.amplitude.copy()


class AsRecorded(Everything):
    name, before_nmo = "everything-as-recorded", True


class Delegating(Step):
    name = "delegating"

    def plan_for(self, survey):
        return Planned([Everything()])


def taken(step, **options):
    options = options or {"nmo_applied": True}
    return 1 - Flow(steps=(step,), max_stretch=100).apply(ONES, **options).primaries


def half_way(removed):
    """(..., 2): the times at which the tapers pass a half."""
    inside = removed > 0.5
    return 0.004 * np.stack([inside.argmax(-1), 499 - inside[..., ::-1].argmax(-1)], -1)


@pytest.mark.parametrize("kind", [Everything, Delegating])
def test_the_tapers_lie_inside_the_gate(kind):
    removed = taken(kind(gate_top=0.5, gate_bottom="1500ms", gate_taper_ms=100))[0, 0]
    assert not removed[(ONES.times <= 0.5) | (ONES.times >= 1.5)].any()
    assert (removed[(ONES.times > 0.601) & (ONES.times < 1.399)] == 1).all()
    assert np.abs(np.diff(removed)).max() < 0.07


def test_a_gate_follows_the_water_bottom():
    step = Everything(gate_top="water-bottom+0.1", gate_bottom="3*Water_Bottom", gate_taper_ms=8)
    expected = [[0.3, 0.6], [0.4, 0.9], [0.5, 1.2]]
    np.testing.assert_allclose(half_way(taken(step))[:, 0], expected, atol=0.009)


@pytest.mark.parametrize("part", [False, True])
def test_a_gate_follows_a_horizon_beside_its_flow(tmp_path, part):
    (tmp_path / "top-2.csv").write_text("cdp,twt_ms\n1,800\n3,1000\n")
    (tmp_path / "flow.yaml").write_text(
        "steps:\n- everything: {gate_top: top-2.csv-0.1, gate_taper_ms: 8}"
    )
    (step,) = Flow.load(tmp_path / "flow.yaml").steps
    assert Path(Limit.of(step.gate_top).file) == tmp_path / "top-2.csv"
    removed = taken(step, nmo_applied=True, profile=Profile.of(ONES) if part else None)
    np.testing.assert_allclose(half_way(removed)[:, 0, 0], [0.7, 0.8, 0.9], atol=0.009)


def test_before_nmo_a_gate_has_the_moveout_of_a_primary():
    removed = taken(AsRecorded(gate_top=0.6, gate_taper_ms=8), velocity=np.full(500, 2000.0))
    expected = np.hypot(0.6, ONES.offsets[0] / 2000)
    np.testing.assert_allclose(half_way(removed)[0, :, 0], expected, atol=0.009)


def test_within_its_gate_a_method_does_what_it_does_without():
    model = SMALL_LINE.model([5])
    whole, gated = (
        flow_of("hybrid", **gate).apply(model.gathers, model.velocity).removed
        for gate in ({}, {"gate_top": 1.2})
    )
    early, late = model.gathers.times < 1.2, model.gathers.times > 1.7
    assert whole[..., early].any()
    assert not gated[..., early].any()
    np.testing.assert_allclose(gated[..., late], whole[..., late], atol=1e-3 * whole.max())


def test_every_separator_has_a_gate_and_no_conditioner_does():
    for kind in map(method_named, method_names()):
        assert ("gate_top" in kind.model_fields) != issubclass(kind, Conditioner)


@pytest.mark.parametrize(
    ("gate", "cause"),
    [
        ({"gate_top": "sea floor"}, "a horizon plus a time"),
        ({"gate_top": "1e999"}, "a horizon plus a time"),
        ({"gate_top": [1, 2]}, "a horizon plus a time"),
        ({"gate_top": 1200}, "write 1200ms"),
        ({"gate_top": 3}, "nothing to do"),
        ({"gate_top": 1, "gate_bottom": 0.5}, "must lie above"),
        ({"gate_top": "water-bottom+1", "gate_bottom": "water-bottom"}, "must lie above"),
        ({"gate_top": "missing.csv"}, "missing.csv"),
    ],
)
def test_a_gate_that_cannot_be_meant_is_refused(gate, cause):
    with pytest.raises(InputError, match=cause):
        taken(Everything(**gate))
