"""Generators in ``minimize``. A curve that blows up is stopped whatever the model has learnt."""

import json
import math
import re
import warnings
from concurrent.futures import ThreadPoolExecutor

import pytest
from distributed import Client, LocalCluster
from test_minimize_dask import LOOPBACK

import cro_asktell as cro

SPACE, STEPS = {"x": cro.Float(-5, 5)}, 6


def run(f, **settings):
    return cro.minimize(f, SPACE, **{"budget": 1, "steps": STEPS, "seed": 0, **settings})


def yielding(*results, then=None):
    def f(params):
        yield from results
        if isinstance(then, BaseException):
            raise then
        return then

    return f


def training(folder):
    """Late trials are hopeless, so that the model stops some in whatever order the results come."""
    (folder / "log").mkdir(parents=True)

    def f(params):
        level, yielded = params["x"] ** 2 + 100 * (len(list((folder / "log").iterdir())) >= 7), []
        try:
            for step in range(1, STEPS + 1):
                yielded.append(level + 1 / step)
                yield yielded[-1]
        finally:
            (folder / "log" / repr(params["x"])).write_text(json.dumps(yielded))

    return f


def check_training(result, folder):
    assert {trial.state for trial in result.trials} == {"complete", "stopped"}
    assert 10 <= result.optimizer.spent < 11
    for trial in result.trials:
        last = len(yielded := json.loads((folder / "log" / repr(trial.params["x"])).read_text()))
        assert trial.curve == dict(enumerate(yielded, 1))
        assert (trial.state, trial.value) == (("complete", trial.curve[last]) if last == STEPS else ("stopped", None))


def test_it_equals_the_loop_by_hand(tmp_path):
    result = run(training(tmp_path), budget=10)
    check_training(result, tmp_path)
    f = training(tmp_path / "by hand")
    optimizer = cro.Optimizer(SPACE, budget=10, steps=STEPS, seed=0)
    while optimizer.remaining:
        trial = optimizer.ask()
        for step, value in enumerate(values := f(trial.params), 1):
            optimizer.report(trial, value, step=step)
            if optimizer.should_stop(trial):
                optimizer.stop(trial)
                values.close()
                break
        else:
            optimizer.tell(trial, value)
    assert result.trials == optimizer.trials


@pytest.mark.slow
def test_in_processes(tmp_path):
    check_training(run(training(tmp_path), budget=10, workers=2), tmp_path)


def test_on_an_executor_with_a_checkpoint(tmp_path):
    with ThreadPoolExecutor(2) as threads:
        result = run(training(tmp_path), budget=10, executor=threads, checkpoint=tmp_path / "study.json")
    check_training(result, tmp_path)
    assert cro.Optimizer.load(tmp_path / "study.json").trials == result.trials


@pytest.mark.slow
def test_on_dask(tmp_path):
    with LocalCluster(n_workers=1, threads_per_worker=2, **LOOPBACK) as cluster, Client(cluster) as client:
        check_training(run(training(tmp_path), budget=10, executor=client), tmp_path)


@pytest.mark.parametrize(
    ("f", "state", "value", "curve"),
    [
        (yielding(3, 2), "complete", 2, {1: 3, 2: 2}),
        (yielding(3, 4, then=3), "complete", 3, {1: 3, 2: 4}),
        (yielding(then=7), "complete", 7, {}),
        (lambda params: 7, "complete", 7, {}),
        (lambda params: (value for value in (3, 2)), "complete", 2, {1: 3, 2: 2}),
        (yielding(3, math.inf, 1), "stopped", None, {1: 3, 2: math.inf}),
        (yielding(*[1] * 5, math.inf), "failed", None, {**dict.fromkeys(range(1, 6), 1), 6: math.inf}),
        (yielding(3, then=KeyError("lost")), "failed", None, {1: 3}),
    ],
)
def test_endings(f, state, value, curve):
    trial = run(f, catch=KeyError).trials[0]
    assert (trial.state, trial.value, trial.curve) == (state, value, curve)


def test_nan_stops_a_trial_without_failing_it_but_does_not_stop_them_all():
    result = run(yielding(math.nan, 1), budget=2)
    assert [trial.state for trial in result.trials] == ["stopped"] * 3 + ["complete"] * 2
    assert result.value == 1
    assert run(yielding(math.nan, 1), algorithm="rccro1").value == 1


def test_the_code_behind_the_loop_runs():
    saved = []

    def f(params):
        yield from range(STEPS)
        saved.append(params)

    assert [run(f).params] == saved


def test_one_yield_too_many_does_not_cost_what_is_returned():
    with pytest.warns(UserWarning, match="what it returns counts"):
        (trial,) = run(yielding(*range(STEPS + 1), then={"value": -1, "constraints": [2]})).trials
    assert (trial.value, trial.feasible, len(trial.curve)) == (-1, False, STEPS)


@pytest.mark.parametrize("then", [None, "model.pt", OSError("no room for the model")])
def test_after_one_yield_too_many_only_a_result_replaces_the_last_step(then):
    with pytest.warns(UserWarning, match="step 6 counts"):
        assert run(yielding(*range(STEPS + 1), then=then)).value == STEPS - 1


def test_too_many_yields():
    with pytest.warns(UserWarning, match="more than steps=6") as caught:
        result = run(yielding(*range(100)), budget=2)
    assert len(caught) == 1
    assert [(trial.value, len(trial.curve)) for trial in result.trials] == [(5, STEPS)] * 2
    with warnings.catch_warnings(action="error"), pytest.raises(UserWarning) as raised:
        run(yielding(*range(100)), budget=2)
    assert [trial.value for trial in raised.value.result_so_far().trials] == [5]


