"""Whether the study's model is any good, by grouped k-fold cross-validation. All that rests on the model asks here."""

from typing import NamedTuple

import numpy as np

from ..space import Array
from ..study.optimizer import Optimizer
from .model import ResultModel

# With fewer distinct points, noise alone often looks predictable.
FEWEST_CHECKED = 10
# The share of the unseen results' variance that a model must explain to be of some use, and to be good.
_ROUGH, _GOOD = 0.3, 0.7
# A model that misses a few huge results may still put the rest in order. This is Spearman's correlation for that,
# and is as strong as the correlation of a rough model.
_IN_ORDER = 0.55


class CrossValidation(NamedTuple):
    """Held-out results, with the mean and the standard deviation that were predicted without them."""

    measured: Array
    mean: Array
    deviation: Array

    @property
    def explained(self) -> float:
        """R², the share of the results' variance that the predictions explain."""
        size = np.abs(self.measured).max()  # squares of huge results would overflow
        with np.errstate(over="ignore"):
            return float(1 - np.mean((self.mean / size - self.measured / size) ** 2) / np.var(self.measured / size))

    @property
    def covered(self) -> float:
        """The share of the results that lie within two standard deviations of their prediction."""
        return float(np.mean(np.abs(self.mean - self.measured) <= 2 * self.deviation))

    @property
    def grade(self) -> str:
        """``"good"`` or ``"rough"`` by R²; else ``"order"`` if the rank correlation is high; else ``"bad"``."""
        from scipy.stats import rankdata

        if self.explained >= _ROUGH:
            return "good" if self.explained >= _GOOD else "rough"
        in_order = (
            np.ptp(self.mean) > 0 and np.corrcoef(rankdata([self.measured, self.mean], axis=1))[0, 1] >= _IN_ORDER
        )
        return "order" if in_order else "bad"


def check_model(optimizer: Optimizer, objective: str | None = None) -> CrossValidation | None:
    """Predicts results from a model that has not seen them. ``None`` if too few points or results differ."""
    overall = ResultModel(optimizer, objective).overall
    if overall is None or overall.place_count < FEWEST_CHECKED:
        return None
    check = CrossValidation(*overall.held_out)
    return check if check.measured.min() < check.measured.max() else None


def is_sound(check: CrossValidation | None) -> bool:
    """Whether anything may be concluded from a model with this check."""
    return check is not None and check.grade != "bad"


def why_unsound(optimizer: Optimizer, objective: str | None = None) -> str | None:
    """Why nothing may be concluded from the model, as a clause; or ``None`` if it is sound."""
    model = "the model" if len(optimizer.objectives) == 1 else f"the model of {ResultModel(optimizer, objective).name}"
    if (check := check_model(optimizer, objective)) is None:
        needed = f"differing results at {FEWEST_CHECKED} well-spread settings"
        if any(trial.state == "stopped" for trial in optimizer.trials):
            needed += ", not counting trials that were stopped early"
        return f"{model} cannot be checked until there are {needed}"
    return None if is_sound(check) else f"{model} is no good, since it cannot predict results that it has not seen"
