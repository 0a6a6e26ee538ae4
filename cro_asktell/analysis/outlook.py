"""Whether more evaluations are likely to pay: how much better the result could plausibly get, beside the noise.

The plausible gain is a sum: what the model hopes for at an untried setting, what luck could add, a part of what the
latest trials gained, and an allowance for what few results cannot show. Its weights are empirical.
``python -m benchmarks.outlook`` checks the advice against studies that were run on.

With several objectives, a gain is how far the front moves: the additive epsilon indicator, with each objective in units
of its own threshold. With one objective, that is the plain difference.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np

from ..record import VALUE, Goals, Trial
from ..record.pareto import non_dominated
from ..space import Array
from ..study.optimizer import Optimizer
from ..study.view import StudyView
from .feasibility import has_measured
from .model import ResultModel
from .model_check import why_unsound
from .untried import Untried

# A gain is little below this share of the way from the median of the first results to the best.
LITTLE_SHARE, FIRST_RESULTS = 0.05, 10
# The model hopes for this many standard deviations.
_HOPE = 1.0
# With noise, luck is this many standard deviations of the best result's prediction. Repeats shrink it.
_NOISY_LUCK = 3.0
# The latest trials are this share of all, and this part of their gain may well come again.
_LATEST_SHARE, _AGAIN = 0.2, 1 / 3
# The allowance is a whole threshold at this many results for each parameter, and falls in proportion.
_RESULTS_PER_PARAMETER = 1.5
# So many settings are drawn from the whole space, and as many near the few best results.
_CANDIDATES, _LEADERS = 1000, 5
_MOST_ON_FRONT = 500


@dataclass(frozen=True)
class Outlook:
    """The advice on whether to go on. The numbers are in the units of ``objective``, and ``None`` if unknown.

    Attributes:
        objective: Of several objectives, the one with most to gain.
        reason: Why this is the verdict, as the rest of a sentence.
        gain: How much better the result could plausibly get, with as many evaluations again.
        noise: The standard deviation of a measurement. It is ``None`` unless the study is noisy.
        threshold: The largest gain that counts as little.
        of_front: Whether those gains are how far a front moves, anywhere along it, and not gains on the best trial.
    """

    verdict: Literal["more to gain", "little to gain", "cannot tell"]
    objective: str
    reason: str
    gain: float | None = None
    noise: float | None = None
    threshold: float | None = None
    of_front: bool = False

    def in_words(self) -> str:
        if self.verdict == "cannot tell":
            return f"We cannot tell whether more evaluations would pay: {self.reason}."
        result = "the result" if self.objective == VALUE else self.objective
        aim, unit = ("move the front", f" in {self.objective}") if self.of_front else (f"improve {result}", "")
        if self.verdict == "more to gain":
            size = f"As many again could plausibly {aim} by about {_rough(self.gain)}{unit}."
            sentences = [f"More evaluations may pay: {self.reason}.", size]
            if self.of_front:
                sentences.append("That may be for another trade-off than the recommended one.")
        else:
            sentences = [f"Little is left to gain: {self.reason}."]
            if self.threshold:
                limit = _rough(self.threshold)
                sentences.append(f"As many evaluations again are unlikely to {aim} by more than {limit}{unit}.")
        if self.noise is not None:
            sentences.append(f"The noise of one measurement is about {_rough(self.noise)}{unit}.")
        return " ".join(sentences)


def _rough(number: float | None) -> str:
    return f"{float(f'{number:.2g}'):g}"


def outlook(optimizer: Optimizer) -> Outlook:
    """The advice for any study, also an empty one."""
    view = StudyView(optimizer)
    ended = [trial for trial in optimizer.trials if trial.state not in ("pending", "cancelled")]
    modelled = view.modelled_trials()
    usable = [trial for trial in ended if trial.id in modelled and trial.feasible and _is_finite(view.goals, trial)]
    # After a new objective, it is not feasibility that the earlier trials lack.
    measured = [trial.id for trial in ended if has_measured(view, trial)]
    judged = "both " * (len(view.goals.judged) == 2) + " and ".join(view.goals.judged)
    if not measured and any(trial.values for trial in ended):
        return Outlook("cannot tell", view.goals.first, f"no trial has measured {judged} yet")
    if not usable:
        which = "feasible result in this space" if any(trial.values for trial in ended) else "result"
        return Outlook("cannot tell", view.goals.first, f"there is no {which} yet")
    if view.is_exhausted() and not optimizer.pending:
        return Outlook("little to gain", view.goals.first, "every setting has been tried", 0.0)
    for name in view.goals.sought:
        if doubt := why_unsound(optimizer, name):
            return Outlook("cannot tell", name, doubt)
    first_latest = ended[-int(_LATEST_SHARE * len(ended))].id
    if measured[0] >= first_latest:
        return Outlook("cannot tell", view.goals.first, f"only the latest trials have measured {judged}")
    if usable[0].id >= first_latest:
        return Outlook("cannot tell", view.goals.first, "only the latest trials have a feasible result")
    found = _weigh(optimizer, view, usable, first_latest, len(ended))
    if found.verdict == "little to gain" and (gap := Untried(optimizer).in_words(choices=True)):
        return Outlook("cannot tell", view.goals.first, gap)
    return found


def _is_finite(goals: Goals, trial: Trial) -> bool:
    return all((value := (trial.values or {}).get(name)) is not None and math.isfinite(value) for name in goals.sought)


def _weigh(optimizer: Optimizer, view: StudyView, trials: Sequence[Trial], first_latest: int, ended: int) -> Outlook:
    """The verdict from a sound model. The latest trials are those from the id ``first_latest`` on."""
    goals, predictor, ids = view.goals, view.predictor(), np.array([trial.id for trial in trials])
    assert predictor is not None
    points = view.coordinates(ids)
    measured = goals.losses(np.array([[(each.values or {})[name] for name in goals.names] for each in trials], float))
    # With noise, the luckiest measurement is not the one to beat.
    losses = goals.losses(predictor.likely(points)) if optimizer.noisy else measured
    front, sought = _front(losses), [goals.names.index(name) for name in goals.sought]
    # What the model cannot follow is noise in a noisy study. Otherwise it is roughness, which may favour a setting.
    scatter = np.median(predictor.noise(points[front]), axis=0)[sought]
    noise, luck = scatter * optimizer.noisy, scatter
    if optimizer.noisy:
        luck = _NOISY_LUCK * np.median(predictor.predict(points[front])[1], axis=0)[sought]
    typical = np.median(measured[:FIRST_RESULTS], axis=0)
    thresholds = np.maximum(LITTLE_SHARE * typical - LITTLE_SHARE * losses.min(axis=0), noise)
    leaders = points[front if goals.several else np.argsort(losses[:, 0])[:_LEADERS]]
    hoped = predictor.hoped_losses(_candidates(optimizer, leaders, points), _HOPE)
    before, allowance = measured[ids < first_latest], _RESULTS_PER_PARAMETER * len(view.space.geometry.movable) / ended
    lucky = np.maximum(
        losses[front] - luck, [-math.inf if each.target is None else 0 for each in goals.sought.values()]
    )
    by_luck = "the noise may hide a better setting" if optimizer.noisy else "results vary irregularly near the best"
    parts = {
        "the model sees room for a better setting": _lead(hoped, losses[front], thresholds),
        by_luck: _lead(lucky, losses[front], thresholds),
        "the latest trials still found better results": _lead(
            measured[_front(measured)], before[_front(before)], thresholds, _AGAIN
        ),
        "there are few results for so many parameters": _Lead(allowance, 0, allowance * float(thresholds[0])),
    }
    reason, size = max(parts, key=parts.__getitem__), sum(part.size for part in parts.values())
    name, threshold = list(goals.sought)[column := parts[reason].column], float(thresholds[column])
    gain = size * threshold if math.isfinite(size) else parts[reason].gain
    numbers = gain, float(noise[column]) if optimizer.noisy else None, threshold, goals.several
    if size > 1:
        return Outlook("more to gain", name, reason, *numbers)
    return Outlook("little to gain", name, "the model sees nothing much better than the best so far", *numbers)


def _front(losses: Array) -> list[int]:
    rows = non_dominated(losses)
    return list(rows[:: -(-len(rows) // _MOST_ON_FRONT)])


class _Lead(NamedTuple):
    """A gain in thresholds, the objective in which it is made, and the same gain in that objective's unit."""

    size: float
    column: int
    gain: float


