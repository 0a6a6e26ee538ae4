"""Whether more evaluations are likely to pay: how much better the result could plausibly get, beside the noise.

The plausible gain is the largest of what the model hopes for at an untried setting, what the latest trials have in
fact gained, and the roughness by which a setting may be lucky. With any one left out, the advice is wrong too often.
``python -m benchmarks.outlook`` checks the advice against studies that were run on.

With several objectives, a gain is how far the front moves: the additive epsilon indicator, with each objective in units
of its own threshold. With one objective, that is the plain difference.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np

from ..record import VALUE, Goals, Trial
from ..record.pareto import non_dominated
from ..space import Array
from ..study.optimizer import Optimizer
from ..study.view import StudyView
from .model import ResultModel
from .model_check import why_unsound

# A gain is little below this share of the way from the median of the first results to the best.
LITTLE_SHARE, FIRST_RESULTS = 0.05, 10
# The model hopes for this many standard deviations. The latest trials are this share of all.
_HOPE, _LATEST_SHARE = 2.0, 0.3
# With fewer results for each parameter, a pause in the progress means nothing.
_RESULTS_PER_PARAMETER = 3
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
    """

    verdict: Literal["more to gain", "little to gain", "cannot tell"]
    objective: str
    reason: str
    gain: float | None = None
    noise: float | None = None
    threshold: float | None = None

    def in_words(self) -> str:
        if self.verdict == "cannot tell":
            return f"We cannot tell whether more evaluations would pay: {self.reason}."
        result = "the result" if self.objective == VALUE else self.objective
        if self.verdict == "more to gain":
            size = f"As many again could plausibly improve {result} by up to about {_rough(self.gain)}."
            sentences = [f"More evaluations may pay: {self.reason}.", size]
        else:
            sentences = [f"Little is left to gain: {self.reason}."]
            if self.threshold:
                limit = _rough(self.threshold)
                sentences.append(f"As many evaluations again are unlikely to improve {result} by more than {limit}.")
        if self.noise is not None:
            sentences.append(f"The noise of one measurement is about {_rough(self.noise)}.")
        return " ".join(sentences)


def _rough(number: float | None) -> str:
    return f"{float(f'{number:.2g}'):g}"


def outlook(optimizer: Optimizer) -> Outlook:
    """The advice for any study, also an empty one."""
    view = StudyView(optimizer)
    ended = [trial for trial in optimizer.trials if trial.state not in ("pending", "cancelled")]
    modelled = view.modelled_trials()
    usable = [trial for trial in ended if trial.id in modelled and trial.feasible and _is_finite(view.goals, trial)]
    if not usable:
        which = "feasible result in this space" if any(trial.values for trial in ended) else "result"
        return Outlook("cannot tell", view.goals.first, f"there is no {which} yet")
    if view.is_exhausted() and not optimizer.pending:
        return Outlook("little to gain", view.goals.first, "every setting has been tried", 0.0)
    for name in view.goals.sought:
        if doubt := why_unsound(optimizer, name):
            return Outlook("cannot tell", name, doubt)
    first_latest = ended[-int(_LATEST_SHARE * len(ended))].id
    if usable[0].id >= first_latest:
        return Outlook("cannot tell", view.goals.first, "only the latest trials have a feasible result")
    found = _weigh(optimizer, view, usable, first_latest)
    if found.verdict == "little to gain" and len(ended) < _RESULTS_PER_PARAMETER * len(view.space.geometry.movable):
        return Outlook("cannot tell", found.objective, "there are too few results for so many parameters")
    return found


def _is_finite(goals: Goals, trial: Trial) -> bool:
    return all((value := (trial.values or {}).get(name)) is not None and math.isfinite(value) for name in goals.sought)


def _weigh(optimizer: Optimizer, view: StudyView, trials: Sequence[Trial], first_latest: int) -> Outlook:
    """The verdict from a sound model. The latest trials are those from the id ``first_latest`` on."""
    goals, predictor, ids = view.goals, view.predictor(), np.array([trial.id for trial in trials])
    assert predictor is not None
    points = view.coordinates(ids)
    measured = goals.losses(np.array([[(each.values or {})[name] for name in goals.names] for each in trials], float))
    # With noise, the luckiest measurement is not the one to beat.
    losses = goals.losses(predictor.likely(points)) if optimizer.noisy else measured
    front, sought = _front(losses), [goals.names.index(name) for name in goals.sought]
    # What the model cannot follow is noise in a noisy study, and otherwise roughness.
    scatter = np.median(predictor.noise(points[front]), axis=0)[sought]
    noise = scatter * optimizer.noisy
    typical = np.median(measured[:FIRST_RESULTS], axis=0)
    thresholds = np.maximum(LITTLE_SHARE * typical - LITTLE_SHARE * losses.min(axis=0), noise)
    leaders = points[front if goals.several else np.argsort(losses[:, 0])[:_LEADERS]]
    hoped = predictor.hoped_losses(_candidates(optimizer, leaders, points), _HOPE)
    lucky, before = losses[front] - (scatter - noise), measured[ids < first_latest]
    floors = [-math.inf if each.target is None else 0.0 for each in goals.sought.values()]
    leads = {
        reason: _lead(new, old, thresholds)
        for reason, new, old in (
            ("the latest trials still found better results", measured[_front(measured)], before[_front(before)]),
            ("the model sees room for a better setting", hoped, losses[front]),
            ("results vary irregularly, so a nearby setting may be better", np.maximum(lucky, floors), losses[front]),
        )
    }
    reason, (size, column, gain) = max(leads.items(), key=lambda item: item[1])
    numbers = gain, float(noise[column]) if optimizer.noisy else None, float(thresholds[column])
    if size > 1:
        return Outlook("more to gain", list(goals.sought)[column], reason, *numbers)
    reason = "the latest trials gained little, and the model sees nothing much better"
    return Outlook("little to gain", list(goals.sought)[column], reason, *numbers)


def _front(losses: Array) -> list[int]:
    rows = non_dominated(losses)
    return list(rows[:: -(-len(rows) // _MOST_ON_FRONT)])


def _lead(new: Array, old: Array, thresholds: Array) -> tuple[float, int, float]:
    """How far the best ``new`` row is ahead of all ``old`` ones: in thresholds, in which column, and in its unit."""
    if not len(new):
        return 0.0, 0, 0.0
    with np.errstate(all="ignore"):
        gains = old - new[:, None]
        sizes = np.where(gains > 0, gains / thresholds, 0.0)
    row = int(sizes.max(axis=2).min(axis=1).argmax())
    rival = int(sizes[row].max(axis=1).argmin())
    column = int(sizes[row, rival].argmax())
    return float(sizes[row, rival, column]), column, max(float(gains[row, rival, column]), 0.0)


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
