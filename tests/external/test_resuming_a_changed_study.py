"""A pending trial is run again only if the study would still hand it out."""

import warnings

import pytest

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
