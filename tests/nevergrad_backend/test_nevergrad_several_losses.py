import logging
import math
from pathlib import Path

import nevergrad as ng
import numpy as np
import pytest
from nevergrad_helpers import QUICK, core, run, seeded, sphere

import cro_asktell as cro
from benchmarks.nevergrad_front import PROBLEMS, front_volume
from cro_nevergrad import CRO

pytestmark = pytest.mark.filterwarnings("error")


def two_spheres(x):
    return [sphere(x), sphere(-x)]


@pytest.mark.quality
@pytest.mark.parametrize(("problem", "whole"), [("ZDT1", 2.2 - 1 / 3), ("ZDT2", 2.2 - 2 / 3)])
def test_most_of_the_fronts_volume_is_found(problem, whole, seed):
    assert front_volume(CRO, PROBLEMS[problem], 100, seed) > 0.75 * whole  # at random, seldom a third


@pytest.mark.quality
def test_the_front_is_covered_whatever_the_units(seed):
    optimizer = seeded(2, 80, seed=seed)
    optimizer.minimize(lambda x: [1e6 * sphere(x) - 1e9, 1e-6 * sphere(-x)])
    along = [x.mean() for x in (point.value for point in optimizer.pareto_front()) if np.ptp(x) < 0.2]
    assert np.histogram(along, bins=4, range=(-0.5, 0.5))[0].min() >= 1


@pytest.mark.parametrize("algorithm", [QUICK, "acro", "ocro"])
def test_three_losses_with_candidates_in_flight(algorithm):
    optimizer = seeded(3, 40, 4, algorithm=algorithm)
    waiting = [optimizer.ask() for _ in range(3)]
    for _ in range(37):
        waiting.append(optimizer.ask())
        candidate = waiting.pop(0)
        optimizer.tell(candidate, (candidate.value - 1) ** 2)
    assert len(core(optimizer).pending) == 3
    assert len(optimizer.pareto_front(size=2)) == 2


@pytest.mark.parametrize("bad", [math.nan, math.inf, -math.inf])
def test_failures_stay_off_the_front_and_do_not_stop_it(bad):
    optimizer = seeded(2, 50, algorithm=QUICK)
    values = run(optimizer, lambda x: [bad, 0.0] if x[1] <= 0 else two_spheres(x), 50)
    front = optimizer.pareto_front()
    assert all(np.isfinite(point.losses).all() for point in front)
    assert any(point.value is late for point in front for late in values[25:])


def test_the_front_holds_only_feasible_points():
    optimizer = seeded(2, 30, algorithm=QUICK)
    optimizer.tell(optimizer.ask(), [0.0, 0.0], [1.0])
    assert optimizer.pareto_front() == []
    optimizer.minimize(two_spheres, constraint_violation=[lambda x: 0.2 - x[0]])
    assert min(point.value[0] for point in optimizer.pareto_front()) >= 0.2
    with pytest.raises(RuntimeError, match="pareto_front"):
        optimizer.recommend()


def test_a_reference_point_with_a_candidate_counts_as_a_result():
    optimizer = seeded(2, 20, algorithm=QUICK)
    optimizer.tell(ng.p.MultiobjectiveReference(optimizer.parametrization.spawn_child([2.0, 2.0])), [9.0, 9.0])
    assert core(optimizer).best.params.tolist() == [2, 2]
    optimizer.minimize(two_spheres)
    assert all(point.losses.max() < 9 for point in optimizer.pareto_front())


def test_constant_losses_and_a_finite_space():
    optimizer = seeded(ng.p.Choice(range(12)), 30, algorithm=QUICK)
    assert len(set(run(optimizer, lambda x: [1.0, 1.0], 30)[:12])) == 12


def test_the_core_has_each_loss_and_the_reference_point_as_its_limits():
    optimizer = seeded(2, 20, algorithm=QUICK)
    optimizer.tell(ng.p.MultiobjectiveReference(), [9.0, 20.0])
    values = run(optimizer, two_spheres, 4)
    assert list(core(optimizer).objectives.values()) == [cro.Objective("minimize", high=high) for high in (9, 20)]
    assert [list(trial.values.values()) for trial in core(optimizer).trials] == list(map(two_spheres, values))


