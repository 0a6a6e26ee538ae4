"""Studies with steps on the command line, in sheets and in pictures."""

import json
import math
import sys

import pytest
from cli_support import (
    COMMAND,
    invoke,
    is_gone,
    needs_signals,
    new_study,
    objects,
    python,
    refuse,
    rows,
    succeed,
    trials,
)
from matplotlib.figure import Figure
from test_cli_language import PYTHON
from test_plot import marks

import cro_asktell as cro
from cro_asktell.cli.logs import Tail

SLEEP = "time.sleep(600)"
IGNORE_SIGTERM = "import signal; signal.signal(signal.SIGTERM, signal.SIG_IGN)"


@pytest.fixture(autouse=True)
def in_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def study(tmp_path):
    """Trial 0 is complete, 1 is stopped and 2 is pending."""
    path = new_study(tmp_path, asked=[{"x": 1.0}, {"x": 2.123456789}, {"x": 3.0}], steps=4, budget=5)
    with cro.open_study(path) as optimizer:
        for trial_id, curve in enumerate([[4, 3, 2, 1], [9, 8]]):
            for step, value in enumerate(curve, 1):
                optimizer.report(trial_id, value, step=step)
        optimizer.tell(0, 1)
        optimizer.stop(1)
    return path


def line(step, value, **others):
    return f"print({json.dumps({'step': step, 'value': value, **others})!r})"


def run(folder, *commands, options=(), **settings):
    """The commands are the first trial's. Any later one is quick."""
    path = new_study(folder, steps=3, budget=1, **settings)
    result = invoke("run", path, *options, *python("if trial: print(0); sys.exit()", *commands))
    return trials(path)[0], result.stderr


@needs_signals
def test_a_program_is_ended_gently(tmp_path):
    farewell = "import signal; signal.signal(signal.SIGTERM, lambda *_: (log('farewell'), print(0.5), sys.exit()))"
    trial, said = run(
        tmp_path, farewell, "log('child', subprocess.Popen(['sleep', '600']).pid)", line(1, 2), line(2, math.inf), SLEEP
    )
    assert (trial.state, trial.value, trial.curve) == ("stopped", None, {1: 2, 2: math.inf})
    assert "trial 0: stopped at step 2, with inf" in said
    assert (tmp_path / "farewell").exists()
    assert is_gone(int((tmp_path / "child").read_text()))


@pytest.mark.slow
def test_a_program_that_ignores_the_signal_is_killed(tmp_path):
    assert run(tmp_path, IGNORE_SIGTERM, line(1, math.nan), SLEEP)[0].state == "stopped"


@pytest.mark.slow
@needs_signals
def test_a_program_that_gets_to_its_end_all_the_same_has_a_result(tmp_path):
    trial, _ = run(tmp_path, IGNORE_SIGTERM, line(1, math.inf), "time.sleep(0.2)", line(3, 1), SLEEP)
    assert (trial.state, trial.value) == ("complete", 1)


def test_stopped_programs_are_no_failures_and_python_need_not_flush(tmp_path, monkeypatch):
    monkeypatch.delenv("PYTHONUNBUFFERED", raising=False)
    path = new_study(tmp_path, steps=3, budget=1)
    script = """import time; print('{"step": 1, "value": NaN}'); time.sleep(600)"""
    succeed("run", path, "--max-failures", 1, "--", sys.executable, "-S", "-c", script, "{x}")
    assert [trial.state for trial in trials(path)] == ["stopped"] * 3


def test_the_model_stops_a_program(tmp_path):
    def f(params):
        yield from (params["x"] ** 2 + 1 / step for step in range(1, 7))

    optimizer = cro.minimize(f, {"x": cro.Float(-5, 5)}, budget=8, steps=6, seed=0).optimizer
    optimizer.budget = math.floor(optimizer.spent) + 1
    optimizer.enqueue({"x": 4.99})
    optimizer.save(path := tmp_path / "study.json")
    script = python("if x != '4.99': print(1); sys.exit()", *(line(n, 25 + 1 / n) for n in range(1, 6)), SLEEP)
    succeed("run", path, "--timeout", 60, *script)
    assert trials(path)[len(optimizer.trials)].state == "stopped"


