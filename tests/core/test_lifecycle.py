import math
import random
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from decimal import Decimal

import numpy as np
import pytest
from threadpoolctl import threadpool_info, threadpool_limits

import cro_asktell as cro

SPACE = {"x": cro.Float(0, 1), "kind": cro.Choice(["a", "b"]), "n": cro.Int(1, 9, when={"kind": ["b"]})}


def run(optimizer, count, objective=lambda params: (params["x"] - 0.3) ** 2):
    for _ in range(count):
        trial = optimizer.ask()
        optimizer.tell(trial, objective(trial.params))
    return optimizer


@pytest.fixture
def optimizer():
    return cro.Optimizer(SPACE, budget=10, seed=0)


def test_states_and_budget(optimizer):
    told, failed, cancelled, waiting = optimizer.ask_many(4)
    optimizer.tell(told.id, 2.0)
    optimizer.fail(failed, "out of memory")
    optimizer.cancel(cancelled)
    optimizer.add({"x": 0.5, "kind": "a"}, 3.0)
    assert [trial.state for trial in optimizer.trials] == ["complete", "failed", "cancelled", "pending", "complete"]
    assert (optimizer.remaining, optimizer.pending, told.state) == (7, [waiting], "pending")
    assert optimizer.trials[1].reason == "out of memory"
    optimizer.tell(cancelled, 1.0)
    assert (optimizer.remaining, optimizer.best.id) == (6, cancelled.id)
    assert len(optimizer.ask_many(9)) == 9 and optimizer.remaining == 0
    optimizer.budget = 20
    assert optimizer.remaining == 7


@pytest.mark.parametrize(("direction", "good"), [("minimize", -math.inf), ("maximize", math.inf)])
def test_infinity_is_a_failure_or_a_result_by_its_side(direction, good):
    optimizer = cro.Optimizer(SPACE, seed=0, direction=direction)
    for value in (math.nan, -good, good):
        optimizer.tell(optimizer.ask(), value)
    run(optimizer, 15)
    assert [trial.state for trial in optimizer.trials[:3]] == ["failed", "failed", "complete"]
    assert optimizer.best.value == good
    assert math.isfinite(optimizer.history[-1]["potential"])


@pytest.mark.parametrize("value", [np.float32(2), np.int64(2), np.array(2.0), np.array([[2.0]]), Decimal(2), 2])
def test_any_number_is_a_value(optimizer, value):
    optimizer.tell(optimizer.ask(), value)
    assert type(optimizer.best.value) is float and optimizer.best.value == 2


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda o: o.tell(1, "0.5"), "must be a number.*float"),
        (lambda o: o.tell(1, None), "must be a number"),
        (lambda o: o.tell(1, 1j), "must be a number"),
        (lambda o: o.tell(1, np.ones(2)), "one number"),
        (lambda o: o.tell(7, 1.0), "unknown trial id 7"),
        (lambda o: o.tell(-1, 1.0), "unknown trial id -1"),
        (lambda o: o.tell(0.5, 1), "integer id"),
        (lambda o: o.tell(0, 2.0), "overwrite=True"),
        (lambda o: o.tell(0, 1.0, constraints=[1]), "constraints"),
        (lambda o: o.tell(1, 1.0, constraints=[math.nan]), "NaN"),
        (lambda o: o.tell(1, 1.0, constraints={"a": 1}), "list of numbers"),
        (lambda o: o.tell(1, 1.0, params={"x": 0.1, "knid": "a"}), "did you mean 'kind'"),
        (lambda o: o.tell(1, 1.0, params={"x": 0.1, "kind": "c"}), "not one of"),
        (lambda o: o.tell(1, 1.0, params={"x": math.nan, "kind": "a"}), "finite"),
        (lambda o: o.fail(0), "is complete"),
        (lambda o: o.cancel(0), "only a pending trial"),
        (lambda o: o.add([0.1, "a"], 1.0), "must be a dict"),
        (lambda o: o.add({"x": 0.1, "kind": "a"}, constraints=[0]), "come with a value"),
        (lambda o: o.enqueue({"y": 1}), "not a parameter"),
        (lambda o: o.ask_many(-1), "at least 0"),
        (lambda o: setattr(o, "budget", 0), "at least 1"),
        (lambda o: o.with_space([(0, 1)]), "dict space"),
    ],
)
def test_a_rejected_call_says_why_and_changes_nothing(optimizer, call, message):
    optimizer.tell(optimizer.ask_many(2)[0], 1.0)
    before = optimizer.__getstate__()
    with pytest.raises((TypeError, ValueError), match=message):
        call(optimizer)
    assert optimizer.__getstate__() == before


