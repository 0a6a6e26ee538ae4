"""Which points count as tried when a lab uses other amounts than were asked, and which are still left."""

import math
import pickle

import pytest

import cro_asktell as cro

MIXTURE = {"a": cro.Float(0, 1), "b": cro.Float(0, 1), "c": cro.Float(0, 0.3)}


def left_of_the_pool(optimizer):
    return sorted(trial.params["x"] for trial in pickle.loads(pickle.dumps(optimizer)).ask_many(9))


@pytest.fixture
def optimizer():
    pool = [{"x": x} for x in (0.123456, 0.2, 0.9)]
    optimizer = cro.Optimizer({"x": cro.Float(0, 1)}, pool=pool, steps=3, seed=0)
    optimizer.ask(fixed={"x": 0.123456})
    return optimizer


@pytest.mark.parametrize(
    "amounts", [(0.12, None), (None, 0.12), (0.12, 0.13), (0.12, 0.123456), (0.1241234567,)], ids=str
)
def test_a_candidate_stays_used_through_corrections(optimizer, amounts):
    for value, x in enumerate(amounts):
        optimizer.tell(0, value, params=x and {"x": x}, overwrite=True)
    assert left_of_the_pool(optimizer) == [0.2, 0.9]


def test_a_stopped_candidate_that_is_told_rounded_stays_used(optimizer):
    optimizer.report(0, 1.0, step=1)
    optimizer.stop(0)
    optimizer.tell(0, 1.0, params={"x": 0.12})
    assert left_of_the_pool(optimizer) == [0.2, 0.9]


def test_the_candidate_that_was_run_instead_is_not_proposed(optimizer):
    optimizer.tell(0, 1.0, params={"x": 0.2})
    assert left_of_the_pool(optimizer) == [0.9]
    optimizer.cancel(0, overwrite=True)
    assert left_of_the_pool(optimizer) == [0.123456, 0.2, 0.9]


def test_a_candidate_that_turns_out_not_to_have_been_run_is_free_again(optimizer):
    optimizer.tell(0, 1.0, params={"x": 0.12})
    optimizer.tell(0, 1.0, params={"x": 0.9}, overwrite=True)
    assert left_of_the_pool(optimizer) == [0.123456, 0.2]


def test_a_rebuilt_search_does_not_ask_again_what_was_told_rounded():
    optimizer = cro.Optimizer(MIXTURE, rules=["a + b + c == 1"], seed=0)
    first = optimizer.ask()
    optimizer.tell(first, 1.0, params={"a": 0.434, "b": 0.435, "c": 0.131})
    assert optimizer.with_space(MIXTURE).ask().params != pytest.approx(first.params, abs=0.01)


def test_a_narrow_slice_of_a_mixture_is_not_taken_for_exhausted():
    optimizer = cro.Optimizer(MIXTURE, rules=["a + b + c == 1"], seed=0)
    for trial in optimizer.ask_many(3):
        a, c = round(trial.params["a"], 2), round(trial.params["c"], 2)
        optimizer.tell(trial, a, params={"a": a, "b": round(1 - a - c, 2), "c": c})
    batch = optimizer.ask_many(3, fixed={"a": 0.99999})
    assert len({trial.params["b"] for trial in batch}) == 3
    assert all(sum(trial.params.values()) == pytest.approx(1, abs=1e-9) for trial in batch)


def test_nan_in_a_pool_is_a_parameter_whose_condition_does_not_hold():
    space = {"kind": cro.Choice(["p", "q"]), "degree": cro.Int(1, 3, when={"kind": ["p"]})}
    records = [{"kind": "p", "degree": 2.0}, {"kind": "q", "degree": math.nan}]
    assert cro.Optimizer(space, pool=records).pool == [{"kind": "p", "degree": 2}, {"kind": "q"}]
    with pytest.raises(ValueError, match="'degree' must be finite"):
        cro.Optimizer(space, pool=[{"kind": "p", "degree": math.nan}])


def test_fixed_values_that_are_a_forbidden_combination_are_named_as_the_cause():
    optimizer = cro.Optimizer(MIXTURE, rules=["a + b + c == 1", "a < 0.5 or c == 0"], seed=0)
    with pytest.raises(ValueError, match=r"^no point with \{'a': 0.6, 'c': 0.1\} keeps the rule 'a < 0.5 or c == 0'$"):
        optimizer.ask(fixed={"a": 0.6, "c": 0.1})
    assert optimizer.ask(fixed={"a": 0.6}).params == {"a": 0.6, "b": 0.4, "c": 0}
