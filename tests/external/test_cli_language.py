"""Messages speak of commands and space files, not of Python, and they quote users' text as it is."""

import os
import re
import shlex
import threading
from pathlib import Path

import pytest
from cli_support import invoke, needs_fifo, new_study, python, refuse, succeed

import cro_asktell as cro

PYTHON = re.compile(
    r"\b(Float|Int|Choice|Levels|Normal|Objective|None|True|False|ACRO)\b|\w\(\)|\w="
    r"|\((str|int|float|list|dict|bool|date|time|NoneType)\)"
)
X = 'x = {type="float", low=0, high=1}\n'
Y = 'y = {type="float", low=0, high=1}\n'
FLAG = 'flag = {type="choice", values=[true, false]}\n'
SOLVENT = 'solvent = {type="choice", values=["water", "oil"]}\n'
GOALS = 'gain = {type="objective", direction="maximize"}\ncost = {type="objective", direction="minimize"}\n'


@pytest.fixture(autouse=True)
def in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("cro_asktell.cli.program.GRACE_SECONDS", 0)


def start(space, options=""):
    Path("space.toml").write_text(space)
    return invoke("init", "S", "--seed", 0, "--space", "space.toml", *options.split())


def assert_says(message, expected):
    assert expected in message and not PYTHON.search(message), message


BAD_TABLES = {
    'type="float", low=5, high=1': "'z': low (5.0) is above high (1.0)",
    'type="float", low=0, high=1, log=true': "raise low or drop log = true",
    'type="float", low=1, high=inf': 'use type = "normal" for an open range',
    'type="float", low=1, high=2, log=1': "log must be true or false, got 1\n",
    'type="float", low=true, high=2': "low must be a number, got true\n",
    'type="float", low=[1], high=2': "low must be a number, got [1]\n",
    'type="float", low=10:00:00, high=2': "low must be a number",
    'type="float", low=-1e308, high=1e308': 'too wide; use type = "normal"',
    'type="float", low=0, high=1e300, step=1e-300': "the step 1e-300 is too fine",
    'type="int", low=1, high=9, log=true, step=2': "'z': log needs step = 1;",
    'type="int", low=1.5, high=9': "low must be a whole number, got 1.5\n",
    'type="int", low=1, high=9, when="x"': """when must look like { kernel = ["poly"] }, got 'x'\n""",
    'type="int", low=1, high=9, when={x=[]}': "the list for 'x' in when is empty",
    'type="int", low=1, high=9, when={x=[1]}': "a condition needs a choice, levels, an int or a step",
    'type="int", low=1, high=9, when={solvent=[true]}': "solvent = true, a value that 'solvent' never takes",
    'type="choice", values="ab"': "values must be a list, got 'ab'\n",
    'type="choice", values=[true, true]': "'z': true is listed twice",
    'type="levels", values=[0, 1], log=true': "'z': log needs numbers above zero",
    'type="levels", values=[1, 1.0]': "'z': 1.0 is listed twice",
    'type="levels", values=[]': "'z': values is empty",
    'type="normal", mean=0, sigma=1, low=3': "outside the range from 3.0 to infinity;",
    'type="normal", mean=5, sigma=1, high=3': "outside the range from minus infinity to 3.0;",
    'type="objective", low=3, high=1': "'z': low (3.0) is above high (1.0)",
    'type="objective", target=true': "target must be a number, got true\n",
}


@pytest.mark.parametrize("table", BAD_TABLES)
def test_a_bad_space_file(table):
    Path("space.toml").write_text(f"{X}{SOLVENT}z = {{{table}}}\n")
    assert_says(refuse("init", "S", "--space", "space.toml"), BAD_TABLES[table])


@pytest.mark.parametrize(
    ("space", "options", "expected"),
    [
        (f"rules = [\"solvent < 'oil'\"]\n{SOLVENT}", "", 'or give it type = "levels"'),
        (X + GOALS, "--maximize", "--maximize cannot be combined with objectives"),
        (X + GOALS, "--steps 3", "or start a study without --steps,"),
        (X, "--algorithm acro", "this algorithm paces itself by the number of evaluations; give --budget"),
    ],
)
def test_a_study_that_cannot_start(space, options, expected):
    result = start(space, options)
    assert result.exit_code == 1 and not Path("S").exists()
    assert expected in result.stderr and not PYTHON.search(result.stderr.replace("==, !=", ""))


