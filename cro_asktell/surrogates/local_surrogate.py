"""The local surrogate: a Gaussian process on the results nearest to a point, in a metric that it learns as it goes.

It guides the trust-region search and ranks the samples of CMA-ES. The notation is that of ``gaussian_process.py``,
with a column of targets for the warped loss and one for each constraint. All columns share one kernel.
"""

from dataclasses import dataclass

import numpy as np

from ..common.serialization import saved
from ..space import Array, Mask
from .acquisition import FAILURE_PENALTY, LogEI, Prediction, acquisition_value, log_probability_of_success
from .archive import COMPLETE, FAILED, PENDING, Archive, Rows
from .gaussian_process import inverse_cholesky, inverse_cholesky_with_believed, regress
from .warping import LogWarp, Scale, likeliest_warp, scaled_constraints

# The cost of a fit grows with the cube of this. Below it, twice the coefficients of a quadratic are enough.
MOST_POINTS = 120
FEWEST_POINTS = 20
# The metric is applied only to this many rows, the nearest by plain distance.
SHORTLIST = 800
MOST_PENDING = 40
# The knees of the output warp, among which each fit picks the likeliest. The first is as good as no warp.
KNEES = np.array([1e18, 3, 1, 0.3, 0.1, 0.03, 0.01, 0.003])
# Beyond this many axes a hundred points cannot tell a rotation from noise.
MOST_ROTATABLE = 30
# The metric learns at full speed from this many results: for each axis to stretch, for each pair of axes to rotate.
# With fewer it would fit chance, and spoil even an isotropic bowl.
RESULTS_TO_STRETCH, RESULTS_TO_ROTATE = 5, 1
# The Levenberg-Marquardt dampings of the Newton steps, in units of the gradient's length over the radius.
DAMPINGS = np.array([1e-9, 1e-3, 0.01, 0.03, 0.1, 0.2, 0.4, 0.7, 1, 2, 4])
# The kernel's four hyperparameters are the logarithms of its length scale, of the weights of its quadratic and of its
# bowl, and of its noise variance. These are their normal prior, their bounds, and the limits of Rprop's steps.
PRIOR = np.array([0.4, 0.0, 0.0, -5.0])
PRIOR_VARIANCE = np.array([1.0, 16.0, 16.0, 25.0])
LOWEST, HIGHEST = np.array([-3.0, -12.0, -12.0, -20.0]), np.array([3.0, 18.0, 18.0, 3.0])
SMALLEST_STRIDE, LARGEST_STRIDE = np.array([0.03, 0.1, 0.1, 0.1]), np.array([0.3, 1.5, 1.5, 1.5])
# No direction is stretched by more than this, on a log scale, in one update.
LARGEST_CHANGE = 0.3
# The log of the largest ratio of two axes. Double precision ends not far beyond.
LARGEST_RATIO = 14.0


