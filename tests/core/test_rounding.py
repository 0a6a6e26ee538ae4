"""A lab that reports the rounded settings that it used."""

import math
import pickle
from collections import Counter

import pytest

import cro_asktell as cro
from cro_asktell.study.optimizer import working_copy

LABS = {
    "tenths": (cro.Float(0, 10), lambda value: round(value, 1)),
    "halves": (cro.Float(0, 10), lambda value: round(2 * value) / 2),
    "cut off": (cro.Float(0, 10), lambda value: math.floor(10 * value) / 10),
    "two digits": (cro.Float(0.1, 10, log=True), lambda value: float(f"{value:.2g}")),
}


def loss(used, scale=1):
    return (used["a"] / scale - 3.02) ** 2 + (used["b"] / scale - 6.97) ** 2


def measure(optimizer, count, setting, scale=1):
    for _ in range(count):
        trial = optimizer.ask()
        used = {name: setting(value) for name, value in trial.params.items()}
        optimizer.tell(trial, loss(used, scale), params=used)
    return Counter(tuple(trial.params.values()) for trial in optimizer.trials)


def repeats_of_an_unaware_search(space, setting, seed, scale=1):
    """Of 50 trials. It is never told what was used, so it keeps going back to the best setting."""
    result = cro.minimize(lambda p: loss({name: setting(p[name]) for name in p}, scale), space, budget=50, seed=seed)
    return 50 - len({tuple(map(setting, trial.params.values())) for trial in result.trials})


@pytest.mark.quality
@pytest.mark.filterwarnings("ignore:rounded settings repeat")
@pytest.mark.parametrize("lab", LABS)
def test_it_is_not_sent_to_one_setting_again_and_again(lab, seed, monkeypatch):
    # As in a long run. A short one spares near repeats anyway, and would leave little for the rounding to show.
    monkeypatch.setattr("cro_asktell.algorithms.default.near_repeats.LONG_RUN", 1)
    dimension, setting = LABS[lab]
    optimizer = cro.Optimizer({"a": dimension, "b": dimension}, seed=seed, budget=50)
    repeats = 50 - len(measure(optimizer, 50, setting))
    assert repeats < repeats_of_an_unaware_search(optimizer.space, setting, seed) / 3
    assert optimizer.best.params == {"a": 3.0, "b": 7.0}


@pytest.mark.quality
@pytest.mark.filterwarnings("ignore:rounded settings repeat")
def test_whole_numbers_that_are_set_in_fives(seed):
    def setting(value):
        return 5 * round(value / 5)

    optimizer = cro.Optimizer({"a": cro.Int(0, 100), "b": cro.Int(0, 100)}, seed=seed, budget=50)
    repeats = 50 - len(measure(optimizer, 50, setting, scale=10))
    assert repeats < repeats_of_an_unaware_search(optimizer.space, setting, seed, scale=10) / 3


def test_what_it_has_learnt_is_saved(tmp_path):
    optimizer = cro.Optimizer({"a": (0, 10), "b": (0, 10)}, seed=1, budget=40)
    measure(optimizer, 20, LABS["halves"][1])
    optimizer.save(tmp_path / "study.json")
    resumed = cro.Optimizer.load(tmp_path / "study.json")
    assert measure(resumed, 10, LABS["halves"][1]) == measure(optimizer, 10, LABS["halves"][1])


@pytest.mark.quality
def test_once_every_setting_is_used_it_goes_on_and_says_so(seed):
    optimizer = cro.Optimizer({"a": (0, 1), "b": (0, 1)}, seed=seed)
    with pytest.warns(UserWarning, match="give the parameters a step"):
        assert len(measure(optimizer, 40, lambda value: round(4 * value) / 4)) >= 20