def _lead(new: Array, old: Array, thresholds: Array, weight: float = 1.0) -> _Lead:
    """How far the best ``new`` row of losses is ahead of all the ``old`` ones, times ``weight``."""
    if not len(new):
        return _Lead(0.0, 0, 0.0)
    with np.errstate(all="ignore"):
        gains = weight * (old - new[:, None])
        sizes = np.where(gains > 0, gains / thresholds, 0.0)
    row = int(sizes.max(axis=2).min(axis=1).argmax())
    rival = int(sizes[row].max(axis=1).argmin())
    column = int(sizes[row, rival].argmax())
    return _Lead(float(sizes[row, rival, column]), column, max(float(gains[row, rival, column]), 0.0))


def _candidates(optimizer: Optimizer, leaders: Array, tried: Array) -> Array:
    """Settings that could be tried next: from all over the space, and ``leaders`` with about two parameters moved."""
    model, rng = ResultModel(optimizer), np.random.default_rng(0)
    geometry = model.space.geometry
    points = model.sample(rng, _CANDIDATES)
    if model.space.pool is None:
        starts = leaders[rng.integers(len(leaders), size=_CANDIDATES)]
        moved = np.where(geometry.choice, points, starts + rng.random((_CANDIDATES, 1)) * (points - starts))
        points = np.vstack([points, np.where(rng.random(points.shape) < 2 / geometry.size, moved, starts)])
    points = geometry.canonical(points)
    taken = set() if optimizer.noisy else {point.tobytes() for point in tried.round(9)}
    is_new = np.array([point.tobytes() not in taken for point in points.round(9)])
    return np.asarray(points[is_new & model.allows(points) & ~model.near_failure(points)])
