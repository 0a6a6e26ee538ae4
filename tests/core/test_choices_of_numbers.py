"""A result is not turned away because the setting was a little off one of a Choice's numbers."""

import warnings

import numpy as np
import pytest

import cro_asktell as cro

HEATS = [25, 40, 60, 90]


@pytest.mark.parametrize(("used", "meant"), [(62, 60), (55.5, 60), (np.float32(24), 25), (97, 90)])
def test_a_near_number_is_kept_as_told(used, meant):
    optimizer = cro.Optimizer({"t": cro.Choice(HEATS)})
    with pytest.warns(UserWarning, match=f"is near {meant}"):
        kept = optimizer.add({"t": used}, 1.0).params["t"]
    assert kept == used and type(kept) in (int, float)


@pytest.mark.parametrize(
    ("values", "used"),
    [(HEATS, 50), (HEATS, 65), (HEATS, 620), (HEATS, "62"), ([1, 2, 4, 100], 8), ([60], 62), ([60, 90, None], 62)],
)
def test_anything_else_is_refused(values, used):
    with pytest.raises(ValueError, match="not one of"):
        cro.Optimizer({"t": cro.Choice(values)}).add({"t": used}, 1.0)


def test_only_the_choices_themselves_can_be_fixed_or_pooled():
    space = {"t": cro.Choice(HEATS)}
    with pytest.raises(ValueError, match="not one of"):
        cro.Optimizer(space).ask(fixed={"t": 62})
    with pytest.raises(ValueError, match="not one of"):
        cro.Optimizer(space, pool=[{"t": 62}])


@pytest.mark.filterwarnings("ignore:.*is near")
def test_the_model_learns_from_it():
    optimizer = cro.Optimizer({"t": cro.Choice(HEATS), "x": cro.Float(0, 1)}, seed=0)
    for x in (0.1, 0.5, 0.9):
        for heat in HEATS:
            optimizer.add({"t": heat + 1, "x": x}, x - 10 * (heat == 60))
    assert optimizer.predict({"t": 60, "x": 0.3})["value"][0] == pytest.approx(-9.7, abs=1)


@pytest.mark.parametrize("dimension", [cro.Choice(HEATS), cro.Choice(list(np.array(HEATS))), cro.Int(20, 80, step=20)])
@pytest.mark.parametrize("pooled", [False, True])
def test_a_bath_that_always_runs_warm_is_sent_to_each_setting_once(tmp_path, dimension, pooled):
    space, path, asked = {"t": dimension}, tmp_path / "study.json", []
    settings = list(getattr(dimension, "values", range(20, 81, 20)))
    optimizer = cro.Optimizer(space, seed=0, pool=[{"t": each} for each in settings] if pooled else None)
    for _ in settings:
        trial = optimizer.ask()
        asked.append(trial.params["t"])
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            optimizer.tell(trial, 1.0, params={"t": trial.params["t"] + 1})
        assert ["kept as given" in str(each.message) for each in caught] == [True]
        optimizer.save(path)
        optimizer = cro.Optimizer.load(path, space=space)
    assert sorted(asked) == settings
    assert not (pooled and optimizer.remaining)
