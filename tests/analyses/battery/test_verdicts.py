"""Labels, minima and verdicts, on a model whose minima are known exactly."""

import pytest
from wells import Wells

from sensitivity.analyses.battery.method import battery
from sensitivity.analyses.battery.minima import ending, group
from sensitivity.analyses.thresholds import Thresholds, percent
from sensitivity.execution.tasks import perform
from sensitivity.protocol import Fit
from sensitivity.scenarios.catalogue import Catalogue, Change

HOME = (10.0, 50.0, 100.0)
UP, DOWN = {"target": "x", "move_start": 0.2}, {"target": "x", "move_start": -0.2}
WIDEN, NARROW = {"target": "x", "widen": 0.2}, {"target": "x", "widen": -0.2}
HALVED = {"target": "emphasis", "multiply": 0.5}
SINGULAR = {"target": "fault", "set": "singular"}


def harmless(count):
    return [{"target": "x", "move_start": 0.001 * (i + 1)} for i in range(count)]


def judged(unit, edits, starts=0, thresholds=None):
    changes = [Change(id=i, **edit) for i, edit in enumerate(edits, 1)]
    catalogue = Catalogue("test", changes, {}, [], [""])
    analysis = battery(unit, "wells", changes, catalogue, starts, 1, thresholds or Thresholds())
    fits = None
    while True:
        try:
            fits = [perform(task) for task in analysis.send(fits)]
        except StopIteration as finished:
            return finished.value


def labels(result):
    return [outcome.minimum for outcome in result.outcomes[1:]]


def test_one_minimum_is_stable():
    result = judged(Wells(), [UP, DOWN, WIDEN], starts=5)
    assert (result.verdict.name, labels(result)) == ("stable", ["baseline"] * 3)
    assert [(m.kind, m.hits) for m in result.minima] == [("baseline", 9)]
    assert "5 random starts, of which 5 reached the baseline" in result.verdict.evidence[-1]


def test_a_halved_emphasis_is_not_a_better_minimum():
    result = judged(Wells(), [HALVED])
    assert result.outcomes[1].fit.objective == 25
    assert (result.verdict.name, labels(result), result.best_objective) == ("stable", [""], 50)


def test_a_better_minimum_is_unstable_and_comes_with_a_fix():
    result = judged(Wells((HOME, (13.0, 47.0, 65.0))), [UP, *harmless(30)])
    assert (result.verdict.name, labels(result)[0], result.best_objective) == ("unstable", "better", 47)
    assert (
        "1 change reached a minimum 3.0 better (objective 47.00), whose TAC is 35.0% lower"
        in (result.verdict.evidence[0])
    )
    assert result.fix.confirmed and "better/wells" in result.verdict.next_step


def test_the_search_finds_what_no_change_reaches():
    unit = Wells((HOME, (19.0, 40.0, 300.0)))
    assert judged(unit, [UP, DOWN]).verdict.name == "stable"
    result = judged(unit, [UP, DOWN], starts=20)
    assert result.verdict.name == "unstable"
    assert [(m.kind, m.starts) for m in result.minima] == [("better", 6), ("baseline", 14)]


def test_the_verdict_tells_of_other_better_minima():
    result = judged(
        Wells((HOME, (19.0, 40.0, 110.0), (15.0, 45.0, 120.0), (2.0, 48.0, 300.0))), [], starts=20
    )
    assert (
        result.verdict.evidence[1]
        == "2 more minima also beat the baseline; at one, the TAC is 200.0% higher."
    )


def test_a_verdict_without_the_search_says_so():
    assert "The search for other minima was off." in judged(Wells(), [UP]).verdict.evidence


@pytest.mark.parametrize(("others", "verdict"), [(9, "unstable"), (10, "caution")])
def test_a_tenth_of_the_changes_at_an_alternate_is_unstable(others, verdict):
    not_applicable = [{"target": "absent", "multiply": 2}] * 5
    result = judged(Wells((HOME, (13.0, 52.9, 134.7))), [UP, *harmless(others), *not_applicable])
    assert result.verdict.name == verdict
    assert result.verdict.evidence[0] == (
        f"1 of {others + 1} changes ends at another minimum, 2.9 worse, whose TAC is 34.7% higher."
    )


