import multiprocessing
import os
import signal
import subprocess
import sys
import time
from concurrent.futures import BrokenExecutor, ProcessPoolExecutor

import pytest
from cli_support import INTERRUPTIBLE, is_gone, needs_signals, trials, wait_until

import cro_asktell as cro

# Forking spares each worker its imports; Python warns of it where threads are about.
pytestmark = pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")


def process_pool():
    return ProcessPoolExecutor(2, multiprocessing.get_context("spawn" if os.name == "nt" else "fork"))


def process_id(params):
    return os.getpid()


def die_on_two(params):
    return os._exit(1) if params["n"] == 2 else params["n"]


@pytest.mark.slow
def test_a_dead_worker_harms_no_other_trial(tmp_path):
    """The objective is a closure. Trial "slow" is in flight all the while that its neighbours die."""

    def f(params):
        with open(log := tmp_path / params["job"], "a") as file:
            print(os.getpid(), file=file)
        if params["job"] == "fatal" or (params["job"] == "unlucky" and len(log.read_text().split()) == 1):
            os.kill(os.getpid(), 9)
        if params["job"] == "raises":
            raise LookupError("no such sample")
        deadline = time.monotonic() + 90
        while params["job"] == "slow" and not (tmp_path / "go").exists() and time.monotonic() < deadline:
            time.sleep(0.03)
        return 1.0

    def callback(optimizer, trial):
        if trial.id == 3:
            (tmp_path / "go").touch()

    jobs = ["slow", "unlucky", "raises", "fatal"]
    optimizer = cro.Optimizer(space := {"job": cro.Choice(jobs)}, budget=4)
    for job in jobs:
        optimizer.enqueue({"job": job})
    optimizer.save(path := tmp_path / "study.json")
    result = cro.minimize(f, space, workers=2, checkpoint=path, callback=callback, catch=Exception)
    reasons = [None, None, "LookupError: no such sample", "its worker died 2 times"]
    assert [trial.reason for trial in result.trials] == reasons
    pids = [[int(pid) for pid in (tmp_path / job).read_text().split()] for job in jobs]
    assert list(map(len, pids)) == [1, 2, 1, 2]
    assert all(pid != os.getpid() and is_gone(pid) for group in pids for pid in group)


def test_an_exception_that_cannot_be_unpickled_keeps_its_message():
    class Awkward(Exception):
        def __init__(self, code, text):
            super().__init__(f"{code} {text}")

    def f(params):
        raise Awkward(7, "solver diverged")

    with pytest.raises(RuntimeError, match="Awkward: 7 solver diverged"):
        cro.minimize(f, [(0, 1)], budget=1, workers=2)


def test_a_process_pool_of_the_caller_s():
    with process_pool() as pool:
        result = cro.minimize(process_id, [(0, 1)], budget=6, executor=pool)
        assert os.getpid() not in {trial.value for trial in result.trials}
        assert [trial.state for trial in result.trials] == ["complete"] * 6
        # The executor's own trouble must not use up the budget as failed trials.
        with pytest.raises(Exception, match=r"pickle|local object"):
            cro.minimize(lambda x: 0, [(0, 1)], budget=6, executor=pool, catch=Exception)


def test_a_broken_pool_ends_the_run_with_the_checkpoint_safe(tmp_path):
    options = {"space": {"n": cro.Int(0, 5)}, "checkpoint": tmp_path / "study.json"}
    with process_pool() as pool, pytest.raises(BrokenExecutor):
        cro.minimize(die_on_two, **options, executor=pool, catch=Exception)
    assert "failed" not in {trial.state for trial in trials(tmp_path / "study.json")}
    assert sorted(trial.value for trial in cro.minimize(lambda p: p["n"], **options).trials) == list(range(6))


SCRIPT = """
import os, subprocess, sys
import cro_asktell as cro

def slow(n):
    # The child gives the sign. On Windows, one whose parent is killed while starting it would stay suspended forever.
    sign = f"open('pid-{os.getpid()}', 'w').close()"
    wait = sign + "\\nimport os, time\\nwhile not os.path.exists('end'): time.sleep(0.1)"
    subprocess.run([sys.executable, "-S", "-c", wait], check=True)

cro.minimize(lambda p: p["n"] if p["n"] < 3 else slow(p["n"]), {"n": cro.Int(0, 4)}, workers=2,
             checkpoint="study.json", catch=Exception)
"""


@pytest.mark.slow
@pytest.mark.parametrize("stop", [pytest.param("ctrl-c", marks=needs_signals), "kill -9"])
def test_a_stopped_script_keeps_its_results_and_leaves_no_worker(tmp_path, stop):
    """The script has a lambda, and no guard for ``__main__``, like a notebook."""
    optimizer = cro.Optimizer(space := {"n": cro.Int(0, 4)})
    for n in range(5):
        optimizer.enqueue({"n": n})
    optimizer.save(path := tmp_path / "study.json")
    (tmp_path / "script.py").write_text(SCRIPT)

    def pids():
        return [int(path.name[4:]) for path in tmp_path.glob("pid-*")]

    script = subprocess.Popen(
        [sys.executable, "script.py"],
        cwd=tmp_path,
        start_new_session=True,
        stderr=subprocess.DEVNULL,
        **INTERRUPTIBLE,
    )
    try:
        wait_until(lambda: len(pids()) == 2)
        if stop == "ctrl-c":
            os.killpg(script.pid, signal.SIGINT)
        else:
            wait_until(lambda: len(trials(path)) == 5)
            script.kill()
        assert script.wait(90) != 0
        wait_until(lambda: all(map(is_gone, pids())))
    finally:
        (tmp_path / "end").touch()
        script.kill()
    assert [trial.state for trial in trials(path)] == ["complete"] * 3 + ["pending"] * 2
    assert [trial.value for trial in cro.minimize(lambda p: -p["n"], space, checkpoint=path).trials] == [
        0,
        1,
        2,
        -3,
        -4,
    ]