@saved("Metric")
@dataclass
class Metric:
    """The local surrogate's hyperparameters, which are learnt online, by one gradient step for each fit.

    The main one is a Mahalanobis metric. ``offsets @ transform`` are coordinates in which the objective is about
    equally curved in every direction.
    """

    # A symmetric (d, d) matrix of determinant one, and its matrix logarithm.
    transform: Array
    log_transform: Array
    # The kernel's four hyperparameters, and the state of Rprop for them.
    kernel: Array
    strides: Array
    last_gradient: Array

    @classmethod
    def identity(cls, size: int) -> "Metric":
        return cls(np.eye(size), np.zeros((size, size)), PRIOR.copy(), np.full(4, 0.3), np.zeros(4))

    def learn_kernel(self, gradient: Array) -> None:
        """One step of Rprop on the negative log posterior. It goes against the sign, and grows while the sign holds."""
        gradient = gradient + (self.kernel - PRIOR) / PRIOR_VARIANCE
        self.strides = np.clip(
            self.strides * np.where(gradient * self.last_gradient > 0, 1.3, 0.6), SMALLEST_STRIDE, LARGEST_STRIDE
        )
        self.kernel = np.clip(self.kernel - np.sign(gradient) * self.strides, LOWEST, HIGHEST)
        self.last_gradient = gradient

    def learn_shape(self, gradient: Array, rate: float, rotatable: Mask) -> None:
        """One multiplicative step of the transform against ``gradient``, which is (d, d).

        That is the gradient of the negative log likelihood by a linear map of the transformed coordinates. Only the
        ``rotatable`` axes are mixed with each other.
        """
        size = len(gradient)
        gradient = gradient - np.trace(gradient) / size * np.eye(size)
        gradient *= np.outer(rotatable, rotatable) | np.eye(size, dtype=bool)
        values, vectors = np.linalg.eigh(gradient * rate)
        values /= max(1.0, np.abs(values).max() / LARGEST_CHANGE)
        self._set((vectors * np.exp(-values)) @ vectors.T @ self.transform)

    def move_towards(self, spread: Array, columns: Rows, share: float) -> None:
        """Move by ``share`` towards the metric in which steps drawn as ``spread @ normal`` are isotropic."""
        block = np.ix_(columns, columns)
        vectors, sizes, _ = np.linalg.svd(self.transform[block] @ spread)
        logs = np.log(np.maximum(sizes, 1e-300))
        transform = self.transform.copy()
        transform[block] = (vectors * np.exp(-share * (logs - logs.mean()))) @ vectors.T @ transform[block]
        self._set(transform)

    def _set(self, transform: Array) -> None:
        """Keep the symmetric factor, at determinant one: a rotation or a common scale changes no model."""
        _, sizes, axes = np.linalg.svd(transform)
        logs = np.log(np.maximum(sizes, sizes[0] * np.exp(-LARGEST_RATIO)))
        logs -= logs.mean()
        self.transform, self.log_transform = (axes.T * np.exp(logs)) @ axes, (axes.T * logs) @ axes


def _squares(rows: Array) -> Array:
    return np.asarray(np.einsum("ij,ij->i", rows, rows))


def _smallest(values: Array, count: int) -> Rows:
    return np.arange(len(values)) if len(values) <= count else np.sort(np.argpartition(values, count)[:count])


