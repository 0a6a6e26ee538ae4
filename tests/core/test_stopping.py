"""Curves, the advice to stop, and what the search makes of stopped trials."""

import json
import math
import pickle
import tracemalloc

import numpy as np
import pytest

import cro_asktell as cro
from cro_asktell.record.curve import Curve
from cro_asktell.search.early_stopping import BLOCK
from cro_asktell.surrogates import FAILED, Archive

SPACE = {"x": cro.Float(0, 1), "y": cro.Float(0, 1)}
STEPS = 20


def final(params):
    return (params["x"] - 0.3) ** 2 + (params["y"] - 0.6) ** 2


def telling(params, step):
    return final(params) + 1 / step - 1 / STEPS


def crossing(params, step):
    return final(params) if step > 15 else 2 - final(params)


def train(optimizer, curve, trials=math.inf, sign=1, after_step=lambda optimizer: optimizer):
    while optimizer.remaining and len(optimizer.trials) < trials:
        trial = optimizer.ask()
        for step in range(1, STEPS + 1):
            optimizer.report(trial, value := sign * curve(trial.params, step), step=step)
            optimizer = after_step(optimizer)
            if optimizer.should_stop(trial):
                optimizer.stop(trial)
                break
        else:
            optimizer.tell(trial, value)
    return optimizer


def study(**options):
    return cro.Optimizer(SPACE, **{"budget": 10, "seed": 0, "steps": STEPS, **options})


def run_unadvised(optimizer, curve, x, y, steps=STEPS):
    trial = optimizer.add({"x": x, "y": y})
    for step in range(1, steps + 1):
        optimizer.report(trial, curve(trial.params, step), step=step)
    if steps < STEPS:
        optimizer.stop(trial)
    else:
        optimizer.tell(trial, curve(trial.params, STEPS))


def taught(curve, count=8, **options):
    optimizer = study(**options)
    for x, y in np.random.default_rng(0).random((count, 2)):
        run_unadvised(optimizer, curve, x, y)
    return optimizer


def first_advice(optimizer, curve, x, y, after=0):
    """The step at which a stop is first advised."""
    trial = optimizer.add({"x": x, "y": y})
    for step in range(1, STEPS + 1):
        optimizer.report(trial, curve(trial.params, step), step=step)
        if step > after and optimizer.should_stop(trial):
            return step
    return None


def test_a_stopped_trial_uses_its_share_and_is_never_the_best():
    optimizer = study(budget=2)
    first, second = optimizer.ask_many(2)
    for step, value in ((5, -9.0), (2, 1.0), (2, 0.5)):
        optimizer.report(first, value, step=step)
    for _ in range(2):
        optimizer.stop(first)
    optimizer.tell(second, 3.0)
    stopped = optimizer.trial(first)
    assert (stopped.state, stopped.value, list(stopped.curve.items())) == ("stopped", None, [(2, 0.5), (5, -9.0)])
    assert (optimizer.spent, optimizer.remaining, optimizer.best.id, first.curve) == (1.25, 1, second.id, {})
    optimizer.tell(first, 1.0)
    assert (optimizer.spent, optimizer.remaining, optimizer.best.curve) == (2, 0, stopped.curve)


def test_a_stopped_trial_can_be_withdrawn():
    optimizer = study()
    optimizer.report(trial := optimizer.ask(), 1.0, step=4)
    optimizer.stop(trial)
    with pytest.raises(ValueError, match="overwrite"):
        optimizer.cancel(trial)
    optimizer.cancel(trial, overwrite=True)
    assert (optimizer.trial(trial).state, optimizer.spent) == ("cancelled", 0)


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda o: o.report(1, 1.0, step=0), "at least 1"),
        (lambda o: o.report(1, 1.0, step=21), "at most the study's 20 steps"),
        (lambda o: o.report(1, 1.0, step=1.5), "whole number"),
        (lambda o: o.report(1, "1", step=1), "must be a number"),
        (lambda o: o.report(0, 1.0, step=1), "already complete"),
        (lambda o: o.should_stop(0), "already complete"),
        (lambda o: o.stop(0), "already complete"),
        (lambda o: o.stop(1), "reported nothing"),
        (lambda o: o.stop(2), "run all its steps"),
        (lambda o: (plain := study(steps=None)).report(plain.ask(), 1.0, step=1), "give steps="),
        (lambda o: study(steps=0), "at least 1"),
        (lambda o: study(objectives={"a": "minimize", "b": "minimize"}), "steps need one objective"),
        (lambda o: study(objectives={"a": cro.Objective(target=1)}), "steps need one objective"),
    ],
)
def test_a_bad_call_changes_nothing(call, cause):
    optimizer = study()
    optimizer.tell(optimizer.ask_many(3)[0], 1.0)
    optimizer.report(2, 1.0, step=STEPS)
    before = pickle.dumps(optimizer)
    with pytest.raises((TypeError, ValueError), match=cause):
        call(optimizer)
    assert pickle.dumps(optimizer) == before


