"""Output warping, which turns results in any unit into targets that a Gaussian process can fit.

A loss goes through two steps. ``Scale`` maps the lowest loss to 0 and the typical one to 1. A ``Warp`` then leaves
what is well below its knee nearly as it is, and compresses what is above. So the model spends itself on telling the
good results apart, and a terrible one is merely bad. See Snelson et al., Warped Gaussian Processes (2004).
"""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np

from ..record import Objective
from ..record.objectives import loss_of
from ..space import Array, Mask
from .gaussian_process import regress

# Values are rounded to this share of their scale. Their last bits depend on the objective's units, and the
# search would amplify them.
_RESOLUTION = 2.0**-24
# How far above the typical value an outlier may lie.
_CEILING = 1e12
_LARGEST_HALF = 8e307
# The knee of the ``SaturatingWarp``, in typical losses. Noise is alike at all values, which a strong warp would undo.
KNEE, NOISY_KNEE = 1.3, 40.0
# The knees among which a ``WarpedObjective`` picks the likeliest. The first is as good as no warp. It is the one for
# noisy results, since noise is alike at all values.
OBJECTIVE_KNEES = np.array([30, 3, 1, 0.3, 0.1, 0.03])
# The weight of a normal prior on the logarithm of that knee.
OBJECTIVE_KNEE_PRIOR = 0.3


def _rounded(values: Array) -> Array:
    return (np.round(values / _RESOLUTION) * _RESOLUTION).astype(np.float32).astype(float)


