"""The model of one objective's large shape, which importances, effects and the model check rest on.

The search's own models warp the results, and spend themselves on the crowd of trials around the best. Once a search has
converged they are accurate there, and can be far out everywhere else. This one takes results that are spread over the
space, and leaves them all but unwarped.
"""

from functools import cached_property
from typing import cast

import numpy as np

from ..record import Goals
from ..space import Array, Geometry
from .archive import COMPLETE, Archive, Rows
from .queries import ROUNDS, Predictor
from .threads import single_blas_thread
from .training_set import Hyperparameters, TrainingSet
from .warping import WarpedObjective

# Trials closer than this are at one place. The model takes one of them, or all if results are noisy.
SAME_PLACE = 0.05
MOST_RESULTS, MOST_CONSIDERED = 200, 1000
FOLDS = 8
# Up to this many results, cross-validation tunes each fold anew. With more, the few that are hidden hardly sway that.
MOST_RETUNED = 60


def _considered(losses: Array) -> Rows:
    """The best row, and then the others. Of a long study these are the first, which are spread widest, and a sample."""
    rows = np.arange(len(losses))
    rows = rows[(rows < MOST_RESULTS) | (rows % -(-len(rows) // MOST_CONSIDERED) == 0)]
    return np.append(best := losses.argmin(), rows[rows != best])


def _spread_out(geometry: Geometry, points: Array, with_repeats: bool) -> tuple[Rows, Rows]:
    """A farthest-point traversal from the first row. It returns the chosen rows, and the number of each one's place."""
    rows, places = [0], [0]
    gaps, nearest = geometry.distances(points, points[:1])[:, 0], np.zeros(len(points), dtype=np.intp)
    gaps[0] = -1
    while len(rows) < MOST_RESULTS and gaps[row := int(gaps.argmax())] >= (0 if with_repeats else SAME_PLACE):
        places.append(len(rows) if gaps[row] >= SAME_PLACE else int(nearest[row]))
        rows.append(row)
        distances = geometry.distances(points, points[[row]])[:, 0]
        nearest[distances < gaps] = places[-1]
        gaps = np.minimum(gaps, distances)
        gaps[row] = -1
    return np.array(rows), np.array(places)


class OverallModel:
    """A Gaussian process of one objective. It does not change when the study does.

    Attributes:
        points: The coordinates of the results that it fits. A stopped trial counts with its forecast.
        span: The lowest and the highest of all the finite results that were measured.
        place_count: At how many places it fits a result that was measured.
    """

    def __init__(self, archive: Archive, rows: Rows, noisy: bool, name: str) -> None:
        """``rows`` are those with a finite result for the objective ``name``."""
        self._geometry, self._noisy = archive.geometry, noisy
        self._goals = Goals({name: archive.goals.objectives[name].direction or "minimize"})
        results = archive.measured[rows, archive.goals.names.index(name)]
        stds = np.array([archive.forecast_stds.get(row, np.nan) for row in rows.tolist()])
        measured = results[np.isnan(stds)] if np.isnan(stds).any() else results
        self.span = float(measured.min()), float(measured.max())
        considered = _considered(self._goals.sign * results)
        kept, self._places = _spread_out(self._geometry, archive.points[rows[considered]], with_repeats=noisy)
        kept = considered[kept]
        self.points, self._results, self._forecast_stds = archive.points[rows[kept]], results[kept], stds[kept]
        self.place_count = len(set(self._places[np.isnan(self._forecast_stds)]))
        self._hyperparameters = Hyperparameters()
        self.predictor = self._fit(np.arange(len(kept)), self._hyperparameters, ROUNDS)

    def _fit(self, rows: Rows, hyperparameters: Hyperparameters, rounds: int) -> Predictor:
        points, name = self.points[rows], self._goals.first
        archive = Archive(self._geometry, self._goals, points.__getitem__)
        for row, (result, std) in enumerate(zip(self._results[rows], self._forecast_stds[rows], strict=True)):
            archive.put(row, points[row], "complete", self._goals.sign * result, [result], (), 0.0)
            if not np.isnan(std):
                archive.put_forecast(row, self._goals.sign * result, result, std)
        training = TrainingSet(archive, points[0], len(rows), noisy=self._noisy)
        objective = WarpedObjective(self._goals.objectives[name], self._results[rows], len(rows), None)
        with single_blas_thread():
            for index in range(rounds):  # the rising count of results makes each round tune again
                training.fit({name: objective.targets}, hyperparameters, index * len(rows), objective.warp)
        return Predictor(training, [(objective, training.objective_models[0])])

    @cached_property
    def held_out(self) -> tuple[Array, Array, Array]:
        """The measured results, with the mean and the standard deviation that are predicted without them.

        This is k-fold cross-validation. Trials at one place are held out together, or they would predict each other.
        It needs two places.
        """
        folds, predicted = np.unique(self._places, return_inverse=True)[1] % FOLDS, np.empty((2, len(self.points)))
        for fold in np.unique(folds):
            tuning = (Hyperparameters(), ROUNDS) if len(folds) <= MOST_RETUNED else (self._hyperparameters, 1)
            blind = self._fit(np.flatnonzero(folds != fold), *tuning)
            predicted[:, folds == fold] = np.array(blind.predict(self.points[folds == fold]))[..., 0]
        measured = np.isnan(self._forecast_stds)
        return self._results[measured], predicted[0, measured], predicted[1, measured]


def overall_model(archive: Archive, noisy: bool, name: str) -> OverallModel | None:
    """The model of the objective ``name``, which is kept until a result changes. ``None`` if it has no finite one."""
    if (key := ("overall", name)) not in archive.derived:
        rows = archive.rows(COMPLETE)
        rows = rows[np.isfinite(archive.measured[rows, archive.goals.names.index(name)])]
        archive.derived[key] = OverallModel(archive, rows, noisy, name) if len(rows) else None
    return cast(OverallModel | None, archive.derived[key])
