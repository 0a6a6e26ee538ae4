"""Results from files and logs, the reasons of failures, and retries."""

import os
import signal
import subprocess
import tracemalloc
from pathlib import Path

import pytest
from cli_support import in_background, invoke, needs_signals, refuse, succeed, trials
from solver_support import WORKDIR, in_scratch_folder, only_trial, solver, study_here  # noqa: F401

import cro_asktell as cro
from cro_asktell.cli import logs
from cro_asktell.driver.loop import Retries

IN_FILE = [*WORKDIR, "--result-file", "out"]
RETRY = [*WORKDIR, "--retry-on", 75, "--retry-wait", 0.01]
WING = {"lift": "maximize", "drag %": "minimize", "mass": cro.Objective()}


def patterns(*texts):
    return [word for text in texts for word in ("--result-pattern", text)]


def writing(content):
    return solver(f"Path('out').write_bytes({content!r}); print('done')")


@pytest.mark.parametrize(
    ("content", "expected"),
    [
        (b"heading\r\n  1.5D+03 \r\n\r\n", 1500),
        (b"\xef\xbb\xbf-0.15+103", -0.15e103),
        (b"1.5-103", 1.5e-103),
        ("2.5\r\n".encode("utf-16"), 2.5),
        (b'{\n  "value": 3,\n  "constraints": [\n -1\n ]\n}\n', 3),
        (b'{"value": 1}\n{"value": 2}\n', 2),
        (b"", "out is empty"),
        (b"********", "Fortran prints stars"),
        (b"1\n2021-123", "'2021-123', is not a result"),
    ],
    ids=repr,
)
def test_a_result_file(content, expected):
    trial = only_trial(*IN_FILE, *writing(content))
    assert expected in trial.reason if isinstance(expected, str) else trial.value == expected


@pytest.mark.parametrize(
    ("pattern", "content", "expected"),
    [
        (r"E *= *(\S+)", b"E = 9\n20 \xb0C: E = 1.5D+03\ntime 3 s", 1500),
        (r"^ E=(?P<value>\S+)$", b" E=1\r\n\x1b[1m E=2\x1b[0m\r\nE=3\r\n", 2),
        (r"ENERGY\n-+\n *(\S+)", b"ENERGY\r\n---\r\n 4.5\r\nTIME\r\n---\r\n 3", 4.5),
        (r"E=(.{8})", b"E=  1.25  2.50", 1.25),
        (r"E=(\S+)", b"E=1\nE=NaN", "the value was nan"),
        (r"E=(\S+)", b"E=1\nE=*****", "gives '*****' for value, but Fortran prints stars"),
        (r"E=(\S+)", b"E=undefined", "gives 'undefined' for value, but it is not a number"),
        (r"E=(\S+)", b"diverged", "matches the pattern for value"),
    ],
    ids=range(8),
)
@pytest.mark.parametrize("source", ["file", "output"])
def test_a_pattern(source, pattern, content, expected):
    words = [*IN_FILE, *writing(content)] if source == "file" else solver(f"os.write(1, {content!r})")
    trial = only_trial(*patterns(pattern), *words)
    assert expected in trial.reason if isinstance(expected, str) else trial.value == expected


def test_a_line_end_may_be_cut_in_two():
    log = logs.Log((heard := []).append)
    for chunk in (b"a\r", b"\nb\r", b"c\n", b"\n"):
        log.feed(chunk)
    assert heard == ["a", "b", "c", ""]


def test_the_end_of_the_output_is_found_however_it_is_cut(monkeypatch):
    monkeypatch.setattr(logs, "_CHUNK", 3)
    tail = logs.Tail(copy="copy")
    os.write(tail.inlet, b"a\0b\0")
    tail.close()
    assert Path("copy").read_bytes() == b"a\0b\0"


def test_patterns_pick_several_objectives_constraints_and_the_cost():
    picks = patterns(
        r"CL (?P<lift>\S+) CD (?P<drag__>\S+)",
        r"mass (?P<mass>\S+)",
        r"stress (?P<constraint_stress>\S+)",
        r"sag (?P<constraint2>\S+)",
        r"cpu (?P<cost>\S+)",
    )
    program = solver("print('sag -1', 'CL 1 CD 2', 'stress 0.5', 'CL 3 CD 4', 'cpu 60', sep='\\n', file=sys.stderr)")
    trial = only_trial(*WORKDIR, "--result-file", "stderr.txt", *picks, *program, objectives=WING)
    assert (trial.values, trial.constraints, trial.cost) == ({"lift": 3, "drag %": 4, "mass": None}, (0.5, -1), 60)


def test_a_missing_constraint_fails_the_trial_and_the_reason_keeps_the_rest():
    trial = only_trial(*patterns(r"E=(\S+)", r"S=(?P<constraint>\S+)"), *solver("print('E=2')"))
    assert trial.reason.startswith("no line of the output matches the pattern for constraint, with value = 2.0")


def test_a_result_does_not_count_if_the_program_fails():
    assert only_trial(*IN_FILE, *solver("Path('out').write_text('1'); sys.exit(2)")).state == "failed"