@pytest.mark.parametrize(
    "options", [{"direction": "min"}, {"algorithm": "cro"}, {"algorithm": cro.RCCRO}, {"seed": -1}, {"feasible": 1}]
)
def test_a_bad_setting_is_named(options):
    with pytest.raises((TypeError, ValueError), match=next(iter(options))):
        cro.Optimizer(SPACE, **options)


@pytest.mark.parametrize("algorithm", ["catalytic", cro.RCCRO(population=3)])
def test_overwrite_mends_best_and_the_molecule(algorithm):
    optimizer = run(cro.Optimizer(SPACE, seed=0, algorithm=algorithm), 12)
    true_best = optimizer.best
    typo = optimizer.add({"x": 0.9, "kind": "a"}, -50.0)
    molecules = optimizer._engine.search.vessel.molecules
    assert -50.0 in [molecule.outcome.loss for molecule in molecules.values()]
    optimizer.tell(typo, 50.0, overwrite=True)
    assert optimizer.best == true_best
    assert [m.outcome.loss for m in molecules.values() if m.outcome.trial == typo.id] == [50.0]


def test_feasible_beats_infeasible_and_less_violation_beats_more(optimizer):
    for trial, (value, constraints) in enumerate([(0, [2, 2]), (5, [3, -9]), (9, [0, -1])]):
        optimizer.tell(optimizer.ask(), value, constraints=constraints)
        assert optimizer.best.id == trial


def test_told_points_are_kept_as_given(optimizer):
    with pytest.warns(UserWarning, match="'x' is 7.0, outside") as caught:
        optimizer.tell(optimizer.ask(), -1.0, params={"x": 7, "kind": "a"})
    assert caught[0].filename == __file__
    with pytest.warns(UserWarning, match="'n' is missing"):
        optimizer.add({"x": 0.2, "kind": "b"}, -2.0)
    with pytest.warns(UserWarning, match="'n' is 2.5, between the steps of"):
        optimizer.add({"x": 0.2, "kind": "b", "n": 2.5}, 9.0)
    run(optimizer, 20)
    assert [trial.params for trial in optimizer.trials[:2]] == [{"x": 7.0, "kind": "a"}, {"x": 0.2, "kind": "b"}]
    assert all(0 <= trial.params["x"] <= 1 for trial in optimizer.trials[2:])


@pytest.mark.parametrize("space", [SPACE, [(0, 1)], [cro.Int(0, 9)]])
def test_the_record_is_not_reached_through_a_trial(space):
    optimizer, key = cro.Optimizer(space), "x" if space is SPACE else 0
    trial = optimizer.ask()
    asked, trial.params[key] = trial.params[key], 99
    optimizer.tell(trial, 1.0)
    optimizer.best.params[key] = optimizer.trials[0].params[key] = 99
    assert optimizer.trials[0].params[key] == asked


@pytest.mark.parametrize("algorithm", ["catalytic", "rccro1"])
@pytest.mark.parametrize("earlier", [0, 15])
def test_enqueue_whole_and_in_part(algorithm, earlier):
    optimizer = run(cro.Optimizer(SPACE, seed=0, algorithm=algorithm), earlier)
    for params in ({"x": 0.125, "kind": "a"}, {"kind": "b"}, {"n": 3}):
        optimizer.enqueue(params)
    whole, part, child = (trial.params for trial in optimizer.ask_many(3))
    assert whole == {"x": 0.125, "kind": "a"}
    assert part["kind"] == "b" and set(part) == {"x", "kind", "n"}
    assert (child["kind"], child["n"]) == ("b", 3)


