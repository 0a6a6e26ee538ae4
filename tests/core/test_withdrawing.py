import pytest

import cro_asktell as cro
from cro_asktell.algorithms import NAMED

SPACE = {"x": cro.Float(0, 1), "y": cro.Float(0, 1)}


def run(optimizer, count):
    for _ in range(count):
        trial = optimizer.ask()
        optimizer.tell(trial, (trial.params["x"] - 0.2) ** 2 + trial.params["y"])


@pytest.mark.parametrize("algorithm", NAMED)
def test_nothing_is_learnt_from_a_withdrawn_result(algorithm):
    futures = []
    for typo in (-500.0, 500.0):
        optimizer = cro.Optimizer(SPACE, budget=60, seed=0, algorithm=algorithm)
        run(optimizer, 25)
        optimizer.tell(mistake := optimizer.ask(), typo)
        optimizer.cancel(mistake, overwrite=True)
        assert optimizer.trial(mistake).state == "cancelled"
        assert optimizer.trial(mistake).reason == f"withdrawn; its value was {typo}"
        assert (optimizer.trial(mistake).value, optimizer.spent, optimizer.remaining) == (None, 25, 35)
        run(optimizer, 10)
        assert optimizer.best.value >= 0
        futures.append(optimizer.trials[26:])
    assert futures[0] == futures[1]


def test_a_withdrawn_failure_frees_its_point_and_a_withdrawal_can_be_undone():
    optimizer = cro.Optimizer({"n": cro.Int(0, 1)}, seed=0)
    first, second = optimizer.ask_many(2)
    optimizer.fail(first, "no power")
    optimizer.tell(second, 1.0, constraints=[1.0])
    assert not optimizer.trial(second).feasible
    for trial in (first, second, second):
        optimizer.cancel(trial, overwrite=True)
    assert "no power" in optimizer.trial(first).reason
    assert (optimizer.best, optimizer.remaining, optimizer.trial(second).constraints) == (None, 2, None)
    optimizer.tell(second, 2.0)
    assert (optimizer.best.value, optimizer.best.reason, optimizer.best.feasible) == (2.0, None, True)
    assert optimizer.ask().params == first.params
