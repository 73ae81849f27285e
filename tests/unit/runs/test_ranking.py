from demultiple.quality.probe import KINDS, Event, JudgedScore
from demultiple.quality.verdict import Figure, Judgement
from demultiple.reporting import probe_page
from demultiple.runs.trial.ranking import ranked
from support import flow_of


def score(change, left=0.5, error=0.0, **judged):
    events = (Event(k, 1.0, *((1.0, error) if k.primary else (left, left))) for k in KINDS)
    figure = None if change is None else Figure(change, change - 1, change + 1)
    return JudgedScore(tuple(events), judgement=Judgement(change_db=figure, **judged))


def order(**scores):
    return ranked({name: flow_of(name.partition("_")[0]) for name in scores}, scores)


def test_the_verdict_comes_first_and_harm_last():
    scores = {
        "fk_harmful": score(20, left=0, primaries_kept=(Figure(0.5, 0.4, 0.6),)),
        "fk_worse": score(-3),
        "fk_idle": score(0.2),
        "fk_doubtful": score(9, is_doubtful=True),
        "fk_good": score(3, left=0.1),
        "fk_best": score(8, left=0.9),
    }
    expected = ["best", "good", "doubtful", "idle", "harmful", "worse"]
    assert order(**scores) == [f"fk_{name}" for name in expected]
    assert [name for name in scores if not scores[name].can_win] == ["fk_harmful", "fk_worse"]


def test_added_events_decide_between_equals():
    assert order(fk=score(5.4, left=0.6), hybrid=score(5, left=0.3))[0] == "hybrid"
    assert order(fk=score(None, left=0.6), hybrid=score(None, left=0.3))[0] == "hybrid"


def test_added_multiples_do_not_count_against_a_prediction():
    assert order(hybrid=score(5.4, left=0.1, error=0.05), srme=score(5, left=1))[0] == "srme"


def test_the_table_follows_the_verdict_and_not_the_added_events():
    scores = {"safe": score(4, error=0.3), "harmful": score(6, fails_test=True)}
    rows = probe_page.tables(scores)[probe_page.RANKING][1]
    assert rows[0] == ["safe", "improved", "+4.0 dB (+3.0 to +5.0)", "-", "-"]
    assert (rows[1][1], rows[1][-1]) == ("damaged", "DAMAGES PRIMARIES")
    assert [score.damages_primaries for score in scores.values()] == [False, True]
