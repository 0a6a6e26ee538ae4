"""Shared by the tests that drive a solver, which is a small Python program."""

import sys
from pathlib import Path

import pytest
from cli_support import new_study, succeed, trials

WORKDIR = ["--workdir", "runs/{id}"]
_START = """import json, os, sys, time
from pathlib import Path
args = sys.argv[1:]
def attempt():
    with open('attempts', 'a') as file: print(time.time(), file=file)
    return len(Path('attempts').read_text().split())
"""


def solver(*lines, args=("{x}",)):
    """Writes the solver to this folder, and returns the words that start it. ``attempt()`` counts its starts."""
    Path("solver.py").write_text(_START + "\n".join(lines), encoding="utf-8")
    return ["--", sys.executable, "-S", "solver.py", *args]


def study_here(space=None, budget=1, **settings):
    return new_study(Path(), space, budget=budget, **settings)


def only_trial(*words, **settings):
    succeed("run", study := study_here(**settings), *words)
    (trial,) = trials(study)
    return trial


def files_in(folder):
    return sorted(path.relative_to(folder).as_posix() for path in Path(folder).rglob("*") if path.is_file())


@pytest.fixture(autouse=True)
def in_scratch_folder(tmp_path, monkeypatch):
    """It applies to the tests of each file that imports it."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("cro_asktell.cli.program.GRACE_SECONDS", 0)
