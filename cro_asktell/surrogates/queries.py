"""Questions that surrogates answer outside the search: what a point will give, what it is worth, which trial is best.

Each fits its own models from the archive alone, so asking never changes the trials that follow. Predictions and
recommendations rest on this study's results only, and not on the earlier studies that guide its search.
"""

import math
from collections.abc import Sequence

import numpy as np

from ..record.pareto import most_balanced, non_dominated
from ..space import Array
from .archive import COMPLETE, Archive, Rows
from .gaussian_process import GaussianProcess
from .global_surrogate import GlobalSurrogate
from .pareto_surrogate import ParetoSurrogate, fit_objectives, pareto_front
from .threads import single_blas_thread
from .training_set import MOST_NOISY_POINTS, MOST_POINTS, Hyperparameters, TrainingSet
from .warping import WarpedObjective

# Standard deviations held against a point, so that one measured often beats one that noise flattered once.
CAUTION = 1.0
# One tuning takes only a few steps, and these models have no earlier one to start from. So they are tuned this often.
ROUNDS = 3


def _best_row(archive: Archive) -> int:
    """The result with the least violation, and among those the lowest loss."""
    rows = archive.rows(COMPLETE)
    return int(rows[np.lexsort((archive.losses[rows], archive.violations[rows]))[0]])


def _fit_thoroughly(training: TrainingSet, names: list[str]) -> list[tuple[WarpedObjective, GaussianProcess]]:
    hyperparameters = Hyperparameters()
    for index in range(ROUNDS):  # the rising count of results makes each round tune again
        objectives = fit_objectives(training, names, training.rows[:0], hyperparameters, index * len(training.rows))
    return list(zip(objectives, training.objective_models, strict=True))


class Predictor:
    """Fitted Gaussian processes that answer in the user's own units. It does not change when the study does.

    Its methods take m rows of coordinates, and return arrays of shape (m, objectives). An objective that no trial has
    measured gives NaN.
    """

    def __init__(self, training: TrainingSet, models: list[tuple[WarpedObjective, GaussianProcess]]) -> None:
        self._training, self._models = training, models

    def predict(self, points: Array) -> tuple[Array, Array]:
        """The likely results and their standard deviations without noise.

        Where the model is warped, they are the median and half the width of the central 68%.
        """
        low, middle, high = self.quantiles(points, (-1, 0, 1))
        return middle, high / 2 - low / 2

    def quantiles(self, points: Array, sigmas: Sequence[float]) -> Array:
        """The results that lie these many standard deviations above the likely ones, along a new first axis.

        They are taken where the model is Gaussian, so a warped model's two sides differ in length.
        """
        features, steps = self._training.features(points), np.array(sigmas, dtype=float)[:, None]
        with single_blas_thread():
            return np.stack([_quantiles(*model, features, steps) for model in self._models], axis=-1)

    def likely(self, points: Array) -> Array:
        """The likely results alone, which is much faster."""
        features = self._training.features(points)
        with single_blas_thread():
            return np.stack([each.as_measured(process.predict_mean(features)) for each, process in self._models], -1)

    def noise(self, points: Array) -> Array:
        """The standard deviation of a measurement at these points. Roughness that the model misses counts too."""
        features, columns = self._training.features(points), []
        for objective, process in self._models:
            mean, std = process.predict_mean(features), math.sqrt(process.variance * process.kernel.noise)
            columns.append(np.abs(objective.as_measured(mean + std) / 2 - objective.as_measured(mean - std) / 2))
        return np.stack(columns, axis=-1)

    def hoped_losses(self, points: Array, sigmas: float) -> Array:
        """The losses if every result comes out this many standard deviations better than predicted.

        It has a column for each objective that is sought, and no row for a point that is likely to be infeasible.
        """
        goals = self._training.archive.goals
        with single_blas_thread():
            for constraint in self._training.constraint_models:
                points = points[constraint.predict_mean(self._training.features(points)) <= 0]
        if not len(points):
            return np.empty((0, len(goals.sought)))
        aims = [
            each.target if each.target is not None else math.inf if each.direction == "maximize" else -math.inf
            for each in goals.objectives.values()
        ]
        return goals.losses(np.clip(aims, *self.quantiles(points, (-sigmas, sigmas))))


