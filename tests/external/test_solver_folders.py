"""Each trial's folder, and what may and may not happen to files."""

import json
import os
import subprocess
import sys
from pathlib import Path

import pytest
from cli_support import (
    COMMAND,
    in_background,
    invoke,
    limited,
    needs_limits,
    refuse,
    succeed,
    trials,
    wait_until,
    windows_lacks,
)
from solver_support import WORKDIR, files_in, in_scratch_folder, only_trial, solver, study_here  # noqa: F401

import cro_asktell as cro

needs_links = windows_lacks("symbolic links for ordinary users")


def test_each_trial_has_its_own_folder_with_its_output():
    program = solver(
        r"os.write(1, b'\xff\0 log\r\n' + args[0].encode()); os.write(2, b'careful\0')",
        "Path('mesh').write_text(os.environ['PWD'])",
    )
    succeed("run", study := study_here(budget=3), "--workers", 2, "--workdir", "runs/case {id:03d}", *program)
    assert len(trials(study)) == 3
    for trial in trials(study):
        folder = Path(f"runs/case 00{trial.id}")
        assert trial.value == trial.params["x"]
        assert (folder / "stdout.txt").read_bytes() == b"\xff\0 log\r\n" + repr(trial.value).encode()
        assert (folder / "stderr.txt").read_bytes() == b"careful\0"
        assert folder.samefile((folder / "mesh").read_text())


def test_the_folder_may_be_under_the_home_folder(monkeypatch):
    for name in ("HOME", "USERPROFILE"):
        monkeypatch.setenv(name, os.path.abspath("home"))
    only_trial("--workdir", "~/runs/{id}", *solver("print(1)"))
    assert Path("home/runs/0/stdout.txt").read_text() == "1\n"


def executable(path, body):
    Path(path).parent.mkdir(exist_ok=True)
    Path(path).write_text(f"@echo {body}\n" if os.name == "nt" else f"#!/bin/sh\necho {body}\n")
    Path(path).chmod(0o755)
    return os.path.join(os.curdir, path)


@pytest.mark.parametrize("how", ["path", "search path", "choice", pytest.param("launcher", marks=windows_lacks("env"))])
def test_a_program_with_a_relative_path_is_found(how, monkeypatch):
    path = executable(os.path.join("bin", "solve.bat"), "7")
    monkeypatch.setenv(
        "PATH", os.pathsep.join(["bin", os.environ["PATH"]]) if how == "search path" else os.environ["PATH"]
    )
    words = {"path": [path], "search path": ["solve.bat"], "choice": ["{x}"], "launcher": ["env", "A=1", path]}[how]
    assert only_trial(*WORKDIR, "--", *words, space={"x": cro.Choice([path])}).value == 7


def test_other_files_in_the_arguments_stay_relative_and_get_a_warning():
    Path("out.py").write_text("mine")
    program = solver("Path(args[0]).write_text('new'); print(1)", args=["out.py", "{x}"])
    assert (
        "if it is to read the out.py here, give the full path"
        in succeed("run", study_here(), *WORKDIR, *program).stderr
    )
    assert (Path("out.py").read_text(), Path("runs/0/out.py").read_text()) == ("mine", "new")


def test_a_script_that_is_a_template_runs_filled_in():
    Path("job.py").write_text("print({x})")
    trial = only_trial(*WORKDIR, "--template", "job.py=job.py", "--", sys.executable, "job.py")
    assert trial.value == trial.params["x"]


def test_an_executable_template_can_be_the_program():
    executable("source.bat", "{x}")
    trial = only_trial(*WORKDIR, "--template", "source.bat=job.bat", "--", os.path.join(os.curdir, "job.bat"))
    assert trial.value == trial.params["x"]


def test_files_that_are_in_the_way_are_kept_and_never_read():
    Path("deck").write_text("{x}")
    Path("runs/0").mkdir(parents=True)
    mine = {"result": "1", "result.1": "2", "stdout.txt": "3", "in": "4", "notes": "5"}
    for name, text in mine.items():
        Path("runs/0", name).write_text(text)
    trial = only_trial(*WORKDIR, "--template", "deck=in", "--result-file", "result", *solver("print(6)"))
    assert trial.reason.startswith(f"the program did not write {Path('runs/0/result')}")
    kept = {"result.2": "1", "result.1": "2", "stdout.txt.1": "3", "in.1": "4", "notes": "5"}
    assert {name: Path("runs/0", name).read_text() for name in kept} == kept


