"""The advice on whether to go on, for studies whose trials are given, so that the right answer is known."""

import itertools
import math

import numpy as np
import pytest

import cro_asktell as cro
from cro_asktell.analysis.outlook import outlook

pytestmark = pytest.mark.filterwarnings("error")

BOX = dict.fromkeys("ab", cro.Float(0, 1))


def bowl(a, b):
    return 100 * ((a - 0.3) ** 2 + (b - 0.6) ** 2)


def study_of(function, points, space=BOX, **settings):
    optimizer = cro.Optimizer(space, seed=0, **settings)
    for point in points:
        optimizer.add(dict(zip(space, point, strict=True)), function(*point))
    return optimizer


def scattered(count, low=0.0, high=1.0):
    return np.random.default_rng(0).uniform(low, high, (count, 2)).tolist()


@pytest.mark.parametrize("unit", [1, -1, 1e-150, 1e150])
def test_little_is_left_once_the_optimum_has_long_been_found(unit):
    direction = "minimize" if unit > 0 else "maximize"
    optimizer = study_of(lambda *x: unit * bowl(*x), [(0.3, 0.6), *scattered(40)], direction=direction)
    found = outlook(optimizer)
    typical = abs(np.median([trial.value for trial in optimizer.trials[:10]]))
    assert (found.verdict, found.noise) == ("little to gain", None)
    assert found.gain < found.threshold == pytest.approx(0.05 * typical, abs=0)
    assert found.in_words().startswith("Little is left to gain") and f"{found.threshold:.2g}" in found.in_words()


def test_a_late_improvement_counts_though_the_model_sees_no_more():
    optimizer = study_of(bowl, [*(each for each in scattered(60) if bowl(*each) > 12), (0.3, 0.6)])
    found = outlook(optimizer)
    assert found.verdict == "more to gain" and "latest trials" in found.reason
    assert 4 < found.gain < 8 and "could plausibly improve the result by about" in found.in_words()


def slope_study(function=lambda a, b: a + b, **settings):
    """Nothing below 0.5 was tried, and the best came first."""
    return study_of(function, [(0.5, 0.5), *scattered(30, 0.5)], **settings)


def test_the_model_sees_what_a_stalled_study_has_left_untried():
    found = outlook(slope_study())
    assert found.verdict == "more to gain" and "the model sees" in found.reason
    assert found.gain == pytest.approx(1, abs=0.3)


def test_what_the_rules_or_the_pool_forbid_is_no_gain():
    assert outlook(slope_study(rules=["a >= 0.5", "b >= 0.5"])).verdict == "little to gain"
    pool = [{"a": a, "b": b} for a, b in scattered(200, 0.5)]
    assert outlook(slope_study(pool=pool)).verdict == "little to gain"


def test_what_breaks_a_bound_or_fails_is_no_gain():
    points = [(0.5, 0.5), *scattered(60)]
    goals = {"cost": "minimize", "strength": cro.Objective(low=1)}
    assert outlook(study_of(lambda a, b: [a + b, a + b], points, objectives=goals)).verdict == "little to gain"
    optimizer = slope_study()
    for a, b in itertools.product(np.linspace(0, 0.98, 15), repeat=2):
        if min(a, b) < 0.5:
            optimizer.fail(optimizer.add({"a": a, "b": b}))
    assert outlook(optimizer).verdict == "little to gain"


def test_a_target_cannot_be_bettered():
    assert outlook(slope_study(objectives={"size": cro.Objective(target=1.0)})).verdict == "little to gain"
    found = outlook(slope_study(objectives={"size": cro.Objective(target=0.8)}))
    assert (found.verdict, found.gain) == ("more to gain", pytest.approx(0.2, abs=0.02))


def test_a_gain_below_the_noise_is_little():
    rng = np.random.default_rng(0)
    points = scattered(50) * 3 + [(0.3, 0.6)] * 20 + scattered(50)
    found = outlook(study_of(lambda *x: bowl(*x) + 4 * rng.normal(), points, noisy=True))
    assert found.verdict == "little to gain" and found.threshold == found.noise == pytest.approx(4, rel=0.3)
    assert "The noise of one measurement is about" in found.in_words()


def test_a_gap_in_a_front_is_a_gain_and_a_full_front_is_not():
    def trade_off(a, b):
        return [a + b, 1 - a + b]

    goals = {"cost": "minimize", "time": "minimize"}
    ends, full = [(0.0, 0.0), (1.0, 0.0)], [(a, 0.0) for a in np.linspace(0, 1, 60)]
    gapped = outlook(study_of(trade_off, ends + scattered(40, 0.6), objectives=goals))
    assert gapped.verdict == "more to gain" and 0.45 < gapped.gain < 0.75  # 0.5 is there, and the model hopes for more
    behind = scattered(50, 0.3)
    filled = outlook(study_of(trade_off, behind[:10] + full + behind[10:], objectives=goals))
    assert filled.verdict == "little to gain"
    # Each objective is at its best at one end already, so the words must not promise to improve one.
    assert f"move the front by about {gapped.gain:.2g} in {gapped.objective}. That may be for" in gapped.in_words()
    assert f"move the front by more than {filled.threshold:.2g} in {filled.objective}." in filled.in_words()


