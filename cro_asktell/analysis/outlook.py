"""Whether more evaluations are likely to pay: how much better the result could plausibly get, beside the noise."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from ..record.objectives import loss_of
from ..study.optimizer import Optimizer
from .model import ResultModel
from .model_check import check_model, is_sound


@dataclass(frozen=True)
class Outlook:
    """The advice on whether to go on. The numbers are in the units of ``objective``, and ``None`` if unknown.

    Attributes:
        gain: How much better the result could plausibly still get.
        noise: The standard deviation of a measurement; ``None`` unless the study is noisy.
        reason: Why, as the rest of a sentence.
    """

    verdict: Literal["more to gain", "little to gain", "cannot tell"]
    objective: str
    reason: str
    gain: float | None = None
    noise: float | None = None

    def in_words(self) -> str:
        if self.gain is None:
            return f"We cannot tell whether more evaluations would pay: {self.reason}."
        opening = "Little is left to gain" if self.verdict == "little to gain" else "More evaluations may pay"
        return f"{opening}: {self.reason}. The result could plausibly still improve by {self.gain:.2g}."


def outlook(optimizer: Optimizer) -> Outlook:
    """The advice for any study, also an empty one."""
    model, best = ResultModel(optimizer), optimizer.recommend()
    if best is None or model.overall is None or not is_sound(check_model(optimizer)):
        return Outlook("cannot tell", model.name, "the model cannot predict results that it has not seen")
    points = model.space.geometry.canonical(model.sample(np.random.default_rng(0), 1000))
    goal = optimizer.objectives[model.name]
    hoped = loss_of(goal, model.overall.predictor.quantiles(points, (-1, 1))).min()
    gain = max(float(loss_of(goal, model.likely(model.coordinates([best.params])))[0] - hoped), 0.0)
    if gain < 0.05 * (model.highest - model.lowest):
        return Outlook("little to gain", model.name, "the model sees no much better setting", gain)
    return Outlook("more to gain", model.name, "the model sees room for better settings", gain)