def _quantiles(objective: WarpedObjective, process: GaussianProcess, points: Array, sigmas: Array) -> Array:
    if not len(targets := objective.targets[~np.isnan(objective.targets)]):
        return np.full((len(sigmas), len(points)), np.nan)
    mean, share = process.predict_unscaled(points)
    if np.ptp(targets):
        std = np.sqrt(process.variance * share)
        first, second = objective.as_measured(mean - sigmas * std), objective.as_measured(mean + sigmas * std)
        # A maximized result falls as its target rises.
        return np.where(sigmas < 0, np.minimum(first, second), np.maximum(first, second))
    # Equal results do not show how much the objective varies, so their size stands in for that.
    middle = objective.as_measured(mean)
    size = np.abs(middle) if np.abs(middle).max() > 0 else 1.0
    with np.errstate(over="ignore"):
        return np.asarray(middle + sigmas * size * np.sqrt(np.minimum(share, 1)))


def predictor(archive: Archive, noisy: bool) -> Predictor | None:
    """The model behind ``Optimizer.predict``, which is finest near the best result. ``None`` if there is no result."""
    if "predictor" not in archive.derived and len(archive.rows(COMPLETE)):
        with single_blas_thread():
            training = TrainingSet(archive, archive.points[_best_row(archive)], 2 * MOST_NOISY_POINTS, noisy=noisy)
            archive.derived["predictor"] = Predictor(training, _fit_thoroughly(training, archive.goals.names))
    return archive.derived.get("predictor")


def acquisition_values(archive: Archive, points: Array, noisy: bool) -> Array:
    """Each point's score under the surrogate that suits the goals, higher for better. It needs at least one result."""
    best = _best_row(archive)
    with single_blas_thread():
        if archive.goals.needs_front:
            most, rng = MOST_NOISY_POINTS if noisy else MOST_POINTS, np.random.default_rng(archive.count)
            training = TrainingSet(archive, archive.points[best], most, noisy=noisy, transfer=archive.transfer)
            return ParetoSurrogate(training, pareto_front(archive), best, Hyperparameters(), 0, rng).score(points, 1.0)
        model = GlobalSurrogate(archive, archive.points[best], Hyperparameters(), 0, noisy, archive.transfer)
        model.believe_pending()
        return model.score(points, 1.0)


def recommend_row(archive: Archive, best_observed: int) -> int:
    """The trial to act on when results are noisy, judged by the posterior rather than by what was observed.

    Where a model has too little to go on, it is ``best_observed``.
    """
    if len(archive.rows(COMPLETE)) < 4 or archive.violations[best_observed] > 0:
        return best_observed
    with single_blas_thread():
        return (_most_balanced_row if archive.goals.needs_front else _lowest_row)(archive, best_observed)


def _lowest_row(archive: Archive, best: int) -> int:
    """For one objective, the row with the lowest cautious prediction."""
    if np.isinf(archive.losses[best]):
        return best
    hyperparameters = Hyperparameters()
    # Each round tunes further, and moves the dense part of the training set to the last round's choice.
    for index in range(ROUNDS):
        model = GlobalSurrogate(archive, archive.points[best], hyperparameters, index * archive.count, noisy=True)
        found = model.likely_best(CAUTION)
        best = best if found is None else found
    return best


def _most_balanced_row(archive: Archive, best: int) -> int:
    """For several objectives or a target value, the most balanced row on the front of the cautious predictions."""
    training = TrainingSet(archive, archive.points[best], MOST_NOISY_POINTS, noisy=True)
    if not training.feasible.any():
        return best
    models = _fit_thoroughly(training, list(archive.goals.sought))
    safe = training.safely_feasible(CAUTION)
    predictions = [(objective, *process.predict(training.points[safe])) for objective, process in models]
    losses = np.array([objective.as_losses(mean, CAUTION * std) for objective, mean, std in predictions]).T
    front = _front_with_ties(losses, archive.goals.losses(archive.measured[training.rows[safe]]))
    return int(training.rows[safe][front[most_balanced(losses[front])]])


def _front_with_ties(smoothed: Array, measured: Array) -> Rows:
    """The front of the smoothed losses, where two results that were measured as equal stay equal.

    Smoothing would otherwise part the ties of an exact objective, such as a price. A poor row that then comes out a
    hair cheaper would join the front, and stretch the scale on which its members are balanced.
    """
    tied = np.isclose(measured[:, None], measured, rtol=1e-9, atol=0)
    as_good, better = (smoothed <= smoothed[:, None]) | tied, (smoothed < smoothed[:, None]) & ~tied
    undominated = np.flatnonzero(~np.any(np.all(as_good, axis=2) & np.any(better, axis=2), axis=1))
    # Ties are not transitive, so in a circle of them every row may be dominated.
    return undominated[non_dominated(smoothed[undominated])] if len(undominated) else non_dominated(smoothed)