@pytest.mark.slow
@pytest.mark.parametrize(
    ("commands", "value", "curve", "message"),
    [
        ([line(1, 5), "print('chatter')", """print('{"step": 99}')""", line(3, 4, rate=1)], 4, {1: 5, 3: 4}, ""),
        ([line(1, 5), line(2, 4)], 4, {1: 5, 2: 4}, ""),
        ([line(1, 5), line(3, 4), "print(3.5)"], 3.5, {1: 5, 3: 4}, ""),
        ([line(3, 4), "print('done')"], 4, {3: 4}, ""),
        ([line(3, 4), line(4, 3)], 4, {3: 4}, "beyond the study's 3"),
        (["print(7)"], 7, {}, ""),
        ([line(1, 5), "print('done')"], None, {1: 5}, "'done', is not a result"),
        ([line(3, 5), "sys.exit(3)"], None, {3: 5}, "status 3"),
        ([line(0, 5), SLEEP], None, {}, "count from 1"),
        ([line(1, 5), line(2, "low")], None, {1: 5}, "is not an interim result"),
    ],
)
def test_what_a_program_may_print(tmp_path, commands, value, curve, message):
    trial, said = run(tmp_path, *commands)
    assert (trial.state, trial.value, trial.curve) == ("failed" if value is None else "complete", value, curve)
    assert message in said


@pytest.mark.slow
def test_a_time_out_keeps_the_curve(tmp_path):
    seconds = 5 if sys.platform == "win32" else 1  # Python is slow to start under Wine
    trial, _ = run(tmp_path, line(1, 5), SLEEP, options=["--timeout", seconds])
    assert (trial.reason, trial.curve) == (f"the program timed out after {seconds} s", {1: 5})


def test_a_named_objective_with_constraints(tmp_path):
    last = """print('{"step": 2, "score": 6, "constraints": [1]}', end='')"""
    trial, _ = run(tmp_path, line(1, 5), last, objectives={"score": "maximize"})
    assert (trial.values, trial.constraints, trial.curve) == ({"score": 6}, (1,), {1: 5, 2: 6})


@pytest.mark.slow
def test_a_program_may_stop_its_own_trial(tmp_path):
    commands = [
        f"subprocess.run({COMMAND + words.split()})"
        for words in ("report study.json 0 5 --step 1", "stop study.json 0")
    ]
    trial, said = run(tmp_path, *commands, options=["--max-failures", 1])
    assert (trial.state, trial.curve) == ("stopped", {1: 5})
    assert "is spent" in said


def test_lines_are_heard_however_they_are_cut():
    tail = Tail((heard := []).append)
    with open(tail.inlet, "wb", buffering=0, closefd=False) as pipe:
        for chunk in (b"50%\r\x1b[1mo", b"ne\x1b[0m\r\n", b"x" * 50_000, b"\nlast"):
            pipe.write(chunk)
    tail.close()
    assert list(filter(None, heard)) == ["50%", "one", "x" * 50_000, "last"]


def test_a_job_drives_itself(tmp_path):
    (tmp_path / "space.toml").write_text('[x]\ntype="float"\nlow=0\nhigh=1')
    assert "4 steps" in succeed("init", "s.json", "--space", "space.toml", "--steps", 4, "--budget", 3).stderr
    succeed("ask", "s.json", "-n", 2)
    assert succeed("report", "s.json", 0, "-1.5e-3", "--step", 1).stdout == "continue\n"
    assert succeed("report", "s.json", 0, "inf", "--step", 2).stdout == "stop\n"
    assert succeed("report", "s.json", 1, "nan", "--step", 1).stdout == "stop\n"
    assert trials("s.json")[0].state == "pending"
    succeed("stop", "s.json", 0)
    assert (trials("s.json")[0].state, trials("s.json")[0].curve) == ("stopped", {1: -0.0015, 2: math.inf})
    assert "'tell' trial 1" in succeed("report", "s.json", 1, 2, "--step", 4).stderr
    assert "'tell' it its result" in refuse("stop", "s.json", 1)


def test_mistakes(study, tmp_path):
    (other := tmp_path / "other").mkdir()
    plain = new_study(other, asked=[{"x": 0.0}])
    (tmp_path / "space.toml").write_text('[x]\ntype="float"\nlow=0\nhigh=1\n[y]\ntype="objective"\ntarget=1')
    for expected, words in [
        ("--step must be at most the study's 4", ("report", study, 2, 1, "--step", 5)),
        ("--step", ("report", study, 2, 1, "--step", 0)),
        ("--step", ("report", study, 2, 1)),
        ("--stepp", ("report", study, 2, 1, "--step", 1, "--stepp")),
        ("Give STUDY ID VALUE", ("report", study, 2, "--step", 1)),
        ("ID must be", ("report", study, "two", 1, "--step", 1)),
        ("plain number", ("report", study, 2, "low", "--step", 1)),
        ("already stopped", ("report", study, 1, 1, "--step", 3)),
        ("there is no trial 9", ("report", study, 9, 1, "--step", 3)),
        ("'cancel' it", ("stop", study, 2)),
        ("already complete", ("stop", study, 0)),
        ("--overwrite", ("cancel", study, 1)),
        ("init --steps N", ("report", plain, 0, 1, "--step", 1)),
        ("init --steps N", ("stop", plain, 0)),
        ("with steps", ("plot", plain, "-o", "curves.png", "--kind", "curves")),
        ("start a study without --steps", ("init", "new.json", "--space", "space.toml", "--steps", 3)),
    ]:
        message = refuse(*words)
        assert expected in message and not PYTHON.search(message), message


