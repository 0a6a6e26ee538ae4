"""Importances agree with those of known functions, whatever the space, and say when they know nothing."""

import math

import numpy as np
import pytest

import cro_asktell as cro
from cro_asktell.analysis.effects import SurrogateEffects
from cro_asktell.analysis.importances import shares
from cro_asktell.analysis.model_check import check_model

pytestmark = pytest.mark.filterwarnings("error")

UNIT = cro.Float(0, 1)
BOX = dict.fromkeys("abc", UNIT)


def sampled(function, space=BOX, count=40, **settings):
    """A study of random points, so that nothing depends on the search. A published algorithm starts with those."""
    optimizer = cro.Optimizer(space, seed=0, algorithm=cro.RCCRO(population=count), **settings)
    for trial in optimizer.ask_many(count):
        optimizer.tell(trial, function(trial.params))
    return optimizer


# Of four offsets from the optimum, the first matters most and the last not at all.
SHAPES = {
    "bowl": lambda x: 40 * x[0] ** 2 + 7 * x[1] ** 2 + 1.5 * x[2] ** 2,
    "cone": lambda x: 9 * abs(x[0]) + 3 * abs(x[1]) + abs(x[2]),
    "slope": lambda x: 4 * x[0] + 2 * x[1] + x[2],
    "well": lambda x: -100 * math.exp(-12 * x[0] ** 2 - 3 * x[1] ** 2 - 0.8 * x[2] ** 2),
}


@pytest.mark.slow
@pytest.mark.quality
def test_converged_studies_give_the_right_order(seed):
    right = 0
    for run, shape in enumerate(list(SHAPES.values()) * 5, seed):
        rng = np.random.default_rng(run)
        optimum, order = rng.uniform(0.3, 0.7, 4), rng.permutation(4)
        result = cro.minimize(lambda x: shape((x - optimum)[order]), [UNIT] * 4, budget=80, seed=run)  # noqa: B023
        right += list(shares(result.optimizer)) == order.tolist()
    assert right >= 18


def test_a_crowd_of_trials_at_the_optimum_does_not_turn_the_order_round():
    def bowl(params):
        return 10 * (params["a"] - 0.4) ** 2 + (params["b"] - 0.6) ** 2

    optimizer, rng = sampled(bowl, count=16), np.random.default_rng(0)
    for width in np.geomspace(0.03, 1e-6, 80):
        params = {"a": 0.4 + width * rng.normal() / 3, "b": 0.6 + width * rng.normal(), "c": rng.random()}
        optimizer.add(params, bowl(params))
    assert cro.importances(optimizer) == pytest.approx({"a": 0.99, "b": 0.01, "c": 0}, abs=0.02)


@pytest.mark.parametrize("unit", [1e-200, 1, 1e307])
def test_the_shares_are_those_of_the_variance_in_any_unit(unit):
    found = cro.importances(sampled(lambda p: unit * (p["a"] + 2 * p["c"]), direction="maximize"))
    assert list(found) == ["c", "a", "b"] and sum(found.values()) == pytest.approx(1)
    assert found == pytest.approx({"c": 0.8, "a": 0.2, "b": 0}, abs=0.03)


def test_parameters_that_act_only_together_both_count():
    found = cro.importances(sampled(lambda p: (p["a"] - 0.5) * (p["b"] - 0.5), count=60))
    assert found == pytest.approx({"a": 0.5, "b": 0.5, "c": 0}, abs=0.07)


def test_a_choice_and_a_log_scale():
    space = {
        "rate": cro.Float(1e-4, 1, log=True),
        "kind": cro.Choice(["x", None, 3]),
        "n": cro.Int(1, 9),
        "one": (2, 2),
    }
    found = cro.importances(sampled(lambda p: math.log10(p["rate"]) + 5 * (p["kind"] is None), space))
    assert found == pytest.approx({"kind": 0.81, "rate": 0.19, "n": 0, "one": 0}, abs=0.04)


def test_a_conditional_parameter_counts_only_where_it_exists():
    space = {
        "kind": cro.Choice(["p", "q"]),
        "shared": UNIT,
        "of_p": cro.Float(0, 1, when={"kind": ["p"]}),
        "of_q": cro.Float(0, 1, when={"kind": ["q"]}),
    }
    found = cro.importances(sampled(lambda p: p["shared"] + p.get("of_p", 0.5), space, 60))
    # In units of one range's variance: all of it, half of it, and a change of kind, which brings or drops of_p.
    assert found == pytest.approx({"shared": 4 / 7, "of_p": 2 / 7, "kind": 1 / 7, "of_q": 0}, abs=0.05)


def test_in_a_mixture_the_active_ingredient_leads_and_the_fillers_are_alike():
    space = dict.fromkeys(["active", "water", "oil", "salt", "heat"], UNIT)
    optimizer = sampled(lambda p: 10 * p["active"], space, rules=["active + water + oil + salt == 1"])
    found = cro.importances(optimizer)
    assert found["active"] > 0.6 and found["heat"] < 0.01
    assert [found["water"], found["oil"]] == pytest.approx([found["salt"]] * 2, abs=0.04)


