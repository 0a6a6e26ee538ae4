"""One process's search of one study. The trials in the storage are its only source of truth."""

import copy
import logging
import zlib
from collections.abc import Callable, Collection, Hashable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from optuna import Study
from optuna.distributions import BaseDistribution
from optuna.trial import FrozenTrial

import cro_asktell as cro

from . import _storage
from ._conditions import Conditions
from ._edits import Edits, Settled, outdated
from ._layout import Layout, lay_out
from ._mirror import Mirror
from ._parameters import Parameter
from ._paths import Guide, Paths
from ._ranges import Range, number_of, searchable_range
from ._records import Reader, Record, digest, has_landmark, key_of, record_of
from ._results import Results

# Under Optuna's logger, so that optuna.logging.set_verbosity applies.
_logger = logging.getLogger("optuna.cro_optuna")

_MOST_COLLISIONS = 10
# How many proposals in a row are answered with a known result, before one is moved to new values instead.
_MOST_TWINS = 8
_STATE_VERSION = 1
_MIRROR_FIELDS = ("optimizer", "exact_only", "pending", "asked", "spent", "left_out", "revision", "reading")


@dataclass(frozen=True)
class Settings:
    seed: int
    algorithm: Any
    budget: int | None
    search_space: dict[str, BaseDistribution]
    noisy: bool = False
    constraints_func: Callable[[FrozenTrial], Sequence[float]] | None = None


