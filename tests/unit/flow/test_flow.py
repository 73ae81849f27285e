import pytest

from demultiple import Flow, InputError
from demultiple.methods import Profile
from support import flow_of

TEXT = "max_stretch: 1.8\nsteps:\n  - hampson: {reject_ms: [[1, 80], [3, 60]]}\n  - none\n"


def load(tmp_path, text, encoding="utf-8"):
    (tmp_path / "flow.yaml").write_bytes(text.encode(encoding))
    return Flow.load(tmp_path / "flow.yaml")


def test_a_flow_survives_being_written_out(tmp_path):
    flow = load(tmp_path, TEXT)
    assert (flow.max_stretch, flow.steps[0].reject_ms) == (1.8, ((1, 80), (3, 60)))
    assert Flow.from_dict(flow.to_dict()) == flow


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be"])
def test_as_windows_saves_it(tmp_path, encoding):
    assert load(tmp_path, TEXT.upper().replace("\n", "\r\n"), encoding) == load(tmp_path, TEXT)


def test_options_override_the_flow(tmp_path):
    flow = load(tmp_path, TEXT).overridden(["hampson"], {"hampson.pass_ms": 10, "max_stretch": 2})
    (step,) = flow.steps
    assert (flow.max_stretch, step.pass_ms, step.reject_ms) == (2, 10, ((1, 80), (3, 60)))


def test_two_steps_of_one_method_keep_their_own_settings(tmp_path):
    flow = load(tmp_path, "steps: [{hampson: {reject_ms: 200}}, none, {hampson: {reject_ms: 80}}]")
    for methods in (["hampson", "hampson"], ["hampson", "fk", "hampson"], []):
        steps = flow.overridden(methods, {"hampson.pass_ms": 10}).steps
        assert [(s.reject_ms, s.pass_ms) for s in steps if s.name == "hampson"] == [
            (200, 10),
            (80, 10),
        ]


def test_more_round_trips_than_there_are_terms_are_said_to_be_two():
    profile = Profile(500, 0.004, 20, 60, (100, 200), ())
    for given, used in ((None, 2), (1, 1), (2, 2), (12, 2)):
        flow = flow_of("water-layer", orders=given)
        assert flow.resolve(profile).steps[0].orders == used
        assert ("orders = 12 is taken as 2" in " ".join(flow.warnings(profile))) == (given == 12)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("steps: [{hybird: {}}]", "Did you mean 'hybrid'"),
        ("steps: [{hybrid: {reliabilty: 0.5}}]", "Did you mean 'reliability'"),
        ("max_strech: 2", "Did you mean 'max_stretch'"),
        ("steps: [{hybrid: {reliability: 5}}]", "hybrid.reliability = 5"),
        ("steps: [{hybrid: {reject_ms: 0.06}}]", "below pass_ms"),
        ("steps: [{hybrid: {iterations: yes}}]", "cannot be true"),
        ("steps: []", "must be a list"),
        ("max_stretch: 2\nmax_stretch: 3", "line 2: 'max_stretch' is given twice"),
        ("steps:\n\t- none", "not tabs"),
        ("", "empty"),
        ("steps: " + "[" * 5000, "nested deeper"),
        ("# " + "x" * 2**20, "limit"),
        ("a: &a [1, *a]", "limit"),
    ],
    ids=lambda value: value[:30],
)
def test_a_bad_flow_is_refused_with_its_cause(tmp_path, text, cause):
    with pytest.raises(InputError, match=cause):
        load(tmp_path, text)
