"""The trials that a loop is evaluating, and when it saves them."""

import contextlib
import math
import time
from collections.abc import Iterator

from .. import storage
from ..optimizer import Optimizer, working_copy
from ..record import Trial
from .interrupts import interrupts_deferred
from .objective import Answer

# Saving may take this share of the run, after a first allowance within which everything is saved.
SAVING_SHARE = 0.05
FREE_SAVING_SECONDS = 0.25


class Job:
    """A trial that this loop is evaluating. Its id can change if another writer used that id first."""

    def __init__(self, trial: Trial) -> None:
        self.id, self.params, self.attempts = trial.id, trial.params, 0


class PrivateStudy:
    """A study with no file."""

    def __init__(self, optimizer: Optimizer) -> None:
        self.optimizer = optimizer
        self.jobs: set[Job] = set()

    def held(self) -> contextlib.AbstractContextManager[None]:
        """Spans the run."""
        return contextlib.nullcontext()

    def transaction(self) -> contextlib.AbstractContextManager[None]:
        """Spans each step's changes to the optimizer."""
        return interrupts_deferred()

    def seconds_until_save(self) -> float:
        """How long a waiting loop may sleep before it should write what it has put off."""
        return math.inf

    def next_job(self) -> Job | None:
        if not self.optimizer.remaining:
            return None
        job = Job(self.optimizer.ask())
        self.jobs.add(job)
        return job

    def finish(self, job: Job, answer: Answer) -> Trial:
        """A result that someone else told first stays, and ours is added beside it."""
        optimizer, (value, constraints, reason) = self.optimizer, answer
        trial_id, earlier = job.id, optimizer.trial(job.id)
        if earlier.state in ("complete", "failed"):
            usable = value is not None and (value if optimizer.direction == "minimize" else -value) < math.inf
            if usable and (value, constraints) != (earlier.value, earlier.constraints):
                trial_id = optimizer.add(job.params, value, constraints=constraints).id
        elif reason is None:
            optimizer.tell(trial_id, value, constraints=constraints)
        else:
            optimizer.fail(trial_id, reason)
        self.jobs.discard(job)
        return optimizer.trial(trial_id)


class SharedStudy(PrivateStudy):
    """A study in a file that others may write to while the loop runs."""

    def __init__(self, optimizer: Optimizer, path: str, *, adopt_unowned: bool, always_save: bool) -> None:
        """``optimizer`` was last loaded from ``path`` or saved there.

        The pending trials of dead loops are taken over, and with ``adopt_unowned`` also those that ``ask`` had
        handed out before the start.
        """
        super().__init__(optimizer)
        self._hold = storage.Hold(working_copy(optimizer), path)
        self._adopt_unowned, self._always_save = adopt_unowned, always_save
        self._started, self._saving_seconds = time.monotonic(), 0.0
        self._put_off = False
        self._adopted: list[Job] = []

    @contextlib.contextmanager
    def held(self) -> Iterator[None]:
        with contextlib.ExitStack() as stack:
            with self._synchronized():
                self._hold.presence.take()
                stack.callback(self._hold.presence.give_up)
                self._adopt(unowned=self._adopt_unowned)
            try:
                yield
            finally:
                with self._synchronized():
                    pass

    def _adopt(self, *, unowned: bool) -> None:
        self._adopted += [self._own(Job(self.optimizer.trial(each))) for each in self._hold.orphans(unowned=unowned)]

    def _own(self, job: Job) -> Job:
        self._hold.own(job.id)
        self.jobs.add(job)
        return job

    def next_job(self) -> Job | None:
        if not (self._adopted or self._put_off or self.optimizer.remaining):
            self._adopt(unowned=False)  # a loop beside this one may have died meanwhile
        while self._adopted:
            job = self._adopted.pop(0)
            if self.optimizer.trial(job.id).state == "pending":
                return job
            self.jobs.discard(job)
        asked = super().next_job()
        return asked and self._own(asked)

    def _delay(self) -> float:
        allowed = FREE_SAVING_SECONDS + SAVING_SHARE * (time.monotonic() - self._started)
        return 0.0 if self._always_save else max(0.0, (self._saving_seconds - allowed) / SAVING_SHARE)

    def seconds_until_save(self) -> float:
        return self._delay() if self._put_off else math.inf

    def transaction(self) -> contextlib.AbstractContextManager[None]:
        self._hold.notice_own_saves()
        self._put_off = self._delay() > 0
        return super().transaction() if self._put_off else self._synchronized()

    @contextlib.contextmanager
    def _synchronized(self) -> Iterator[None]:
        # In this order, Ctrl-C still ends a wait for a lock that someone keeps.
        with storage.locked(self._hold.path), interrupts_deferred():
            with self._timed():
                new_ids = self._hold.pull()
            for job in self.jobs:
                job.id = new_ids.get(job.id, job.id)
            yield
            with self._timed():
                self._hold.push()

    @contextlib.contextmanager
    def _timed(self) -> Iterator[None]:
        start = time.monotonic()
        yield
        self._saving_seconds += time.monotonic() - start
