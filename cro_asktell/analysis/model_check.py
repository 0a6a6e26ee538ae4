"""Whether the study's model is any good, by grouped k-fold cross-validation. All that rests on the model asks here."""

from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from ..space import Array
from ..study.optimizer import Optimizer
from ..study.view import Predictor
from .model import ResultModel

# With fewer distinct points, noise alone often looks predictable.
FEWEST_CHECKED = 10
# The share of the unseen results' variance that a model must explain to be of some use, and to be good.
_ROUGH, _GOOD = 0.3, 0.7
# A model that misses a few huge results may still put the rest in order. This is Spearman's correlation for that.
_IN_ORDER = 0.7
_FOLDS = 8

# A study keeps its predictor until a result changes, so each is cross-validated once.
_held_out: WeakKeyDictionary[Predictor, Array] = WeakKeyDictionary()


class CrossValidation(NamedTuple):
    """Held-out results, with the mean and the standard deviation that were predicted without them."""

    measured: Array
    mean: Array
    deviation: Array

    @property
    def explained(self) -> float:
        """R², the share of the results' variance that the predictions explain."""
        size = np.abs(self.measured - self.measured.mean()).max()  # squares of huge results would overflow
        with np.errstate(over="ignore"):
            return float(1 - np.mean(((self.mean - self.measured) / size) ** 2) / np.var(self.measured / size))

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
    model = ResultModel(optimizer, objective)
    if (predictor := model.predictor) is None:
        return None
    groups, measured = model.places(predictor.points), predictor.measured[:, model.column]
    checked = np.isfinite(measured) & ~predictor.stopped
    if len(set(groups[checked])) < FEWEST_CHECKED or measured[checked].min() == measured[checked].max():
        return None
    if predictor not in _held_out:
        _held_out[predictor] = _predict_held_out(predictor, groups)
    return CrossValidation(measured[checked], *_held_out[predictor][:, checked, model.column])


def is_sound(check: CrossValidation | None) -> bool:
    """Whether anything may be concluded from a model with this check."""
    return check is not None and check.grade != "bad"


def _predict_held_out(predictor: Predictor, groups: Array) -> Array:
    """Trials at one place are held out together, or they would predict each other."""
    folds = np.random.default_rng(0).permutation(len(groups)).argsort()
    folds = np.unique(folds[groups.astype(int)], return_inverse=True)[1] % _FOLDS
    predictions = np.empty((2, *predictor.measured.shape))
    for fold in range(_FOLDS):
        hidden = folds == fold
        predictions[:, hidden] = predictor.without(hidden).predict(predictor.points[hidden])
    return predictions