class LocalSurrogate:
    """A Gaussian process around ``centre``, scored by expected improvement.

    Its kernel is the sum of a Matern 5/2 kernel, a full quadratic and an isotropic bowl:

        k(x, z) = matern(|x - z| / length) + quadratic (1 + x.z)^2 + bowl (1 + x.z + |x|^2 |z|^2)

    So it is exact on a quadratic, finds the trend under a rugged surface, and has a gradient to follow after d + 2
    points. Here x and z are offsets from the centre, in the metric, scaled so that the training points have a mean
    square length of one. ``warp`` turns losses into the values that the model predicts.
    """

    def __init__(self, archive: Archive, centre: Array, metric: Metric, first_row: int) -> None:
        """Results before ``first_row`` are left out, if there are any after it."""
        geometry = self._geometry = archive.geometry
        self._archive, self._centre, self.transform = archive, centre, metric.transform
        size = len(geometry.movable)
        most = min(max((size + 1) * (size + 2), FEWEST_POINTS), MOST_POINTS)
        rows = archive.rows(COMPLETE)
        if (partial := archive.is_partial(rows)).any():  # one kernel matrix serves the loss and the constraints
            rows = rows[~np.isnan(archive.losses[rows])] if partial.all() else rows[~partial]
        rows, points = self._nearest(rows[rows >= min(first_row, rows[-1])], most)
        self._unit = float(np.sqrt(_squares(points).mean())) or 1.0
        self._points = points / self._unit
        self._failures = self._nearest(archive.rows(FAILED), most)[1] / self._unit
        # The sharpness is 1 / length^2.
        self._sharpness, self._quadratic, self._bowl, self._noise = np.exp(metric.kernel * [-2, 1, 1, 1])
        self._jitter = self._noise + 1e-14 * float(self._prior_variance(self._points).max())
        self._whitening = inverse_cholesky(self._kernel(self._points, self._points), self._jitter)

        losses = archive.losses[rows]
        scale = Scale(losses, feasible=archive.violations[rows] == 0)
        self.warp = likeliest_warp(LogWarp, scale, KNEES, scale(losses), self._whitening)
        targets = np.hstack([self.warp(losses)[:, None], scaled_constraints(archive.constraints(rows))])
        self._mean, self._variance, self._alpha = regress(self._whitening, targets)
        row_noise: Array | float = 0.0
        if archive.forecast_stds:  # as a share of the signal variance, which the first fit has given
            row_noise = archive.forecast_variances(rows, self.warp) / self._variance[0]
            self._whitening = inverse_cholesky(self._kernel(self._points, self._points), self._jitter, row_noise)
            self._mean, self._variance, self._alpha = regress(self._whitening, targets)
        fitted = targets[:, 0] - (self._jitter + row_noise) * self._alpha[:, 0]
        self._incumbent = fitted[archive.violations[rows] == 0].min(initial=np.inf)
        self._known, self._known_whitening = self._points, self._whitening

    def _offsets(self, points: Array) -> Array:
        geometry = self._geometry
        offsets = points - self._centre
        if geometry.has_choices:  # the local search keeps its choices, so any other is just far away
            offsets[:, geometry.choice] += 0.5 * np.sign(offsets[:, geometry.choice])
        return offsets if len(geometry.movable) == geometry.size else offsets[:, geometry.movable]

    def _features(self, points: Array) -> Array:
        return self._offsets(points) @ self.transform / self._unit

    def _nearest(self, rows: Rows, most: int) -> tuple[Rows, Array]:
        """The ``most`` rows that are nearest to the centre in the metric, and their transformed offsets."""
        offsets = self._offsets(self._archive.points[rows])
        shortlist = _smallest(_squares(offsets), SHORTLIST)
        points = offsets[shortlist] @ self.transform
        kept = _smallest(_squares(points), most)
        return rows[shortlist[kept]], points[kept]

    def _kernel(self, first: Array, second: Array) -> Array:
        inner, left, right = first @ second.T, _squares(first)[:, None], _squares(second)
        squared = np.maximum(left + right - 2 * inner, 0) * self._sharpness
        distance = np.sqrt(5 * squared)
        matern = (1 + distance + 5 / 3 * squared) * np.exp(-distance)
        inner += 1
        return np.asarray(matern + ((self._quadratic * inner + self._bowl) * inner + (self._bowl * left) * right))

    def _prior_variance(self, points: Array) -> Array:
        squares = _squares(points)
        return np.asarray(1 + self._quadratic * (1 + squares) ** 2 + self._bowl * (1 + squares + squares**2))

    def update_metric(self, metric: Metric, rotatable: Mask, rate: float, decay: float) -> None:
        """Move ``metric`` one step up the marginal likelihood (Rasmussen and Williams, 2006, equation 5.9).

        ``rate`` is the learning rate of its transform, and ``decay`` pulls that towards the identity.
        """
        points, (count, size) = self._points, self._points.shape
        inner, squares = points @ points.T, _squares(points)
        distance = np.sqrt(5 * self._sharpness * np.maximum(squares[:, None] + squares - 2 * inner, 0))
        inner += 1
        # A flat output says nothing of the shape.
        weights = (self._alpha / np.sqrt(self._variance))[:, self._variance > 1e-19]
        if not weights.size:
            return
        mismatch = self._whitening.T @ self._whitening - weights @ weights.T / weights.shape[1]
        slopes = mismatch * (1 + distance) * np.exp(-distance)
        by_matern = -5 / 3 * self._sharpness * ((points.T * slopes.sum(axis=0)) @ points - points.T @ slopes @ points)
        polynomial, radial = mismatch * inner, mismatch @ squares
        by_kernel = [
            -np.trace(by_matern),
            self._quadratic * np.vdot(polynomial, inner) / 2,
            self._bowl * (polynomial.sum() + squares @ radial) / 2,
            self._noise * np.trace(mismatch) / 2,
        ]
        metric.learn_kernel(np.array(by_kernel))
        gradient = by_matern + points.T @ (2 * self._quadratic * polynomial + self._bowl * mismatch) @ points
        gradient += 2 * self._bowl * (points.T * radial) @ points + decay * metric.log_transform
        if rotatable.sum() > MOST_ROTATABLE:
            rotatable = np.zeros_like(rotatable)
        needed = np.where(np.eye(size), RESULTS_TO_STRETCH * size, RESULTS_TO_ROTATE * size**2)
        gradient *= np.minimum(self._archive.count / needed, 1) ** 2
        metric.learn_shape(gradient * min(size, 10) / count, rate, rotatable)

    def believe_pending(self) -> None:
        """Take the pending trials to come out as predicted (kriging believer), so that a batch spreads out."""
        if len(rows := self._archive.rows(PENDING)):
            pending = self._nearest(rows, MOST_PENDING)[1] / self._unit
            # Far ones matter little, and their huge polynomial terms would spoil the factorization.
            pending = pending[_squares(pending) <= 16 * _squares(self._points).max()]
            if self._alpha.shape[1] == 1:
                self._incumbent = self._predict(pending)[0].min(initial=self._incumbent)
            self._known = np.vstack([self._points, pending])
            kernel, rounding = self._kernel(self._known, self._known), self._jitter - self._noise
            self._known_whitening = inverse_cholesky_with_believed(kernel, self._jitter, len(self._points), rounding)

    def _predict(self, points: Array) -> tuple[Array, Array]:
        """The posterior mean and standard deviation, each of shape (points, 1 + constraints)."""
        kernel, prior = self._kernel(points, self._known), self._prior_variance(points)
        unexplained = np.maximum(prior - _squares(kernel @ self._known_whitening.T), 1e-15 * prior)
        mean = self._mean + kernel[:, : len(self._points)] @ self._alpha
        return mean, np.sqrt(unexplained[:, None] * self._variance)

    def _nearest_outcomes(self, points: Array) -> list[Array] | None:
        """See ``Prediction.nearest``."""
        if not len(self._failures):
            return None
        return [((points[:, None] - others) ** 2).sum(axis=2).min(axis=1) for others in (self._points, self._failures)]

    def score(self, candidates: Array, exploration: float) -> Array:
        """The ``acquisition_value`` of each candidate, for this exploration factor."""
        points = self._features(candidates)
        mean, std = self._predict(points)
        prediction = Prediction(mean.T[:1], std.T[:1], mean.T[1:], std.T[1:], self._nearest_outcomes(points))
        cost = self._archive.predict_costs(candidates)
        return acquisition_value(prediction, LogEI.over(self._incumbent), exploration, cost=cost)

    def predicted_gain(self, point: Array) -> float:
        """By how much the loss here is predicted to beat the incumbent's, times the chance that the trial succeeds.

        The expected improvement would also count the chance of a lucky ripple, which a rough objective always offers.
        """
        features = self._features(point[None])
        if np.isinf(gain := self._incumbent - self._predict(features)[0][0, 0]):
            return np.inf
        success = np.exp(np.sum(log_probability_of_success(self._nearest_outcomes(features))))
        return float(gain * success) * self.warp.scale.unit

    def estimate(self, candidates: Array) -> tuple[Array, Array, float]:
        """The predicted warped losses, the predicted violations, and the model's uncertainty about their order.

        A candidate that is nearer to a failure than to a result has an infinite violation. The uncertainty runs from
        0 to 1. It is the root of the share of the candidates' total variance that is posterior variance or noise.
        """
        points = self._features(candidates)
        mean, std = self._predict(points)
        violations = np.maximum(mean[:, 1:], 0).sum(axis=1)
        likely_to_fail = log_probability_of_success(self._nearest_outcomes(points)) < -FAILURE_PENALTY / 16
        unexplained = (std[:, 0] ** 2).mean() + self._noise * self._variance[0]
        uncertainty = float(np.sqrt(unexplained / (unexplained + mean[:, 0].var())))
        return mean[:, 0].copy(), np.where(likely_to_fail, np.inf, violations), uncertainty

    def _derivatives(self, point: Array) -> tuple[Array, Array]:
        """The gradient of every output's posterior mean, as rows, and the Hessian of the loss's."""
        points, weights, identity = self._points, self._alpha.T, np.eye(len(point))
        offsets = point - points
        distance = np.sqrt(5 * self._sharpness * _squares(offsets))
        decayed = np.exp(-distance) * weights
        pull = -5 / 3 * self._sharpness * (1 + distance) * decayed
        radial = 2 * self._bowl * (weights @ _squares(points))
        gradients = pull @ offsets + (weights * (2 * self._quadratic * (1 + points @ point) + self._bowl)) @ points
        hessian = (offsets.T * (25 / 3 * self._sharpness**2 * decayed[0])) @ offsets
        hessian += 2 * self._quadratic * (points.T * weights[0]) @ points + (pull[0].sum() + radial[0]) * identity
        return gradients + np.outer(radial, point), hessian

    def newton_steps(self, start: Array, radius: float, free: Mask) -> Array:
        """Damped Newton steps on the posterior mean from ``start``, one for each of ``DAMPINGS``, within ``radius``.

        They move along the ``free`` movable axes, but not along one whose slope presses against a bound. A step that
        would cross a linearized constraint follows its edge.
        """
        geometry, point = self._geometry, self._features(start[None])[0]
        gradients, hessian = self._derivatives(point)
        slope, movable = self.transform @ gradients[0], geometry.movable
        pinned = ((start <= geometry.lower)[movable] & (slope > 0)) | ((start >= geometry.upper)[movable] & (slope < 0))
        free = free & ~pinned
        if not free.any():
            return np.zeros((0, len(free)))
        basis, triangle = np.linalg.qr(self.transform[:, free])
        gradients, hessian, reach = gradients @ basis, basis.T @ hessian @ basis, radius / self._unit
        curvatures, axes = np.linalg.eigh(hessian)
        dampings = max(-curvatures[0], 0) + (np.linalg.norm(gradients[0]) + 1e-30) / reach * DAMPINGS
        inverses = 1 / np.maximum(curvatures + dampings[:, None], 1e-100)
        moves, normals = -(gradients[0] @ axes) * inverses, gradients[1:] @ axes
        if len(normals):
            mean, std = self._predict(point[None])
            moves = _within_constraints(moves, inverses, normals, (mean + std)[0, 1:])
        moves *= reach / np.maximum(np.sqrt(_squares(moves)), reach)[:, None]
        steps = np.zeros((len(moves), len(free)))
        steps[:, free] = np.linalg.solve(triangle, axes @ moves.T).T * self._unit
        return steps


def _within_constraints(moves: Array, inverses: Array, normals: Array, levels: Array) -> Array:
    """The best moves that keep ``levels + normals @ move <= 0``, by coordinate ascent on the multipliers."""
    moves, multipliers = moves.copy(), np.zeros((len(normals), len(moves)))
    for _ in range(1 if len(normals) == 1 else 8):
        for normal, level, multiplier in zip(normals, levels, multipliers, strict=True):
            change = np.maximum((level + moves @ normal) / (inverses @ normal**2 + 1e-100), -multiplier)
            multiplier += change
            moves -= change[:, None] * inverses * normal
    return moves