@pytest.mark.parametrize(
    ("f", "settings", "error", "message"),
    [
        (yielding(), {"catch": Exception}, ValueError, "yielded nothing"),
        (yielding(1, "high"), {"catch": Exception}, TypeError, "at step 2, 'high'"),
        (yielding(1, then=KeyError("lost")), {}, KeyError, "lost"),
        (yielding(1, then=KeyboardInterrupt("now")), {"catch": BaseException}, KeyboardInterrupt, "now"),
        (lambda params: yielding(1)(params), {"steps": None}, TypeError, "give steps=N"),
    ],
)
def test_mistakes_leave_the_trial_pending(f, settings, error, message):
    with pytest.raises(error, match=message) as raised:
        run(f, **settings)
    assert [trial.state for trial in raised.value.result_so_far().trials] == ["pending"]


def test_steps_are_checked_before_the_run(tmp_path):
    with pytest.raises(TypeError, match="give steps=N"):
        run(yielding(1), steps=None, checkpoint=(path := tmp_path / "study.json"))
    assert not path.exists()
    run(yielding(1), checkpoint=path)
    for steps in (None, 7):
        with pytest.raises(cro.CheckpointError, match=f"steps=6, not {steps}"):
            run(lambda params: 1, steps=steps, checkpoint=path)
    assert len(run(yielding(1), budget=2, checkpoint=path).trials) == 2


def test_names_directions_and_constraints():
    f = yielding({"score": 1, "constraints": [-1]}, {"score": 2, "constraints": [3]})
    trial = cro.optimize(f, SPACE, objectives={"score": "maximize"}, budget=1, steps=2).trials[0]
    assert (trial.values, trial.constraints, trial.curve) == ({"score": 2}, (3,), {1: 1, 2: 2})
    assert cro.maximize(yielding(-math.inf, 1), SPACE, budget=1, steps=2).trials[0].state == "stopped"


def stop_it(optimizer):
    optimizer.report(0, 9, step=1)
    optimizer.stop(0)


@pytest.mark.parametrize(
    ("meddle", "f", "expected"),
    [
        (lambda other: other.tell(0, 9), yielding(3, 2), [("complete", 9, 0), ("complete", 2, 2)]),
        (lambda other: other.tell(0, 9), yielding(3, math.inf), [("complete", 9, 0)]),
        (lambda other: other.cancel(0), yielding(3, 2), [("complete", 2, 0)]),
        (lambda other: other.cancel(0), yielding(3, math.inf), [("cancelled", None, 0), ("stopped", None, 2)]),
        (lambda other: other.report(0, 9, step=STEPS), yielding(math.inf), [("complete", 9, 2)]),
        (stop_it, yielding(3, 2), [("complete", 2, 1)]),
        (stop_it, yielding(3, then=KeyError()), [("stopped", None, 1)]),
    ],
)
def test_someone_else_ends_the_trial(tmp_path, meddle, f, expected):
    def meddled(params):
        with cro.open_study(tmp_path / "study.json") as other:
            meddle(other)
        return f(params)

    run(meddled, checkpoint=tmp_path / "study.json", catch=KeyError, callback=lambda *_: True)
    trials = cro.Optimizer.load(tmp_path / "study.json").trials
    assert [(trial.state, trial.value, len(trial.curve)) for trial in trials] == expected


def test_unsaved_stopped_trials_are_merged_with_another_writer(tmp_path, monkeypatch):
    monkeypatch.setattr("cro_asktell.driver.recording.FREE_SAVING_SECONDS", -1e6)  # saves are put off to the end

    def f(params):
        with cro.open_study(tmp_path / "study.json") as other:
            other.add({"x": 1.0}, 9)
        yield from (3, 2, math.inf)

    result = run(f, checkpoint=tmp_path / "study.json")
    saved = cro.Optimizer.load(tmp_path / "study.json")
    assert [(trial.state, len(trial.curve)) for trial in saved.trials] == [("complete", 0)] * 2 + [("stopped", 3)] * 2
    assert (saved.trials, saved.spent) == (result.trials, 1)


def test_a_stopped_trial_that_cannot_be_saved_is_rescued(tmp_path):
    def f(params):
        cro.Optimizer(SPACE, seed=1).save(tmp_path / "study.json", overwrite=True)
        yield from (3, math.inf)

    with pytest.warns(UserWarning, match="trial 0: stopped at step 2"), pytest.raises(cro.CheckpointError):
        run(f, checkpoint=tmp_path / "study.json")
    (rescued,) = tmp_path.glob("rescued-*.json")
    assert cro.Optimizer.load(rescued).trials[0].curve == {1: 3, 2: math.inf}


def test_the_bar_counts_shares_of_the_budget(capsys, monkeypatch):
    monkeypatch.setattr("tqdm.std.time", iter(range(1, 10**6)).__next__)  # each update is drawn
    curves = iter([[math.nan], [1, math.nan], [1] * STEPS, [1] * STEPS])
    run(lambda params: yielding(*next(curves))(params), budget=2, progress=True)
    shown = re.findall(r"\| (\S+)/(\S+) \[", capsys.readouterr().err)
    assert list(dict.fromkeys(shown)) == [(done, "2") for done in ("0", "0.17", "0.5", "1.5", "2")]
