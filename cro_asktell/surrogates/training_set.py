"""The training set of the global and the Pareto surrogate: which results they fit, and in which coordinates."""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from ..common.serialization import saved
from ..space import Array, Mask
from .acquisition import Prediction
from .archive import COMPLETE, FAILED, PENDING, Archive, Rows
from .failing_values import FailingValues
from .gaussian_process import (
    DETAILED,
    Columns,
    GaussianProcess,
    Kernel,
    Priors,
    hyperprior,
    inverse_cholesky,
    regress_with_prior_mean,
    squared_distances,
    tune,
    typical_length,
)
from .transfer import LEAST_TRUST, Prior, Transfer
from .warping import Warp, scaled_constraints

# The cost of a fit grows with the cube of this. Noise needs more points to average over.
MOST_POINTS, MOST_NOISY_POINTS = 100, 160
# Of those, the share that lies nearest to the best point. The rest are spread over all distances.
NEAR_SHARE = 0.7
# A fine local search leaves many points this close together, and they say nothing about the rest of the space.
CROWDED_DISTANCE, MOST_CROWDED = 0.02, 8
# Further constraints are modelled as their maximum.
MOST_CONSTRAINTS = 4
# The noise variance that makes a model ignore a row, such as the constraints of a stopped trial.
UNMEASURED = 1e4
# The kernel is tuned again when this share of the results in the model is new.
STALE_SHARE = 0.06


@saved("Tuning")
@dataclass
class Hyperparameters:
    """The hyperparameters of each Gaussian process, the objectives' first, kept to warm-start the next tuning."""

    parameters: list[Array] = field(default_factory=list)
    # The count of results at the last tuning.
    at_results: int = 0

    def padded(self, count: int) -> list[Array | None]:
        """Those of the first ``count`` processes, with None for one that has not been tuned yet."""
        return [*self.parameters, *[None] * count][:count]


def _squared_distances_to(archive: Archive, rows: Rows, centre: Array) -> Array:
    offsets = archive.points[rows] - centre
    offsets[:, archive.geometry.choice] = 0.5 * (offsets[:, archive.geometry.choice] != 0)
    return np.asarray(np.einsum("ij,ij->i", offsets, offsets))


def _nearest(archive: Archive, rows: Rows, centre: Array, most: int) -> Rows:
    return rows[np.argsort(_squared_distances_to(archive, rows, centre), kind="stable")[:most]]


def _thinned(archive: Archive, rows: Rows, centre: Array, most: int, keep_crowded: bool) -> Rows:
    """At most ``most`` of ``rows``: dense around ``centre``, thinning outwards."""
    if len(rows) <= most:
        return rows
    distances = _squared_distances_to(archive, rows, centre)
    rows = rows[np.argsort(distances, kind="stable")]
    crowded = 0 if keep_crowded else int((distances < CROWDED_DISTANCE**2).sum())
    if crowded > MOST_CROWDED:
        rows = np.append(rows[np.linspace(0, crowded - 1, MOST_CROWDED).astype(int)], rows[crowded:])
    if len(rows) <= most:
        return rows
    near = int(NEAR_SHARE * most)
    return np.append(rows[:near], rows[np.linspace(near, len(rows) - 1, most - near).astype(int)])