class Scale:
    """A linear map of losses, with the lowest at 0 and the median of the others at 1. Infinities are clipped."""

    def __init__(self, losses: Array, *, feasible: Mask | None = None) -> None:
        """The median is at least that of the ``feasible`` losses.

        A search that had converged where a rule now forbids it would otherwise leave all that is allowed looking
        equally bad.
        """
        # Halved, so that the difference of two huge values is still a float.
        finite = losses[np.isfinite(losses)] / 2
        self._lowest, self._highest = (float(finite.min()), float(finite.max())) if len(finite) else (0.0, 0.0)
        above = np.sort(finite[finite > self._lowest])
        self._typical = float(above[(len(above) - 1) // 2] - self._lowest) if len(above) else 1.0
        if feasible is not None and len(allowed := np.sort(losses[feasible & np.isfinite(losses)] / 2)):
            self._typical = max(self._typical, float(allowed[(len(allowed) - 1) // 2] - self._lowest))

    @property
    def unit(self) -> float:
        """The difference of two losses that are 1 apart on this scale."""
        return 2 * min(self._typical, _LARGEST_HALF)

    def __call__(self, losses: Array) -> Array:
        excess = np.minimum(np.maximum(losses / 2, self._lowest), self._highest) - self._lowest
        return _rounded(np.minimum(excess, self._typical * _CEILING) / self._typical)

    def losses(self, scaled: Array) -> Array:
        """The inverse, which goes on beyond the lowest and the highest."""
        with np.errstate(over="ignore"):
            return 2 * np.clip(self._lowest + scaled * self._typical, -_LARGEST_HALF, _LARGEST_HALF)


def scaled_constraints(table: Array) -> Array:
    """Each column in units of its typical size. A constraint that a trial did not report counts as met."""
    scaled = np.empty_like(table)
    for index, column in enumerate(table.T):
        sizes = np.abs(column[np.isfinite(column) & (column != 0)])
        typical = float(np.sort(sizes)[len(sizes) // 2]) if len(sizes) else 1.0
        largest = min(float(sizes.max(initial=typical)), typical * _CEILING)
        scaled[:, index] = np.clip(np.where(np.isnan(column), -typical, column), -largest, largest) / typical
    return _rounded(scaled)


@dataclass
class Warp(ABC):
    """An increasing map from losses to targets. ``knee`` is the scaled loss at which the compression sets in.

    An array of knees broadcasts, which lets ``likeliest_warp`` try them all at once.
    """

    scale: Scale
    knee: Array | float

    def __call__(self, losses: Array) -> Array:
        return self.compress(self.scale(losses))

    @abstractmethod
    def compress(self, scaled: Array) -> Array:
        """The targets for these scaled losses. Where a model needs the inverse, the subclass has it as ``expand``."""


class SaturatingWarp(Warp):
    """x / (1 + x / knee), which never exceeds the knee. The global surrogate uses it."""

    def compress(self, scaled: Array) -> Array:
        return scaled / (1 + scaled / self.knee)


class LogWarp(Warp):
    """knee log(1 + x / knee), and x itself below zero. The local and the Pareto surrogate use it."""

    def compress(self, scaled: Array) -> Array:
        return np.asarray(np.minimum(scaled, 0) + np.log1p(np.maximum(scaled, 0) / self.knee) * self.knee)

    def expand(self, targets: Array) -> Array:
        return np.asarray(np.minimum(targets, 0) + np.expm1(np.clip(targets / self.knee, 0, 50)) * self.knee)

    def log_slope(self, scaled: Array) -> Array:
        """For scaled losses that are not negative."""
        return np.asarray(-np.log1p(scaled / self.knee))


class ArcsinhWarp(Warp):
    """knee arcsinh(x / knee), which compresses both sides of zero. It is for the signed offset from a target value."""

    def compress(self, scaled: Array) -> Array:
        return np.asarray(np.arcsinh(scaled / self.knee) * self.knee)

    def expand(self, targets: Array) -> Array:
        return np.asarray(np.sinh(np.clip(targets / self.knee, -50, 50)) * self.knee)

    def log_slope(self, scaled: Array) -> Array:
        return np.asarray(-np.log1p((scaled / self.knee) ** 2) / 2)


def likeliest_warp(
    kind: type[LogWarp | ArcsinhWarp],
    scale: Scale,
    knees: Array,
    scaled: Array,
    whitening: Array,
    prior_weight: float = 0.0,
) -> LogWarp | ArcsinhWarp:
    """The warp whose knee makes the ``scaled`` losses likeliest under the Gaussian process with this ``whitening``.

    The likelihood includes the warp's Jacobian, without which the flattest warp would always win. A prior of
    ``prior_weight * log(knee) ** 2`` pulls the knee towards the typical loss.
    """
    warps, column = kind(scale, knees), scaled[:, None]
    variances = regress(whitening, warps.compress(column))[1]
    negative_log_likelihoods = np.log(variances) / 2 - warps.log_slope(column).mean(axis=0)
    best = (negative_log_likelihoods + prior_weight * np.log(knees) ** 2 / len(scaled)).argmin()
    return kind(scale, float(knees[best]))


class WarpedObjective:
    """One named objective on the three scales between which its model goes: measured, scaled loss and warped.

    An objective with a target value is modelled through the signed offset from that value, which is as smooth as the
    measurement, while the loss has a kink. An objective that is only bounded takes its median for that value.
    """

    def __init__(self, objective: Objective, measured: Array, training_rows: int, whitening: Array | None) -> None:
        """The first ``training_rows`` of ``measured`` become ``targets``, and all of it becomes the scaled ``losses``.

        Both are NaN where nothing was measured. The knee is the likeliest for ``whitening``, which covers the measured
        training rows. Noisy results give None, and are hardly warped.
        """
        if objective.direction is None and objective.target is None:
            finite = measured[np.isfinite(measured)]
            objective = Objective(target=float(np.median(finite / 2)) * 2 if len(finite) else 0.0)
        self._objective, self.signed = objective, objective.target is not None
        losses = loss_of(objective, measured)
        scale = Scale(np.append(losses, [0.0] * self.signed))
        self.losses, self.lowest_possible = scale(losses), 0.0 if self.signed else -math.inf
        sides = 1.0 if objective.target is None else np.sign(measured - objective.target)
        scaled = (self.losses * sides)[:training_rows]
        kind: type[LogWarp | ArcsinhWarp] = ArcsinhWarp if self.signed else LogWarp
        if whitening is None:
            self.warp = kind(scale, OBJECTIVE_KNEES[0])
        else:
            self.warp = likeliest_warp(
                kind, scale, OBJECTIVE_KNEES, scaled[~np.isnan(scaled)], whitening, OBJECTIVE_KNEE_PRIOR
            )
        self.targets = self.warp.compress(scaled)

    def as_losses(self, warped: Array, penalty: Array | float = 0.0) -> Array:
        """The scaled losses for these predictions, after each is moved by ``penalty`` to its worse side."""
        return self.warp.expand((np.abs(warped) if self.signed else warped) + penalty)

    def as_measured(self, warped: Array) -> Array:
        """These predictions in the user's own unit and sign."""
        losses = self.warp.scale.losses(self.warp.expand(warped))
        if self._objective.target is not None:
            return self._objective.target + losses
        return -losses if self._objective.direction == "maximize" else losses
