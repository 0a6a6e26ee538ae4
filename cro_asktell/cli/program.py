"""The ``run`` command's work: evaluating trials by starting the user's program, within the driver's loop."""

import contextlib
import math
import os
import signal
import subprocess
import sys
import threading
import time
from collections.abc import Collection, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any, NamedTuple

from ..driver.evaluation import Advice, Answer
from ..driver.interrupts import ENDING_SIGNALS
from ..driver.loop import BrokenRun, FailureStreak, Loop, OutOfRetries, Retries
from ..driver.progress import Progress
from ..driver.recording import SharedStudy, outcome_of
from ..driver.time_limit import TimeLimit
from ..driver.workers import ExecutorWorkers
from ..record import Goals, Trial
from ..space import Params
from ..space.precision import Roundings
from ..study.optimizer import Optimizer
from ..study.view import StudyView
from .logs import Log, Tail, read_log, with_last_words
from .messages import say, with_notes
from .program_output import InterimReader, read_result
from .result_patterns import Matches, ResultPatterns
from .template import Template
from .trial_files import TrialFiles

if sys.platform == "win32":
    from .job_objects import JobObjects as Reaper

    _START_ADVICE = "If it is a script, put its interpreter in front; a batch file needs its .bat or .cmd"
else:
    from .reaper import Reaper

    _START_ADVICE = "If it is a script, check its #! line"

# A scheduler may signal the program a moment before it signals us, and then the failure must not count.
GRACE_SECONDS = 1.0
# How often a program's interim results are looked at.
LISTEN_SECONDS = 0.05
# Signals that come from outside. A shell reports them as 128 and their number.
_KILLS = [getattr(signal, name) for name in ("SIGHUP", "SIGINT", "SIGKILL", "SIGTERM") if hasattr(signal, name)]


def _ending(status: int) -> str:
    if status > 0:
        return f"the program exited with status {status}"
    return f"the program was ended by signal {-status} ({signal.strsignal(-status)})"


class Setup(NamedTuple):
    """How the program is run, and where its result is. All of it has been checked against the study."""

    command: Template
    files: TrialFiles
    roundings: Roundings
    patterns: ResultPatterns | None
    timeout: float | None
    retry_on: Collection[int]
    retries: Retries


class Program:
    """The user's program as an objective function. Several threads may call ``evaluate`` at once."""

    def __init__(self, setup: Setup, goals: Goals, steps: int | None) -> None:
        self._setup, self._timeout, self._goals, self._steps = setup, setup.timeout, goals, steps
        # Into a pipe, Python would hold back its interim results until it ends.
        self._environment = None if steps is None else {"PYTHONUNBUFFERED": "1", **os.environ}
        self._lock = threading.Lock()
        self._closed = threading.Event()
        self._reaper = Reaper()
        self._running: set[int] = set()

    def evaluate(self, trial_id: int, params: Params, advice: Advice | None = None) -> Answer:
        files = self._setup.files.prepare(trial_id, params)
        command = self._setup.command.fill(trial_id, params, files.folder or "")
        interim = None if self._steps is None else InterimReader(self._goals, self._steps, advice)
        matches = Matches(self._setup.patterns, interim) if self._setup.patterns else None
        listeners = [each.hear for each in (interim, None if files.result else matches) if each is not None]
        start = time.perf_counter()
        with (
            contextlib.closing(Tail(*listeners, copy=files.output)) as output,
            contextlib.closing(Tail(copy=files.errors)) as errors,
        ):
            status = self._wait(self._start(command, files.folder, output, errors), interim)
        seconds = time.perf_counter() - start
        logs: list[Log] = [errors, output]
        if files.result is not None and os.path.isfile(files.result):
            logs.append(read_log(files.result, *([] if matches is None or status != 0 else [matches.hear])))
        answer = self._judge(status, logs, files.result, matches)
        if interim is not None:
            # The last step stands in only for a last line, not for a file or a pattern that the user has named.
            is_printed = status == 0 and files.result is None and matches is None
            answer = interim.answer(answer, output.last_line if is_printed else None)
        if answer.value is not None and (files.folder or files.result or matches):
            answer = self._explained_if_nan(answer, logs)
        if status and answer.reason is not None and answer.fault != "transient":
            self._closed.wait(GRACE_SECONDS)
        lost = tuple(f"{log.path} is not complete: {log.copy_error}" for log in (output, errors) if log.copy_error)
        return answer._replace(warnings=answer.warnings + lost).timed(seconds)

    def _judge(self, status: int | None, logs: list[Log], result_file: str | None, matches: Matches | None) -> Answer:
        """The answer that the exit status and the result give. ``status`` is ``None`` after a time-out.

        ``logs`` are standard error, standard output, and the result file if there is one.
        """
        if status is None:
            answer = Answer(reason=f"the program timed out after {self._timeout:g} s")
        elif status:
            answer = Answer(reason=_ending(status))
        elif result_file is not None and not os.path.isfile(result_file):
            answer = Answer(reason=f"the program did not write {result_file}")
        elif matches is not None:
            answer = matches.answer(result_file or "the output")
        else:
            text = logs[-1].last_line if result_file is None else logs[-1].whole_json or logs[-1].last_line
            answer = read_result(text, self._goals, result_file)
        if answer.reason is None:
            return answer
        answer = Answer(reason=with_last_words(answer.reason, logs), fault="unclear")
        if status in self._setup.retry_on:
            return answer._replace(fault="transient")
        return answer._replace(fault="kill") if status and (-status in _KILLS or status - 128 in _KILLS) else answer

    def _explained_if_nan(self, answer: Answer, logs: list[Log]) -> Answer:
        """A solver that diverges often ends well, with NaN as its result and the cause in its log."""
        failure = self._goals.failure(self._goals.read(answer.value))
        return answer if failure is None else answer._replace(value=None, reason=with_last_words(failure, logs))

    def _wait(self, process: subprocess.Popen[bytes], interim: InterimReader | None) -> int | None:
        """The exit status, or ``None`` after a time-out."""
        try:
            return process.wait(self._timeout) if interim is None else self._listen(process, interim)
        except subprocess.TimeoutExpired:
            return None
        finally:
            if process.poll() is None:
                self._reaper.end([process.pid])
                process.wait()
            with self._lock:
                self._running.discard(process.pid)
                self._reaper.release(process.pid)

    def _listen(self, process: subprocess.Popen[bytes], interim: InterimReader) -> int | None:
        """Waits for a program while reading its interim results, and ends it when the advice is to stop."""
        deadline = time.monotonic() + (self._timeout or math.inf)
        while process.poll() is None and time.monotonic() < deadline:
            if not interim.has_unread:
                with contextlib.suppress(subprocess.TimeoutExpired):
                    process.wait(LISTEN_SECONDS)
            elif interim.next_says_stop() and process.poll() is None:
                interim.cut_short = True
                self._reaper.end([process.pid])
                return process.wait()
        return process.poll()

    def _start(self, command: list[str], folder: str | None, output: Tail, errors: Tail) -> subprocess.Popen[bytes]:
        environment = self._environment
        if folder is not None:
            environment = {**(environment or os.environ), "PWD": os.path.abspath(folder)}
        with self._lock:
            if self._closed.is_set():
                raise InterruptedError("the run has stopped")
            try:
                process = self._reaper.start(
                    command,
                    stdin=subprocess.DEVNULL,
                    stdout=output.inlet,
                    stderr=errors.inlet,
                    cwd=folder,
                    env=environment,
                )
            except OSError as error:
                raise ValueError(f"cannot start {command[0]!r}: {error.strerror}. {_START_ADVICE}") from None
            self._running.add(process.pid)
            return process

    def close(self) -> None:
        """Ends the programs that still run."""
        with self._lock:
            self._closed.set()
            running = list(self._running)
        try:
            self._reaper.end(running)
        finally:
            with self._lock:
                for pid in running:
                    self._reaper.release(pid)
                self._reaper.close()


