"""Dumps while an executor is at work, and part of a front of nested parameters."""

import threading
from concurrent.futures import ThreadPoolExecutor

import nevergrad as ng
import pytest

import cro_asktell as cro
from cro_nevergrad import CRO

FAST = cro.Catalytic(catalyst=False)


@pytest.mark.parametrize("subset", ["random", "loss-covering", "domain-covering", "hypervolume", "EPS"])
def test_part_of_a_front_of_nested_parameters(subset):
    optimizer = CRO(ng.p.Instrumentation(x=ng.p.Scalar(lower=0, upper=1)), algorithm=FAST)
    optimizer.tell(ng.p.MultiobjectiveReference(), [2, 2])
    for x in (0.1, 0.4, 0.6, 0.9):
        optimizer.tell(optimizer.parametrization.spawn_child(((), {"x": x})), [x, 1 - x])
    chosen, front = optimizer.pareto_front(2, subset), optimizer.pareto_front()
    assert (len(chosen), len(front)) == (2, 4)
    assert {point.uid for point in chosen} <= {point.uid for point in front}


def test_a_dump_in_mid_run_loses_no_candidate(tmp_path):
    optimizer, path, dumped = CRO(1, budget=6, num_workers=2, algorithm=FAST), tmp_path / "dump.pkl", threading.Event()

    def slow_at_the_start(x):
        assert x[0] != 0 or dumped.wait(60)
        return abs(x[0])

    def dump_once(optimizer, candidate, loss):
        if not dumped.is_set():
            optimizer.remove_all_callbacks()
            optimizer.dump(path)
            dumped.set()

    optimizer.register_callback("tell", dump_once)
    with ThreadPoolExecutor(2) as threads:
        optimizer.minimize(slow_at_the_start, executor=threads)
    resumed, seen = CRO.load(path), []
    resumed.minimize(lambda x: seen.append(x[0]) or abs(x[0]), executor=(threads := ThreadPoolExecutor(1)))
    threads.shutdown()
    assert (optimizer.num_tell, resumed.num_ask, resumed.num_tell) == (6, 6, 6)
    assert (seen[0], len(seen)) == (0, 5)
