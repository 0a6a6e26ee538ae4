"""A result is not turned away because the setting was a little off one of a Choice's numbers."""

import warnings

import numpy as np
import pytest

import cro_asktell as cro

HEATS = [25, 40, 60, 90]


@pytest.mark.parametrize("used", [62, 50.5, np.float32(24), 96])
def test_a_stray_number_is_kept_as_told(used):
    optimizer = cro.Optimizer({"t": cro.Choice(HEATS)})
    with pytest.warns(UserWarning, match="type of 't' to levels"):
        kept = optimizer.add({"t": used}, 1.0).params["t"]
    assert kept == used and type(kept) in (int, float)


@pytest.mark.parametrize(("values", "used"), [(HEATS, 97), (HEATS, "62"), ([60], 62), ([60, 90, None], 62)])
def test_anything_else_is_refused(values, used):
    with pytest.raises(ValueError, match="not one of"):
        cro.Optimizer({"t": cro.Choice(values)}).add({"t": used}, 1.0)


def test_only_the_choices_themselves_can_be_asked_for():
    optimizer = cro.Optimizer(space := {"t": cro.Choice(HEATS)})
    for call in (
        lambda: optimizer.ask(fixed={"t": 62}),
        lambda: optimizer.enqueue({"t": 62}),
        lambda: cro.Optimizer(space, pool=[{"t": 62}]),
    ):
        with pytest.raises(ValueError, match="not one of"):
            call()


def test_it_is_credited_to_no_choice_and_counts_once_they_are_levels():
    optimizer = cro.Optimizer({"t": cro.Choice(HEATS), "x": cro.Float(0, 1)}, seed=0)
    for x in (0.1, 0.5, 0.9):
        for heat in (25, 40, 90):
            optimizer.add({"t": heat, "x": x}, x)
        with pytest.warns(UserWarning, match="kept as given"):
            optimizer.add({"t": 61, "x": x}, x - 10)
    levels = optimizer.with_space({"t": cro.Levels(HEATS), "x": cro.Float(0, 1)})
    assert optimizer.predict({"t": 60, "x": 0.5})["value"][0] > 0
    assert levels.predict({"t": 60, "x": 0.5})["value"][0] < -8


def test_a_lost_choice_cannot_go_into_a_vector():
    optimizer = cro.Optimizer([(0, 1), cro.Choice(["a"])], seed=0)
    optimizer.ask()
    with pytest.raises(TypeError, match="parameter 1"):
        optimizer.with_space([(0, 1), (0, 1)]).tell(0, 1.0, params=[0.25, "a"])


@pytest.mark.parametrize("dimension", [cro.Choice(HEATS), cro.Choice(list(np.array(HEATS))), cro.Int(20, 80, step=20)])
@pytest.mark.parametrize("pooled", [False, True])
def test_a_bath_that_always_runs_warm_is_sent_to_each_setting_once(tmp_path, dimension, pooled):
    space, path, asked = {"t": dimension}, tmp_path / "study.json", []
    settings = list(getattr(dimension, "values", range(20, 81, 20)))
    optimizer = cro.Optimizer(space, seed=0, pool=[{"t": each} for each in settings] if pooled else None)
    for left in range(len(settings), 0, -1):
        assert optimizer.remaining == left
        trial = optimizer.ask()
        asked.append(trial.params["t"])
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            optimizer.tell(trial, 1.0, params={"t": trial.params["t"] + 1})
        assert ["kept as given" in str(each.message) for each in caught] == [True]
        optimizer.save(path)
        optimizer = cro.Optimizer.load(path, space=space)
    assert sorted(asked) == settings and optimizer.remaining == 0
    with pytest.raises(cro.SpaceExhausted):
        optimizer.ask()
    optimizer.cancel(0, overwrite=True)
    assert optimizer.remaining == 1 and optimizer.ask().params["t"] == asked[0]
