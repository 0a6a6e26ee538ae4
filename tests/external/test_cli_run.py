import contextlib
import os
import signal
import subprocess
import sys

import pytest
from cli_support import (
    in_background,
    invoke,
    is_gone,
    needs_signals,
    new_study,
    objects,
    python,
    refuse,
    shell,
    succeed,
    trials,
    wait_until,
    windows_lacks,
)

import cro_asktell as cro
from cro_asktell.cli.template import Template
from cro_asktell.space import Space


@pytest.fixture(autouse=True)
def in_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def start():
    with contextlib.ExitStack() as stack:
        yield lambda *words, **options: stack.enter_context(in_background(*words, **options))


def read_numbers(path):
    return [int(word) for word in path.read_text().split()] if path.exists() else []


def test_run_spends_the_budget_and_prints_the_best(tmp_path):
    study = new_study(tmp_path, budget=6)
    result = succeed("run", study, "--workers", 3, *python("print('working', x, '', sep=os.linesep)"))
    assert [trial.value for trial in trials(study)] == [trial.params["x"] for trial in trials(study)]
    assert len(trials(study)) == result.stderr.count("trial ") == 6
    assert objects(result) == objects(succeed("best", study))
    assert "is spent" in succeed("run", study, *python("log('ran')")).stderr
    assert sorted(path.name for path in tmp_path.iterdir() if path.name != "study.json.lock") == ["study.json"]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("script", "value", "constraints", "reason"),
    [
        ("""print('{"value": {id}, "constraints": [-1, 2]}')""", 0, (-1, 2), None),
        (r"os.write(1, b'\377 50%\r\033[0m 1.5D-02\r\n')", 0.015, None, None),
        (
            "print(1); print('out of memory', file=sys.stderr); sys.exit(3)",
            None,
            None,
            "exited with status 3: out of memory",
        ),
        pytest.param("os.kill(os.getpid(), 9)", None, None, "signal 9", marks=needs_signals),
        ("print(1); print('done')", None, None, "'done', is not a result"),
        ("""print('{"loss": 1}')""", None, None, 'the keys "value" and "constraints"'),
        ("print(sys.stdin.read())", None, None, "printed no result"),
        ("print('nan')", None, None, "was nan"),
    ],
)
def test_what_a_program_prints(tmp_path, script, value, constraints, reason):
    succeed("run", study := new_study(tmp_path, budget=1), *python(script))
    (trial,) = trials(study)
    assert (trial.value, trial.constraints) == (value, constraints)
    assert trial.reason is None if reason is None else reason in trial.reason


def test_no_shell_sees_the_parameters(tmp_path):
    text = 'a b; touch made $(touch made) {x} * %PATH% \\" & |'
    study = new_study(tmp_path, {"x": cro.Choice([text])})
    assert "exhausted" in succeed("run", study, *python("log('got', x); print(1)")).stderr
    assert (tmp_path / "got").read_text() == f"{text}\n"
    assert not (tmp_path / "made").exists()


@pytest.mark.parametrize(
    ("given", "filled"),
    [
        (["--rate={a b}", "{on}", "out-{id}"], ["--rate=1e-05", "false", "out-7"]),
        (["--n", "{n}", "--n={n}", "n={n}", "-v"], ["-v"]),
        (["file", "{n}", "x{n}y"], ["file", "", "xy"]),
        (['{"a": {"b": {a b}}}', '{{"a": {a b}}}'], ['{"a": {"b": 1e-05}}', '{"a": 1e-05}']),
        (["{print $1}", "${HOME} {{on}}", "{{other}}", "{}"], ["{print $1}", "${HOME} {on}", "{other}", "{}"]),
    ],
)
def test_placeholders(given, filled):
    space = Space({"a b": (0, 1), "on": cro.Choice([True, False]), "n": cro.Int(1, 3, when={"on": [True]})})
    assert Template([sys.executable, *given], space).fill(7, {"a b": 1e-5, "on": False}) == [sys.executable, *filled]


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        (["--", "no-such-program", "{x}"], "was not found"),
        (["--", "study.json"], "not executable"),
        (["--", "echo {x}"], "only a choice"),
        (["--", sys.executable, "{xx}"], "{xx} names no parameter; did you mean 'x'?"),
        (["--", sys.executable, "{x:.2q}"], "has an unknown format"),
        ([sys.executable, "--x", "{x}"], "Put -- in front"),
        (["--", sys.executable, "absent.py", "{x}"], "the script 'absent.py' was not found"),
        (["--timeout", "nan", "--", sys.executable], "positive"),
        (["--workers", 0, "--", sys.executable], "--workers"),
    ],
)
def test_a_bad_command_spends_no_budget(tmp_path, words, cause):
    assert cause in refuse("run", new_study(tmp_path, budget=3), *words)


