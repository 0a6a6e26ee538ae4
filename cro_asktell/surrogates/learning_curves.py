"""Learning-curve extrapolation, and the rule for early stopping that rests on it.

A curve is read at a few steps, the rungs, which are about evenly spread over the logarithm of the step. At each rung it
is compared with the best trial's curve: how far behind it is, and how much further it looks set to fall. The final gap
between the two is regressed on these differences and on the parameters, over the complete trials. So what a step says
is learnt only from trials that ran on. The more a curve differs from the best one, the less sure its forecast is.
"""

import itertools
import math
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from ..record.curve import Curve, first_finite
from ..space import Array, Geometry
from .gaussian_process import squared_distances, typical_length

MOST_RUNGS, LEAST_RUNG_RATIO = 14, 1.4
# The regressions take this many of the latest complete curves, beside the best ones.
MOST_CURVES = 40
# With each doubling of the step, a curve's fall changes by a ratio: this one until it shows its own, and at most that.
USUAL_RATIO, MOST_RATIO = 0.5, 1.3

# The regression's unit is the typical gap between a result and the best one.
# Normal priors on its intercept, and on its weights for the gap so far and for the two estimates of the further fall.
WEIGHT_MEANS, WEIGHT_STDS = np.array([0.0, 1.0, -0.25, -0.25]), np.array([0.5, 0.5, 0.3, 0.3])
# Its error grows with the root of the summed squares of a floor and of the differences, which have these weights.
FLOORS, ERROR_WEIGHTS = (0.1, 0.5, 2.5), np.array([1.0, 0.5, 0.5])
# The error is a function of the parameters, with this many times the global surrogate's prior length scale, plus noise
# with one of these shares of its variance.
SMOOTH_LENGTH, NOISE_SHARES = 1.5, (0.02, 0.13, 0.5)
# The error's size is averaged over these values, under a log-normal prior.
ERROR_STDS, USUAL_ERROR_STD = np.geomspace(0.003, 10, 19), 0.4
_LOG_PRIOR = -(np.log(ERROR_STDS / USUAL_ERROR_STD) ** 2) / 2
# The models among which the data choose. Those that do not heed the curve stand for a step that says nothing.
_HEEDS, _FLOORS, _NOISE_SHARES = np.array(
    [*itertools.product([1], FLOORS, NOISE_SHARES), *itertools.product([0], FLOORS[-1:], NOISE_SHARES)]
).T[..., None]
# A run that diverges late counts for no larger a gap than this many times what its curve had shown.
OUTLIER = 4
# A forecast is this many standard deviations better than the mean. The search comes back to where one is too rosy, and
# so mends it, but stays away from where one is too gloomy.
OPTIMISM = 0.7
# A forecast stays this far behind the best result: only a result can lead the search.
BEHIND_THE_BEST = 0.01
# Bounds that keep the arithmetic finite: on gaps in the regression's unit, and on losses.
_LARGEST_GAP, _LARGEST_LOSS = 1e6, 1e280

# So many curves are seen to their end before any is stopped.
FIRST_CURVES = 2
# After a share t of its steps, a trial is stopped if its chance to win is below this times t (1 - t)^3. Near the
# start it costs little to see more. Near the end a stop saves little, and leaves the search a forecast for a result.
LEAST_CHANCE = 0.35
# That chance is multiplied by this for each full run's worth of steps in the latest unbroken row of stopped trials.
# Starting a trial has costs of its own, so each counts for at least that share of a run.
PATIENCE_LEFT, LEAST_SHARE = 0.3, 0.1
_LONGEST_ROW = 100
# The third report is the first to show whether a fall is slowing. It is awaited if it comes within this share of a run.
LONGEST_WAIT = 0.35


class EndedTrial(NamedTuple):
    """A trial that has ended. ``loss`` is NaN unless it is complete."""

    point: Array
    losses: Array  # at the rungs that it reached
    loss: float


def rungs(steps: int) -> Array:
    """The steps at which a curve is read. They leave out the last step, which the result stands for."""
    if steps <= MOST_RUNGS:  # so that none of a short curve's few reports is lost
        return np.arange(1.0, max(steps, 2))
    count = min(MOST_RUNGS, math.ceil(math.log(steps) / math.log(LEAST_RUNG_RATIO)))
    return np.unique(np.floor(np.geomspace(1, steps, count + 1)[:-1] + 1e-9))