def test_a_rule_narrows_what_a_parameter_can_do():
    found = cro.importances(sampled(lambda p: 3 * p["a"] + p["b"], rules=["a <= 0.1"]))
    assert found == pytest.approx({"b": 0.92, "a": 0.08, "c": 0}, abs=0.04)


def test_a_pool_is_judged_over_its_candidates():
    pool = [{"a": a / 10, "b": b, "c": 0.5} for a, b in np.random.default_rng(0).random((300, 2)).tolist()]
    found = cro.importances(sampled(lambda p: 3 * p["a"] + p["b"], pool=pool))
    assert found == pytest.approx({"b": 0.92, "a": 0.08, "c": 0}, abs=0.04)


def test_a_region_where_trials_fail_is_left_out():
    found = cro.importances(sampled(lambda p: math.nan if p["a"] > 0.3 else 1.5 * p["a"] + p["b"], count=120))
    assert found == pytest.approx({"b": 0.83, "a": 0.17, "c": 0}, abs=0.09)


def test_each_objective_has_its_own_and_the_first_that_is_sought_is_the_default():
    goals = {"cost": cro.Objective(high=0.9), "size": cro.Objective(target=0.5), "late": "maximize"}
    optimizer = sampled(lambda p: [p["a"], p["b"], p["c"] if p["a"] > 0.3 else None], objectives=goals)
    assert [next(iter(cro.importances(optimizer, objective=name))) for name in (*goals, None)] == list("abcb")
    with pytest.raises(ValueError, match=r"objective must be.*'cost'"):
        cro.importances(optimizer, objective="price")


def test_it_takes_a_result_and_leaves_the_search_as_it_is():
    asked, untouched = (cro.minimize(lambda x: x[1], [UNIT] * 3, budget=20, seed=0, algorithm="rccro1") for _ in "ab")
    assert next(iter(cro.importances(asked))) == 1
    assert asked.optimizer.ask() == untouched.optimizer.ask()
    with pytest.raises(TypeError, match=r"an Optimizer or a Result.*Optimizer.load"):
        cro.importances("study.json")


@pytest.mark.parametrize("noisy", [False, True])
def test_noise_is_warned_of_even_if_every_point_is_repeated(noisy):
    rng = np.random.default_rng(0)
    optimizer = sampled(lambda params: rng.normal(), noisy=noisy)
    for trial in optimizer.trials:
        optimizer.add(trial.params, trial.value)
    with pytest.warns(UserWarning, match="the model is no good") as caught:
        assert sum(cro.importances(optimizer).values()) == pytest.approx(1)
    assert caught[0].filename == __file__


@pytest.mark.parametrize("result", [None, 3.0, math.nan, -math.inf])
def test_without_differing_results_the_shares_are_equal(result):
    optimizer = cro.Optimizer(BOX) if result is None else sampled(lambda params: result)
    with pytest.warns(UserWarning, match="cannot be checked"):
        assert cro.importances(optimizer) == pytest.approx(dict.fromkeys("abc", 1 / 3))


def test_a_stopped_trial_is_modelled_but_its_forecast_is_not_checked():
    optimizer = cro.Optimizer(BOX, seed=0, steps=4, algorithm=cro.RCCRO(population=40))
    for trial in optimizer.ask_many(40):
        for step in (1, 2):
            optimizer.report(trial, trial.params["b"] + 1 / step, step=step)
        optimizer.stop(trial) if trial.id % 2 else optimizer.tell(trial, trial.params["b"] + 0.25)
    assert cro.importances(optimizer)["b"] > 0.9
    assert set(check_model(optimizer).measured) <= {trial.value for trial in optimizer.trials[::2]}


def test_a_band_ends_where_the_measured_results_do():
    optimizer = sampled(lambda p: min(100, 160 * p["a"]), count=8, direction="maximize")
    effects = SurrogateEffects(optimizer, "value", optimizer.trials, optimizer.best)
    slices = [each for name in BOX for each in effects.slices(name).values()]
    assert max(each.high.max() for each in slices) == 100
    assert min(each.low.min() for each in slices) == min(trial.value for trial in optimizer.trials)
    assert all((each.low <= each.mean).all() and (each.mean <= each.high).all() for each in slices)


@pytest.mark.parametrize(("name", "dimension"), [("new", UNIT), ("kind", cro.Choice(["q", "r"]))])
def test_a_parameter_that_was_never_varied_is_not_passed_off_as_unimportant(name, dimension):
    space = BOX | {"kind": cro.Choice(["p", "q"])}
    optimizer = sampled(lambda p: p["a"] + 2 * p["b"], space).with_space(space | {name: dimension})
    with pytest.warns(UserWarning, match=f"no trial has varied {name} yet"):
        cro.importances(optimizer)
