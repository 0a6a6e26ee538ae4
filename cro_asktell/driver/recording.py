"""The loop's side of a study: taking trials from it, recording what came of them, and keeping its file up to date."""

import contextlib
import math
import time
import warnings
import weakref
from collections.abc import Iterable, Iterator, Sequence

from .. import storage
from ..common.errors import CheckpointError
from ..common.messages import Message
from ..record import ENQUEUED, Trial, in_words
from ..record.curve import Curve
from ..space.matching import same
from ..space.precision import Roundings
from ..space.rules import quoted
from ..space.space import entries
from ..study.arguments import with_extras
from ..study.optimizer import Optimizer, annotate, ask_rounded, drop_reports, working_copy
from ..study.view import StudyView
from .evaluation import Answer
from .interrupts import Interrupts
from .time_limit import TimeLimit

# Saving may take this share of the run, after a first allowance within which everything is saved.
SAVING_SHARE = 0.05
FREE_SAVING_SECONDS = 0.25
# A failed save is tried again at this interval, for this share of the run so far, within these bounds.
RETRY_SECONDS, PATIENCE_SHARE, PATIENCE_RANGE = 1.0, 0.1, (2.0, 3600.0)
MOST_LISTED = 20


class Job:
    """A trial that this loop evaluates. Its id can change if another writer of the file used that id first."""

    __slots__ = ("__weakref__", "attempts", "id", "params", "reports", "retries")

    def __init__(self, trial: Trial) -> None:
        self.id, self.params = trial.id, trial.params
        # Attempts that failed for a transient cause count only as retries.
        self.attempts = self.retries = 0
        # What its attempts have reported, those before this loop's too. Someone else's reports are not among them.
        self.reports = trial.curve