def _interpolated(curve: Curve, step: int) -> float:
    """The result at a step that lies no later than the curve's last finite report."""
    after, value = first_finite(curve.on_from(step)) or (step, math.nan)
    if after == step or (before := first_finite(curve.back_from(step))) is None:
        return value
    share = (step - before[0]) / (after - before[0])
    return share * value + (1 - share) * before[1]


def at_rungs(curve: Curve, sign: float, places: Array) -> Array:
    """The losses at the rungs that a curve has reached. Each is the median of the last steps, which calms noise.

    Reports that are not finite are passed over.
    """
    reached = places[places <= latest[0]].tolist() if (latest := curve.last_finite) else []
    readings = (sorted(_interpolated(curve, math.ceil(share * rung)) for share in (1, 0.9, 0.8)) for rung in reached)
    return np.clip([sign * three[1] for three in readings], -_LARGEST_LOSS, _LARGEST_LOSS)


def _outlooks(places: Array, steps: int, losses: Array) -> Array:
    """For each row of losses at the first rungs: the latest one, and two estimates of how much further it will fall.

    By the first, each doubling of the step brings as much as the last one did. By the second, the falls go on
    shrinking by the ratio of the last two, as those of a power law do.
    """
    logs = np.log2(places[: losses.shape[1]])
    marks = np.maximum(logs[-1] - np.arange(3), 0)
    at_marks = losses @ np.array([np.interp(marks, logs, row) for row in np.eye(len(logs))])
    fall, earlier_fall = (np.diff(at_marks) / np.maximum(-np.diff(marks), 1e-9)).T
    with np.errstate(over="ignore"):
        ratio = np.divide(fall, earlier_fall, out=np.full(len(fall), USUAL_RATIO), where=earlier_fall != 0)
    # The sum of a geometric series, whose formula fails at a ratio of exactly 1.
    ahead, rate = math.log2(steps) - logs[-1], np.log(np.clip(ratio, 1e-3, MOST_RATIO))
    series = np.divide(np.expm1(ahead * rate), -np.expm1(-rate), out=np.full(len(fall), ahead), where=rate != 0)
    return np.column_stack([at_marks[:, 0], fall * ahead, fall * series])


def _transposed(matrices: Array) -> Array:
    return np.swapaxes(matrices, -1, -2)


def _sizes(differences: Array) -> Array:
    return np.asarray(np.linalg.norm(differences * ERROR_WEIGHTS, axis=1))


def _features(differences: Array) -> tuple[Array, Array]:
    """For each model and trial: the regression's features, and the scale of its error."""
    heeded = _HEEDS[..., None] * differences
    features = np.concatenate([np.ones_like(heeded[..., :1]), heeded], axis=2)
    return features, np.hypot(_FLOORS, _HEEDS * _sizes(differences))


