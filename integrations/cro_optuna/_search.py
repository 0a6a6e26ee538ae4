"""One process's search of one study. The trials in the storage are its only source of truth."""

import copy
import logging
import zlib
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from optuna import Study
from optuna.distributions import BaseDistribution
from optuna.trial import FrozenTrial

import cro_asktell as cro

from . import _storage
from ._conditions import Conditions
from ._layout import Layout, lay_out
from ._mirror import Mirror
from ._parameters import Parameter
from ._ranges import Range, number_of, searchable_range
from ._records import Reader, Record, find
from ._results import Results

# Under Optuna's logger, so that optuna.logging.set_verbosity applies.
_logger = logging.getLogger("optuna.cro_optuna")

_MOST_COLLISIONS = 10
_STATE_VERSION = 1
_MIRROR_FIELDS = ("optimizer", "exact_only", "pending", "asked", "spent")


@dataclass(frozen=True)
class Settings:
    seed: int
    algorithm: Any
    budget: int | None
    search_space: dict[str, BaseDistribution]


class Search:
    def __init__(self, settings: Settings, signs: tuple[float, ...]) -> None:
        self._settings, self.signs = settings, signs
        self.parameters = {
            name: Parameter(searchable_range(name, distribution), distribution)
            for name, distribution in settings.search_space.items()
        }
        self._reader, self._conditions, self._results = Reader(), Conditions(), Results(signs)
        self._mirror: Mirror | None = None
        # Trials that changed since the optimizer last heard of them.
        self._news: dict[int, Record] = {}
        # For this process's running trials: the names offered to Optuna, and the point proposed.
        self._offered: dict[int, set[str]] = {}
        self._proposals: dict[int, dict[str, float]] = {}
        # The range that the objective last asked this process for.
        self._confirmed: dict[str, Range] = {}
        # What a wrapping sampler keeps fixed. Its values show only in the trials that it fixed them in.
        self._held: dict[str, float] = {}
        self._held_in: dict[int, set[str]] = {}
        # The number and start of the latest trial, by which a study is told from another of its name.
        self._landmark: tuple[int, str] | None = None
        self._reported_exhaustion = False

    def follows(self, trials: Sequence[FrozenTrial]) -> bool:
        return _has_landmark(trials, self._landmark)

    def has_read(self, trial: FrozenTrial) -> bool:
        record = self._reader.records.get(trial.number)
        return record is not None and record.started == trial.datetime_start

    def read(self, trials: Sequence[FrozenTrial]) -> None:
        for old, record in self._reader.changes(trials):
            number = record.number
            self._news[number] = record
            if record.started is not None and (self._landmark is None or number > self._landmark[0]):
                self._landmark = number, str(record.started)
            for name, asked in record.ranges.items():
                if name not in self.parameters:
                    self.parameters[name] = Parameter(asked, record.distributions[name])
                if old is None or name not in old.ranges:
                    self.parameters[name].observe(asked, record.distributions[name])
                    if name in self._held_in.get(number, ()):
                        self._held[name] = record.values[name]
            if record.state.is_finished():
                self._conditions.observe(record)
                self._results.observe(record)
                for by_trial in (self._offered, self._proposals, self._held_in):
                    by_trial.pop(number, None)

    def offer(self, number: int) -> dict[str, BaseDistribution]:
        self._offered[number] = set(self.parameters)
        return {name: parameter.distribution for name, parameter in self.parameters.items()}

    def hold_all_but(self, number: int, free: Collection[str]) -> None:
        """``PartialFixedSampler`` shows which parameters it fixes only by taking them out of the offer."""
        self._held_in[number] = held = self._offered.pop(number, set()).difference(free)
        self._held = {name: value for name, value in self._held.items() if name in held}

    def confirm(self, name: str, asked: Range) -> None:
        self._confirmed[name] = asked

    def is_settled(self, name: str, offered: Range) -> bool:
        """Whether a value can be given before the objective names its range.

        Optuna raises if the two are of different kinds, as those of added trials or ``search_space`` may be.
        """
        return self._confirmed.get(name) == offered and not (name in self.parameters and self.parameters[name].relative)

    def propose(self, study: Study, trial: FrozenTrial) -> None:
        """Choose the trial's whole point, and make sure that no other worker chose it at the same moment."""
        number, record = trial.number, self._reader.records.get(trial.number)
        if number in self._proposals:
            return
        if record is None or record.state.is_finished() or not self.parameters:
            self._proposals[number] = {}
            return
        if record.proposal is not None:  # this sampler was unpickled in the middle of the trial
            self._update_mirror(number)
            self._proposals[number] = record.proposal
            return
        fixed = self._fixed_numbers(trial, record)
        for _ in range(_MOST_COLLISIONS):
            proposal = self._ask(number, fixed)
            # Of two workers that each write and then read, at least one sees the other.
            _storage.publish_proposal(study, trial, proposal)
            self.read(_storage.all_trials(study))
            rivals = (other for other in self._news.values() if other.number != number)
            if not proposal or all(other.proposal != proposal for other in rivals):
                break
        self._proposals[number] = proposal

    def number_for(self, number: int, name: str, asked: Range) -> float:
        proposed = self._proposals.get(number, {}).get(name)
        axis = self._mirror.layout.axes.get(name) if self._mirror else None
        if proposed is not None and axis is not None and (found := axis.outward(proposed, asked)) is not None:
            return found
        if number == 0:  # where the core would have begun, had it known the space
            return asked.at(0.5)
        name_key = zlib.crc32(name.encode(errors="replace"))
        return asked.at(np.random.default_rng([self._settings.seed, number, name_key]).random())

    def _fixed_numbers(self, trial: FrozenTrial, record: Record) -> dict[str, float]:
        fixed = dict(record.values)
        for name, value in _storage.enqueued_params(trial).items():
            if name in self.parameters and (found := number_of(value, self.parameters[name].distribution)) is not None:
                fixed[name] = found
        return fixed

    def _ask(self, number: int, fixed: dict[str, float]) -> dict[str, float]:
        """Empty if no point is left."""
        mirror = self._update_mirror(number)
        mirror.withdraw(number)
        while True:
            if self._settings.budget is not None:
                mirror.plan_for(self._settings.budget - number)
            try:
                return mirror.ask(number, fixed)
            except cro.SpaceExhausted:
                if mirror.exact_only:
                    break
                mirror = self._rebuild(mirror.layout, number, exact_only=True)
        if not self._reported_exhaustion:
            self._reported_exhaustion = True
            _logger.warning("CROSampler has tried every point of the search space; further trials repeat points.")
        return {}

    def _layout(self) -> Layout:
        return lay_out(self.parameters, self._conditions.of, self._held)

    def _update_mirror(self, number: int) -> Mirror:
        layout = self._layout()
        if self._mirror is None or self._mirror.layout != layout:
            return self._rebuild(layout, number)
        self._pass_news(self._mirror, number)
        return self._mirror

    def _rebuild(self, layout: Layout, number: int, *, exact_only: bool = False) -> Mirror:
        settings = self._settings
        # No two workers share a trial number, so one seed gives each of them, and each restart, its own points.
        seed = int(np.random.default_rng([settings.seed, number]).integers(2**53))
        objectives = {str(index): "minimize" for index in range(len(self.signs))} if len(self.signs) > 1 else None
        optimizer = cro.Optimizer(
            layout.dimensions(), budget=settings.budget, seed=seed, objectives=objectives, algorithm=settings.algorithm
        )
        self._mirror = Mirror(layout, optimizer, exact_only)
        self._news = dict(self._reader.records)
        self._pass_news(self._mirror, number)
        return self._mirror

    def _pass_news(self, mirror: Mirror, asking: int) -> None:
        for number in sorted(self._news):
            if number != asking:
                mirror.enter(self._news[number], self._results)
            del self._news[number]

    def dump(self) -> dict[str, Any] | None:
        """What the trials cannot give back: the optimizer, and which of them it has heard of."""
        if self._mirror is None:
            return None
        return {
            "version": _STATE_VERSION,
            "landmark": self._landmark,
            "layout": repr(self._mirror.layout),
            **{name: copy.deepcopy(getattr(self._mirror, name)) for name in _MIRROR_FIELDS},
            "held": dict(self._held),
            "held_in": dict(self._held_in),
            "count": self._reader.count,
            "unheard": self._reader.unfinished | set(self._news),
        }

    def restore(self, state: Mapping[str, Any], trials: Sequence[FrozenTrial]) -> None:
        """Take up a dumped optimizer if it fits these trials. Otherwise the next proposal builds a new one."""
        if state["version"] != _STATE_VERSION or not _has_landmark(trials, state["landmark"]):
            return
        self._held, self._held_in = dict(state["held"]), dict(state["held_in"])
        self.read(trials)
        if repr(layout := self._layout()) == state["layout"]:
            self._mirror = Mirror(layout, **{name: state[name] for name in _MIRROR_FIELDS})
            for number in range(state["count"]):
                if number not in state["unheard"]:
                    self._news.pop(number, None)


def _has_landmark(trials: Sequence[FrozenTrial], landmark: tuple[int, str] | None) -> bool:
    if landmark is None:
        return True
    trial = find(trials, landmark[0])
    return trial is not None and str(trial.datetime_start) == landmark[1]