@pytest.mark.skipif(np.__version__.startswith("1."), reason="numpy 1 cannot read the generators that numpy 2 pickled")
def test_a_released_dump_goes_on_with_its_earlier_results():
    optimizer = CRO.load(Path(__file__).parents[1] / "data" / "released" / "1" / "nevergrad-two.pickle")
    optimizer.ask()
    trials = core(optimizer).trials
    assert [trial.state for trial in trials] == ["complete"] * 25 + ["pending"] * 2
    for trial in trials[:25]:
        x = np.array(trial.params)
        assert list(trial.values.values()) == pytest.approx([x @ x, (x - 1) @ (x - 1)])
    assert core(optimizer).remaining == 60 - 27


@pytest.mark.quality
@pytest.mark.parametrize(("weights", "side"), [([10, 1], 1), ([1, 10], -1), ([0, 1], -1)])
def test_weights_draw_the_search_to_the_heavier_loss(weights, side, seed):
    optimizer = seeded(2, 50, seed=seed)
    optimizer.set_objective_weights(weights)
    # The front runs from -0.5 to 0.5, and a loss is in its best tenth beyond 0.18.
    near_front = [x for x in run(optimizer, two_spheres, 50) if abs(x[0] - x[1]) < 0.1 and abs(x.mean()) < 0.6]
    assert np.median([side * x.mean() for x in near_front]) > 0.18


def test_weights_may_be_changed_and_removed():
    optimizer = seeded(2, 40, algorithm=QUICK)
    run(optimizer, two_spheres, 20)
    for weights, limited in [([5, 1], [True, False]), ([1, 5], [False, True]), (None, [False, False])]:
        optimizer.set_objective_weights(weights)
        run(optimizer, two_spheres, 1)
        assert [each.high is not None for each in core(optimizer).objectives.values()] == limited
    assert sum(trial.state == "complete" for trial in core(optimizer).trials) == 23


@pytest.mark.parametrize("weights", [[1, -1], [0, 0], [1, math.nan], 2.0, ["much", 1], [1, 2, 3]])
def test_bad_weights_are_refused(weights):
    optimizer = seeded(2, 10, algorithm=QUICK)
    run(optimizer, two_spheres, 1)
    with pytest.raises((TypeError, ValueError), match="objective weights"):
        optimizer.set_objective_weights(weights)


def test_a_wrong_count_of_weights_shows_at_the_first_tell_and_can_be_mended():
    optimizer = seeded(2, 10, algorithm=QUICK)
    optimizer.set_objective_weights([1, 2, 3])
    candidate = optimizer.ask()
    with pytest.raises(ValueError, match="2 losses but 3 objective weights"):
        optimizer.tell(candidate, [1.0, 2.0])
    optimizer.set_objective_weights([1, 2])
    optimizer.tell(candidate, [1.0, 2.0])
    run(optimizer, two_spheres, 1)
    assert optimizer.num_tell == 2


@pytest.mark.parametrize("reference", [False, True])
@pytest.mark.parametrize("first", [([math.nan, 1.0], None), ([math.inf, math.inf], None), ([1.0, 1.0], [2.0])])
def test_loggers_and_callbacks_work_whatever_the_first_results_are(first, reference, tmp_path, caplog):
    optimizer, rows = seeded(2, 10, algorithm=QUICK), ng.callbacks.ParametersLogger(tmp_path / "log.jsonl")
    for callback in (rows, ng.callbacks.OptimizationLogger(), ng.callbacks.OptimizerDump(tmp_path / "dump.pkl")):
        optimizer.register_callback("tell", callback)
    if reference:
        optimizer.tell(ng.p.MultiobjectiveReference(), [9.0, 9.0])
    with caplog.at_level(logging.INFO):
        optimizer.tell(optimizer.ask(), *first)
        optimizer.tell(optimizer.ask(), *first)
        optimizer.tell(optimizer.ask(), [3.0, 4.0])
    assert [message.split(" is ")[-1] for message in caplog.messages] == ["[inf inf]", "[inf inf]", "[3. 4.]"]
    assert [row["#pareto-length"] for row in rows.load()] == [0, 0, 1]
    assert len(CRO.load(tmp_path / "dump.pkl").pareto_front()) == 1