class _RungRegression:
    """A Bayesian linear regression of the final gap on ``_features``, plus a Gaussian process over the parameters.

    The first axis of each array runs over the models, which are averaged by their posterior probabilities. ``kernel``
    is the squared-exponential kernel between the trials' points. Each row is divided by the scale of its error.
    """

    def __init__(self, differences: Array, kernel: Array, gaps: Array) -> None:
        self._count = count = len(gaps)
        gaps = np.clip(gaps, -(most := OUTLIER * (1 + _sizes(differences))), most)
        features, scales = _features(differences)
        factor = np.linalg.cholesky(kernel + _NOISE_SHARES[..., None] * (np.eye(count) - kernel))
        self._whitening = np.linalg.inv(factor)
        self._design = design = self._whitening @ (features * WEIGHT_STDS / scales[..., None])
        surprises = self._whitening @ ((gaps - features @ WEIGHT_MEANS) / scales)[..., None]
        eigenvalues, axes = np.linalg.eigh(_transposed(design) @ design)
        eigenvalues, variances = np.maximum(eigenvalues, 0)[:, None], ERROR_STDS[:, None] ** 2
        along = _transposed(surprises) @ design @ axes
        unexplained = (surprises**2).sum(axis=1) - (along**2 / (eigenvalues + variances)).sum(axis=2)
        deviances = unexplained / variances[:, 0] + np.log1p(eigenvalues / variances).sum(axis=2)
        volumes = np.log(np.diagonal(factor, axis1=1, axis2=2) * scales).sum(axis=1, keepdims=True)
        log_posterior = _LOG_PRIOR - deviances / 2 - count * np.log(ERROR_STDS) - volumes
        posterior = np.exp(np.maximum(log_posterior - log_posterior.max(), -600))
        self._probabilities = posterior.sum(axis=1) / posterior.sum()
        self._variances = posterior @ variances / posterior.sum(axis=1, keepdims=True)
        self._covariance = (axes / (eigenvalues + self._variances[..., None])) @ _transposed(axes)
        self._shift = self._covariance @ _transposed(design) @ surprises
        self._residuals = surprises - design @ self._shift

    def predict(self, differences: Array, kernel: Array, to_beat: float) -> tuple[Array, Array, Array]:
        """The mean and the standard deviation of each final gap, and its chance to be below ``to_beat``.

        If the step says nothing, that chance counts as even: the parameters alone are for the search to judge.
        """
        from scipy.special import stdtr

        features, scales = _features(differences)
        scaled = features * WEIGHT_STDS / scales[..., None]
        like = (1 - _NOISE_SHARES[..., None]) * kernel @ _transposed(self._whitening)
        means = features @ WEIGHT_MEANS + scales * (scaled @ self._shift + like @ self._residuals)[..., 0]
        open_part = scaled - like @ self._design
        shares = 1 - (like**2).sum(axis=2) + ((open_part @ self._covariance) * open_part).sum(axis=2)
        mean, variances = self._probabilities @ means, self._variances * shares * scales**2
        # Student's t, since the error's size is estimated.
        chances = np.where(_HEEDS, stdtr(self._count + 1, (to_beat - means) / np.sqrt(variances)), 0.5)
        return mean, np.sqrt(self._probabilities @ (variances + (means - mean) ** 2)), self._probabilities @ chances