class _Threads(ExecutorWorkers):
    """The threads that each wait for one program."""

    def close(self) -> None:
        """Does nothing: ``Program.close`` ends the programs, and abandoning their channels would signal them twice."""


class _ResultLog(Progress):
    """The progress bar, and above it a line for each result once that is saved."""

    def __init__(self, study: SharedStudy, time_limit: TimeLimit | None) -> None:
        super().__init__(study.optimizer, None, time_limit)
        self._study = study
        self._unsaid: list[Trial] = []

    @property
    def is_shown(self) -> bool:
        return True

    def update(self, finished: Sequence[Trial]) -> None:
        self._unsaid += finished
        while self._unsaid and self._study.save_error is None:
            trial = self._unsaid.pop(0)
            with self._bar.external_write_mode(sys.stderr) if self._bar is not None else contextlib.nullcontext():
                say(f"trial {trial.id}: {outcome_of(trial)}")
        super().update(finished)


class _Ended(BaseException):
    """Raised when a signal ends the run. Its argument is the signal's number."""


@contextlib.contextmanager
def _orderly_end() -> Iterator[None]:
    """Lets a scheduler's signal end this process only once the results that are in have been saved."""

    def end(number: int, frame: Any) -> None:
        raise _Ended(number)

    in_main_thread = threading.current_thread() is threading.main_thread()
    fatal = [number for number in ENDING_SIGNALS if in_main_thread and signal.getsignal(number) == signal.SIG_DFL]
    for number in fatal:
        signal.signal(number, end)
    try:
        try:
            yield
        finally:
            for number in fatal:
                signal.signal(number, signal.SIG_DFL)
    except _Ended as ended:
        with contextlib.suppress(OSError):  # a terminal that has hung up
            say(with_notes("Ended by a signal; the same command carries on.", ended))
        signal.raise_signal(ended.args[0])


def run_program(
    optimizer: Optimizer, path: str, setup: Setup, workers: int, most_failures: int | None, time_limit: TimeLimit | None
) -> None:
    """Runs the program for trial after trial until the budget or the time is spent, and saves after each result."""
    study = SharedStudy(optimizer, path, adopt_unowned=False, always_save=True, roundings=setup.roundings)
    streak = FailureStreak(math.inf if most_failures == 0 else most_failures)
    try:
        with (
            _orderly_end(),
            ThreadPoolExecutor(workers) as threads,
            contextlib.closing(Program(setup, StudyView(optimizer).goals, optimizer.steps)) as program,
        ):
            log = _ResultLog(study, time_limit)
            pool = _Threads(threads, workers)
            Loop(study, pool, program.evaluate, log, streak, time_limit=time_limit, retries=setup.retries).run()
    except OutOfRetries as error:
        raise ValueError(f"{error}\nThe same command carries on. To wait for longer, raise --retries") from None
    except BrokenRun as error:
        raise ValueError(
            f"{error}\nMend the program and run again. If the points are to blame, let it print nan for them, "
            "or raise --max-failures"
        ) from None