@pytest.mark.quality
@pytest.mark.parametrize("edited", [(2,), (1, 2), (8, 9)])
@pytest.mark.parametrize("decimals", [17, 4])
@pytest.mark.filterwarnings("ignore:rounded settings repeat")
def test_a_few_edits_do_not_spoil_the_result(edited, decimals, seed):
    optimizer = cro.Optimizer({"x": (0, 100), "y": (0, 100)}, seed=seed, budget=30)
    for number in range(30):
        used = (trial := optimizer.ask()).params
        used = {
            name: float(edit(value)) if number in edited else round(value, decimals) for name, value in used.items()
        }
        optimizer.tell(trial, (used["x"] - 63.7) ** 2 + (used["y"] - 27.3) ** 2, params=used)
    assert optimizer.best.value < 0.5


def edit(value):
    return round(value + (10 if value < 50 else -10))


def fives(value):
    return 5 * round(value / 5)


def exact(value):
    return value


def avoids(settings, offset, dimension=None, asked=(41, 18, 72, 33, 87, 59, 8, 64, 26, 93, 52, 79, 13, 46, 68, 37)):
    """Whether the search keeps away from a point beside the first trial, after a lab has set x in these ways."""
    dimension = dimension or cro.Float(0, 100)
    optimizer = cro.Optimizer({"x": dimension}, seed=0)
    for value, setting in zip(asked, settings, strict=False):
        optimizer.enqueue({"x": value if isinstance(dimension, cro.Int) else value + math.pi / 100})
        trial = optimizer.ask()
        optimizer.tell(trial, 1.0, params={"x": setting(trial.params["x"])})
    verdicts = set()
    for each in (optimizer, pickle.loads(pickle.dumps(optimizer))):
        engine = working_copy(each).engine
        point = engine.space.encode({"x": each.trials[0].params["x"] + offset})[0]
        verdicts.add(engine._filter.rounding.leads_to_a_repeat(engine.space.geometry, point))
    (verdict,) = verdicts
    return verdict


@pytest.mark.parametrize("dimension", [cro.Float(0, 100), cro.Int(0, 100)])
@pytest.mark.parametrize(
    ("settings", "is_habit"),
    [
        ([fives], False),
        ([fives] * 2, True),
        ([edit] * 2 + [exact] * 2, False),
        ([exact] * 8 + [edit] * 3, False),
        ([exact] * 8 + [fives] * 4, True),
        ([fives] * 8 + [exact] * 3, True),
        ([fives] * 8 + [exact] * 4, False),
    ],
)
def test_a_habit_is_learnt_soon_and_given_up_soon(settings, is_habit, dimension):
    assert avoids(settings, 1, dimension) == is_habit


def test_a_lab_that_begins_to_work_more_finely_is_followed():
    settings = [fives] * 8 + [lambda value: round(value, 2)] * 7
    assert avoids(settings, 0.003) and not avoids(settings, 0.5)


@pytest.mark.parametrize(("value", "is_habit"), [(99, True), (70, True), (71, False)])
def test_a_value_that_needs_no_rounding_says_nothing_against_a_habit(value, is_habit):
    assert avoids([fives] * 2 + [exact] * 4, 1, cro.Int(0, 99), asked=(41, 14, *[value] * 4)) == is_habit


def test_a_format_with_many_digits_is_a_rounding_too():
    settings = [lambda value: float(f"{value:.6f}")] * 3
    assert avoids(settings, 3e-7) and not avoids(settings, 2e-6)


def test_rounding_one_parameter_makes_no_habit_of_anothers_edits():
    optimizer = cro.Optimizer({"x": (0, 100), "y": (0, 100)}, seed=0)
    for number in range(6):
        optimizer.enqueue({"x": 11.3 + 14 * number, "y": 7.123456789 + 13 * number})
        x, y = (trial := optimizer.ask()).params.values()
        optimizer.tell(trial, 1.0, params={"x": fives(x), "y": edit(y) if number < 2 else y})
    engine = working_copy(optimizer).engine
    points = [engine.space.encode({"x": fives(x) + 1, "y": y + offset})[0] for offset in (0, 1)]
    assert [engine._filter.rounding.leads_to_a_repeat(engine.space.geometry, each) for each in points] == [True, False]
