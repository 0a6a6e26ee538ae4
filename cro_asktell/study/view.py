"""What loops, commands, sheets and pictures may read of a study beyond the public calls of ``Optimizer``."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ..common import checks
from ..record import EarlierStudy, FormerResult, Goals, Origin, Record
from ..space import Array, Space
from ..surrogates import COMPLETE, OverallModel, Predictor, overall_model, predictor
from .optimizer import Optimizer, working_copy


class StudyView:
    """A study's space and objectives as the core has prepared them. It is cheap to make, and changes nothing.

    A loop that shares its file may be given another space by another process, so make a view when it is needed and
    do not keep it.
    """

    def __init__(self, optimizer: Any) -> None:
        if not isinstance(optimizer, Optimizer):
            raise TypeError(f"expected an Optimizer, got {checks.describe(optimizer)}")
        engine = working_copy(optimizer).engine
        # With the study's rules and pool. ``space.unrestricted`` is the same without them.
        self.space: Space = engine.space
        self.goals: Goals = engine.settings.goals
        # It tells this study from another with the same space and seed. A copy of the study's file has the same.
        self.study_id = engine.settings.study_id
        self._optimizer = optimizer

    def _record(self, trial_id: int) -> Record:
        return working_copy(self._optimizer).engine.ledger.records[trial_id]

    def earlier_studies(self) -> list[tuple[EarlierStudy, float]]:
        """The studies that this one learns from, each with the trust in it now, from 0 to 1."""
        with (copy := working_copy(self._optimizer)).lock:
            return list(zip(copy.engine.settings.earlier, copy.engine.trusts(), strict=True))

    def predictor(self) -> Predictor | None:
        """The model behind ``Optimizer.predict``, for many points at once. ``None`` before the first result."""
        with (copy := working_copy(self._optimizer)).lock:
            return predictor(copy.engine.prepared_archive(), copy.engine.settings.noisy)

    def overall_model(self, objective: str) -> OverallModel | None:
        """The model of the objective's large shape. ``None`` before its first finite result."""
        with (copy := working_copy(self._optimizer)).lock:
            return overall_model(copy.engine.prepared_archive(), copy.engine.settings.noisy, objective)

    def coordinates(self, trial_ids: Any) -> Array:
        """These trials' points as the models see them, in rows."""
        with (copy := working_copy(self._optimizer)).lock:
            return np.asarray(copy.engine.prepared_archive().points[np.asarray(trial_ids, dtype=np.intp)])

    def modelled_trials(self) -> set[int]:
        """The ids of the trials whose results the models know. That leaves out those far outside the space."""
        with (copy := working_copy(self._optimizer)).lock:
            return set(copy.engine.prepared_archive().rows(COMPLETE).tolist())

    def is_exhausted(self) -> bool:
        """Whether a search that repeats no point has none left, whatever the budget."""
        with (copy := working_copy(self._optimizer)).lock:
            return copy.engine.points_left == 0

    def origin(self, trial_id: int) -> Origin:
        """Who chose the trial's point. A sheet's row that matched no trial counts as added."""
        return self._record(trial_id).origin

    def former_results(self, trial_id: int) -> tuple[FormerResult, ...]:
        """How the trial had ended before each correction or withdrawal, oldest first."""
        return self._record(trial_id).former

    def dropped_objectives(self) -> set[str]:
        """The objectives that the study no longer has, but whose results it keeps."""
        return {name for record in working_copy(self._optimizer).engine.ledger.records for name in record.dropped or ()}

    def dropped_results(self, trial_id: int) -> Mapping[str, float]:
        """The trial's results for objectives that the study no longer has."""
        return self._record(trial_id).dropped or {}


def optimizer_of(study: Any) -> Optimizer:
    """For the calls that take an optimizer or a ``Result``, which lives in a room above this one."""
    if not isinstance(optimizer := getattr(study, "optimizer", study), Optimizer):
        hint = "; load a file with Optimizer.load, or convert with to_optimizer() in cro_optuna and cro_sklearn"
        raise TypeError(f"expected an Optimizer or a Result, got {checks.describe(study)}{hint}")
    return optimizer
