"""The global surrogate, which is the model of standard Bayesian optimization for one objective."""

import copy

import numpy as np

from ..space import Array
from .acquisition import LogEI, acquisition_value
from .archive import Archive
from .gaussian_process import SMOOTH, squared_distances
from .training_set import MOST_NOISY_POINTS, MOST_POINTS, Hyperparameters, TrainingSet
from .transfer import Transfer
from .warping import KNEE, NOISY_KNEE, SaturatingWarp, Scale

# The score grows with the standard deviation by this power, beyond what the expected improvement gives it.
EXPLORATION_BONUS = 1.4
# Under the full guidance of earlier studies that bonus is gone, and the exploration factor is less by this share.
GUIDED_GREED = 0.3


class GlobalSurrogate:
    """Gaussian processes over the whole space, for the loss and for each constraint, scored by expected improvement."""

    def __init__(
        self,
        archive: Archive,
        centre: Array,
        hyperparameters: Hyperparameters,
        results: int,
        noisy: bool,
        transfer: Transfer | None = None,
    ) -> None:
        """``centre`` is the best point. ``hyperparameters`` and ``results`` are as for ``TrainingSet.fit``."""
        most = MOST_NOISY_POINTS if noisy else MOST_POINTS
        training = self._training = TrainingSet(archive, centre, most, noisy=noisy, priors=SMOOTH, transfer=transfer)
        losses = archive.losses[training.rows]
        warp = SaturatingWarp(
            Scale(losses, feasible=archive.violations[training.rows] == 0), NOISY_KNEE if noisy else KNEE
        )
        training.fit({archive.goals.first: warp(losses)}, hyperparameters, results, warp)
        self._unit = warp.scale.unit
        (self._process,), geometry = training.objective_models, archive.geometry
        self._guidance = transfer.guidance(archive) if transfer else 0.0
        # The columns that have a bound penalty. Under rules a bound is no extreme: most good recipes leave some
        # ingredients out. Nor is it a wild guess where trusted earlier studies lead there.
        penalizes = geometry.region is None and self._guidance < 0.5
        self._penalized = training.columns.bounded & geometry.fine[geometry.movable] & penalizes
        self._best = training.features(centre[None])[0, self._penalized]
        self._incumbent = self._process.fitted[training.feasible].min(initial=np.inf)

    def believe_pending(self) -> None:
        """Take the pending trials to come out as predicted (kriging believer), so that a batch spreads out."""
        training = self._training
        if len(training.pending) and not training.constraint_models:
            self._incumbent = min(self._incumbent, self._process.predict(training.pending)[0].min())
        training.believe_pending()

    def score(self, candidates: Array, exploration: float) -> Array:
        """The ``acquisition_value`` of each candidate, for this exploration factor."""
        points = self._training.features(candidates)
        prediction, bounded = self._training.predict(points), (points[:, self._penalized], self._best)
        return acquisition_value(
            prediction,
            LogEI.over(self._incumbent),
            exploration * (1 - GUIDED_GREED * self._guidance),
            EXPLORATION_BONUS * (1 - self._guidance),
            bounded,
            self._training.archive.predict_costs(candidates),
        )

    def aiming_to_beat(self, point: Array) -> "GlobalSurrogate":
        """A copy that counts the improvement over this point, and not over the best of all."""
        model = copy.copy(self)
        if np.isfinite(self._incumbent):
            model._incumbent = self._process.predict_mean(self._training.features(point[None]))[0]  # noqa: SLF001
        return model

    def expected_gain(self, point: Array, exploration: float) -> float:
        """The expected improvement at one point, in the unit of the loss. Infinite while no result is feasible."""
        if np.isinf(self._incumbent):
            return np.inf
        prediction = self._training.predict(self._training.features(point[None]))
        return float(np.exp(acquisition_value(prediction, LogEI(self._incumbent), exploration)[0])) * self._unit

    def score_unexplored(self, candidates: Array) -> Array:
        """A score that ignores what is predicted of the loss: the log distance to the nearest trial takes its place."""
        training = self._training
        points, tried = training.features(candidates), [training.points, training.failures, training.pending]
        squared = squared_distances(points, np.vstack(tried), np.ones(points.shape[1]), training.columns.unordered)
        usable = acquisition_value(training.predict(points), None, 1.0, cost=training.archive.predict_costs(candidates))
        return np.asarray(np.log(squared.min(axis=1) + 1e-300) / 2 + usable)

    def likely_best(self, caution: float) -> int | None:
        """The feasible row of the archive whose posterior mean, plus ``caution`` standard deviations, is lowest."""
        if not (training := self._training).feasible.any():
            return None
        mean, std = self._process.predict(training.points)
        return int(training.rows[np.where(training.safely_feasible(caution), mean + caution * std, np.inf).argmin()])
