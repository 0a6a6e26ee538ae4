import pytest

import cro_asktell as cro


def test_ask_does_not_try_the_predicate_on_a_whole_finite_space():
    tried = []
    optimizer = cro.Optimizer([cro.Int(0, 8)] * 5, seed=0, feasible=lambda x: tried.append(x) or sum(x) % 2)
    optimizer.ask()
    assert 0 < len(tried) < 100


def test_a_space_whose_allowed_points_are_taken_is_exhausted():
    optimizer = cro.Optimizer([cro.Int(0, 8)], seed=0, feasible=lambda x: x[0] % 2)
    assert sorted(trial.params[0] for trial in optimizer.ask_many(9)) == [1, 3, 5, 7]
    with pytest.raises(cro.SpaceExhausted):
        optimizer.ask()


def test_one_ask_does_not_have_the_predicate_approve_its_point_twice():
    tried = []
    optimizer = cro.Optimizer([(0, 1)] * 2, seed=0, feasible=lambda x: tried.append(tuple(x)) or x.sum() < 1.5)
    for _ in range(15):
        tried.clear()
        trial = optimizer.ask()
        assert tried.count(tuple(trial.params)) == 1
        optimizer.tell(trial, ((trial.params - 0.3) ** 2).sum())