@pytest.mark.quality
@pytest.mark.filterwarnings("error")
def test_with_space_keeps_the_trials_and_learns_from_them(seed):
    old = run(cro.Optimizer(SPACE, budget=60, seed=seed), 20, lambda params: (params["x"] - 1.5) ** 2)
    waiting = old.ask()
    new = old.with_space({"x": cro.Float(0.5, 2), "kind": cro.Choice(["a", "c"]), "extra": cro.Int(0, 1)})
    assert new.trials == old.trials and new.remaining == 39
    assert new.predict({"x": 1.0, "kind": "a", "extra": 0})["value"][0] < 1
    new.tell(waiting, (waiting.params["x"] - 1.5) ** 2)
    run(new, 39, lambda params: (params["x"] - 1.5) ** 2)
    assert new.best.params["x"] == pytest.approx(1.5, abs=0.01)
    run(new, 80, lambda params: (params["x"] - 1.5) ** 2)  # only a long run is meant to find the last digits
    assert new.best.params["x"] == pytest.approx(1.5, abs=1e-4)
    assert {trial.params["kind"] for trial in new.trials[21:]} <= {"a", "c"}
    assert len(old.trials) == 21


@pytest.mark.slow
@pytest.mark.parametrize("algorithm", ["catalytic", "rccro1", "ocro"])
def test_a_predicate_holds_for_every_point(algorithm):
    result = cro.minimize(sum, [(0, 1)] * 2, budget=60, seed=0, algorithm=algorithm, feasible=lambda x: sum(x) > 1.2)
    assert min(trial.value for trial in result.trials) > 1.2
    with pytest.raises(ValueError, match="feasible refuses"):
        result.optimizer.enqueue([0.1, 0.1])
    result.optimizer.enqueue({0: 0.25})
    assert result.optimizer.ask().params[1] > 0.95


@pytest.mark.slow
@pytest.mark.parametrize("space", [SPACE, {"n": cro.Int(0, 5)}])
def test_a_predicate_that_nothing_satisfies(space):
    optimizer = cro.Optimizer(space, budget=5, feasible=lambda params: False)
    assert optimizer.remaining
    with pytest.raises(ValueError, match="check the predicate"):
        optimizer.ask()
    assert not optimizer.trials


def test_a_predicate_that_raises_costs_nothing():
    calls_left = [math.inf]

    def feasible(params):
        calls_left[0] -= 1
        return 1 / (calls_left[0] > 0) > 0

    broken, smooth = (run(cro.Optimizer(SPACE, seed=0, feasible=feasible), 12) for _ in range(2))
    calls_left[0] = 5
    with pytest.raises(ZeroDivisionError):
        broken.ask_many(8)
    calls_left[0] = math.inf
    assert broken.ask_many(8) == smooth.ask_many(8)


def test_seeds_repeat_and_global_random_state_is_left_alone():
    before = random.getstate(), np.random.get_state()[1].tolist()  # noqa: NPY002
    first, again, other = (run(cro.Optimizer(SPACE, seed=seed), 15).trials for seed in (1, 1, 2))
    assert first == again != other
    assert before == (random.getstate(), np.random.get_state()[1].tolist())  # noqa: NPY002


@pytest.mark.slow
def test_threads_share_optimizers_and_get_their_blas_threads_back():
    optimizers = [run(cro.Optimizer(SPACE, seed=seed), 10) for seed in range(2)]
    with threadpool_limits(2, user_api="blas"), ThreadPoolExecutor(4) as pool:
        before = threadpool_info()
        list(pool.map(lambda optimizer: run(optimizer, 15), optimizers * 2))
        assert threadpool_info() == before
    for optimizer in optimizers:
        assert [trial.state for trial in optimizer.trials] == ["complete"] * 40
        assert len({str(trial.params) for trial in optimizer.trials}) == 40


def test_history_is_bounded_and_ends_at_the_present():
    history = run(cro.Optimizer(SPACE, seed=0, algorithm="rccro4"), 3001).history
    assert 100 <= len(history) <= 201 and history[-1]["results"] == 3001
    assert history[-1]["step_size"] < history[0]["step_size"]
    assert 0 < history[-1]["accepted"]["on-wall"] < history[-1]["tried"]["on-wall"]


def test_importing_loads_no_extra_and_no_scipy():
    code = "import sys, cro_asktell; print(*{name.split('.')[0] for name in sys.modules})"
    loaded = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout.split()
    assert "cro_asktell" in loaded
    assert not {"scipy", "optuna", "nevergrad", "sklearn", "matplotlib", "dask", "joblib", "click"} & set(loaded)