def test_a_poor_curve_is_stopped_early_and_a_good_one_is_not():
    optimizer = taught(telling)
    assert first_advice(optimizer, telling, 0.95, 0.05) <= 4
    assert first_advice(optimizer, telling, 0.3, 0.6) is None


def test_where_curves_cross_the_one_that_looks_worst_runs_on():
    assert first_advice(taught(crossing), crossing, 0.3, 0.6) is None


def test_steps_that_are_noise_stop_nothing():
    rng = np.random.default_rng(1)

    def noise(params, step):
        return final(params) if step == STEPS else rng.standard_normal()

    optimizer = taught(noise, 12)
    assert [first_advice(optimizer, noise, *point) for point in rng.random((6, 2))] == [None] * 6


@pytest.mark.quality
def test_a_curve_that_blows_up_is_stopped_but_not_at_its_last_step(seed):
    optimizer = study(budget=20, seed=seed)
    for step, advice in ((3, True), (STEPS, False)):
        optimizer.report(trial := optimizer.ask(), math.nan, step=step)
        assert optimizer.should_stop(trial) is advice
    optimizer.stop(0)
    assert train(optimizer, telling).best.value < 1e-4


def slow_start(params, step):
    """The higher ``x``, the slower the fall. The best ends are at 0.7."""
    slowness = 1 - 0.9 * params["x"]
    return 0.4 * slowness**2 + (params["y"] - 0.6) ** 2 + 1.5 * math.exp(-3 * step * slowness**2)


@pytest.mark.parametrize("x", [0.6, 0.65, 0.7])
def test_a_curve_that_is_behind_but_still_falling_fast_runs_on(x):
    optimizer = study()
    for fast, y in np.random.default_rng(0).random((8, 2)):
        run_unadvised(optimizer, slow_start, 0.45 * fast, y)
    assert slow_start({"x": x, "y": 0.6}, STEPS) < optimizer.best.value
    assert first_advice(optimizer, slow_start, x, 0.6) is None
    assert first_advice(optimizer, slow_start, 0.05, 0.0) <= 4  # as far behind, but it has levelled off


def test_a_curve_that_falls_like_none_before_runs_on():
    def steady(params, step):
        return 3 * math.log(STEPS / step) - 1  # far behind for most of the way, and a clear winner

    def levelling(params, step):
        """These teach that a fall does not go on."""
        return final(params) + params["x"] * max(math.log(7 / step), 0)

    assert first_advice(taught(levelling, 12), steady, 0.95, 0.05, after=1) is None


@pytest.mark.slow
@pytest.mark.quality
def test_where_slow_starters_win_stopping_ends_about_as_well_as_not_stopping(seed):
    def median_excess(**options):
        studies = (study(budget=15, seed=seed + run, **options) for run in range(9))
        return np.median([search(each).best.value - lowest for each in studies])

    def search(optimizer):
        while optimizer.steps is None and optimizer.remaining:
            optimizer.tell(trial := optimizer.ask(), slow_start(trial.params, STEPS))
        return train(optimizer, slow_start)

    lowest = min(slow_start({"x": x, "y": 0.6}, STEPS) for x in np.linspace(0, 1, 1001))
    assert median_excess() < median_excess(steps=None) + 0.005


def test_stopped_trials_do_not_teach_what_a_step_says():
    def forecast(others):
        optimizer = taught(telling)
        for x in [0.9, *others]:
            trial = optimizer.add({"x": x, "y": 0.1})
            for step in range(1, 4 if x == 0.9 else 12):
                optimizer.report(trial, (telling if x == 0.9 else crossing)(trial.params, step), step=step)
            optimizer.stop(trial)
        return optimizer._engine.forecast_values()[8]

    assert forecast([0.5, 0.6, 0.7, 0.8]) == forecast([])


