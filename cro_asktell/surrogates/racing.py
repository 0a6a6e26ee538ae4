"""Racing: the forecast and the stopping rule for steps that are folds or test cases, and the test that finds them.

In a race each step gives one score, and a report is the mean of the scores so far. A score is the trial's own level,
plus an effect that all trials share at that step, plus noise. Comparing two trials at the same step removes the shared
effect. If the steps are exchangeable, the gap between the two means after k of n steps then differs from the final gap
by noise whose variance is 1/k - 1/n times that of one step. A trial is stopped when it has little chance left to close
its gap to the best, which is known as stochastic curtailment.
"""

import itertools
import math
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from ..record.curve import Curve
from ..space import Array

# The best complete trials, up to this many, show whether the study is a race, and how noisy its steps are.
LEADERS = 8
# Fewer reports cannot tell a race from learning curves. More are thinned, which brings their changes nearer to normal.
FEWEST_REPORTS, MOST_REPORTS = 4, 20
# A learning curve's length scale in the logarithm of the step, and the jitters that it may have, relative to its size.
CURVE_LENGTH, JITTERS = 1.5, np.array([0.01, 0.05, 0.2, 1.0, 10.0])
# It is a race if the log Bayes factor for learning curves is below this at five reports, and lower by this for each
# doubling. Long curves can prove a race, and should: a mistaken one stops the very trials that would show the mistake.
MOST_EVIDENCE, EVIDENCE_PER_DOUBLING = 1.5, 2.5
# The standard deviation of one step's gap between two good trials, as a share of the spread of the best one's scores.
# It is averaged over these values, under a log-normal prior. The likelihood is Student's t, since a fold can go awry.
NOISE_SHARES, USUAL_NOISE_SHARE, PRIOR_STD, DEGREES_OF_FREEDOM = np.geomspace(0.01, 4, 19), 0.5, 0.8, 3
# Trials that are far apart also differ more from step to step: by this share of their gap.
GAP_NOISE = 0.4
# After a share t of its steps, a trial is stopped if its chance to win is below this times sqrt(t (1 - t)). Near the
# start it costs little to see as many steps again, and near the end it costs little to finish.
LEAST_CHANCE = 0.45
# A forecast stays this many standard deviations of one step behind the best result: only a result can lead the search.
BEHIND_THE_BEST = 0.02
# In units of the best trial's largest report: what may be rounding, and a bound with a finite square.
_ROUNDING, _HUGE = 1e-9, 1e100


class RunningMeans(NamedTuple):
    """The reports of one complete trial, as losses. The last step is the study's, and its mean is the trial's loss."""

    steps: Array
    means: Array

    @classmethod
    def of(cls, curve: Curve, sign: float, steps: int, loss: float) -> "RunningMeans":
        """A result that differs from the last report, such as the median of the scores, moves the whole curve."""
        finite = {step: sign * value for step, value in curve.values.items() if math.isfinite(value)}
        shift = loss - finite.get(steps, loss)
        means = {step: mean + shift for step, mean in finite.items()} | {steps: loss}
        return cls(np.fromiter(means, float), np.fromiter(means.values(), float))


def _changes(steps: Array, means: Array) -> Array:
    """The changes of running means along the last axis. In a race they are uncorrelated, with one step's variance."""
    return np.asarray(np.diff(means) / np.sqrt(-np.diff(1 / steps)))


def _evidence_for_learning(steps: Array, curves: Array) -> float:
    """The log Bayes factor of learning curves against running means, summed over the rows of ``curves``.

    Both are Gaussian models of a curve's changes, whose unknown size is integrated out. A learning curve is a line in
    the logarithm of the step, plus a Matern 3/2 process, plus jitter that is alike at all steps. A running mean is
    rough at first, and settles.
    """
    logs, identity = np.log(steps / steps[-1]), np.eye(len(steps))
    distances = math.sqrt(3) * np.abs(logs[:, None] - logs) / CURVE_LENGTH
    smooth = np.outer(logs, logs) + (1 + distances) * np.exp(-distances)
    # In the coordinates of ``_changes``, the covariance of a running mean is the identity.
    to_changes, changes = _changes(steps, identity), _changes(steps, curves)
    covariances = to_changes.T @ (smooth + JITTERS[:, None, None] ** 2 * identity) @ to_changes
    directions = changes / np.linalg.norm(changes, axis=1, keepdims=True)
    squares = ((directions @ np.linalg.inv(covariances)) * directions).sum(axis=2)
    log_factors = -(np.linalg.slogdet(covariances)[1][:, None] + (len(steps) - 1) * np.log(squares)) / 2
    return float((np.logaddexp.reduce(log_factors) - math.log(len(JITTERS))).sum())


