"""Reading and writing a study's storage. The only module that uses private names of Optuna."""

import json
from collections.abc import Hashable
from typing import Any

from optuna import Study
from optuna.trial import FrozenTrial

_PROPOSAL = "cro:proposal"
_VERSION = 1


def all_trials(study: Study) -> list[FrozenTrial]:
    """In order of number, and not copied. Under Hyperband, ``study.get_trials`` would give one bracket only."""
    return study._storage.get_all_trials(study._study_id, deepcopy=False)


def publish_proposal(study: Study, trial: FrozenTrial, values: dict[str, float]) -> None:
    """Show other workers the whole point at once; Optuna stores a parameter only when it is suggested."""
    note: dict[str, Any] = {"version": _VERSION, "trial": trial.number, "values": values}
    # As text: trials_dataframe() makes a column of it, and pandas can neither hash nor export a dict.
    study._storage.set_trial_system_attr(trial._trial_id, _PROPOSAL, json.dumps(note, separators=(",", ":")))


def published_proposal(trial: FrozenTrial) -> dict[str, float] | None:
    note = trial.system_attrs.get(_PROPOSAL)
    note = json.loads(note) if isinstance(note, str) else note  # release 0.1.0 stored the dict itself
    # A retried or copied trial inherits the attributes of another.
    if isinstance(note, dict) and note.get("version") == _VERSION and note.get("trial") == trial.number:
        return dict(note["values"])
    return None


def enqueued_params(trial: FrozenTrial) -> dict[Hashable, Any]:
    return dict(trial.system_attrs.get("fixed_params", {}))


def store_constraints(study: Study, trial: FrozenTrial, values: list[float] | None) -> None:
    """Where Optuna's own samplers put the answer of a ``constraints_func``, and ``best_trial`` looks for it."""
    study._storage.set_trial_system_attr(trial._trial_id, "constraints", values)


def constraints_of(trial: FrozenTrial) -> dict[str, float]:
    if hasattr(trial, "constraints"):
        return dict(trial.constraints)
    # Before Optuna 5 they are a list, left by a constraints_func.
    return {str(index): value for index, value in enumerate(trial.system_attrs.get("constraints") or ())}