@pytest.mark.slow
def test_a_resumed_trial_does_not_read_the_result_of_the_killed_attempt():
    program = solver("if attempt() == 1: Path('result').write_text('1'); time.sleep(600)")
    words = ["run", study := study_here(), *WORKDIR, "--result-file", "result", *program]
    with in_background(*words):
        wait_until(lambda: Path("runs/0/result").exists() and Path("runs/0/result").read_text())
    succeed(*words)
    assert "did not write" in trials(study)[0].reason
    assert Path("runs/0/result.1").read_text() == "1"


def test_files_can_do_without_a_folder_if_they_have_the_id():
    Path("deck").write_text("{x}")
    program = solver("Path(args[1]).write_text(Path(args[0]).read_text())", args=["in/{id}", "{id}.out"])
    trial = only_trial("--template", "deck=in/{id}", "--result-file", "{id}.out", *program)
    assert trial.value == trial.params["x"]


def test_another_study_s_folder_is_left_alone():
    succeed("run", study_here(), *WORKDIR, *(program := solver("print(attempt())")))
    before = files_in("runs")
    os.remove("study.json")
    study = study_here()
    assert "holds the files of another study" in invoke("run", study, *WORKDIR, *program).stderr
    assert files_in("runs") == before
    succeed("run", study, "--workdir", "second/{id}", *program)
    assert [trial.value for trial in trials(study)] == [1]


def test_two_trials_whose_names_come_out_alike_do_not_share_a_folder():
    study, words = study_here({"x": cro.Choice(["a1", "a"])}), ["--workdir", "{x}{id}", *solver("print(1)")]
    succeed("enqueue", study, "--set", "x=a1")
    succeed("run", study, *words)
    with cro.open_study(study) as optimizer:
        optimizer.budget = 2
        for _ in range(9):
            optimizer.cancel(optimizer.ask())
    assert "a10 holds the files of another trial" in invoke("run", study, *words).stderr


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        (["--workdir", "runs"], "--workdir needs {id}"),
        (["--workdir", "runs/{x}"], "--workdir needs {id}"),
        (["--workdir", "runs/{id}/.."], "must not have .. after"),
        (["--workdir", "runs/{idd}"], "names no parameter"),
        (["--template", "deck=in"], "--template needs --workdir"),
        (["--result-file", "out"], "--result-file needs --workdir"),
        ([*WORKDIR, "--template", "deck"], "SOURCE=NAME"),
        ([*WORKDIR, "--template", "deck="], "the name of a file"),
        ([*WORKDIR, "--template", "absent=in"], "absent"),
        ([*WORKDIR, "--template", ".=in"], "is not a file"),
        ([*WORKDIR, "--template", "deck=../in"], "inside the trial's folder"),
        ([*WORKDIR, "--result-file", "/out"], "inside the trial's folder"),
        ([*WORKDIR, "--template", "deck=in", "--template", "deck=./IN"], "two of a trial's files"),
        ([*WORKDIR, "--template", "deck=in", "--result-file", "in"], "two of a trial's files"),
        ([*WORKDIR, "--template", "deck=stdout.txt"], "two of a trial's files"),
    ],
)
def test_bad_names_are_refused_before_anything_runs(words, cause):
    Path("deck").write_text("{x}")
    assert cause in refuse("run", study_here(), *words, *solver("print(1)"))
    assert not Path("runs").exists()


UNSAFE = ["..", ".", "", "../up", "/root", "a/b", "a\\b", "C:", "C:x", "NUL", "com1.txt", "dot.", "a\nb", "a" * 300]


@pytest.mark.parametrize("value", UNSAFE, ids=range(len(UNSAFE)))
@pytest.mark.parametrize(
    "words",
    [["--workdir", "runs/{x}/{id}"], [*WORKDIR, "--template", "deck={x}"], [*WORKDIR, "--result-file", "{x}/out"]],
    ids=["folder", "template", "result"],
)
def test_a_value_cannot_lead_out_of_its_place(words, value):
    Path("deck").write_text("{x}")
    assert "is not safe" in refuse("run", study_here({"x": cro.Choice(["fine", value])}), *words, *solver("print(1)"))
    assert not Path("runs").exists()


