"""Many processes on one study: ``python cli_stress.py SCENARIO STUDY``.

They are forked from this one, so that their time goes into the commands and not into imports. Each appends what the
commands print to ``log``, beside the study.
"""

import importlib
import os
import random
import signal
import sys
import time
import traceback
from pathlib import Path

from cli_support import objects, succeed

import cro_asktell as cro
from cro_asktell.cli import main

STUDY = sys.argv[2]
LOG = Path(STUDY).with_name("log")


def fork(work, *arguments):
    if pid := os.fork():
        return pid
    log = os.open(LOG, os.O_WRONLY | os.O_APPEND | os.O_CREAT)
    os.dup2(log, 1)
    os.dup2(log, 2)
    try:
        work(*arguments)
        os._exit(0)
    finally:
        traceback.print_exc()
        os._exit(1)


def crowd():
    def work(worker):
        os.read(gate, 1)
        for turn in range(3):
            (trial,) = objects(succeed("ask", STUDY))
            succeed("tell", STUDY, trial["id"], value := 10 * worker + turn)
            os.write(1, f"trial {trial['id']}: {value}\n".encode())

    gate, opener = os.pipe()
    workers = [fork(work, worker) for worker in range(16)]
    os.write(opener, b"!" * 16)
    assert [os.waitpid(pid, 0)[1] for pid in workers] == [0] * 16


def kill_at_random(work, rounds):
    """Each round waits for a first result, so that the kill lands among the writes however slow the machine is."""
    rng = random.Random(0)
    for _ in range(rounds):
        size, pid = LOG.stat().st_size, fork(work)
        while LOG.stat().st_size == size and not os.waitid(os.P_PID, pid, os.WEXITED | os.WNOHANG | os.WNOWAIT):
            time.sleep(0.001)
        time.sleep(rng.uniform(0, 0.03))
        os.kill(pid, signal.SIGKILL)
        os.waitpid(pid, 0)
        cro.Optimizer.load(STUDY)


def killed_tells():
    def work():
        for trial in cro.Optimizer.load(STUDY).pending:
            main(["tell", STUDY, str(trial.id), str(trial.id / 8)], standalone_mode=False)

    kill_at_random(work, 15)


def killed_runs():
    # A trial that was evaluated twice would get another value.
    kill_at_random(lambda: main(["run", STUDY, "--workers", "3", "--", "sh", "-c", "echo $$", "{x}"]), 8)


if __name__ == "__main__":
    cro.minimize(lambda x: x[0] ** 2, [(0, 1)], budget=12, seed=0)  # loads what the search needs
    for module in ("filelock", "cro_asktell.cli.program", "cro_asktell.sheets.telling"):
        importlib.import_module(module)
    LOG.touch()
    {"crowd": crowd, "tell": killed_tells, "run": killed_runs}[sys.argv[1]]()