@pytest.mark.parametrize("steps", [10, 20, 1000])
@pytest.mark.parametrize("ranks_well", [True, False])
def test_a_cheap_first_step_screens_trials_if_it_ranks_well(steps, ranks_well):
    optimizer, rng = study(steps=steps), np.random.default_rng(0)

    def coarse(x, y):
        trial = optimizer.add({"x": x, "y": y})
        optimizer.report(trial, 1.1 * final(trial.params) + 0.2 if ranks_well else rng.random(), step=1)
        return trial

    for point in rng.random((8, 2)):
        optimizer.tell(trial := coarse(*point), final(trial.params))
    assert optimizer.should_stop(coarse(0.95, 0.05)) is ranks_well
    assert not optimizer.should_stop(coarse(0.3, 0.6))


@pytest.mark.parametrize("bad", [math.nan, math.inf])
@pytest.mark.parametrize("gaps", [[1], range(1, 9), [5], range(1, STEPS, 2), range(1, STEPS)], ids=str)
def test_a_nan_that_every_trial_reports_stops_only_the_first_three(gaps, bad):
    def gappy(params, step):
        return bad if step in gaps else telling(params, step)

    optimizer = train(study(), gappy, 10)
    on_nan = [trial.id for trial in optimizer.trials if trial.state == "stopped" and max(trial.curve) in gaps]
    assert on_nan == [0, 1, 2] and optimizer.trial(3).state == "complete"
    # They no longer count as failures, here or after a reload.
    states = [each._engine.archive.states.tolist() for each in (optimizer, pickle.loads(pickle.dumps(optimizer)))]
    assert states[0] == states[1] and FAILED not in states[0]


def test_after_a_warm_up_of_nan_poor_curves_and_those_that_blow_up_are_still_stopped():
    def warming(params, step):
        return math.nan if step <= 2 else telling(params, step)

    optimizer = taught(warming)
    assert first_advice(optimizer, warming, 0.95, 0.05) in (3, 4, 5)
    assert first_advice(optimizer, warming, 0.3, 0.6) is None
    assert first_advice(optimizer, lambda params, step: math.nan if step > 6 else warming(params, step), 0.3, 0.6) == 11


def test_a_report_reads_and_copies_as_much_of_a_long_curve_as_of_a_short_one():
    def peak_bytes(steps):
        optimizer = study(steps=2 * steps)
        for result in (1.0, 2.0):
            optimizer.report(trial := optimizer.ask(), result + 1, step=1)
            optimizer.tell(trial, result)
        trial, peaks = optimizer.ask(), []
        for step in range(1, steps):
            optimizer.report(trial, 1 / step, step=step)
        for step in range(steps, steps + 5):
            tracemalloc.start()
            for value in (0.5, 1 / step):  # the second replaces the first
                optimizer.report(trial, value, step=step)
                optimizer.should_stop(trial)
            peaks.append(tracemalloc.get_traced_memory()[1])
            tracemalloc.stop()
        return min(peaks)

    assert peak_bytes(10_000) < 2 * peak_bytes(100)


def test_a_curve_is_unchanged_by_those_that_grow_from_it():
    first = Curve({1: 1.0, 2: 2.0})
    longer, other = first.with_report(3, 3.0).with_report(5, 5.0), first.with_report(2, 9.0).with_report(4, 4.0)
    assert [first.values, longer.values, other.values] == [{1: 1, 2: 2}, {1: 1, 2: 2, 3: 3, 5: 5}, {1: 1, 2: 9, 4: 4}]
    assert (list(first.back_from(9)), list(first.on_from(2))) == ([(2, 2), (1, 1)], [(2, 2)])
    assert pickle.loads(pickle.dumps(first)).text == "1.0 2.0"


def long_study(count, curve):
    optimizer = study(budget=None)
    for number, (x, y) in enumerate(np.random.default_rng(0).random((count, 2))):
        run_unadvised(optimizer, curve, x, y, 3 if number % 5 else STEPS)
    return optimizer


def racing(params, step):
    scores = np.random.default_rng(0).normal(size=STEPS) + np.random.default_rng(int(1e6 * params["x"])).random(STEPS)
    return final(params) + scores[:step].mean()


@pytest.mark.slow
@pytest.mark.parametrize("curve", [telling, racing])
def test_a_result_renews_as_many_forecasts_in_a_long_study_as_in_a_short_one(curve, monkeypatch):
    def renewed(count):
        optimizer = long_study(count, curve)
        optimizer.ask()
        with monkeypatch.context() as patch:
            rows = []
            patch.setattr(Archive, "put_forecast", lambda archive, row, *forecast: rows.append(row))
            run_unadvised(optimizer, curve, 0.3, 0.6)
            optimizer.ask()
        return len(rows)

    assert 0 < renewed(6 * BLOCK) == renewed(2 * BLOCK)