def _is_race(steps: Array, means: Array) -> bool:
    """Whether these complete curves, the best first, look like running means of noisy, exchangeable scores."""
    if len(steps) < FEWEST_REPORTS or (np.diff(np.median(means, axis=0)) <= 0).all():  # steady progress is learning
        return False
    read = np.linspace(0, len(steps) - 1, min(len(steps), MOST_REPORTS)).round().astype(int)
    # The best curve shows the shared effects, and the differences between neighbours show the rest.
    curves = np.diff(means[:, read], axis=0, prepend=0)
    varies = np.ptp(curves, axis=1) > _ROUNDING
    limit = MOST_EVIDENCE - EVIDENCE_PER_DOUBLING * math.log2(len(read) / 5)
    return bool(varies[0] and varies[1:].any() and _evidence_for_learning(steps[read], curves[varies]) < limit)


def _step_noise(steps: Array, means: Array) -> float:
    """The standard deviation of one step's gap between the first of these trials and another that is about as good."""
    spread = math.sqrt(np.mean(_changes(steps, means[0]) ** 2))
    gaps = np.clip((means[1:] - means[0]) / spread, -_HUGE, _HUGE)
    gaps = gaps[gaps.any(axis=1)]  # the same model under other parameters says nothing of the noise
    changes = _changes(steps, gaps)
    variances = NOISE_SHARES[:, None, None] ** 2 + (GAP_NOISE * gaps[:, -1:]) ** 2
    # Each pair has a noise of its own, so many steps count no more than a few. Within a pair, rare large changes count
    # in full: test cases that pass or fail have no others.
    squares, count = (changes**2).mean(axis=1, keepdims=True), min(len(steps) - 1, DEGREES_OF_FREEDOM + 1)
    surprises = np.log1p(count * squares / variances / DEGREES_OF_FREEDOM)
    misfits = count * np.log(variances) + (count + DEGREES_OF_FREEDOM) * surprises
    log_posterior = -(misfits.sum(axis=(1, 2)) + (np.log(NOISE_SHARES / USUAL_NOISE_SHARE) / PRIOR_STD) ** 2) / 2
    posterior = np.exp(log_posterior - log_posterior.max())
    return spread * math.exp(np.log(NOISE_SHARES) @ posterior / posterior.sum())


class Race:
    """Forecasts a trial's final mean from its latest, and stops those that are unlikely to beat the best result.

    It is fixed until another trial completes, and can be sent to a worker. Inside, losses are in units of ``unit``.
    """

    def __init__(self, steps: Array, means: Array, unit: float, best_loss: float, sign: float) -> None:
        """``means`` has a row for each leader, the best first, and a column for each of ``steps``."""
        self._steps, self._unit, self._sign = steps, unit, sign
        self._best = float(self._scaled(np.array(best_loss), unit)) if math.isfinite(best_loss) else means[0, -1]
        self._noise = _step_noise(steps, means)
        # The shared effects, as how far each mean lies from the final one. They are the best trial's and no average,
        # since its close neighbours share its luck at each step too.
        self._shared = means[0] - means[0, -1]

    @staticmethod
    def _scaled(losses: Array, unit: float) -> Array:
        with np.errstate(over="ignore"):
            return np.asarray(np.clip(losses / unit, -_HUGE, _HUGE))

    @classmethod
    def detect(cls, complete: Iterable[RunningMeans], best_loss: float, sign: float) -> "Race | None":
        """The race that these complete trials ran, the best first; or None if their curves are of another kind."""
        finite = (trial for trial in complete if np.isfinite(trial.means).all())
        if len(leaders := list(itertools.islice(finite, LEADERS))) < 2:
            return None
        steps, unit = leaders[0].steps, float(np.abs(leaders[0].means).max()) or 1.0
        for leader in leaders:
            steps = steps[np.isin(steps, leader.steps)]
        means = cls._scaled(np.array([leader.means[np.isin(leader.steps, steps)] for leader in leaders]), unit)
        return cls(steps, means, unit, best_loss, sign) if _is_race(steps, means) else None

    def _final_gaps(self, steps: Array, losses: Array) -> tuple[Array, Array]:
        """The mean and the standard deviation of the final gap to the best result, from the mean ``losses`` so far."""
        shared = np.interp(steps, [0, *self._steps], [0, *(self._shared * self._steps)]) / steps
        gaps = self._scaled(losses, self._unit) - shared - self._best
        return gaps, np.hypot(self._noise, GAP_NOISE * gaps) * np.sqrt(1 / steps - 1 / self._steps[-1])

    def forecast(self, curves: Sequence[Curve]) -> tuple[Array, Array]:
        """The likely final loss of each stopped trial, and the standard deviation of that."""
        steps, reports = np.array([curve.last_finite for curve in curves]).T
        gaps, stds = self._final_gaps(steps, self._sign * reports)
        with np.errstate(over="ignore"):
            losses = (self._best + np.maximum(gaps, BEHIND_THE_BEST * self._noise)) * self._unit
            return np.nan_to_num(losses), np.minimum(stds * self._unit, np.finfo(float).max / 4)

    def advises_a_stop(self, point: Array, curve: Curve) -> bool:
        step = curve.last_step
        gap, std = self._final_gaps(np.array(step), np.array(self._sign * curve.last_value))
        chance, share = math.erfc(gap / std / math.sqrt(2)) / 2, step / self._steps[-1]
        return bool(chance < LEAST_CHANCE * math.sqrt(share * (1 - share)))
