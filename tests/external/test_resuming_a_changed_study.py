"""A pending trial is run again only if the study would still hand it out."""

import warnings

import pytest
from cli_support import succeed

import cro_asktell as cro

SPACE = {"x": cro.Float(0, 1), "kind": cro.Choice(["a", "b"]), "n": cro.Int(1, 3, when={"kind": ["b"]})}
POINT = {"x": 0.75, "kind": "a"}


def resumed(path, optimizer, space, **changes):
    """The states, and the points that were evaluated."""
    optimizer.with_space(space, **{"pool": None, **changes}).save(path)
    seen = []
    result = cro.minimize(lambda params: seen.append(params) or 1.0, space, budget=1, checkpoint=path, **changes)
    return [trial.state for trial in result.trials], seen


@pytest.mark.parametrize(
    ("space", "changes", "why"),
    [
        (SPACE | {"z": cro.Float(0, 1)}, {}, "'z' is missing"),
        ({"x": SPACE["x"]}, {}, "'kind' is no parameter"),
        (SPACE | {"x": cro.Float(0, 0.5)}, {}, "outside its range"),
        (SPACE | {"kind": cro.Choice(["b", "c"])}, {}, "not one of its values"),
        (SPACE, {"rules": ["x <= 0.5"]}, "x <= 0.5"),
        (SPACE, {"pool": [{"x": 0.25, "kind": "a"}]}, "not in the pool"),
    ],
)
def test_a_misfit_is_cancelled(tmp_path, space, changes, why):
    (optimizer := cro.Optimizer(SPACE, seed=0)).ask(fixed=POINT)
    with pytest.warns(UserWarning, match=f"trial 0 no longer fits.*{why}"):
        states, seen = resumed(tmp_path / "study.json", optimizer, space, **changes)
    assert states == ["cancelled", "complete"]
    assert len(seen) == 1 and seen != [POINT]


@pytest.mark.parametrize("changes", [{}, {"rules": ["x >= 0.75"]}, {"pool": [{"x": 0.25, "kind": "a"}, POINT]}])
def test_one_that_still_fits_is_run(tmp_path, changes):
    (optimizer := cro.Optimizer(SPACE, seed=0)).ask(fixed=POINT)
    wider = SPACE | {"x": cro.Float(0, 2)}
    assert resumed(tmp_path / "study.json", optimizer, wider, **changes) == (["complete"], [POINT])


def test_an_enqueued_point_may_lie_outside(tmp_path):
    optimizer, far = cro.Optimizer(SPACE, seed=0), {"x": 7.0, "kind": "a"}
    with warnings.catch_warnings(action="ignore"):
        optimizer.enqueue(far)
    optimizer.ask()
    assert resumed(tmp_path / "study.json", optimizer, SPACE, pool=[POINT]) == (["complete"], [far])


def changing_once(path, space):
    """An objective that gives the study another space while its second trial runs."""
    seen = []

    def f(params):
        seen.append(params)
        if len(seen) == 2:
            with cro.open_study(path) as other:
                other.with_space(space).save(path)
        return float(len(seen))

    return f, seen


def test_a_running_loop_goes_on_in_a_changed_range(tmp_path):
    f, seen = changing_once(path := tmp_path / "study.json", {"x": cro.Float(5, 6)})
    result = cro.minimize(f, {"x": cro.Float(0, 1)}, budget=4, seed=0, checkpoint=path)
    assert [params["x"] >= 5 for params in seen] == [False, False, True, True]
    for trials in (result.trials, cro.Optimizer.load(path).trials):
        assert [(trial.params, trial.value) for trial in trials] == list(zip(seen, [1, 2, 3, 4], strict=True))


def test_a_running_loop_saves_its_results_and_ends_when_the_parameters_change(tmp_path):
    f, seen = changing_once(path := tmp_path / "study.json", {"x": cro.Float(0, 1), "y": cro.Float(0, 1)})
    with pytest.raises(cro.CheckpointError, match="other parameters during the run"):
        cro.minimize(f, {"x": cro.Float(0, 1)}, budget=4, seed=0, checkpoint=path)
    saved = cro.Optimizer.load(path)
    assert (list(saved.space), [trial.value for trial in saved.trials], len(seen)) == (["x", "y"], [1, 2], 2)


@pytest.mark.parametrize(
    ("added", "what"),
    [
        ("", None),
        ('y = { type = "float", low = 0, high = 1 }', "parameters"),
        (
            "\n".join(f'{name} = {{ type = "objective", direction = "minimize" }}' for name in ("value", "mass")),
            "objectives",
        ),
    ],
)
def test_change_warns_if_it_ends_a_live_run(tmp_path, added, what):
    path, space, said = tmp_path / "study.json", tmp_path / "space.toml", []
    space.write_text(f'x = {{ type = "float", low = 0, high = 2 }}\n{added}')

    def f(params):
        said.append(succeed("change", path, "--space", space).stderr)
        return 1.0

    cro.minimize(f, {"x": cro.Float(0, 1)}, budget=1, seed=0, checkpoint=path)
    assert f"the run that is live does not know the new {what}" in said[0] if what else "live" not in said[0]
    space.write_text('z = { type = "float", low = 0, high = 2 }')
    assert "live" not in succeed("change", path, "--space", space).stderr


def test_another_study_with_the_same_seed_is_not_taken_for_a_changed_one(tmp_path):
    path, other = tmp_path / "study.json", cro.Optimizer({"x": cro.Float(5, 6)}, seed=0)
    other.ask_many(3)
    with pytest.warns(UserWarning, match="cannot save"), pytest.raises(cro.CheckpointError, match="another space"):
        cro.minimize(
            lambda params: other.save(path, overwrite=True) or 1.0, {"x": (0, 1)}, budget=2, seed=0, checkpoint=path
        )
    assert list(cro.Optimizer.load(path).trials) == list(other.trials)