def test_a_run_needs_an_end(tmp_path):
    assert "no budget" in refuse("run", new_study(tmp_path), "--", sys.executable, "{x}")


@windows_lacks("#! line")
def test_a_script_that_cannot_start_spends_no_budget(tmp_path):
    (script := tmp_path / "script").write_text("#!/no/such/interpreter\n")
    script.chmod(0o755)
    study = new_study(tmp_path, budget=3)
    assert "#! line" in invoke("run", study, "--", script, "{x}").stderr
    assert {trial.state for trial in trials(study)} == {"pending"}
    script.write_text("#!/bin/sh\necho $1\n")
    succeed("run", study, "--", script, "{x}")
    assert [trial.state for trial in trials(study)] == ["complete"] * 3


@pytest.mark.slow
def test_a_program_is_ended_with_a_child_whose_parent_has_left(tmp_path):
    (tmp_path / "parent.py").write_text(
        "import subprocess, sys\nprint(subprocess.Popen([sys.executable, '-c', 'import time; time.sleep(600)']).pid)"
    )
    program = python(
        "if trial: print(0); sys.exit()",
        "subprocess.run([sys.executable, 'parent.py'], stdout=open('pids', 'w'))",
        """print('{"step": 1, "value": NaN}'); time.sleep(600)""",
    )
    succeed("run", study := new_study(tmp_path, steps=2, budget=1), *program)
    assert trials(study)[0].state == "stopped"
    (child,) = read_numbers(tmp_path / "pids")
    wait_until(lambda: is_gone(child))


@pytest.mark.slow
@needs_signals
def test_a_timeout_ends_the_children_too(tmp_path):
    script = "trap '' TERM; sleep 600 & echo $! >> pids; setsid sleep 600 & echo $! $$ >> pids; wait"
    succeed("run", study := new_study(tmp_path, budget=1), "--timeout", 2, *shell(script))
    assert "timed out after 2 s" in trials(study)[0].reason
    pids = read_numbers(tmp_path / "pids")
    assert len(pids) == 3
    wait_until(lambda: all(map(is_gone, pids)))


@pytest.mark.slow
@pytest.mark.parametrize("stop", [pytest.param("ctrl-c", marks=needs_signals), "kill"])
def test_a_stopped_run_carries_on_with_its_own_trials_only(tmp_path, start, stop):
    study = new_study(tmp_path, asked=[{"x": 1.0}], budget=6)
    script = python("if trial > 2: log('pid' + str(trial), os.getpid()); time.sleep(600)", "print(x)")
    first = start("run", study, "--workers", 2, *script, stderr=subprocess.PIPE)
    wait_until(lambda: read_numbers(tmp_path / "pid3") and read_numbers(tmp_path / "pid4"))
    logged = python("log('ids', trial); print(x)")

    succeed("run", study, *logged)
    assert read_numbers(tmp_path / "ids") == [5]

    first.send_signal(signal.SIGINT) if stop == "ctrl-c" else first.kill()
    assert b"Traceback" not in first.communicate()[1]
    assert first.returncode == (130 if stop == "ctrl-c" else 1 if os.name == "nt" else -9)
    wait_until(lambda: all(map(is_gone, read_numbers(tmp_path / "pid3") + read_numbers(tmp_path / "pid4"))))
    assert "1 trial handed out elsewhere" in succeed("run", study, *logged).stderr
    assert read_numbers(tmp_path / "ids") == [5, 3, 4]
    assert [trial.state for trial in trials(study)] == ["pending"] + ["complete"] * 5
    assert not list(tmp_path.glob("study.json.*.lock"))


@windows_lacks("pseudo-terminal that Python can open")
def test_results_told_during_a_run_stay_and_a_terminal_gets_the_bar(tmp_path, start):
    study = new_study(tmp_path, asked=[{"x": 1.0}], budget=3)
    screen, terminal = os.openpty()
    pytest.importorskip("termios").tcsetwinsize(terminal, (24, 100))
    run = start("run", study, *shell("touch started; until [ -e go ]; do sleep 0.05; done; echo 5"), stderr=terminal)
    wait_until((tmp_path / "started").exists)
    succeed("tell", study, 0, 10)
    succeed("tell", study, 1, 11)
    succeed("budget", study, 4)
    (tmp_path / "go").touch()
    assert run.wait() == 0
    assert [trial.value for trial in trials(study)] == [10, 11, 5, 5, 5]
    assert trials(study)[2].params == trials(study)[1].params
    shown = os.read(screen, 100_000)
    assert b"4/4" in shown
    assert b"best=5" in shown
    os.close(screen)
    os.close(terminal)
