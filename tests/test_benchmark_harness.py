"""The benchmarks' harness: the run cache, the win rate, the timing ratios and the command."""

import importlib
import math
import os
import shutil
import subprocess
import sys
from functools import partial
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from click.testing import CliRunner

from benchmarks.__main__ import BENCHMARKS, main
from benchmarks.harness.cache import CHECKOUT, Job, RunCache
from benchmarks.harness.suites import Results, Solver, Suite, same_in_every_run, win_rate, win_rate_table
from benchmarks.harness.timing import Ratio, Stopwatch, in_turns, ratio_table


def test_a_win_rate_counts_a_tie_as_half_and_takes_its_error_over_the_problems():
    ours, theirs = np.array([[1.0, 4.0], [np.inf, 2.0]]), np.array([[1.0, 3.0], [np.inf, 5.0]])
    paired, unpaired = win_rate(ours, theirs, paired=True), win_rate(ours, theirs, paired=False)
    assert paired.by_problem.tolist() == [0.25, 0.75] and str(paired) == "0.50 ± 0.25"
    assert unpaired.by_problem.tolist() == [0.375, 0.625] and (unpaired.mean, unpaired.error) == pytest.approx(
        (0.5, 0.125)
    )


def test_only_pairing_drops_the_runs_that_one_side_lacks():
    ours, theirs = np.array([[1.0, 9.0, 9.0, 9.0]]), np.array([[2.0]])
    assert win_rate(ours, theirs, paired=True).mean == 1
    assert win_rate(ours, theirs, paired=False).mean == 0.25
    assert math.isnan(win_rate(ours, theirs, paired=True).error)


def test_a_margin_within_the_tolerance_is_a_tie():
    ours, theirs = np.ones((3, 1)), 1 + np.array([[1e-10], [-1e-10], [1e-8]])
    assert win_rate(ours, theirs, paired=True).by_problem.tolist() == [1, 0, 1]
    assert win_rate(ours, theirs, paired=True, tolerance=1e-9).by_problem.tolist() == [0.5, 0.5, 1]


def test_a_loss_that_is_no_number_is_refused():
    with pytest.raises(ValueError, match="NaN"):
        win_rate(np.array([[1.0]]), np.array([[math.nan]]), paired=True)


def test_an_interrupted_benchmark_resumes(tmp_path):
    started = []

    def square(number):
        started.append(number)
        if len(started) == 3:
            raise KeyboardInterrupt
        return number**2

    jobs = [Job(f"square of {number}", partial(square, number), __file__, "optuna") for number in range(4)]
    with pytest.raises(KeyboardInterrupt):
        RunCache(tmp_path).run(jobs)
    cache = RunCache(tmp_path)
    assert [cache.read(job) for job in jobs] == [0, 1, None, None]
    cache.run(jobs)
    assert [cache.read(job) for job in jobs] == [0, 1, 4, 9] and started == [0, 1, 2, 2, 3]


def test_names_that_differ_only_in_punctuation_are_kept_apart(tmp_path):
    cache, jobs = RunCache(tmp_path), [Job(name, partial(str, name), __file__) for name in ("CRO/AC", "CRO-AC")]
    cache.run(jobs)
    assert [cache.read(job) for job in jobs] == ["CRO/AC", "CRO-AC"]


@pytest.mark.parametrize(
    ("edited", "kept"), [("suite.py", False), ("problems.py", False), ("shapes/bowl.py", False), ("other.py", True)]
)
def test_a_run_is_outdated_by_a_change_to_what_its_benchmark_imports(tmp_path, edited, kept):
    (tmp_path / "shapes").mkdir()
    (tmp_path / "suite.py").write_text("from . import problems\n")
    (tmp_path / "problems.py").write_text("def make():\n    from .shapes.bowl import depth\n")
    (tmp_path / "shapes/bowl.py").write_text("from .. import suite\n")
    (tmp_path / "other.py").write_text("from . import suite\n")
    job = Job("a peer's run", partial(int, 7), str(tmp_path / "suite.py"), "optuna")
    RunCache(tmp_path).run([job])
    append_a_line(tmp_path / edited)
    assert RunCache(tmp_path).read(job) == (7 if kept else None)


def append_a_line(path):
    path.write_text(path.read_text(encoding="utf-8") + "EDITED = True\n", encoding="utf-8")


@pytest.fixture
def checkout(tmp_path):
    """A copy of the package and the benchmarks, which a test may edit."""
    for name in ("cro_asktell", "benchmarks"):
        shutil.copytree(CHECKOUT / name, tmp_path / name)
    return tmp_path


def new_runs(checkout, *arguments):
    """Runs a command in the copy, and returns the names of the results that it added to the cache."""
    before = set(checkout.glob("build/runs/*"))
    environment = {**os.environ, "PYTHONPATH": str(checkout)}
    done = subprocess.run([sys.executable, "-m", *arguments], cwd=checkout, env=environment, capture_output=True)
    assert done.returncode == 0, done.stderr.decode()
    return [path.name for path in set(checkout.glob("build/runs/*")) - before]


