"""The loop that keeps every worker busy until the budget or the time is spent, or the run turns out to be broken."""

import contextlib
import math
import time
import warnings
from collections.abc import Callable
from concurrent.futures import FIRST_COMPLETED, Future, wait
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from ..common.errors import SpaceExhausted
from ..record import Trial
from ..study.optimizer import Optimizer, advice_for
from .channels import Channel
from .evaluation import Answer, Evaluate
from .progress import Progress
from .recording import InMemoryStudy, Job
from .time_limit import TimeLimit
from .workers import Workers

# Failures in a row that end a run: before its first result, and later.
STREAK_AT_THE_START, STREAK_LATER = 5, 10
# Where failures are common, a streak must be this many times the longest that did end.
RECORD_FACTOR = 3
# So many failures, and nothing else, mark a run as broken even if its budget ends first.
FEWEST_FAILURES = 3
Callback: TypeAlias = Callable[[Optimizer, Trial], Any]
# A second death on one trial points at the trial, not at the machine.
MOST_ATTEMPTS = 2
# How often a waiting loop looks whether its cluster has grown.
POLL_SECONDS = 1.0
# Saving running curves may take this share of the time, since many loops may share one file. The pauses are bounded.
EXCHANGE_SHARE, PAUSE_RANGE = 0.02, (1.0, 300.0)
# The wait before a retry doubles up to this many seconds.
LONGEST_RETRY_WAIT = 600.0


class BrokenRun(RuntimeError):
    """Raised when evaluations fail whatever the point, as with a mistake in the set-up."""


class OutOfRetries(RuntimeError):
    """Raised when a transient failure outlasts the retries of every worker."""


class Retries(NamedTuple):
    """How often a trial runs again after a transient failure, and the seconds before the first time."""

    most: int = 0
    first_wait: float = 0.0

    def wait_before(self, retry: int) -> float:
        return max(self.first_wait, min(self.first_wait * 2.0 ** min(retry - 1, 100), LONGEST_RETRY_WAIT))


class FailureStreak:
    """The failures in a row that may not be their points' fault. Too many of them mean that the run is broken."""

    def __init__(self, most: float | None = None) -> None:
        """``most`` fixes how many failures end the run. By default that depends on the run so far."""
        self.jobs: list[Job] = []
        self.from_the_start, self.too_long, self.last_reason = True, False, ""
        self._most, self._longest = most, 0

    def add(self, job: Job, reason: str) -> None:
        self.jobs.append(job)
        usual = STREAK_AT_THE_START if self.from_the_start else max(STREAK_LATER, RECORD_FACTOR * self._longest)
        self.too_long, self.last_reason = len(self.jobs) >= (self._most or usual), reason

    def end(self) -> None:
        if self.jobs:
            self._longest, self.jobs = max(self._longest, len(self.jobs)), []
        self.from_the_start = self.too_long = False

    @property
    def broke_the_run(self) -> bool:
        """Whether to give up. Ask only once nothing runs: failures come fast, and a slow result may end the streak."""
        return self.too_long or (self.from_the_start and self._most is None and len(self.jobs) >= FEWEST_FAILURES)