def test_nothing_is_left_when_every_setting_was_tried_whatever_the_model():
    space = {"a": cro.Int(1, 2), "b": cro.Int(1, 2)}
    optimizer = study_of(bowl, [(1, 1), (1, 2), (2, 1)], space)
    last = optimizer.ask()
    assert outlook(optimizer).verdict == "cannot tell"
    optimizer.fail(last)
    assert outlook(optimizer).in_words() == "Little is left to gain: every setting has been tried."


def test_a_pause_among_few_results_for_many_parameters_means_nothing():
    space = {"a": cro.Int(0, 1)} | {f"idle{number}": cro.Float(0, 1) for number in range(11)}
    points = [(row % 2, *rest) for row, rest in enumerate(np.random.default_rng(0).random((40, 11)).tolist())]
    verdicts = [outlook(study_of(lambda a, *rest: a, points[:count], space)) for count in (16, 40)]
    assert "few results for so many" in verdicts[0].reason and verdicts[1].verdict == "little to gain"


@pytest.mark.parametrize(
    ("function", "count", "reason"),
    [
        (bowl, 0, "there is no result yet"),
        (lambda a, b: math.nan, 20, "there is no result yet"),
        (bowl, 5, "cannot be checked"),
        (lambda a, b: 1.0, 20, "cannot be checked"),
        (lambda a, b: math.sin(1e6 * a), 40, "the model is no good"),
    ],
)
def test_it_cannot_tell(function, count, reason):
    found = outlook(study_of(function, scattered(count)))
    assert (found.verdict, found.gain) == ("cannot tell", None)
    assert found.in_words().startswith("We cannot tell") and reason in found.in_words()


def test_it_cannot_tell_before_results_have_been_feasible_for_a_while():
    goals = {"cost": "minimize", "strength": cro.Objective(low=2)}
    optimizer = study_of(lambda a, b: [a, a + b], scattered(30), objectives=goals)
    assert "no feasible result" in outlook(optimizer).reason
    optimizer.add({"a": 1.0, "b": 1.0}, [1, 2])
    assert "only the latest" in outlook(optimizer).reason


@pytest.mark.parametrize("goal", ["minimize", cro.Objective(high=5)])
def test_after_a_new_objective_it_names_what_is_not_measured(goal):
    optimizer = study_of(bowl, scattered(60), objectives={"loss": "minimize"})
    optimizer = optimizer.with_space(BOX, objectives={"loss": "minimize", "cost": goal})
    assert outlook(optimizer).reason == "no trial has measured both loss and cost yet"
    for a, b in itertools.product(np.linspace(0, 1, 4), np.linspace(0, 1, 3)):
        optimizer.add({"a": a, "b": b}, [bowl(a, b), a])
    assert outlook(optimizer).reason == "only the latest trials have measured both loss and cost"


def settled_study():
    """It has come a long way, so that little is left to gain by comparison. Its choice does nothing."""
    points = [(a, b, "pq"[row % 2]) for row, (a, b) in enumerate([*scattered(10, 0.9), (0.3, 0.6), *scattered(50)])]
    return study_of(lambda a, b, kind: bowl(a, b) ** 3, points, BOX | {"kind": cro.Choice(["p", "q"])})


@pytest.mark.parametrize(
    ("added", "tried", "reason"),
    [
        ({"c": cro.Float(0, 1)}, {"c": 0.9}, "no trial has varied c yet"),
        ({"kind": cro.Choice(["p", "q", "r"])}, {"kind": "r"}, "no trial has had kind = r yet"),
    ],
)
def test_it_does_not_give_up_on_what_was_added_and_never_tried(added, tried, reason):
    optimizer = settled_study()
    assert outlook(optimizer).verdict == "little to gain"
    optimizer = optimizer.with_space(optimizer.space | added)
    assert (outlook(optimizer).verdict, outlook(optimizer).reason) == ("cannot tell", reason)
    optimizer.fail(optimizer.add({"a": 0.9, "b": 0.1, "kind": "p"} | tried))
    assert outlook(optimizer).verdict == "little to gain"


def test_a_choice_that_the_rules_forbid_need_not_be_tried():
    space = BOX | {"kind": cro.Choice(["p", "q", "r"])}
    assert outlook(settled_study().with_space(space, rules=["kind != 'r'"])).verdict == "little to gain"


def test_a_model_that_waits_for_results_says_that_stopped_trials_are_none():
    optimizer = study_of(bowl, scattered(5), steps=3)
    assert "stopped" not in outlook(optimizer).reason
    for trial in optimizer.ask_many(10):
        optimizer.report(trial, bowl(**trial.params), step=1)
        optimizer.stop(trial)
    assert outlook(optimizer).reason.endswith("not counting trials that were stopped early")


def test_rough_results_leave_room_for_luck_though_the_best_came_first():
    def rough(a, b):
        return 20 * a + 2 * math.sin(1e6 * b)

    found = outlook(study_of(rough, [(0.0, 1.5e-6 * math.pi), *scattered(100)]))
    assert found.verdict == "more to gain" and "irregularly" in found.reason