class Search:
    def __init__(
        self, settings: Settings, signs: tuple[float, ...], steps: int | None = None, *, for_advice: bool = False
    ) -> None:
        self._settings, self.signs = settings, signs
        self.parameters = {
            key_of(name): Parameter(name, searchable_range(name, distribution), distribution)
            for name, distribution in settings.search_space.items()
        }
        self._reader, self._conditions = Reader(), Conditions()
        self._results = Results(signs, steps, for_advice=for_advice)
        self._edits, self._paths, self._settled = Edits(), Paths(), Settled()
        self._outdated: frozenset[int] = frozenset()
        self._mirror: Mirror | None = None
        # Trials that changed since the optimizer last heard of them.
        self._news: dict[int, Record] = {}
        # For this process's running trials: the names offered to Optuna, the point proposed, and its values.
        self._offered: dict[int, set[str]] = {}
        self._proposals: dict[int, dict[str, float]] = {}
        self._steered: dict[int, dict[str, tuple[Range, float]]] = {}
        # The range that the objective last asked this process for.
        self._confirmed: dict[str, Range] = {}
        # What a wrapping sampler keeps fixed. Its values show only in the trials that it fixed them in.
        self._held: dict[str, float] = {}
        self._held_in: dict[int, set[str]] = {}
        self._reported_exhaustion = False

    def follows(self, trials: Sequence[FrozenTrial]) -> bool:
        return self._reader.follows(trials)

    def has_read(self, trial: FrozenTrial) -> bool:
        record = self._reader.records.get(trial.number)
        return record is not None and record.started == trial.datetime_start

    def read(self, trials: Sequence[FrozenTrial]) -> None:
        for old, record in self._reader.changes(trials):
            number = record.number
            self._news[number] = record
            self._paths.add(record)
            for name, asked in record.ranges.items():
                if name not in self.parameters:
                    self.parameters[name] = Parameter(record.names.get(name, name), asked, record.distributions[name])
                if old is None or name not in old.ranges:
                    self.parameters[name].observe(name, record)
                    if name in self._held_in.get(number, ()):
                        self._held[name] = record.values[name]
            if record.state.is_finished():
                self._conditions.observe(record)
                self._edits.observe(record, self._conditions.of)
                self._results.observe(record)
                for by_trial in (self._offered, self._proposals, self._steered, self._held_in):
                    by_trial.pop(number, None)

    def key(self, name: Hashable) -> str:
        """A database gives the name 0 back as "0"."""
        key = key_of(name)
        return str(name) if key not in self.parameters and str(name) in self.parameters else key

    def offer(self, number: int) -> dict[Any, BaseDistribution]:
        self._offered[number] = set(self.parameters)
        return {parameter.name: parameter.distribution for parameter in self.parameters.values()}

    def hold_all_but(self, number: int, free: Collection[Hashable]) -> None:
        """``PartialFixedSampler`` shows which parameters it fixes only by taking them out of the offer."""
        self._held_in[number] = held = self._offered.pop(number, set()).difference(map(key_of, free))
        self._held = {name: value for name, value in self._held.items() if name in held}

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
        fixed = self._fixed_numbers(trial, record)
        if (proposal := record.proposal) is None:
            proposal = self._publish(study, trial, fixed)
        else:  # this sampler was unpickled in the middle of the trial
            self._update_mirror(number)
        self._proposals[number] = proposal
        if not self._settings.noisy:
            self._steered[number] = self._guide(number, fixed).steer(partial(self._first_choice, number, proposal))

    def _publish(self, study: Study, trial: FrozenTrial, fixed: dict[str, float]) -> dict[str, float]:
        for _ in range(_MOST_COLLISIONS):
            proposal = self._ask_for_new(trial.number, fixed)
            # Of two workers that each write and then read, at least one sees the other.
            _storage.publish_proposal(study, trial, proposal)
            self.read(_storage.all_trials(study))
            rivals = (other for other in self._news.values() if other.number != trial.number)
            if not proposal or self._settings.noisy or all(other.proposal != proposal for other in rivals):
                break
        return proposal

    def number_for(self, number: int, name: str, asked: Range) -> float:
        steered = self._steered.get(number, {}).get(name)
        if steered is not None and steered[0] == asked:
            return steered[1]
        return self._first_choice(number, self._proposals.get(number, {}), name, asked)

    def answer(self, trial: FrozenTrial, name: str, asked: Range) -> float:
        """As ``number_for``, now that the objective has shown the way that it takes."""
        self._confirmed[name] = asked
        found = self.number_for(trial.number, name, asked)
        if self._settings.noisy or self._mirror is None:
            return found
        record = record_of(trial)
        so_far = {self.key(record.names.get(key, key)): value for key, value in record.values.items()}
        return self._guide(trial.number, self._fixed_numbers(trial, record)).answer(name, asked, found, so_far)

    def _first_choice(self, number: int, proposal: Mapping[str, float], name: str, asked: Range) -> float:
        proposed = proposal.get(name)
        axis = self._mirror.layout.axes.get(name) if self._mirror else None
        if proposed is not None and axis is not None and (found := axis.outward(proposed, asked)) is not None:
            return found
        if number == 0:  # where the core would have begun, had it known the space
            return asked.at(0.5)
        name_key = zlib.crc32(name.encode(errors="replace"))
        return asked.at(np.random.default_rng([self._settings.seed, number, name_key]).random())

    def _guide(self, number: int, fixed: Mapping[str, float]) -> Guide:
        ranges = {name: parameter.range for name, parameter in self.parameters.items() if parameter.is_lasting}
        rng = np.random.default_rng([self._settings.seed, number])
        return Guide(self._paths, number, ranges, {**self._held, **fixed}, self._reader.unfinished, self._outdated, rng)

    def _fixed_numbers(self, trial: FrozenTrial, record: Record) -> dict[str, float]:
        fixed = dict(record.values)
        for given, value in _storage.enqueued_params(trial).items():
            name = self.key(given)
            if name in self.parameters and (found := number_of(value, self.parameters[name].distribution)) is not None:
                fixed[name] = found
        return fixed

    def _ask_for_new(self, number: int, fixed: dict[str, float]) -> dict[str, float]:
        proposal = self._ask(number, fixed)
        for _ in range(0 if self._settings.noisy else _MOST_TWINS):
            twin = self._guide(number, fixed).twin(partial(self._first_choice, number, proposal)) if proposal else None
            if twin is None or self._mirror is None:
                break
            self._mirror.answer(number, twin, self._results)
            proposal = self._ask(number, fixed)
        return proposal

    def _ask(self, number: int, fixed: dict[str, float]) -> dict[str, float]:
        """Empty if no point is left."""
        if (mirror := self._update_mirror(number)) is None:
            return {}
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
        if not self._reported_exhaustion and not self._guide(number, {}).has_room():
            self._reported_exhaustion = True
            _logger.warning("CROSampler has tried every point of the search space; further trials repeat points.")
        return {}

    def should_stop(self, trial: FrozenTrial) -> bool | None:
        """The core's advice. ``None`` if the trial has no place in the space, or among the curves so far."""
        record = self._reader.records.get(trial.number)
        if record is None or record.state.is_finished() or self._results.timeline is None:
            return None
        mirror = self._update_mirror(trial.number) if self._news or self._mirror is None else self._mirror
        return None if mirror is None else mirror.should_stop(record, trial.intermediate_values, self._results)

    def _layout(self) -> Layout:
        return lay_out(self.parameters, self._conditions.of, self._held, self._edits)

    def _review_edits(self, layout: Layout, number: int) -> None:
        if not self._guide(number, {}).has_room():
            self._edits.hurry()
        settled = self._edits.settled({name for name, axis in layout.axes.items() if axis.range.size == 1})
        if settled != self._settled:
            self._settled, records = settled, self._reader.records.values()
            self._outdated = outdated(records, settled, self._conditions.of, layout.renamed, self._results)

    def _update_mirror(self, number: int) -> Mirror | None:
        """``None`` while the objective has dropped every parameter that it had."""
        layout, mirror = self._layout(), self._mirror
        if not layout.axes:
            return None
        self._review_edits(layout, number)
        wanted = layout, self._outdated, self._results.revision, self._results.reading
        if mirror is None or (mirror.layout, mirror.left_out, mirror.revision, mirror.reading) != wanted:
            return self._rebuild(layout, number)
        self._pass_news(mirror, number)
        return mirror

    def _rebuild(self, layout: Layout, number: int, *, exact_only: bool = False) -> Mirror:
        settings, results = self._settings, self._results
        # No two workers share a trial number, so one seed gives each of them, and each restart, its own points.
        seed = int(np.random.default_rng([settings.seed, number]).integers(2**53))
        objectives = {str(index): "minimize" for index in range(len(self.signs))} if len(self.signs) > 1 else None
        optimizer = cro.Optimizer(
            layout.dimensions(),
            budget=settings.budget,
            seed=seed,
            objectives=objectives,
            algorithm=settings.algorithm,
            noisy=settings.noisy,
            steps=None if results.timeline is None else results.timeline.steps,
        )
        self._mirror = Mirror(
            layout, optimizer, exact_only, left_out=self._outdated, revision=results.revision, reading=results.reading
        )
        self._news = dict(self._reader.records)
        self._pass_news(self._mirror, number)
        return self._mirror

    def _pass_news(self, mirror: Mirror, asking: int) -> None:
        for number in sorted(self._news):
            # A trial that wants advice has its point already, and the advice depends on the trials' order.
            if number != asking or self._results.for_advice:
                mirror.enter(self._news[number], self._results)
            del self._news[number]

    def dump(self) -> dict[str, Any] | None:
        """What the trials cannot give back: the optimizer, and which of them it has heard of."""
        if self._mirror is None:
            return None
        return {
            "version": _STATE_VERSION,
            "landmark": self._reader.landmark,
            "study": (self.signs, set(self._reader.unfinished), digest(self._reader.finished())),
            "settled": tuple(self._settled),
            "layout": repr(self._mirror.layout),
            **{name: copy.deepcopy(getattr(self._mirror, name)) for name in _MIRROR_FIELDS},
            "held": dict(self._held),
            "held_in": dict(self._held_in),
            "count": self._reader.count,
            "unheard": self._reader.unfinished | set(self._news),
        }

    def restore(self, state: Mapping[str, Any], trials: Sequence[FrozenTrial]) -> None:
        """Take up a dumped optimizer if it fits these trials. Otherwise the next proposal builds a new one."""
        if state["version"] != _STATE_VERSION or not has_landmark(trials, state["landmark"]):
            return
        self._held, self._held_in = dict(state["held"]), dict(state["held_in"])
        self.read(trials)
        if repr(layout := self._layout()) == state["layout"] and self._is_the_study_of(state):
            self._mirror = Mirror(layout, **{name: state[name] for name in _MIRROR_FIELDS if name in state})
            self._settled, self._outdated = Settled(*state.get("settled", ())), self._mirror.left_out
            for number in range(state["count"]):
                if number not in state["unheard"]:
                    self._news.pop(number, None)

    def _is_the_study_of(self, state: Mapping[str, Any]) -> bool:
        if "study" not in state:  # release 0.1.0 kept neither the direction nor a digest, but its losses show both
            losses = {self._results.losses(record)[0] for record in self._reader.finished()}
            best = state["optimizer"].best
            return len(self.signs) == 1 and (best is None or best.value in losses)
        signs, unfinished, expected = state["study"]
        known = (each for each in self._reader.finished() if each.number < state["count"])
        return (
            tuple(signs) == self.signs and digest(each for each in known if each.number not in unfinished) == expected
        )