@pytest.mark.parametrize(
    ("words", "settings", "cause"),
    [
        (patterns("E=("), {}, "not a regular expression"),
        (patterns("E=.*"), {}, "a group such as (?P<value>"),
        (patterns("(.)(.)"), {}, "a group such as"),
        (patterns("(?P<lif>.)"), {"objectives": WING}, "did you mean 'lift'?"),
        (patterns("(?P<lift>.)"), {"objectives": WING}, "no --result-pattern picks 'drag %'"),
        (patterns("(?P<step>.)(?P<value>.)"), {}, "only in a study with steps"),
        (patterns("(?P<step>.)", "(.)"), {"steps": 3}, "that step's result too"),
        ([*IN_FILE, *patterns("(?P<step>.)(?P<value>.)")], {"steps": 3}, "standard output only"),
        (["--retry-on", 0], {}, "--retry-on"),
        (["--retries", 3], {}, "need --retry-on"),
        (["--retry-on", 3, "--retry-wait", "inf"], {}, "positive"),
    ],
)
def test_bad_options_are_refused(words, settings, cause):
    assert cause in refuse("run", study_here(**settings), *words, *solver("print(1)"))


STEPS = patterns(r"cycle (?P<step>\S+) (?P<value>\S+)", r"final (\S+)")


@pytest.mark.parametrize(
    ("lines", "state", "value", "curve", "reason"),
    [
        (["cycle no. drag", "cycle 0 9", "cycle 1 5D0", "cycle 2 4", "cycle 3 0"], "complete", 4, {1: 5, 2: 4}, None),
        (["cycle 1 5", "bye"], "complete", 5, {1: 5}, "ended early, at step 1 of 2"),
        (["cycle 1 5", "final 3"], "complete", 3, {1: 5}, None),
    ],
)
def test_a_pattern_picks_steps(lines, state, value, curve, reason):
    trial = only_trial(*STEPS, *solver(f"print(*{lines}, sep='\\n')"), steps=2)
    assert (trial.state, trial.value, trial.curve, trial.reason) == (state, value, curve, reason)


def test_a_solver_is_stopped_by_what_a_pattern_picks():
    study = study_here(steps=2)
    program = solver("if args[0] == '0': print('cycle 1 NaN'); time.sleep(600)", "print('final 1')", args=["{id}"])
    succeed("run", study, *STEPS, *program)
    assert trials(study)[0].state == "stopped"


@pytest.mark.parametrize(("last", "value"), [("Path('out').write_text('3')", 3), ("", None)])
def test_steps_are_printed_and_the_result_is_in_a_file(last, value):
    trial = only_trial(*IN_FILE, *solver("""print('{"step": 2, "value": 5}')""", last), steps=2)
    assert (trial.value, trial.curve) == (value, {2: 5})


@pytest.mark.slow
def test_a_flood_of_steps_does_not_pile_up_in_memory(monkeypatch):
    monkeypatch.setattr("cro_asktell.cli.program.LISTEN_SECONDS", 600)  # as when the advice is slow
    program = solver("for _ in range(10_000): print(json.dumps({'step': 1, 'value': 5, 'log': 'a' * 10_000}))")
    succeed("run", study_here(steps=1), *program[:3], "-c", "print(1)")  # imports what is needed
    succeed("budget", "study.json", 2)
    tracemalloc.start()
    try:
        succeed("run", "study.json", *program)
        assert tracemalloc.get_traced_memory()[1] < 20e6
    finally:
        tracemalloc.stop()
    assert trials("study.json")[1].value == 5


def test_a_reason_shows_the_lines_above_the_last_and_where_the_rest_is():
    program = solver(
        "print(*range(100), ' negative   volume in cell 812', '======', sep='\\n')",
        "print('mesh is too coarse', 'STOP 3', *['#1  0x7f3a in ???'] * 9, sep='\\n', file=sys.stderr); sys.exit(3)",
    )
    assert only_trial(*WORKDIR, *program).reason == (
        "the program exited with status 3: mesh is too coarse | STOP 3; "
        "standard output ends: 97 | 98 | 99 | negative volume in cell 812 "
        f"(see {Path('runs/0/stderr.txt')} and {Path('runs/0/stdout.txt')})"
    )


def test_a_diverged_solver_s_reason_quotes_its_log_and_does_not_end_the_run():
    program = solver("print('residual grows', 'E=NaN', sep='\\n')")
    trial = only_trial(*WORKDIR, *patterns(r"E=(\S+)"), "--max-failures", 1, *program)
    assert trial.reason == f"the value was nan: residual grows | E=NaN (see {Path('runs/0/stdout.txt')})"


def test_a_reason_finds_an_error_above_the_timings_and_stays_short():
    program = solver("print('*** ERROR: singular\\a', *['timing' * 1000] * 50, sep='\\n'); sys.exit(1)")
    reason = only_trial(*program).reason
    assert "status 1: *** ERROR: singular | ... | timing" in reason and len(reason) < 1000
    assert reason.endswith("(--workdir would keep all the output)")


