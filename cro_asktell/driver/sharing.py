"""A running loop's hold on its study: when it saves, what it owns, and how it merges with other writers."""

import contextlib
import math
import time
from collections.abc import Iterator

from .. import storage
from ..errors import CheckpointError
from ..optimizer import Optimizer
from ..record import ADDED, Record, Trial
from ..space.matching import same
from .interrupts import interrupts_deferred
from .objective import Answer
from .presence import Presence, living_tokens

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
        trial_id, earlier = optimizer._find(job.id)
        if earlier.state in ("complete", "failed"):
            ours = None if reason is not None else optimizer._result(job.params, value, constraints, ADDED)
            if ours is not None and _is_news(ours, earlier):
                trial_id = optimizer._engine.add(ours)
        elif reason is None:
            optimizer.tell(trial_id, value, constraints=constraints)
        else:
            optimizer.fail(trial_id, reason)
        self.jobs.discard(job)
        return optimizer._find(trial_id)[1].snapshot(trial_id)


class SharedStudy(PrivateStudy):
    """A study in a file that others may write to while the loop runs."""

    def __init__(self, optimizer: Optimizer, path: str, *, adopt_unowned: bool, always_save: bool) -> None:
        """``optimizer`` was last loaded from ``path`` or saved there.

        The pending trials of dead loops are taken over, and with ``adopt_unowned`` also those that ``ask`` had
        handed out before the start.
        """
        super().__init__(optimizer)
        self._path, self._adopt_unowned, self._always_save = storage.real_path(path), adopt_unowned, always_save
        self._presence = Presence(self._path)
        self._started, self._saving_seconds = time.monotonic(), 0.0
        self._put_off = False
        self._remember(optimizer)
        self._adopted: list[Job] = []

    @contextlib.contextmanager
    def held(self) -> Iterator[None]:
        with contextlib.ExitStack() as stack:
            with self._synchronized():
                self._presence.take()
                stack.callback(self._presence.give_up)
                self._adopt(unowned=self._adopt_unowned)
            try:
                yield
            finally:
                with self._synchronized():
                    pass

    def _adopt(self, *, unowned: bool) -> None:
        ledger, living = self.optimizer._engine.ledger, living_tokens(self._path) | {self._presence.token}
        for trial_id in sorted(ledger.pending):
            record = ledger.records[trial_id]
            if record.reaction != ADDED and (unowned if record.owner is None else record.owner not in living):
                self._adopted.append(self._own(Job(record.snapshot(trial_id))))

    def _own(self, job: Job) -> Job:
        records = self.optimizer._engine.ledger.records
        records[job.id] = records[job.id]._replace(owner=self._presence.token)
        self.jobs.add(job)
        return job

    def next_job(self) -> Job | None:
        if not (self._adopted or self._put_off or self.optimizer.remaining):
            self._adopt(unowned=False)  # a loop beside this one may have died meanwhile
        while self._adopted:
            job = self._adopted.pop(0)
            if self.optimizer._find(job.id)[1].state == "pending":
                return job
            self.jobs.discard(job)
        asked = super().next_job()
        return asked and self._own(asked)

    def _has_changes(self) -> bool:
        engine = self.optimizer._engine
        return (
            engine.settings.budget != self._saved_budget
            or list(map(id, engine.ledger.records)) != list(map(id, self._saved_records))
            or list(map(id, engine.queue)) != list(map(id, self._saved_queue))
        )

    def _delay(self) -> float:
        allowed = FREE_SAVING_SECONDS + SAVING_SHARE * (time.monotonic() - self._started)
        return 0.0 if self._always_save else max(0.0, (self._saving_seconds - allowed) / SAVING_SHARE)

    def seconds_until_save(self) -> float:
        return self._delay() if self._put_off else math.inf

    def transaction(self) -> contextlib.AbstractContextManager[None]:
        if self.optimizer._fingerprints.get(self._path) != self._saved_fingerprint:  # a callback has saved
            self._remember(self.optimizer)
        self._put_off = self._delay() > 0
        return super().transaction() if self._put_off else self._synchronized()

    @contextlib.contextmanager
    def _synchronized(self) -> Iterator[None]:
        optimizer = self.optimizer
        # In this order, Ctrl-C still ends a wait for a lock that someone keeps.
        with storage.locked(self._path), interrupts_deferred():
            with self._timed():
                on_disk = storage.fingerprint_of(self._path)
                if on_disk not in (None, optimizer._fingerprints.get(self._path)):
                    self._merge()
            yield
            with self._timed():
                if on_disk is None or self._has_changes():
                    optimizer.save(self._path)
                    self._remember(optimizer)

    @contextlib.contextmanager
    def _timed(self) -> Iterator[None]:
        start = time.monotonic()
        yield
        self._saving_seconds += time.monotonic() - start

    def _remember(self, optimizer: Optimizer) -> None:
        self._saved_records, self._saved_queue = list(optimizer._engine.ledger.records), list(optimizer._engine.queue)
        self._saved_budget, self._saved_fingerprint = optimizer.budget, optimizer._fingerprints.get(self._path)

    def _merge(self) -> None:
        """Take the file's study, and repeat on it whatever happened here since the last save."""
        ours = self.optimizer._engine
        saved, saved_queue, saved_budget = self._saved_records, self._saved_queue, self._saved_budget
        theirs = Optimizer.load(
            self._path, space=self.optimizer.space, feasible=ours.settings.feasible, algorithm=ours.settings.algorithm
        )
        engine, new_ids = theirs._engine, {}
        if engine.settings.seed != ours.settings.seed or len(engine.ledger.records) < len(saved):
            raise CheckpointError(f"{self._path} was replaced by another study, or an older copy, during the run")
        self._remember(theirs)
        for trial_id, record in enumerate(ours.ledger.records):
            if trial_id >= len(saved):
                new_ids[trial_id] = engine.add(record)
            elif record is not saved[trial_id]:
                _repeat(theirs, trial_id, saved[trial_id], record)
        for job in self.jobs:
            job.id = new_ids.get(job.id, job.id)
        if ours.settings.budget != saved_budget:
            engine.set_budget(ours.settings.budget)
        kept = [given for given in ours.queue if any(given is other for other in saved_queue)]
        for used in saved_queue[: len(saved_queue) - len(kept)]:
            if engine.queue and same(engine.queue[0], used):
                del engine.queue[0]
        engine.queue += ours.queue[len(kept) :]
        # The caller's callback and result keep seeing one optimizer.
        self.optimizer._engine, self.optimizer._fingerprints = engine, theirs._fingerprints


def _is_news(ours: Record, theirs: Record) -> bool:
    return ours.value is not None and (ours.value, ours.constraints) != (theirs.value, theirs.constraints)


def _repeat(optimizer: Optimizer, trial_id: int, saved: Record, ours: Record) -> None:
    engine = optimizer._engine
    theirs = engine.ledger.records[trial_id]
    untouched = (theirs.state, theirs.value, theirs.constraints) == (saved.state, saved.value, saved.constraints)
    if ours.state in ("pending", "cancelled"):
        if ours.state == "cancelled" and theirs.state == "pending":
            engine.cancel(trial_id)
    elif untouched or theirs.state in ("pending", "cancelled"):
        engine.finish(trial_id, ours)
    elif _is_news(ours, theirs):
        engine.add(ours._replace(reaction=ADDED))
