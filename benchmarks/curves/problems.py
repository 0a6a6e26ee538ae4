"""Learning curves: real ones from scikit-learn, and made-up ones whose early steps mislead."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cache, partial
from typing import Any

import numpy as np

import cro_asktell as cro

from ..comparison.problems import Params


@dataclass
class Problem:
    space: dict[str, Any]
    steps: int
    # The loss after each step.
    curve: Callable[[Params], Iterator[float]]


@cache
def _halves(name: str) -> list[Any]:
    from sklearn import datasets, model_selection, preprocessing

    if name == "rings":
        x, y = datasets.make_gaussian_quantiles(n_samples=1000, n_features=6, random_state=0)
    elif name == "clusters":
        x, y = datasets.make_classification(1000, n_informative=8, n_classes=4, random_state=0)
    else:
        x, y = getattr(datasets, f"load_{name}")(return_X_y=True)
    x, y = preprocessing.scale(x)[:1000], y[:1000]
    return list(model_selection.train_test_split(x, y, test_size=0.5, random_state=0, stratify=y))


def network(data: str, run: int) -> Problem:
    """A perceptron with one hidden layer, trained by SGD, and its log loss on the other half of the data."""
    from sklearn.neural_network import MLPClassifier

    x, held_x, y, held_y = _halves(data)

    def curve(params: Params) -> Iterator[float]:
        settings = {name: value for name, value in params.items() if name != "units"}
        model = MLPClassifier(params["units"], solver="sgd", random_state=0, **settings)
        for _ in range(30):
            try:
                chances = model.partial_fit(x, y, classes=np.unique(y)).predict_proba(held_x)
            except ValueError:  # the weights have overflowed
                chances = np.zeros((len(held_y), y.max() + 1))
            yield float(-np.log(np.maximum(np.nan_to_num(chances[np.arange(len(held_y)), held_y]), 1e-9)).mean())

    space = {
        "units": cro.Int(4, 128, log=True),
        "learning_rate_init": cro.Float(1e-4, 1, log=True),
        "momentum": cro.Float(0, 0.99),
        "alpha": cro.Float(1e-6, 10, log=True),
        "batch_size": cro.Int(50, 500, log=True),
    }
    return Problem(space, 30, curve)


def misleading(kind: str, size: int, run: int) -> Problem:
    """The last step is a bowl with its bottom inside. Until late, the steps are in the opposite order, or noise."""
    rng = np.random.default_rng([size, run])
    bottom, steepness = rng.uniform(0.15, 0.85, size), np.exp(rng.uniform(-1, 1, size))

    def curve(params: Params) -> Iterator[float]:
        final = float(steepness @ (np.array(list(params.values())) - bottom) ** 2)
        for step in range(1, 31):
            early = 3 - final if kind == "crossing" else 3 + 0.5 * rng.standard_normal()
            share = np.clip((step - 22) / 8, 0, 1)
            yield float((1 - share) * early + share * final)

    return Problem({f"x{index}": cro.Float(0, 1) for index in range(size)}, 30, curve)


def networks() -> dict[str, Callable[[int], Problem]]:
    return {data: partial(network, data) for data in ("digits", "breast_cancer", "rings", "clusters")}


def traps(kind: str) -> dict[str, Callable[[int], Problem]]:
    return {f"{size} dimensions": partial(misleading, kind, size) for size in (3, 4, 6, 8)}
