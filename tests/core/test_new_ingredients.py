"""A mixture that gains an ingredient, which the earlier trials lack."""

import math

import numpy as np
import pytest

import cro_asktell as cro
from cro_asktell.space import Space

SHARE = cro.Float(0, 1)


def test_the_model_knows_that_earlier_mixtures_had_none_of_it():
    optimizer = cro.Optimizer(dict.fromkeys("ab", SHARE), rules=["a + b == 1"], seed=0)
    for a in np.linspace(0, 1, 6):
        optimizer.add({"a": a, "b": 1 - a}, 10 * a)
    wider = optimizer.with_space(dict.fromkeys("abc", SHARE), rules=["a + b + c == 1"])
    mean, deviation = wider.predict({"a": 0.8, "b": 0.2, "c": 0})["value"]
    assert mean == pytest.approx(8, abs=0.01) and deviation < 0.05
    assert wider.trials == optimizer.trials


def test_earlier_mixtures_are_not_repeated():
    half = cro.Float(0, 1, step=0.5)
    optimizer = cro.Optimizer(dict.fromkeys("ab", half), rules=["a + b == 1"], seed=0)
    for trial in optimizer.ask_many(3):
        optimizer.tell(trial, 1.0)
    wider = optimizer.with_space(dict.fromkeys("abc", half), rules=["a + b + c == 1"])
    assert wider.remaining == 3
    assert sorted(trial.params["c"] for trial in wider.ask_many(6)) == [0.5, 0.5, 1]


@pytest.mark.parametrize(
    ("rule", "c", "given", "expected"),
    [
        ("a + b + c == 1", SHARE, {"a": 0.2, "b": 0.5}, {"c": 0.3}),
        ("a + b + c == 1", SHARE, {"a": 0.334, "b": 0.667}, {"c": 0}),
        ("a + b + c == 1", cro.Choice([0.3, 0]), {"a": 0.2, "b": 0.5}, {"c": 0.3}),
        ("a + b + c == 1", SHARE, {"a": 1}, {"b": 0, "c": 0}),
        ("a + b + c == 1", SHARE, {"a": 0.5}, {}),
        ("a + b + c == 1", SHARE, {"a": 0.8, "b": 0.8}, {}),
        ("a + b + c == 1", cro.Normal(0, 1), {"a": 1}, {}),
        ("a + b + c <= 1", SHARE, {"a": 0.2, "b": 0.5}, {}),
        ("a + b == c", SHARE, {"a": 0}, {}),
        ("c == 'low'", cro.Levels(["low", "high"]), {"a": 0, "b": 0}, {}),
    ],
)
def test_only_what_an_equality_settles_is_filled_in(rule, c, given, expected):
    space = Space({"a": SHARE, "b": SHARE, "c": c}, [rule])
    point = space.encode(given)[0]
    assert point == pytest.approx(space.encode(given | expected, partial=True)[0], nan_ok=True)
    assert sum(map(math.isnan, point)) == 3 - len(given | expected)


def test_fixed_values_that_nearly_add_up_leave_the_rest_to_the_search():
    optimizer = cro.Optimizer(dict.fromkeys("abc", SHARE), rules=["a + b + c == 1"], seed=0)
    params = optimizer.ask(fixed={"a": 0.995}).params
    assert params["b"] + params["c"] == pytest.approx(0.005)