def _thinned_results(archive: Archive, centre: Array, most: int, keep_crowded: bool) -> Rows:
    """Half of the places are kept for whole results, or a long past could crowd out all that a new objective has."""
    rows = archive.rows(COMPLETE)
    if len(rows) <= most or not (partial := archive.is_partial(rows)).any():
        return _thinned(archive, rows, centre, most, keep_crowded)
    whole = _thinned(archive, rows[~partial], centre, max(most // 2, most - int(partial.sum())), keep_crowded)
    return np.append(whole, _thinned(archive, rows[partial], centre, most - len(whole), keep_crowded))


class TrainingSet:
    """A subset of the results, and after ``fit`` a Gaussian process on it for each objective and each constraint.

    It holds at most ``most`` results, which are dense around ``centre`` and thin out with distance. With ``zoom`` it
    holds the nearest ones instead, and rescales them to about the unit cube; ``width`` is then that cube's true side.
    ``rows`` are their rows in the archive. ``points``, ``failures`` and ``pending`` are in the models' coordinates.
    With a ``transfer``, the earlier studies that are trusted give the objectives' processes their prior.
    """

    def __init__(
        self,
        archive: Archive,
        centre: Array,
        most: int,
        *,
        noisy: bool,
        zoom: bool = False,
        priors: Priors = DETAILED,
        transfer: Transfer | None = None,
    ) -> None:
        geometry = self._geometry = archive.geometry
        self.archive, self.noisy, self._transfer = archive, noisy, transfer
        if zoom:
            self.rows, failed = (_nearest(archive, archive.rows(state), centre, most) for state in (COMPLETE, FAILED))
            spreads = archive.points[self.rows].var(axis=0)[geometry.movable]
            # The side of a cube that the results would fill evenly.
            self.width = max(float(np.sqrt(12 * spreads.mean())), 1e-9)
            self._unit, open_ended = np.full(geometry.size, self.width), np.ones(geometry.size, dtype=bool)
        else:
            self.rows = _thinned_results(archive, centre, most, keep_crowded=noisy)
            failed = _thinned(archive, archive.rows(FAILED), centre, most, keep_crowded=True)
            # An open-ended axis is measured in the distance that the search has travelled along it.
            self._unit, open_ended = np.maximum(np.ptp(archive.points[self.rows], axis=0) / 1.5, 1.0), geometry.normal
            self.width = 1.0
        self._origin = np.where(open_ended, centre - self._unit / 2, 0.0)
        self.columns = Columns(geometry.choice[geometry.movable], ~open_ended[geometry.movable], priors)
        self.points, self.failures = self.features(archive.points[self.rows]), self.features(archive.points[failed])
        self.pending = self.features(archive.points[archive.rows(PENDING)[-MOST_POINTS:]])
        # A stopped trial has no result that could be feasible.
        self.stopped = np.array([row in archive.forecast_stds for row in self.rows.tolist()], dtype=bool)
        self.feasible = self._measured_feasible = (archive.violations[self.rows] == 0) & ~self.stopped
        self._failing_values = FailingValues(archive)
        self.objective_models: list[GaussianProcess] = []
        self.constraint_models: list[GaussianProcess] = []

    def features(self, points: Array) -> Array:
        """These points of the space, in the models' coordinates."""
        return np.asarray(((points - self._origin) / self._unit)[:, self._geometry.movable])

    def _in_space(self, features: Array) -> Array:
        """The inverse of ``features``, in the movable columns."""
        return np.asarray(features * self._unit[self._geometry.movable] + self._origin[self._geometry.movable])

    def whitening(self, parameters: Array | None, known: Mask) -> Array:
        """The inverse Cholesky factor of the ``known`` rows' kernel matrix. ``None`` takes the prior's mean."""
        kernel = Kernel(self.columns, hyperprior(self.columns, False)[0] if parameters is None else parameters)
        points = kernel.warp_inputs(self.points[known])
        return inverse_cholesky(kernel(points, points), kernel.noise)

    def fit(self, targets: dict[str, Array], hyperparameters: Hyperparameters, results: int, warp: Warp) -> None:
        """Fit a Gaussian process to each objective's ``targets``, by name, and one to each constraint.

        ``results`` is the count of results so far. If it has grown enough since ``hyperparameters`` were tuned, they
        are tuned again in place. Where trials may be stopped there is one objective, whose targets ``warp`` made.
        """
        table = self.archive.constraints(self.rows)
        constraints, bounds = np.arcsinh(scaled_constraints(table)), self.archive.goals.bound_count
        # A bound that was not measured is unknown, and not met. One that no trial has measured rules nothing out.
        unknown = np.isnan(table[:, :bounds]) & self.archive.is_partial(self.rows)[:, None]
        constraints[:, :bounds][unknown & ~unknown.all(axis=0)] = np.nan
        if constraints.shape[1] > MOST_CONSTRAINTS:
            constraints = np.fmax.reduce(constraints, axis=1, keepdims=True)
        outputs = [*targets.values(), *constraints.T]
        row_noises: list[Array | float] = [0.0] * len(outputs)
        if self.stopped.any():
            forecast_noise = self.archive.forecast_variances(self.rows, warp) / max(outputs[0].var(), 1e-12)
            row_noises = [forecast_noise, *[UNMEASURED * self.stopped] * constraints.shape[1]]
        priors = [*map(self._trusted_prior, targets), *[None] * constraints.shape[1]]
        stale = results >= hyperparameters.at_results + STALE_SHARE * len(self.rows)
        if stale or len(hyperparameters.parameters) < len(outputs):
            hyperparameters.at_results = results
            starts = hyperparameters.padded(len(outputs))
            hyperparameters.parameters = list(map(self._tune, outputs, starts, row_noises, priors))
        models = [
            GaussianProcess(self.columns, self.points, output, parameters, row_noise, prior and self._basis(prior))
            for parameters, output, row_noise, prior in zip(
                hyperparameters.parameters, outputs, row_noises, priors, strict=False
            )
        ]
        self.objective_models, self.constraint_models = models[: len(targets)], models[len(targets) :]
        if self.noisy and (dependable := self._dependable()).any():
            self.feasible = dependable

    def _trusted_prior(self, name: str) -> Prior | None:
        prior = self._transfer.prior(name, self.archive) if self._transfer else None
        return prior if prior and prior.trust >= LEAST_TRUST else None

    def _basis(self, prior: Prior) -> Callable[[Array], Array]:
        return lambda features: prior.basis(self._in_space(features))

    def _tune(self, targets: Array, start: Array | None, row_noise: Array | float, prior: Prior | None) -> Array:
        """With a prior, the kernel is tuned on what that leaves unexplained."""
        if prior is None or not (known := ~np.isnan(targets)).any():
            return tune(self.columns, self.points, targets, start, noisy=self.noisy, row_noise=row_noise)
        mean = self._basis(prior)(self.points)[:, 0]
        scale = regress_with_prior_mean(self.whitening(start, known), targets[known], mean[known])[1]
        residuals = targets - scale * mean
        return tune(
            self.columns, self.points, residuals, start, noisy=self.noisy, row_noise=row_noise, shifts=prior.shifts
        )

    def _dependable(self) -> Mask:
        """With noise, the rows whose smoothed constraints are met too, and whose point does not mostly fail."""
        dependable = self._measured_feasible.copy()
        for constraint in self.constraint_models:
            dependable &= constraint.fitted <= 0
        if len(self.failures):
            results, failures = (
                (self.points[:, None] == others).all(axis=2).sum(axis=1) for others in (self.points, self.failures)
            )
            dependable &= results >= failures
        return np.asarray(dependable)

    def safely_feasible(self, caution: float) -> Mask:
        """After ``fit``: the rows that are feasible by ``caution`` standard deviations, or else all feasible ones."""
        safe = self.feasible.copy()
        for constraint in self.constraint_models if caution else ():
            mean, std = constraint.predict(self.points)
            safe &= mean + caution * std <= 0
        return np.asarray(safe if safe.any() else self.feasible)

    def believe_pending(self) -> None:
        """After ``fit``: apply the kriging believer at the pending trials, and at the failures, which are tried too."""
        if len(self.pending) or len(self.failures):
            for model in self.objective_models:
                model.believe(np.vstack([self.pending, self.failures]))

    def predict(self, points: Array) -> Prediction:
        """After ``fit``: what the acquisition function needs to know of these points, in the models' coordinates."""
        mean, std = np.stack([model.predict(points) for model in self.objective_models + self.constraint_models], 1)
        nearest, count = None, len(self.objective_models)
        if len(self.failures):
            lengths = np.minimum(self.objective_models[0].kernel.lengths, typical_length(points.shape[1]))
            nearest = [
                squared_distances(points, others, lengths, self.columns.unordered).min(axis=1)
                for others in (self.points, self.failures)
            ]
        in_space = self._in_space(points)
        log_usable = self._failing_values.log_probability(in_space)
        if self._transfer:
            log_usable += self._transfer.log_feasibility(in_space, self.archive)
        return Prediction(mean[:count], std[:count], mean[count:], std[count:], nearest, log_usable)