@pytest.mark.parametrize(
    ("space", "options", "commands", "expected"),
    [
        (X, "", "cancel S 7", "there is no trial 7: nothing was asked yet\n"),
        (X, "", "ask S; report S 0 1 --step 1", "'init --steps N' starts one"),
        (X, "", "ask S; tell S 0 1; cancel S 0", "pass --overwrite to withdraw it"),
        (X, "", "ask S; tell S 0 1; fail S 0", "tell it 'failed' with --overwrite"),
        (X + GOALS, "", "ask S; tell S 0 gain=7 cost=2; fail S 0", "with the value gain = 7.0, cost = 2.0;"),
        (X, "--steps 2", "ask S; stop S 0", "'cancel' it, or 'fail' it"),
        (X, "--steps 2", "ask S; report S 0 1 --step 3", "Error: --step must be at most"),
        (X, "--steps 2", "ask S; report S 0 1 --step 2; stop S 0", "'tell' it its result"),
        (FLAG, "", "ask S -n 2; ask S", "every one of its points is finished or pending\n"),
        (
            f'rules = ["x <= 0.5"]\n{X}{FLAG}',
            "",
            "ask S --set x=0.75 --set flag=true",
            "no point with x = 0.75, flag = true keeps the rule",
        ),
        (
            f'rules = ["x * y >= 0.5"]\n{X}{Y}{FLAG}',
            "",
            "ask S --set y=0.25 --set flag=true",
            "found no point with y = 0.25, flag = true that keeps the rule",
        ),
    ],
)
def test_a_command_that_is_refused(space, options, commands, expected):
    assert start(space, options).exit_code == 0
    *earlier, last = map(shlex.split, commands.split(";"))
    for words in earlier:
        succeed(*words)
    assert_says(refuse(*last), expected)


def test_a_pool_that_fits_the_new_space_nowhere():
    Path("pool.csv").write_text("x,solvent\n0.5,water\n")
    assert start(X + SOLVENT, "--pool pool.csv").exit_code == 0
    Path("space.toml").write_text(X + SOLVENT.replace("water", "gin"))
    message = refuse("change", "S", "--space", "space.toml")
    for expected in ("no candidate of the pool fits:", "add the choice with 'change'", "--pool or --no-pool"):
        assert_says(message, expected)


@pytest.mark.parametrize(
    ("dimension", "settings"),
    [
        (cro.Float(0, 1), {"feasible": lambda params: True}),
        (cro.Float(0, 1), {"algorithm": cro.RCCRO(neighbour=lambda point, steps, rng: point)}),
        (cro.Choice([object(), object()]), {}),
    ],
)
def test_a_study_that_only_python_can_open(dimension, settings):
    cro.Optimizer({"x": dimension}, **settings).save("S")
    assert_says(refuse("ask", "S"), ". The command line cannot do that: use this study from Python\n")


@needs_fifo
def test_a_study_that_is_replaced_during_a_command():
    def replace_the_study():
        with open("pipe", "w") as pipe:  # opens once the command has loaded the study, and reads its space
            os.replace("other", "S")
            pipe.write(X)

    start(X)
    cro.Optimizer({"y": cro.Float(0, 1)}).save("other")
    os.mkfifo("pipe")
    threading.Thread(target=replace_the_study, daemon=True).start()
    assert_says(invoke("change", "S", "--space", "pipe").stderr, "would lose what it holds. Give the command again\n")


def run_printing(line):
    Path("line").write_text(f"{line}\n")
    return invoke("run", "S", "--max-failures", 1, *python("print(open('line').read())")).stderr


@pytest.mark.parametrize(
    ("line", "expected"),
    [
        ('{"gain": 1}', "is not a result: it lacks 'cost'"),
        ('{"gain": 1, "cots": 2}', "is not a result: it names 'cots'"),
        ("[1]", "is not a result: it must hold 2 numbers"),
        ('{"gain": "1", "cost": 2}', "for 'gain' must be a number, got '1'\n"),
        ('{"gain": true, "cost": 2}', "for 'gain' must be a number, got true\n"),
        ('{"gain": null, "cost": null}', "has no objective that was measured"),
        ('{"gain": 1, "cost": 2, "constraints": "a"}', "when met; got 'a'\n"),
    ],
)
def test_a_program_that_prints_no_result(line, expected):
    start(X + GOALS, "--budget 3")
    assert_says(run_printing(line), expected)


def test_points_outside_the_space(tmp_path):
    study = new_study(tmp_path, {"x": cro.Int(0, 10, step=5)})
    messages = {
        "between the steps of 5": succeed("tell", study, "--csv", "-", stdin="x,value\n7,2\n").stderr,
        "outside its range of 0 to 10": succeed("tell", study, "--csv", "-", stdin="x,value\n20,0\n").stderr,
        "not in the space: 'x' is 20": succeed("best", study).stderr,
        "trial 1, not in the space": succeed("status", study).stdout.partition("best")[2].partition("\n")[0],
    }
    for expected, message in messages.items():
        assert_says(message, expected)


@pytest.mark.parametrize("text", ["log=True", "True or False", "pass overwrite=True", "got 1 (int)", "Float: x"])
def test_users_text_is_quoted_unchanged(text):
    assert f"{text!r} is listed twice" in start(f'c = {{type="choice", values=["{text}", "{text}"]}}').stderr
    start(f'rules = ["x <= 0.5"]\n{X}c = {{type="choice", values=["{text}", "b"]}}', "--budget 3")
    assert f"expected one of {text}, b" in refuse("ask", "S", "--set", "c=other")
    assert f"c = {text!r} keeps" in refuse("ask", "S", "--set", "x=1", "--set", f"c={text}")
    assert f"row 2, column 'x': {text!r}" in invoke("tell", "S", "--csv", "-", stdin=f"x,c,value\n{text},b,1\n").stderr
    # Once for the trial and once for the run, as the line and as its value.
    assert run_printing(f'{{"value": "{text}"}}').count(text) == 4