class CurveForecast:
    """A model of where learning curves end, with one regression for each rung.

    It is fixed until another trial completes, and can be sent to a worker.
    """

    def __init__(self, geometry: Geometry, steps: int, complete: Sequence[EndedTrial], best_loss: float) -> None:
        """``complete`` have curves, and the best comes first. ``best_loss`` is NaN if no result is feasible."""
        self.steps, self.rungs, self._unordered = steps, rungs(steps), geometry.choice
        self._lengths = np.full(geometry.size, SMOOTH_LENGTH * typical_length(len(geometry.movable)))
        self._points = np.array([trial.point for trial in complete])
        self._losses = np.array([trial.losses for trial in complete])
        self._results = np.clip([trial.loss for trial in complete], -_LARGEST_LOSS, _LARGEST_LOSS)
        self.best_loss = best_loss
        gaps = np.abs(self._results - self._results[:1])
        # Failing that, the unit is how far the curves have moved.
        spreads = gaps if gaps.any() else np.abs(self._losses - self._results[:, None])
        self._unit = float(np.median(spreads[spreads > 0])) if spreads.any() else 1.0
        self._regressions: dict[int, _RungRegression] = {}
        # A running trial's chance changes only at a rung.
        self._chances: dict[bytes, float] = {}

    def _scaled(self, gaps: Array) -> Array:
        with np.errstate(over="ignore"):
            return np.asarray(np.clip(gaps / self._unit, -_LARGEST_GAP, _LARGEST_GAP))

    def _compared(self, points: Array, losses: Array) -> tuple[Array, Array]:
        """How these trials' outlooks differ from the best one's, and their kernel with the complete trials."""
        outlooks = _outlooks(self.rungs, self.steps, np.vstack([self._losses[0, : losses.shape[1]], losses]))
        kernel = np.exp(-squared_distances(points, self._points, self._lengths, self._unordered) / 2)
        return self._scaled(outlooks[1:] - outlooks[0]), kernel

    def _predict(self, points: Array, losses: Array) -> tuple[Array, Array, Array]:
        """For trials at one rung: the final loss, its standard deviation, and the chance that it is the best."""
        if not len(self._results):  # only the prior is known, and its errors are much the same for all curves
            final = _outlooks(self.rungs, self.steps, losses) @ WEIGHT_MEANS[1:]
            return final, np.abs(final - losses[:, -1]) * math.isfinite(self.best_loss), np.ones(len(final))
        if (reached := losses.shape[1]) not in self._regressions:
            gaps = self._scaled(self._results - self._results[0])
            self._regressions[reached] = _RungRegression(*self._compared(self._points, self._losses[:, :reached]), gaps)
        to_beat = float(self._scaled(np.clip(self.best_loss, -_LARGEST_LOSS, _LARGEST_LOSS) - self._results[0]))
        mean, std, chance = self._regressions[reached].predict(*self._compared(points, losses), to_beat)
        # At first the deviation is mostly the prior's, which would put every stopped trial level with the best.
        optimism = OPTIMISM if len(self._results) > FIRST_CURVES else 0.0
        return self._results[0] + self._unit * (mean - optimism * std), self._unit * std, chance

    def forecast(self, stopped: Sequence[EndedTrial]) -> tuple[Array, Array]:
        """The likely final loss of each stopped trial, and the standard deviation of that."""
        reached, (finals, stds) = np.array([len(trial.losses) for trial in stopped]), np.empty((2, len(stopped)))
        for count in np.unique(reached):
            points, losses, _ = zip(*itertools.compress(stopped, rows := reached == count), strict=True)
            finals[rows], stds[rows], _ = self._predict(np.array(points), np.array(losses))
        margin = BEHIND_THE_BEST * (self._unit if len(self._results) else stds)
        return np.fmax(finals, np.nextafter(self.best_loss + margin, math.inf)), stds

    def _falls_like_none_before(self, losses: Array) -> bool:
        """Whether a curve is set to fall further than any complete one was at this rung, and far enough to win.

        No trial has then shown how such a curve ends.
        """
        own, *seen = _outlooks(self.rungs, self.steps, np.vstack([losses, self._losses[:, : len(losses)]]))
        return bool(((own[1:] > np.max(seen, axis=0)[1:]) & (own[0] - own[1:] < self.best_loss)).any())

    def chance_to_win(self, point: Array, losses: Array) -> float:
        if (key := point.tobytes() + losses.tobytes()) not in self._chances:
            is_open = self._falls_like_none_before(losses)
            self._chances[key] = 0.5 if is_open else float(self._predict(point[None], losses[None])[2][0])
        return self._chances[key]


class StoppingRule:
    """Stops a trial that has little chance to beat the best result. It can be sent to a worker."""

    def __init__(self, forecast: CurveForecast, best: Curve, stops_in_a_row: Iterable[int], sign: float) -> None:
        """``stops_in_a_row`` has the steps of each trial that was stopped since the last complete one."""
        self._forecast, self._sign = forecast, sign
        # Before this step, a slow starter looks like a poor trial. So one runs on while its loss is below that limit,
        # from which it would win if it kept up the pace at which the best one set out.
        self._wait_until, self._within_reach = 0, -math.inf
        opening = list(itertools.islice((report for report in best.on_from(1) if math.isfinite(report[1])), 3))
        if len(opening) == 3 and opening[2][0] <= LONGEST_WAIT * forecast.steps:
            (first, start), _, (self._wait_until, value) = opening
            pace = sign * (start - value) / math.log(self._wait_until / first)
            self._within_reach = forecast.best_loss + pace * math.log(forecast.steps / first)
        # Only trials that run on can mend a forecast that is too gloomy, so a long row of stops makes the next harder.
        row = itertools.islice(stops_in_a_row, _LONGEST_ROW)
        self._patience = PATIENCE_LEFT ** sum(max(steps / forecast.steps, LEAST_SHARE) for steps in row)

    def advises_a_stop(self, point: Array, curve: Curve) -> bool:
        """The curve's last report is finite, and lies before the last step."""
        if curve.last_step < self._wait_until and self._sign * curve.last_value < self._within_reach:
            return False
        forecast = self._forecast
        chance = forecast.chance_to_win(point, at_rungs(curve, self._sign, forecast.rungs))
        share = curve.last_step / forecast.steps
        return bool(chance < self._patience * LEAST_CHANCE * share * (1 - share) ** 3)
