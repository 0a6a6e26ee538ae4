"""Shared by the tests of the command line."""

import compileall
import contextlib
import csv
import io
import json
import os
import signal
import subprocess
import sys
import time
from pathlib import Path

import psutil
import pytest
from click.testing import CliRunner

import cro_asktell as cro
from cro_asktell.cli import main

# Where Python may not write bytecode itself, each of the many child processes would compile the package again.
compileall.compile_dir(Path(cro.__file__).parent, quiet=2)

COMMAND = [sys.executable, "-m", "cro_asktell"]


def windows_lacks(what):
    """The mark of a test that needs something which Windows does not have."""
    return pytest.mark.skipif(os.name == "nt", reason=f"Windows has no {what}")


needs_fork = windows_lacks("fork")
needs_signals = windows_lacks("signals that one process can send and another can handle")
needs_limits = windows_lacks("setrlimit")
needs_fifo = windows_lacks("named pipes among ordinary files")


def python(*lines):
    """The words for ``run`` to start a program. It has the parameter ``x`` as text, and the trial's id as ``trial``."""
    start = "import os, subprocess, sys, time; x, trial = sys.argv[1], int(sys.argv[2])"
    log = "def log(name, *words):\n    with open(name, 'a') as file: print(*words, file=file)"
    wait = "def wait_for(name):\n    while not os.path.exists(name): time.sleep(0.03)"
    return ["--", sys.executable, "-S", "-c", "\n".join([start, log, wait, *lines]), "{x}", "{id}"]


def shell(script):
    """The same for a POSIX shell, where it is signals that are tested. The script gets x as $1 and the id as $2."""
    return ["--", "sh", "-c", script, "sh", "{x}", "{id}"]


def invoke(*words, stdin=None):
    """In this process. An exception that would reach the user as a traceback fails the test."""
    return CliRunner().invoke(main, [str(word) for word in words], input=stdin, catch_exceptions=False)


def succeed(*words, **options):
    result = invoke(*words, **options)
    assert result.exit_code == 0, result.stderr
    return result


def refuse(*words):
    """The message. The study, which is the second word, must be as it was."""
    study = Path(words[1])
    before = study.read_bytes() if study.is_file() else None
    result = invoke(*words)
    assert result.exit_code != 0
    assert result.stdout == ""
    assert result.stderr.count("Error:") == 1
    assert (study.read_bytes() if study.is_file() else None) == before
    return result.stderr


def new_study(folder, space=None, asked=(), *, seed=0, **settings):
    """``asked`` lists the points of its first, pending trials."""
    optimizer = cro.Optimizer(space or {"x": cro.Float(-5, 5)}, seed=seed, **settings)
    for params in asked:
        optimizer.enqueue(params)
        optimizer.ask()
    optimizer.save(folder / "study.json")
    return folder / "study.json"


def trials(study):
    return list(cro.Optimizer.load(study).trials)


def objects(result):
    return [json.loads(line) for line in result.stdout.splitlines()]


def rows(result):
    return list(csv.DictReader(io.StringIO(result.stdout)))


def wait_until(condition):
    deadline = time.monotonic() + 90
    while not condition():
        assert time.monotonic() < deadline, "gave up waiting"
        time.sleep(0.03)


def is_gone(pid):
    if os.name == "nt":  # which has no zombies
        return not psutil.pid_exists(pid)
    try:
        return psutil.Process(pid).status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


def restore_ctrl_c():
    """For a child process: a test run that was started in the background passes on SIGINT as ignored."""
    signal.signal(signal.SIGINT, signal.SIG_DFL)


# The options of Popen for a child that a test interrupts.
INTERRUPTIBLE = {} if os.name == "nt" else {"preexec_fn": restore_ctrl_c}


@contextlib.contextmanager
def in_background(*words, **options):
    """A command in a process of its own, which is killed when the block ends."""
    process = subprocess.Popen([*COMMAND, *map(str, words)], **INTERRUPTIBLE, **options)
    try:
        yield process
    finally:
        process.kill()
        process.wait()


def limited(name, size):
    """The options of Popen for a child with a limit on a resource, such as ``RLIMIT_FSIZE``."""
    import resource

    return {"preexec_fn": lambda: resource.setrlimit(getattr(resource, name), (size, size))}


def tell_sheet(study, content, *options):
    return succeed("tell", study, "--csv", "-", *options, stdin=content).stderr


def refuse_sheet(study, content, *options):
    (path := study.with_name("sheet.csv")).write_text(content, encoding="utf-8")
    return refuse("tell", study, "--csv", path, *options)
