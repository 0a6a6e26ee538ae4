"""Near repeats: points so close to a trial that their result is as good as known, and when one may still be run."""

import numpy as np

from ...space import Array, Mask
from ...surrogates import CANCELLED, COMPLETE, FAILED, PENDING, LocalSurrogate, Rows, Scale
from .problem import Problem

# Two points are near if they differ by less than this share of each fine axis, and not at all on the others.
NEAR = 0.01
# The gains that matter, as shares of the spread of the results. A near repeat teaches less, so it must gain more.
LEAST_GAIN, LEAST_REPEAT_GAIN = 0.001, 0.005
# From this many trials on a run is long. It is meant to converge fully, and near repeats are the way there.
LONG_RUN = 100
# Before that, a near repeat that gains nothing but digits is run only while the trials that lie within each of
# these distances of an earlier one stay within its share of all.
POLISH_SHARES = {NEAR: 0.2, NEAR / 10: 0.08}
# A batch is kept apart until there are this many trials, and this many for each of its own. After that, a parallel run
# would never converge if it were.
LONG_PARALLEL_RUN, LONG_RUN_BATCHES = 300, 20
# This penalty outweighs any score, but leaves their order where only vetoed points are left.
VETO = 1e6


def _distances(problem: Problem, points: Array, others: Array, reach: float = NEAR) -> Array:
    """Of shape (points, others): the largest difference on any axis, in units of ``reach``."""
    from scipy.spatial.distance import cdist

    weights = np.where(problem.geometry.fine, 1 / reach, 1e9)
    return np.asarray(cdist(points * weights, others * weights, "chebyshev"))


def _are_near(problem: Problem, points: Array, others: Array, reach: float = NEAR) -> Mask:
    """With noise nothing is, since a repeat teaches something. Nor without surrogates, where trials cost little."""
    if problem.noisy or not problem.modelled:
        return np.zeros((len(points), len(others)), dtype=bool)
    return _distances(problem, points, others, reach) < 1


def _recent(problem: Problem) -> Rows:
    return np.flatnonzero(problem.archive.states != CANCELLED)[-LONG_RUN:]


def nearly_repeat(problem: Problem, points: Array) -> Mask:
    """Which points are near a recent trial, or one of the batch."""
    near = _are_near(problem, points, problem.archive.points[_recent(problem)])
    return np.asarray(near.any(axis=1) | crowd_batch(problem, points))


def crowd_batch(problem: Problem, points: Array) -> Mask:
    """Which points are too near a trial of the batch.

    A pending trial that a later one has overtaken is not in it. It may never end, and would block its place forever.
    """
    archive, none = problem.archive, np.zeros(len(points), dtype=bool)
    if not problem.modelled or not len(pending := archive.rows(PENDING)):
        return none
    batch = pending[pending > np.flatnonzero(np.isin(archive.states, (COMPLETE, FAILED))).max(initial=-1)]
    if not len(batch) or archive.count >= max(LONG_PARALLEL_RUN, LONG_RUN_BATCHES * len(pending)):
        return none
    return np.asarray(_are_near(problem, points, archive.points[batch]).any(axis=1))


def _repeated_earlier(problem: Problem, reach: float = NEAR) -> Mask:
    """Which of the recent trials were near repeats."""
    points = problem.archive.points[_recent(problem)]
    return np.asarray(np.tril(_are_near(problem, points, points, reach), -1).any(axis=1))


def may_polish(problem: Problem) -> bool:
    """Whether the next trial may be a near repeat even if it gains nothing that matters."""
    count = len(_recent(problem)) + 1
    return problem.archive.count >= LONG_RUN or all(
        _repeated_earlier(problem, reach).sum() + 1 <= share * count for reach, share in POLISH_SHARES.items()
    )


def spread(problem: Problem) -> float:
    """From the best recent loss to the median. Near repeats are left out, or each would make the next one matter."""
    losses = problem.archive.losses
    distinct = losses[_recent(problem)[~_repeated_earlier(problem)]]
    return Scale(distinct if len(np.unique(distinct[np.isfinite(distinct)])) > 1 else losses).unit


def is_solved(problem: Problem, step: Array, model: LocalSurrogate) -> bool:
    """Whether, in a short run, the local search's best step is a near repeat that gains nothing that matters."""
    if problem.archive.count >= LONG_RUN or not nearly_repeat(problem, step[None])[0]:
        return False
    # Where the two nearest results differ by much, short steps matter, whatever the model predicts.
    archive = problem.archive
    rows = np.flatnonzero(np.isfinite(archive.losses))
    nearest = archive.losses[rows[np.argsort(_distances(problem, step[None], archive.points[rows])[0])[:2]]]
    difference = float(nearest.max()) - float(nearest.min())
    return max(model.predicted_gain(step), difference) < LEAST_REPEAT_GAIN * spread(problem)
