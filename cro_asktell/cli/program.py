"""Evaluating trials by running a program."""

import contextlib
import json
import os
import re
import signal
import subprocess
import sys
import tempfile
import threading
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import IO

from ..driver.jobs import SharedStudy
from ..driver.loop import Loop
from ..driver.objective import Answer, read_answer
from ..driver.progress import Progress
from ..driver.workers import ExecutorWorkers
from ..optimizer import Optimizer
from ..record import Trial
from ..sheets.wording import shortened
from ..space import Params
from . import reaper
from .messages import say
from .template import Template

# A result is looked for in this much of the output's end.
_TAIL_BYTES = 1_000_000
_COLOUR = re.compile(r"\x1b\[[0-9;?]*[A-Za-z]")
_FORTRAN_NUMBER = re.compile(r"[+-]?[0-9.]+[dD][+-]?[0-9]+")


def _last_line(output: IO[bytes]) -> str:
    output.seek(max(0, output.seek(0, os.SEEK_END) - _TAIL_BYTES))
    lines = _COLOUR.sub("", output.read().decode("utf-8-sig", "replace")).strip().splitlines()
    return lines[-1].strip() if lines else ""


def _answer(line: str) -> Answer:
    if not line:
        return Answer(reason="the program printed no result")
    try:
        if line.startswith("{"):
            return read_answer(json.loads(line))
        return Answer(float(line.lower().replace("d", "e") if _FORTRAN_NUMBER.fullmatch(line) else line))
    except (ValueError, TypeError, RecursionError) as error:
        why = shortened(str(error)) if line.startswith("{") else 'expected a number or {"value": ...}'
        return Answer(reason=f"the last line of output, {shortened(line)!r}, is not a result: {why}")


def _ending(status: int) -> str:
    if status > 0:
        return f"the program exited with status {status}"
    return f"the program was ended by signal {-status} ({signal.strsignal(-status)})"


class Program:
    def __init__(self, template: Template, timeout: float | None) -> None:
        self._template, self._timeout = template, timeout
        self._lock = threading.Lock()
        self._closed = False
        self._reaper = subprocess.Popen(
            [sys.executable, "-I", "-S", reaper.__file__],
            stdin=subprocess.PIPE,
            stdout=subprocess.DEVNULL,
            bufsize=0,
            start_new_session=True,
        )
        self._running: set[int] = set()

    def _report(self, signed_pid: int) -> None:
        if self._reaper.stdin is not None:
            with contextlib.suppress(OSError):  # without the reaper, the run can still do its work
                self._reaper.stdin.write(b"%+d\n" % signed_pid)

    def evaluate(self, trial_id: int, params: Params) -> Answer:
        command = self._template.fill(trial_id, params)
        # Files, since a pipe stays open for as long as any child of the program lives.
        with tempfile.TemporaryFile() as output, tempfile.TemporaryFile() as errors:
            process = self._start(command, output, errors)
            try:
                status = process.wait(self._timeout)
            except subprocess.TimeoutExpired:
                reaper.end_programs([process.pid])
                process.wait()
                return Answer(reason=f"the program timed out after {self._timeout:g} s")
            finally:
                with self._lock:
                    self._running.discard(process.pid)
                    self._report(-process.pid)
            answer = Answer(reason=_ending(status)) if status else _answer(_last_line(output))
            if answer.reason is not None and (last_words := _last_line(errors) or (status and _last_line(output))):
                return Answer(reason=f"{answer.reason}: {shortened(last_words)}")
            return answer

    def _start(self, command: list[str], output: IO[bytes], errors: IO[bytes]) -> subprocess.Popen[bytes]:
        with self._lock:
            if self._closed:
                raise InterruptedError("the run has stopped")
            try:
                # In a session of its own, Ctrl-C does not reach it and look like its failure.
                process = subprocess.Popen(
                    command, stdin=subprocess.DEVNULL, stdout=output, stderr=errors, start_new_session=True
                )
            except OSError as error:
                raise ValueError(
                    f"cannot start {command[0]!r}: {error.strerror}. If it is a script, check its #! line"
                ) from None
            self._running.add(process.pid)
            self._report(process.pid)
            return process

    def close(self) -> None:
        """Ends the programs that still run."""
        with self._lock:
            self._closed, running = True, list(self._running)
        try:
            reaper.end_programs(running)
        finally:
            with self._lock:
                for pid in running:
                    self._report(-pid)
                orders, self._reaper.stdin = self._reaper.stdin, None
            if orders is not None:
                orders.close()
            self._reaper.wait()


class _Log(Progress):
    """The bar, and above it a line for each result. The loop calls it once those results are saved."""

    def update(self, finished: Sequence[Trial]) -> None:
        for trial in finished:
            outcome = f"failed: {trial.reason}" if trial.value is None else repr(trial.value)
            with self._bar.external_write_mode(sys.stderr) if self._bar is not None else contextlib.nullcontext():
                say(f"trial {trial.id}: {outcome}")
        super().update(finished)


def run_program(optimizer: Optimizer, path: str, template: Template, workers: int, timeout: float | None) -> None:
    study = SharedStudy(optimizer, path, adopt_unowned=False, always_save=True)
    with ThreadPoolExecutor(workers) as threads, contextlib.closing(Program(template, timeout)) as program:
        Loop(study, ExecutorWorkers(threads, workers), program.evaluate, _Log(optimizer, None)).run()