class Loop:
    """An asynchronous ask-and-tell loop: whenever a worker is free, it records the result and starts a new trial."""

    def __init__(
        self,
        study: InMemoryStudy,
        workers: Workers,
        evaluate: Evaluate,
        progress: Progress,
        streak: FailureStreak,
        callback: Callback | None = None,
        time_limit: TimeLimit | None = None,
        retries: Retries | None = None,
    ) -> None:
        self._study, self._workers, self._evaluate = study, workers, evaluate
        self._progress, self._streak, self._callback = progress, streak, callback
        self._time_limit, self._retries = time_limit, retries or Retries()
        self._running: dict[Future[Answer], Job] = {}
        # Trials that are ours and have no worker yet.
        self._ready: list[Job] = []
        # Trials that wait for a retry, each with the time at which it is due. They keep their workers.
        self._waiting: dict[Job, float] = {}
        # A worker is given up when its retries run out, since there may be fewer licences than workers.
        self._most_workers = math.inf
        self._stopping, self._watched = False, callback is not None or progress.is_shown
        self._error: BaseException | None = None
        self._has_steps = study.optimizer.steps is not None
        self._warned: set[str] = set()
        # In a study with steps, one for each evaluation in flight.
        self._channels: dict[Job, Channel] = {}
        self._exchange_at = time.monotonic() + PAUSE_RANGE[0]

    def run(self) -> None:
        """Returns or raises only once every result that came in is recorded and saved."""
        with contextlib.ExitStack() as stack:
            stack.callback(self._workers.close)
            stack.callback(self._progress.close)
            stack.enter_context(self._study.held(self._time_limit))
            stack.callback(self._wind_up)
            while self._step():
                self._wait()
            if self._streak.broke_the_run:
                self._give_up()
        if self._error is not None:
            raise self._error

    def _stop(self, error: BaseException | None = None) -> None:
        """Nothing more is started. The evaluations in flight are waited for, since each may have cost hours."""
        self._stopping = True
        if self._error is None:
            self._error = error

    def _step(self) -> bool:
        """Records the results that are in and starts new trials. Returns whether there is anything to wait for."""
        study, count, finished, limit = self._study, self._workers.count, [], self._time_limit
        if limit is not None and not limit.left:
            self._stop()
        start = 0.0 if limit is None else limit.used
        with study.transaction():
            for future in tuple(self._running):
                if future.done() and (trial_id := self._record(future)) is not None:
                    if self._watched:
                        finished.append(study.optimizer.trial(trial_id))
                    if limit is not None:
                        limit.note_result(study.optimizer, trial_id)
            if self._channels:
                self._exchange()
            if self._waiting:
                self._end_waits()
            # A callback may stop the run or change the study, so it comes before the next ask.
            ask_later = finished and self._callback is not None
            if not ask_later:
                self._ask(count)
        if self._watched:
            self._progress.update(finished)
        if ask_later:
            self._call_back(finished)
            with study.transaction():
                self._ask(count)
        if study.save_error is not None:  # what has been paid for comes first
            return True
        if limit is not None and self._ready:
            limit.note_overhead((limit.used - start) / len(self._ready))
        while self._ready and not self._stopping:
            self._start(self._ready.pop(0))
        return bool(self._running or self._waiting)

    @property
    def _busy_workers(self) -> int:
        return len(self._running) + len(self._ready) + len(self._waiting)

    def _retry_later(self, job: Job, reason: str) -> None:
        job.attempts, job.retries = job.attempts - 1, job.retries + 1
        if job.retries <= self._retries.most:
            seconds = self._retries.wait_before(job.retries)
            self._waiting[job] = time.monotonic() + seconds
            self._warn(f"trial {job.id} waits {seconds:g} s for retry {job.retries} of {self._retries.most}: {reason}")
            return
        self._study.give_back(job, reason)
        self._most_workers = self._busy_workers
        what = f"trial {job.id} has no retry left, so it is cancelled and uses no budget"
        if self._most_workers:
            self._warn(f"{what}. The run goes on with fewer workers ({self._most_workers}): {reason}")
        else:
            self._stop(OutOfRetries(f"{what}: {reason}"))

    def _end_waits(self) -> None:
        for job, due in tuple(self._waiting.items()):
            if self._stopping:
                self._study.give_back(job, "the run ended while it waited for a retry")
            elif due > time.monotonic():
                continue
            elif self._study.optimizer.trial(job.id).state == "pending":
                self._ready.append(job)
            del self._waiting[job]

    def _give_up(self) -> None:
        """Ends a broken run, and refunds the trials that failed through no fault of their points."""
        streak = self._streak
        with self._study.transaction():
            self._study.take_back(streak.jobs, whole_run=streak.from_the_start)
        if len(streak.jobs) == 1:
            what = "1 trial failed, which is the limit. It is taken back, and uses no budget. The reason"
        else:
            what = (
                f"{len(streak.jobs)} trials in a row failed, so the cause seems to lie elsewhere than in their "
                "points. They are taken back, and use no budget. The last one"
            )
        self._stop(BrokenRun(f"{what}: {streak.last_reason}"))

    def _call_back(self, finished: list[Trial]) -> None:
        try:
            for trial in finished:
                verdict = self._callback and self._callback(self._study.optimizer, trial)
                # Not any true value: a callback that ends in file.write() returns a count.
                if isinstance(verdict, bool | np.bool_) and verdict:
                    self._stop()
        except Exception as error:
            self._callback = None
            self._stop(error)

    def _ask(self, count: int) -> None:
        try:
            count = int(min(count, self._most_workers))
            while self._busy_workers < count and not (self._stopping or self._streak.too_long):
                if (job := self._next_job(count)) is None:
                    return
                self._ready.append(job)
        except SpaceExhausted:
            return
        except Exception as error:  # from the user's predicate or operator
            self._stop(error)

    def _next_job(self, workers: int) -> Job | None:
        if self._time_limit is None:
            return self._study.next_job()
        if not self._time_limit.left:
            return None
        with self._time_limit.planning(self._study.optimizer, workers):
            return self._study.next_job()

    def _start(self, job: Job) -> None:
        job.attempts += 1
        try:
            channel = None
            if self._has_steps:
                on_report = self._exchange_if_due if self._workers.in_this_thread else None
                channel = self._channels[job] = Channel(
                    advice_for(self._study.optimizer, job.id), job.reports, on_report
                )
            self._running[self._workers.submit(self._evaluate, job.id, job.params.copy(), channel)] = job
        except Exception as error:
            self._stop(error)

    def _exchange_if_due(self) -> None:
        """Between results: saves the running curves, and learns what other writers have finished."""
        if (start := time.monotonic()) < self._exchange_at or self._study.save_error is not None:
            return
        if any(channel.has_new_curve for channel in self._channels.values()):
            with self._study.transaction():
                self._exchange()
            now = time.monotonic()
            self._exchange_at = now + min(max((now - start) / EXCHANGE_SHARE, PAUSE_RANGE[0]), PAUSE_RANGE[1])

    def _exchange(self) -> None:
        """Records each running evaluation's new reports, and gives it up-to-date advice."""
        try:
            for job, channel in self._channels.items():
                self._record_reports(job, channel)
                channel.advice = advice_for(self._study.optimizer, job.id)
        except Exception as error:
            self._stop(error)

    def _record_reports(self, job: Job, channel: Channel) -> None:
        if (curve := channel.take_new_curve()) is not None:
            self._study.record_reports(job, curve)

    def _wait(self) -> None:
        """Waits until a result is in, a save or a retry is due, or there are more workers."""
        if not self._running:
            self._study.insist_on_saving()
        if not (self._running or self._waiting) or self._workers.in_this_thread:
            return
        count = self._workers.count
        while not any(future.done() for future in self._running) and self._workers.count <= count:
            if (seconds := min(self._study.seconds_until_save(), self._seconds_until_retry(), POLL_SECONDS)) <= 0:
                return
            if not self._running:
                time.sleep(seconds)
            elif wait(self._running, seconds, FIRST_COMPLETED).done:
                return
            self._exchange_if_due()
            self._progress.tick()

    def _seconds_until_retry(self) -> float:
        if not self._waiting:
            return math.inf
        left = math.inf if self._time_limit is None else self._time_limit.left
        return 0.0 if self._stopping else min(min(self._waiting.values()) - time.monotonic(), left)

    def _record(self, future: Future[Answer]) -> int | None:
        """Records a finished evaluation and returns its trial's id, or ``None`` if the trial stays pending."""
        job = self._running.pop(future)
        if (channel := self._channels.pop(job, None)) is not None:  # an evaluation that raises or dies brings no curve
            self._record_reports(job, channel)
        if self._workers.died(future):
            answer = Answer(reason=f"its worker died {MOST_ATTEMPTS} times", fault="kill")
        elif (error := future.exception()) is None:
            answer = future.result()
        else:
            # The trial stays pending, to be evaluated again on resuming.
            error.add_note(f"while evaluating trial {job.id} with {job.params!r}")
            self._stop(error)
            return None
        for warning in answer.warnings:
            self._warn(warning)
        if answer.error is not None:
            answer.error.add_note(f"in the result of trial {job.id}")
            self._stop(answer.error)
        # A program may stop its own trial, and then has no result to print.
        if answer.fault == "point" or self._study.optimizer.trial(job.id).state == "stopped":
            self._streak.end()
        elif answer.fault == "transient":
            self._retry_later(job, str(answer.reason))
            return None
        elif answer.fault == "kill" and job.attempts < MOST_ATTEMPTS:
            self._ready.append(job)
            return None
        else:
            self._streak.add(job, str(answer.reason))
        return self._study.finish(job, answer)

    def _warn(self, message: str) -> None:
        if message not in self._warned:
            self._warned.add(message)
            try:
                warnings.warn(message, stacklevel=1)
            except Warning as error:  # the caller has made warnings errors
                self._stop(error)

    def _wind_up(self) -> None:
        """Records the results and reports that are in when the run ends, but no failures.

        Ctrl-C reaches workers and their programs too, so a failure at this moment says nothing about its point.
        """
        with self._study.interrupts:
            for future, job in self._running.items():
                answered = future.done() and not future.cancelled() and future.exception() is None
                if answered and future.result().reason is None:
                    self._study.finish(job, future.result())
            for job, channel in self._channels.items():
                self._record_reports(job, channel)