class InMemoryStudy:
    """Hands a loop its jobs and records their answers, in an optimizer that has no file."""

    # Why the last save failed, until one succeeds.
    save_error: Exception | None = None

    def __init__(self, optimizer: Optimizer, roundings: Roundings | None = None) -> None:
        """``roundings`` are for the parameters of which the evaluation takes only so many digits."""
        self.optimizer, self.interrupts, self._roundings = optimizer, Interrupts(), roundings or {}
        # The objectives that the loop's evaluations know. Another writer of a shared file may change the study's.
        self._goals = StudyView(optimizer).goals

    def held(self, time_limit: TimeLimit | None) -> contextlib.AbstractContextManager[None]:
        """A context for the whole run."""
        return self.interrupts.watched()

    def transaction(self) -> contextlib.AbstractContextManager[None]:
        """A context for one batch of changes to the optimizer, which no signal interrupts."""
        return self.interrupts

    def seconds_until_save(self) -> float:
        """How long a waiting loop may sleep before it should write what it has put off."""
        return math.inf

    def insist_on_saving(self) -> None:
        """Returns once ``save_error`` is gone, or raises it."""

    def next_job(self) -> Job | None:
        if not self.optimizer.remaining:
            return None
        return Job(ask_rounded(self.optimizer, self._roundings) if self._roundings else self.optimizer.ask())

    def record_reports(self, job: Job, curve: Curve) -> None:
        """Records a job's curve so far. From its first step on, it supersedes the reports of an earlier attempt."""
        if (trial := self.optimizer.trial(job.id)).state != "pending":
            return
        own = curve.after(job.reports).values
        outdated = {
            step for step, value in job.reports.items() if step not in own and same(trial.curve.get(step), value)
        }
        for step, value in curve.values.items():
            if not same(trial.curve.get(step), value):
                self.optimizer.report(job.id, value, step=step)
        if outdated:
            drop_reports(self.optimizer, job.id, outdated)
        # The outdated ones stay listed, since a merge with another writer can bring them back.
        job.reports = job.reports | curve.values

    def finish(self, job: Job, answer: Answer) -> int:
        """Records a job's answer, and returns the id of the trial that holds it.

        A result that someone else told first stays, and ours is added beside it as a new trial.
        """
        optimizer = self.optimizer
        if answer.curve is not None:
            if answer.stopped:
                return self._stop(job, answer, answer.curve)
            self.record_reports(job, answer.curve)
        if answer.reason is not None:
            if (state := optimizer.trial(job.id).state) in ("pending", "cancelled"):
                optimizer.fail(job.id, answer.reason, cost=answer.cost)
            if state != "complete":
                self._fill_in(job.id, answer)
            return job.id
        try:
            self._tell(job.id, answer)
        except ValueError:
            if optimizer.trial(job.id).state not in ("complete", "failed"):
                raise
            if not self._goals.failure(self._goals.read(answer.value)):
                return self._add(job, answer)
        return job.id

    def _tell(self, trial_id: int, answer: Answer) -> None:
        """Raises ``ValueError`` if someone else has given the trial another result."""
        optimizer, engine = self.optimizer, working_copy(self.optimizer).engine
        has_ended = engine.ledger.records[trial_id].state in ("complete", "failed")
        if engine.settings.goals.names != self._goals.names:
            self._tell_under_former_objectives(trial_id, answer)
        elif has_ended:  # notes or a cost that differ from someone else's do not make it another result
            optimizer.tell(trial_id, answer.value, constraints=answer.constraints)
        else:
            optimizer.tell(trial_id, answer.value, constraints=answer.constraints, notes=answer.notes, cost=answer.cost)
        if has_ended:
            self._fill_in(trial_id, answer)
        if answer.caveat is not None and optimizer.trial(trial_id).state == "complete":
            annotate(optimizer, trial_id, reason=answer.caveat)

    def _tell_under_former_objectives(self, trial_id: int, answer: Answer) -> None:
        """Records a result as if it had come in just before the study was given other objectives."""
        with (copy := working_copy(self.optimizer)).lock:
            old, values = copy.engine.ledger.records[trial_id], self._goals.read(answer.value)
            new = old.with_result(self._goals, values, answer.constraints).under(copy.engine.settings.goals)
            if old.state not in ("complete", "failed"):
                copy.engine.finish(trial_id, with_extras(new, answer.notes, answer.cost))
            elif (new.state, new.outcome, new.dropped) != (old.state, old.outcome, old.dropped):
                raise ValueError(f"trial {trial_id} already has a different result")

    def _fill_in(self, trial_id: int, answer: Answer) -> None:
        """Gives a trial that has ended those of the answer's notes, and the cost, that it lacks."""
        trial = self.optimizer.trial(trial_id)
        notes = {name: note for name, note in (answer.notes or {}).items() if name not in trial.notes}
        annotate(self.optimizer, trial_id, notes=notes, cost=answer.cost if trial.cost is None else None)

    def _add(self, job: Job, answer: Answer) -> int:
        twin = Job(self.optimizer.add(job.params))
        if answer.curve is not None:
            self.record_reports(twin, answer.curve)
        self._tell(twin.id, answer)
        return twin.id

    def _stop(self, job: Job, answer: Answer, curve: Curve) -> int:
        """Records that a job was stopped early, unless someone else has ended its trial in another way.

        A cancelled trial takes no reports, so its curve goes to a new trial.
        """
        optimizer = self.optimizer
        if optimizer.trial(job.id).state == "cancelled":
            job = Job(optimizer.add(job.params))
        self.record_reports(job, curve)
        if (trial := optimizer.trial(trial_id := job.id)).state == "pending":
            if (last := max(trial.curve)) == optimizer.steps:  # reported by someone else
                optimizer.tell(trial_id, trial.curve[last], cost=answer.cost)
            else:
                optimizer.stop(trial_id, cost=answer.cost)
        if trial.state in ("pending", "stopped"):
            self._fill_in(trial_id, answer)
        return trial_id

    def take_back(self, jobs: Sequence[Job], *, whole_run: bool) -> None:
        """Cancels failed jobs whose points were not to blame. ``whole_run`` says that nothing else has happened."""
        for job in jobs:
            if (trial := self.optimizer.trial(job.id)).state == "failed":
                self._refund(trial)

    def give_back(self, job: Job, reason: str) -> None:
        """Cancels a job that could not be evaluated, unless someone else has ended its trial."""
        if (trial := self.optimizer.trial(job.id)).state == "pending":
            self._refund(trial)
            annotate(self.optimizer, job.id, reason=reason)

    def _refund(self, trial: Trial, *, wanted: bool = False) -> None:
        """Cancels a trial. Its point is enqueued if it is still ``wanted``, or if the user had enqueued it."""
        self.optimizer.cancel(trial, overwrite=True)
        if wanted or StudyView(self.optimizer).origin(trial.id) == ENQUEUED:
            try:
                self.optimizer.enqueue(trial.params)
            except ValueError as error:
                warnings.warn(Message(f"the point of trial {trial.id} is not tried again: ", error), stacklevel=1)


def result_in_words(trial: Trial, form: str = "") -> str:
    """A complete trial's results, with the reason to take them with care if there is one."""
    return in_words(trial.values or {}, form) + (f" ({trial.reason})" if trial.reason else "")


def outcome_of(trial: Trial) -> str:
    """How a trial ended, in words."""
    if trial.state == "stopped":
        return f"stopped at step {max(trial.curve)}, with {trial.curve[max(trial.curve)]}"
    return f"failed: {trial.reason}" if trial.values is None else result_in_words(trial)