@pytest.mark.slow
def test_a_change_to_the_package_outdates_our_runs_but_not_a_peers(checkout):
    solvers = ("--solver", "no surrogates", "--solver", "NSGA-II")
    command = ("benchmarks", "fronts", "--suite", "coco5-long", *solvers, "--budget", "2", "--workers", "1")
    assert len(new_runs(checkout, *command)) == 18
    append_a_line(checkout / "cro_asktell/chemistry/__init__.py")
    repeated = new_runs(checkout, *command)
    assert len(repeated) == 9 and all("no-surrogates" in name for name in repeated)


@pytest.mark.slow
def test_the_papers_runs_are_outdated_by_the_package_and_by_the_functions(checkout):
    command = ("benchmarks.papers", "probes", "--runs", "1", "--budget", "5")
    assert len(new_runs(checkout, *command)) == 10
    append_a_line(checkout / "benchmarks/papers/report.py")
    assert not new_runs(checkout, *command)
    for edited in ("cro_asktell/chemistry/__init__.py", "benchmarks/papers/functions.py"):
        append_a_line(checkout / edited)
        assert len(new_runs(checkout, *command)) == 10, edited


def toy_suite(rival, **options):
    """Our loss is the problem itself, 1 or 3, and ten more after half the budget."""
    problems = {"easy": same_in_every_run(1), "hard": same_in_every_run(3)}
    ours = Solver(lambda problem, budget, seed: {"loss": problem, "halfway loss": problem + 10})
    return Suite("Toy", problems, 5, 2, [("ours", "rival")], {"ours": ours, "rival": rival}, __file__, **options)


def results_of(suite, folder, workers=1):
    cache = RunCache(folder)
    cache.run([job for solver in suite.entrants() for job in suite.jobs(solver)], workers)
    return Results(suite, cache)


def test_the_table_gives_the_win_rate_the_rate_on_half_and_the_losses(tmp_path):
    rival = Solver(lambda problem, budget, seed: {"loss": 2, "seed": seed}, "optuna")
    results = results_of(toy_suite(rival, target=0.5), tmp_path)
    assert win_rate_table([results]).endswith("| Toy | 5 | ours | rival | 0.50 ± 0.50 | 0.00 | hard |")
    assert results.of("rival", "seed").tolist() == [[1000, 1001]] * 2
    assert results.meets_target() and not results_of(toy_suite(rival, target=0.6), tmp_path).meets_target()


def test_a_peer_that_crashed_once_is_left_out_and_tried_again(tmp_path):
    def fragile(problem, budget, seed):
        return {"loss": 6 / (problem - 3)}

    suite = toy_suite(Solver(fragile, "optuna"), target=0.0)
    assert "left out, not run" in win_rate_table([Results(suite, RunCache(tmp_path))])
    results = results_of(suite, tmp_path)
    assert "left out, crashed: ZeroDivisionError" in win_rate_table([results]) and not results.meets_target()
    mended = toy_suite(Solver(lambda problem, budget, seed: {"loss": 9}, "optuna"))
    assert results_of(mended, tmp_path).of("rival").tolist() == [[-3, -3], [9, 9]]


def test_a_crash_of_our_own_ends_the_benchmark(tmp_path):
    with pytest.raises(ZeroDivisionError):
        results_of(toy_suite(Solver(lambda problem, budget, seed: 1 / 0)), tmp_path)


def test_workers_are_other_processes(tmp_path):
    cache, jobs = RunCache(tmp_path), [Job(f"job {number}", os.getpid, __file__) for number in range(2)]
    cache.run(jobs, workers=2)
    assert all(cache.read(job) not in (None, os.getpid()) for job in jobs)


@pytest.mark.parametrize("module", BENCHMARKS.values())
def test_each_run_of_a_benchmark_has_a_name_of_its_own(module):
    imported = importlib.import_module(module, "benchmarks")
    jobs = [job for suite in imported.suites().values() for solver in suite.entrants() for job in suite.jobs(solver)]
    assert len({job.name for job in jobs}) == len(jobs) > 0
    assert {Path(job.source) for job in jobs} == {Path(imported.__file__)}


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["--suite", "nois"], "'nois' is not one of 'networks', 'slow', 'crossing', 'noise'"),
        (["--suite", "noise", "--solver", "TPE"], "'TPE' is not one of 'default', 'not stopping'"),
        (["--plot", "picture.png"], "only with the benchmark 'comparison'"),
    ],
)
def test_the_command_names_a_mistake(arguments, message):
    result = CliRunner().invoke(main, ["curves", *arguments])
    assert result.exit_code == 2 and message in result.output


def test_a_stopwatch_records_each_call_of_a_method():
    target = SimpleNamespace(double=lambda x: 2 * x)
    stopwatch = Stopwatch(iter([0, 1, 5, 8]).__next__).attach(target, "double")
    assert [target.double(1), target.double(2)] == [2, 4] and stopwatch.laps == [1000, 3000]


def test_timed_calls_alternate():
    order = []
    laps = in_turns(partial(order.append, "a"), partial(order.append, "b"), rounds=3)
    assert "".join(order) == "ababab" and [len(each) for each in laps] == [3, 3]


def test_a_ratio_is_held_to_its_limit_if_it_has_one():
    assert [Ratio("", 6, 4, limit).exceeds_limit for limit in (1.4, 1.5, None)] == [True, False, False]
    assert ratio_table([Ratio("ask", 6, 4, 2)]).endswith("| ask | 6 | 4 | 1.5 | 2 |")