def test_the_forecasts_of_a_long_study_follow_from_its_record():
    optimizer = long_study(4 * BLOCK, telling)
    for change in (lambda: optimizer.tell(5, -1.0, overwrite=True), lambda: optimizer.tell(6, 0.0), optimizer.ask):
        optimizer._engine.forecast_values()
        change()
        forecasts = optimizer._engine.forecast_values()
        assert forecasts == pickle.loads(pickle.dumps(optimizer))._engine.forecast_values()
        assert min(forecasts.values()) > optimizer.best.value


def test_the_published_algorithms_never_advise_a_stop_but_learn_from_one():
    optimizer = train(study(algorithm=cro.RCCRO(population=3), budget=8), telling)
    assert [trial.state for trial in optimizer.trials] == ["complete"] * 8
    optimizer.report(trial := optimizer.ask(), 5.0, step=2)
    optimizer.stop(trial)
    assert optimizer.history[-1]["results"] == 9


@pytest.mark.quality
def test_stopping_buys_more_trials_whatever_the_units_and_the_direction(seed):
    def rugged(params, step):
        """No model foresees the ripples, so poor trials keep coming."""
        return telling(params, step) + math.sin(1e4 * params["x"] + 1e3 * params["y"] + 1)

    optimizer = train(study(budget=8, seed=seed), rugged)
    assert len(optimizer.trials) > 12 and 8 <= optimizer.spent < 9
    other = train(study(budget=8, direction="maximize", seed=seed), rugged, sign=-1024)
    assert [(t.params, t.state) for t in other.trials] == [(t.params, t.state) for t in optimizer.trials]


@pytest.mark.quality
def test_stopped_trials_alone_lead_the_search(seed):
    optimizer = study(budget=None, seed=seed)
    for _ in range(20):
        optimizer.report(trial := optimizer.ask(), telling(trial.params, 3), step=3)
        optimizer.stop(trial)
    assert optimizer.best is None
    assert min(final(trial.params) for trial in optimizer.trials) < 1e-4


def test_a_stopped_trial_is_forecast_and_not_taken_at_its_last_report():
    optimizer = taught(telling)
    trial = optimizer.add({"x": 0.95, "y": 0.05})
    for step in (1, 2):
        optimizer.report(trial, telling(trial.params, step), step=step)
    optimizer.stop(trial)
    assert optimizer.predict(trial.params)["value"][0] == pytest.approx(final(trial.params), abs=0.2)


def test_resuming_is_exact_in_the_middle_of_a_curve():
    def reloaded(optimizer):
        return pickle.loads(pickle.dumps(optimizer)) if len(optimizer.pending[0].curve) in (2, 7) else optimizer

    unbroken = train(study(), telling, 12)
    assert "stopped" in {trial.state for trial in unbroken.trials}
    assert train(study(), telling, 12, after_step=reloaded).trials == unbroken.trials


def test_curves_survive_the_file_and_a_new_space(tmp_path):
    optimizer, path = study(steps=1000), tmp_path / "study.json"
    trial = optimizer.ask()
    for step, value in {1: 0.1, 2: math.inf, 700: 1e-7, 701: math.nan}.items():
        optimizer.report(trial, value, step=step)
    optimizer.stop(trial)
    optimizer.save(path)
    assert json.loads(path.read_text())["trials"][0]["curve"] == "0.1 inf 700:1e-07 nan"
    for other in (cro.Optimizer.load(path), optimizer.with_space({**SPACE, "z": (0, 1)})):
        assert (other.trials, other.steps, other.spent) == (optimizer.trials, 1000, 0.701)
    path.write_text(path.read_text().replace("700:", "1700:"))
    with pytest.raises(cro.CheckpointError, match=r"trial 0.*step 1700"):
        cro.Optimizer.load(path)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("steps", [1, 2, 9])
@pytest.mark.parametrize("values", [[0.0, 0.0], [1e307, -1e307], [-math.inf, 1.0], [1e-320, 5.0]])
def test_awkward_curves(values, steps):
    optimizer = study(steps=steps, budget=None)
    for number in range(10):
        trial = optimizer.ask()
        for step in range(1, steps + 1):
            optimizer.report(trial, value := values[(number + step) % 2 if number % 2 else 1], step=step)
            if optimizer.should_stop(trial) or (number == 6 and step < steps):
                optimizer.stop(trial)
                break
        else:
            optimizer.tell(trial, value)
    assert optimizer.best.value == min(trial.value for trial in optimizer.trials if trial.state == "complete")