def unknown_to_a_loop(study: StudyView, parameters: Iterable[object], objectives: Iterable[str]) -> str | None:
    """What a loop that began with these names cannot evaluate. Fewer objectives or other goals do no harm."""
    if set(study.space.names) != set(parameters):
        return "parameters"
    return None if set(study.goals.names) <= set(objectives) else "objectives"


class SharedStudy(InMemoryStudy):
    """A study whose file is kept up to date, and to which other processes may write while the loop runs.

    A transaction locks the file, merges what others wrote, and saves. Unless ``always_save`` is set, saves are put off
    when they would take too much of the run's time. While saving fails, no new trial is started.
    """

    def __init__(
        self,
        optimizer: Optimizer,
        path: str,
        *,
        adopt_unowned: bool,
        always_save: bool,
        roundings: Roundings | None = None,
    ) -> None:
        """``optimizer`` was last loaded from ``path`` or saved there.

        The pending trials of dead loops are taken over, and with ``adopt_unowned`` also those that ``ask`` had
        handed out before the start.
        """
        super().__init__(optimizer, roundings)
        self._hold = storage.SharedFile(working_copy(optimizer), path)
        self._adopt_unowned, self._always_save = adopt_unowned, always_save
        self._started, self._saving_seconds = time.monotonic(), 0.0
        self._put_off, self._failed_at = False, 0.0
        self._jobs: weakref.WeakSet[Job] = weakref.WeakSet()
        self._adopted: list[Job] = []
        self._announced: list[str] | None = None
        self._names = StudyView(optimizer).space.names

    @contextlib.contextmanager
    def held(self, time_limit: TimeLimit | None) -> Iterator[None]:
        with self.interrupts.watched(), contextlib.ExitStack() as stack:
            with storage.locked(self._hold.path), self.interrupts:
                with self._timed():
                    self._hold.pull()
                if self._always_save:
                    self._hold.mark_start()
                self._hold.presence.take()
                stack.callback(self._hold.presence.give_up)
                if time_limit is not None:
                    self._hold.presence.announce(storage.LiveRun(time_limit.started_at, time_limit.seconds))
                self._adopt(unowned=self._adopt_unowned)
                self._hold.push()
            try:
                try:
                    yield
                finally:
                    self._save()
                self.insist_on_saving()
            except BaseException as error:
                self._hand_over(error)
                raise

    def _adopt(self, *, unowned: bool) -> None:
        self._adopted += [self._own(Job(self.optimizer.trial(each))) for each in self._hold.orphans(unowned=unowned)]

    def _own(self, job: Job) -> Job:
        self._hold.own(job.id)
        self._jobs.add(job)
        return job

    def next_job(self) -> Job | None:
        if self.save_error is not None:
            return None
        if not (self._adopted or self._put_off or self.optimizer.remaining):
            self._adopt(unowned=False)  # a loop beside this one may have died meanwhile
        changed = unknown_to_a_loop(StudyView(self.optimizer), self._names, self._goals.names)
        if changed and (self._adopted or self.optimizer.remaining):
            raise CheckpointError(
                f"{self._hold.path} was given other {changed} during the run, so no further trial is started. "
                f"Every result is recorded; start again with the new {changed}"
            )
        while self._adopted:
            if (trial := self.optimizer.trial((job := self._adopted.pop(0)).id)).state != "pending":
                continue
            if (why := _why_outdated(self.optimizer, trial)) is not None:
                self.optimizer.cancel(trial)
            elif self._has_too_many_digits(trial):
                why = "it has more digits than the formats show. Its point is rounded for a new trial"
                self._refund(trial, wanted=True)
            else:
                return job
            warnings.warn(
                Message(f"the pending trial {trial.id} no longer fits the study, and is cancelled: ", why), stacklevel=1
            )
        asked = super().next_job()
        return asked and self._own(asked)

    def _has_too_many_digits(self, trial: Trial) -> bool:
        given = entries(trial.params)
        return any(name in given and each(given[name]) != given[name] for name, each in self._roundings.items())

    def take_back(self, jobs: Sequence[Job], *, whole_run: bool) -> None:
        if not (whole_run and self.save_error is None and self._hold.rewind()):
            super().take_back(jobs, whole_run=whole_run)

    def _delay(self) -> float:
        """The seconds until saving is again within its share of the run's time."""
        allowed = FREE_SAVING_SECONDS + SAVING_SHARE * (time.monotonic() - self._started)
        return 0.0 if self._always_save else max(0.0, (self._saving_seconds - allowed) / SAVING_SHARE)

    def seconds_until_save(self) -> float:
        if self.save_error is not None:
            return self._failed_at + RETRY_SECONDS - time.monotonic()
        return self._delay() if self._put_off else math.inf

    def transaction(self) -> contextlib.AbstractContextManager[None]:
        self._hold.notice_own_saves()
        self._put_off = self.save_error is None and self._delay() > 0
        return super().transaction() if self._put_off else self._synchronized()

    def _save(self) -> None:
        self._hold.notice_own_saves()
        with self._synchronized():
            pass

    @contextlib.contextmanager
    def _synchronized(self) -> Iterator[None]:
        """Reads the file before the block and writes it after.

        The block runs whatever happens to the file, so that a result is at least in memory.
        """
        self.save_error = None
        with contextlib.ExitStack() as stack:
            # In this order, Ctrl-C still ends a wait for a lock that someone keeps.
            with self._noting_errors():
                stack.enter_context(storage.locked(self._hold.path))
            stack.enter_context(self.interrupts)
            if self.save_error is None:
                with self._noting_errors(), self._timed():
                    new_ids = self._hold.pull()
                    for job in self._jobs:
                        job.id = new_ids.get(job.id, job.id)
            yield
            if self.save_error is None:
                with self._noting_errors(), self._timed():
                    self._hold.push()
        self._announce()

    @contextlib.contextmanager
    def _noting_errors(self) -> Iterator[None]:
        try:
            yield
        except (OSError, CheckpointError) as error:
            self.save_error, self._failed_at = error, time.monotonic()

    @contextlib.contextmanager
    def _timed(self) -> Iterator[None]:
        start = time.monotonic()
        yield
        self._saving_seconds += time.monotonic() - start

    def _unsaved(self) -> list[str]:
        ids = self._hold.unsaved_results()
        lines = [f"\n  {len(ids) - MOST_LISTED:,} earlier results, and"] if len(ids) > MOST_LISTED else []
        for trial in map(self.optimizer.trial, ids[-MOST_LISTED:]):
            constraints = f", constraints {list(trial.constraints)}" if trial.constraints else ""
            lines.append(f"\n  trial {trial.id}: {outcome_of(trial)}{constraints}, at {trial.params!r}")
        return lines

    def _announce(self) -> None:
        """Warns of results that could not be saved. It does so at once, since the process may be killed any time."""
        announced = self._announced
        self._announced = unsaved = None if self.save_error is None else self._unsaved()
        if unsaved is None and announced is not None:
            warnings.warn(f"{self._hold.path} is saved again, with every result", stacklevel=1)
        elif unsaved is not None and unsaved != announced:
            listing = f". Not yet saved:{''.join(unsaved)}" if unsaved else ""
            warnings.warn(
                Message("cannot save (", self.save_error, f"), so no further trial is started{listing}"), stacklevel=1
            )

    def insist_on_saving(self) -> None:
        patience = min(max(PATIENCE_SHARE * (time.monotonic() - self._started), PATIENCE_RANGE[0]), PATIENCE_RANGE[1])
        for _ in range(math.ceil(patience / RETRY_SECONDS)):
            if not isinstance(self.save_error, OSError):  # a file that was replaced will not mend itself
                break
            time.sleep(RETRY_SECONDS)
            self._save()
        if self.save_error is not None:
            raise self.save_error

    def _hand_over(self, error: BaseException) -> None:
        """Lists the unsaved results on the error that ends the run, and tries to save the study elsewhere."""
        if unsaved := self._unsaved():
            error.add_note(f"These results are not in {self._hold.path}:{''.join(unsaved)}")
            if (rescued := self._hold.rescue()) is not None:
                error.add_note(f"The whole study, with those results, is in {rescued}")


def _why_outdated(optimizer: Optimizer, trial: Trial) -> str | None:
    """Why a change of the space, the rules or the pool has ruled out this pending trial, or ``None`` if it has not."""
    space, given = StudyView(optimizer).space, entries(trial.params)
    if dropped := [name for name in given if name not in space.axis_of]:
        return f"{dropped[0]!r} is no parameter"
    # An enqueued point may lie anywhere, as long as it is whole and keeps the rules.
    is_wanted = StudyView(optimizer).origin(trial.id) == ENQUEUED
    tolerated = space.why_outside(trial.params, partial=True) if is_wanted else []
    if reasons := [reason for reason in space.why_outside(trial.params) if reason not in tolerated]:
        return reasons[0]
    if broken := space.rules_broken_by_trial(trial.params):
        return f"it breaks {quoted(broken)}"
    if space.pool is not None and not (is_wanted or space.pool.having(given).any()):
        return "it is not in the pool"
    return None