@pytest.mark.slow
def test_a_reason_quotes_the_result_file_even_after_a_timeout():
    program = solver("Path('out').write_text('cutting the time step'); time.sleep(600)")
    reason, path = only_trial(*IN_FILE, "--timeout", 4, *program).reason, Path("runs/0/out")
    assert reason == f"the program timed out after 4 s; {path} ends: cutting the time step (see {path})"


def attempts(trial_id=0):
    path = Path(f"runs/{trial_id}/attempts")
    return list(map(float, path.read_text().split())) if path.exists() else []


@pytest.mark.slow
def test_a_trial_waits_and_runs_again_for_no_budget():
    program = solver("if (count := attempt()) < 3: print('no licence'); sys.exit(74 + count)", "print(args[0])")
    words = [*WORKDIR, "--retry-on", 75, "--retry-on", 76, "--max-failures", 1, *program]
    said = succeed("run", study := study_here(), *words).stderr
    (trial,), (first, second, third) = trials(study), attempts()
    assert trial.value == trial.params["x"]
    assert second - first >= 1 and third - second >= 2
    assert trial.cost < (trial.ended_at - trial.asked_at).total_seconds() - 3
    assert "trial 0 waits 2 s for retry 2 of 6: the program exited with status 76: no licence" in said
    assert Path("runs/0/stdout.txt.2").read_text() == "no licence\n"


def test_the_waits_double_up_to_ten_minutes():
    assert [Retries(9999, 1).wait_before(retry) for retry in (1, 2, 10, 11, 9999)] == [1, 2, 512, 600, 600]
    assert Retries(2, 3600).wait_before(2) == 3600


def test_a_retry_does_not_read_the_earlier_result_and_other_codes_fail():
    program = solver("if attempt() == 1: Path('out').write_text('1'); sys.exit(75 + int(args[0]))", args=["{id}"])
    succeed("run", study := study_here(budget=2), *RETRY, "--result-file", "out", *program)
    assert "did not write" in trials(study)[0].reason and "status 76" in trials(study)[1].reason
    assert (len(attempts(0)), len(attempts(1)), Path("runs/0/out.1").read_text()) == (2, 1, "1")


def test_a_retry_starts_its_curve_anew():
    program = solver("print('cycle', 3 - (count := attempt()), count); sys.exit(75 * (count == 1))")
    trial = only_trial(*RETRY, *STEPS, *program, steps=3)
    assert (trial.value, trial.curve) == (2, {1: 2})


@pytest.mark.parametrize("workers", [1, 3])
def test_retries_are_bounded_and_lose_nothing(workers):
    succeed("enqueue", study := study_here(budget=2), "--set", "x=1.5")
    result = invoke("run", study, *RETRY, "--retries", 2, "--workers", workers, *solver("attempt(); sys.exit(75)"))
    assert result.exit_code == 1 and "has no retry left" in result.stderr
    assert [len(attempts(trial.id)) for trial in trials(study)] == [3] * min(workers, 2)
    assert all(trial.state == "cancelled" and "status 75" in trial.reason for trial in trials(study))
    assert cro.Optimizer.load(study).spent == 0
    succeed("run", study, *RETRY, *solver("print(args[0])"))
    assert trials(study)[-2].value == 1.5


@pytest.mark.slow
def test_a_run_with_too_few_licences_goes_on_with_fewer_workers():
    program = solver(
        "if args[0] == '1': sys.exit(75)",
        "for _ in range(2000): Path('../../go').exists() or time.sleep(0.03)",
        "print(1)",
        args=["{id}", "{x}"],
    )
    words = ["run", study := study_here(budget=3), *RETRY, "--retries", 1, "--workers", 2, *program]
    with in_background(*words, stderr=subprocess.PIPE, text=True) as run:
        assert any("goes on with fewer workers (1)" in line for line in run.stderr)
        Path("go").touch()
        assert run.wait() == 0
    assert [trial.state for trial in trials(study)] == ["complete", "cancelled", "complete", "complete"]
    assert trials(study)[3].asked_at >= trials(study)[2].ended_at


@pytest.mark.slow
@pytest.mark.parametrize("stop", [pytest.param("ctrl-c", marks=needs_signals), "kill"])
def test_a_run_can_be_stopped_while_a_trial_waits(stop):
    program = solver("sys.exit(75) if attempt() == 1 else print(1)")
    words = ["run", study := study_here(), *RETRY, "--retry-wait", 3600, *program]
    with in_background(*words, stderr=subprocess.PIPE, text=True) as run:
        assert "waits 3600 s" in run.stderr.readline()
        if stop == "ctrl-c":
            run.send_signal(signal.SIGINT)
            assert "Traceback" not in run.communicate(timeout=60)[1] and run.returncode == 130
    assert [trial.state for trial in trials(study)] == ["pending"]
    succeed(*words)
    assert [trial.value for trial in trials(study)] == [1]


@pytest.mark.slow
def test_a_time_limit_ends_a_wait():
    trial = only_trial(*RETRY, "--retry-wait", 3600, "--time-limit", 3, *solver("attempt(); sys.exit(75)"))
    assert (trial.state, len(attempts())) == ("cancelled", 1)