def test_status(study, tmp_path):
    (status,) = objects(succeed("status", study, "--format", "json"))
    assert [status[key] for key in ("steps", "stopped", "spent", "remaining")] == [4, 1, 2.5, 3]
    text = succeed("status", study).stdout
    assert "5, 2.5 spent, 3 remaining" in text and "1 complete, 1 stopped, 0 failed" in text
    (other := tmp_path / "other").mkdir()
    (plain,) = objects(succeed("status", path := new_study(other), "--format", "json"))
    assert set(status) - set(plain) == {"steps", "stopped", "spent"}
    assert "stopped" not in succeed("status", path).stdout


@pytest.mark.parametrize("name", ["all.csv", "all.xlsx"])
def test_an_export_told_back_changes_nothing(study, name):
    before = study.read_bytes()
    succeed("export", study, "-o", name)
    for options in ([], ["--overwrite"]):
        said = succeed("tell", study, "--csv", name, *options).stderr
        assert said == "3 rows: 1 already recorded, 1 stopped, 1 without a value.\n"
    assert study.read_bytes() == before


def test_tables_show_where_a_trial_stopped(study):
    row, reason = rows(succeed("export", study))[1], "stopped at step 2 of 4, with 8.0"
    assert (row["value"], row["state"], row["reason"]) == ("", "stopped", reason)
    frame = cro.to_frame(optimizer := cro.Optimizer.load(study))
    assert math.isnan(frame.value[1]) and (frame.state[1], frame.reason[1]) == ("stopped", reason)
    assert cro.tell_table(optimizer, frame).counts["stopped"] == 1


@pytest.mark.parametrize("words", [(1, 0.5), ("--csv", "-")])
def test_a_value_completes_a_stopped_trial(study, words):
    assert "was stopped at step 2" in succeed("tell", study, *words, stdin="id,x,value\n1,2.123,0.5\n").stderr
    trial = trials(study)[1]
    assert (trial.state, trial.value, trial.params, trial.curve) == ("complete", 0.5, {"x": 2.123456789}, {1: 9, 2: 8})


def test_what_a_sheet_cannot_do_is_said(study):
    sheet = "id,x,value,state\n1,4,,stopped\n2,3,,stopped\n,2.123456789,7,\n"
    said = succeed("tell", study, "--csv", "-", stdin=sheet).stderr
    assert "keeps its settings" in said and "use the command 'stop'" in said and "stays stopped" in said
    assert [trial.state for trial in trials(study)] == ["complete", "stopped", "pending", "complete"]


def test_change_keeps_steps_and_curves(study, tmp_path):
    before = trials(study)
    (tmp_path / "space.toml").write_text('[x]\ntype="float"\nlow=0\nhigh=2\n[y]\ntype="int"\nlow=0\nhigh=9')
    assert "1 stopped trial" in succeed("change", study, "--space", "space.toml").stderr
    assert (trials(study), cro.Optimizer.load(study).steps) == (before, 4)
    assert set(objects(succeed("ask", study))[0]["params"]) == {"x", "y"}


def test_pictures(study, tmp_path):
    optimizer = cro.Optimizer.load(study)
    optimizer.report(2, 6, step=1)
    optimizer.report(2, math.inf, step=2)
    drawn = marks(cro.plot.curves(optimizer, figure=Figure()).axes[0])
    assert drawn["best"] == drawn["complete"][:-1] == [[1, 4], [2, 3], [3, 2], [4, 1]]
    assert (drawn["stopped"][:-1], drawn["pending"][:-1]) == ([[1, 9], [2, 8]], [[1, 6]])
    assert marks(cro.plot.progress(optimizer, figure=Figure()).axes[0])["stopped"] == [[1, 0.975]]
    assert marks(cro.plot.parameters(optimizer, figure=Figure()).axes[0])["stopped"] == [[2.123456789, 0.975]]
    assert "step" in [axes.get_xlabel() for axes in cro.plot.overview(optimizer, figure=Figure()).axes]
    optimizer.tell(2, 5)
    assert cro.plot.effects(optimizer, figure=Figure()).axes
    empty = cro.plot.curves(cro.Optimizer([(0, 1)], steps=3), figure=Figure())
    assert empty.axes[0].texts[0].get_text() == "no results yet"
    succeed("plot", study, "-o", "curves.png", "--kind", "curves")
    assert (tmp_path / "curves.png").read_bytes().startswith(b"\x89PNG")