def test_values_that_are_unsafe_only_together_stop_the_run():
    optimizer = cro.Optimizer({"x": cro.Choice(["a", "N"]), "y": cro.Choice(["b", "UL"])}, budget=1)
    optimizer.enqueue({"x": "N", "y": "UL"})
    optimizer.save("study.json")
    assert "is not safe" in invoke("run", "study.json", "--workdir", "runs/{x}{y}/{id}", *solver("print(1)")).stderr
    assert not Path("runs").exists()


def test_an_absent_parameter_may_not_be_a_whole_name():
    space = {"on": cro.Choice([False, True]), "x": cro.Int(1, 2, when={"on": [True]})}
    study, program = study_here(space, 3), solver("print(1)")
    assert "is not safe" in refuse("run", study, "--workdir", "{x}/{id}", *program)
    succeed("run", study, "--workdir", "runs/{id}-{on}{x}", *program)
    assert sorted(name[2:] for name in os.listdir("runs")) == ["false", "true1", "true2"]


@needs_links
@pytest.mark.parametrize(
    ("link", "words"),
    [
        ("runs/steel", ["--workdir", "runs/{x}/{id}"]),
        ("runs/0", WORKDIR),
        ("runs/0/steel", [*WORKDIR, "--template", "deck={x}/mine"]),
        ("runs/0/steel", [*WORKDIR, "--result-file", "{x}/mine"]),
    ],
)
def test_a_link_cannot_lead_out_either(link, words):
    Path("deck").write_text("{x}")
    Path("elsewhere").mkdir()
    Path("elsewhere/mine").write_text("1")
    Path(link).parent.mkdir(parents=True)
    Path(link).symlink_to(Path("elsewhere").absolute())
    assert (
        "behind a link" in invoke("run", study_here({"x": cro.Choice(["steel"])}), *words, *solver("print(1)")).stderr
    )
    assert files_in("elsewhere") == ["mine"]


@needs_links
def test_the_named_folder_may_be_a_link_and_a_linked_file_is_not_written_through():
    Path("deck").write_text("{x}")
    Path("scratch/0").mkdir(parents=True)
    Path("runs").symlink_to("scratch")
    Path("scratch/0/in").symlink_to(Path("deck").absolute())
    trial = only_trial(*WORKDIR, "--template", "deck=in", *solver("print(Path('in').read_text())"))
    assert (trial.value, Path("deck").read_text()) == (trial.params["x"], "{x}")


def test_a_value_stays_text_in_arguments_and_decks():
    text = '../a b; $(touch made) {x} {id:3d} %PATH% \\" & | \\1'
    Path("deck").write_text("<{x}>")
    program = solver("Path('got').write_text(json.dumps(args)); print(1)", args=["{x}", "-a={x:>60}"])
    only_trial(*WORKDIR, "--template", "deck=in", *program, space={"x": cro.Choice([text])})
    assert json.loads(Path("runs/0/got").read_text()) == [text, f"-a={text:>60}"]
    assert Path("runs/0/in").read_text() == f"<{text}>"


@pytest.mark.skipif(os.name != "nt", reason="only Windows has batch files")
@pytest.mark.parametrize("value", ["a&echo", "%PATH%", 'a" & "b'])
def test_a_batch_file_is_not_given_what_its_shell_would_act_on(value):
    study = study_here({"x": cro.Choice([value])})
    assert "as text" in refuse("run", study, "--", executable("solve.bat", "1"), "{x}")


@needs_limits
def test_a_log_that_cannot_be_written_loses_no_result():
    words = [*COMMAND, "run", study := study_here(), *WORKDIR, *solver("print('line\\n' * 100_000, 4)")]
    done = subprocess.run(words, capture_output=True, text=True, **limited("RLIMIT_FSIZE", 100_000))
    assert "stdout.txt is not complete" in done.stderr
    assert trials(study)[0].value == 4