@pytest.mark.parametrize(("others", "verdict"), [(19, "caution"), (20, "stable")])
def test_a_twentieth_of_the_changes_failing_is_caution(others, verdict):
    assert judged(Wells(), [SINGULAR, *harmless(others)]).verdict.name == verdict


def test_thresholds_are_settings():
    result = judged(Wells(), [SINGULAR, UP], thresholds=Thresholds(fc_share=0.6))
    assert result.verdict.name == "stable"


def test_a_fit_held_by_a_narrowed_bound_is_no_instability():
    result = judged(Wells(bounds=(9.0, 20.0)), [NARROW])
    assert (result.verdict.name, labels(result), len(result.minima)) == ("stable", ["bound"], 1)
    assert result.minima[0].scenarios == ["0"]
    assert result.outcomes[1].notes == ["Held by the moved bound of x."]


def test_a_baseline_on_a_bound_is_caution():
    result = judged(Wells(bounds=(11.0, 20.0), start=12.0), [WIDEN])
    assert (result.verdict.name, labels(result), result.best_objective) == ("caution", ["bound"], 51)
    assert (
        result.verdict.evidence[0]
        == "The baseline rests on a bound of x, which is not determined and may be lower."
    )


def test_a_changed_objective_that_ends_in_two_places_is_split_and_keeps_both():
    both = {"edits": [HALVED, UP]}
    outcome = judged(Wells((HOME, (13.0, 60.0, 200.0))), [both]).outcomes[1]
    assert (outcome.minimum, outcome.fit.objective, outcome.other.objective) == ("split", 25, 30)


def test_a_changed_objective_that_lands_on_a_bound_is_flagged():
    pushed = {"edits": [HALVED, NARROW]}
    flagged, plain = judged(Wells(bounds=(9.0, 20.0)), [pushed, HALVED]).outcomes[1:]
    assert (flagged.flag, flagged.minimum, plain.flag) == ("bound", "", "")
    assert "rests on a bound of x" in flagged.notes[0]


def test_equal_objectives_with_different_answers_are_different_minima():
    result = judged(Wells((HOME, (13.0, 50.0, 120.0))), [UP])
    assert (labels(result), len(result.minima)) == (["alternate"], 2)


def test_a_poor_minimum_that_only_the_search_finds_is_no_alarm_but_a_close_one_is_caution():
    assert judged(Wells((HOME, (19.0, 70.0, 300.0))), [UP], starts=9).verdict.name == "stable"
    assert judged(Wells((HOME, (19.0, 50.5, 300.0))), [UP], starts=9).verdict.name == "caution"


def test_a_failed_baseline_gives_no_differences():
    result = judged(Wells(fault="singular"), [{"target": "fault", "set": ""}])
    assert result.verdict.name == "not_converged" and result.outcomes[1].fit.ok
    assert result.effect(result.outcomes[1].fit) is None and result.best_objective is None


@pytest.mark.parametrize(("fault", "reason"), [("raise", "ZeroDivisionError: no fish"), ("nan", "no finite")])
def test_a_fit_that_goes_wrong_is_a_row_and_the_rest_go_on(fault, reason):
    result = judged(Wells(), [{"target": "fault", "set": fault}, UP])
    assert [o.fit.status for o in result.outcomes] == ["ok", "fc", "ok"]
    assert reason in result.outcomes[1].fit.reason


def test_groups_do_not_chain():
    slope = [Fit("ok", objective=10 + 0.008 * i, quantities={"tac": 1.0}) for i in range(5)]
    assert group(slope, Thresholds())[1] == [0, 0, 1, 1, 2]


def test_stalls_and_ridges_are_kept_apart_from_minima():
    assert ending(Fit("fc", objective=1, max_gradient=3, hessian_ok=True)) == "stalled"
    assert ending(Fit("fc", objective=1, max_gradient=0, hessian_ok=False)) == "ridges"
    assert ending(Fit("fc", interrupted=True)) == "failed"


def test_percent_differences():
    assert (percent(120, 100), percent(0, 0), percent(1, 0), percent(None, 1)) == (20, 0, None, None)
