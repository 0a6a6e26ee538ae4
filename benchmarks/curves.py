"""Early stopping, against not stopping and against Optuna's pruners: ``python -m benchmarks curves``.

The learning curves are real ones from scikit-learn, and made-up ones whose early steps mislead. On those, our search
also runs with the median rule, to show what a naive rule loses. In the races, the steps are real folds or made-up test
cases. A solver's budget is so many full runs' worth of steps. Its loss is the best result at a last step that it
reaches within them.
"""

import itertools
import math
import statistics
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from functools import cache, partial
from typing import Any

import numpy as np

import cro_asktell as cro

from .comparison.problems import Params
from .comparison.solvers import optuna_study, suggest
from .harness.suites import Measures, Solver, Suite

BUDGET, RUNS = 15, 5

# Says whether to stop a trial.
Rule = Callable[[cro.Optimizer, cro.Trial], bool]


@dataclass
class Problem:
    """A search space in which each point has a learning curve."""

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


def slow_start(kind: str, size: int, run: int) -> Problem:
    """A bowl whose first parameter also sets the pace of learning. The best settings are among the slow ones.

    A curve decays exponentially or by a power law, or stays on a plateau before it falls.
    """
    rng = np.random.default_rng([size, run])
    bottom, steps = np.append(rng.uniform(0.65, 0.85), rng.uniform(0.15, 0.85, size - 1)), np.arange(1, 31)

    def curve(params: Params) -> Iterator[float]:
        point = np.array(list(params.values()))
        slowness = 15 ** point[0]
        left = {
            "exponential": np.exp(-steps / slowness),
            "power law": (1 + steps / slowness) ** -2.0,
            "plateau": 1 / (1 + (steps / (1.5 * slowness)) ** 4),
        }[kind]
        final = ((point - bottom) ** 2).sum()
        return map(float, final + (3 - final) * (left - left[-1]) / (1 - left[-1]))

    return Problem({f"x{index}": cro.Float(0, 1) for index in range(size)}, 30, curve)


def _running_means(scores: Iterable[float]) -> Iterator[float]:
    return (float(total / count) for count, total in enumerate(itertools.accumulate(scores), 1))


def folds(data: str, run: int) -> Problem:
    """A support vector machine on the best features, and its error rate in five folds that differ with the run."""
    from sklearn import feature_selection, model_selection, pipeline, svm

    x, _, y, _ = _halves(data)
    splits = list(model_selection.StratifiedKFold(5, shuffle=True, random_state=run).split(x, y))

    def curve(params: Params) -> Iterator[float]:
        model = pipeline.make_pipeline(
            feature_selection.SelectPercentile(percentile=params["features"]),
            svm.SVC(C=params["C"], gamma=params["gamma"], kernel=params["kernel"], max_iter=3000),
        )
        return _running_means(1 - model.fit(x[train], y[train]).score(x[test], y[test]) for train, test in splits)

    space = {
        "features": cro.Int(20, 100),
        "kernel": cro.Choice(["rbf", "poly", "sigmoid"]),
        "C": cro.Float(1e-3, 1e3, log=True),
        "gamma": cro.Float(1e-4, 10, log=True),
    }
    return Problem(space, 5, curve)


def cases(size: int, run: int) -> Problem:
    """A hundred test cases, each with a difficulty of its own, and a bowl with a bottom and ripples of its own."""
    rng = np.random.default_rng([size, run])
    bottoms = rng.uniform(0.15, 0.85, size) + rng.normal(0, 0.1, (100, size))
    difficulties, waves = rng.normal(0, 1, 100), rng.normal(0, 20, (100, size))

    def curve(params: Params) -> Iterator[float]:
        point = np.array(list(params.values()))
        return _running_means(difficulties + ((point - bottoms) ** 2).sum(axis=1) + 0.1 * np.sin(waves @ point))

    return Problem({f"x{index}": cro.Float(0, 1) for index in range(size)}, 100, curve)


def median_rule(optimizer: cro.Optimizer, trial: cro.Trial) -> bool:
    """From the third step on, stops a trial that is behind the median of the complete ones, once there are two."""
    step, value = max(optimizer.trial(trial).curve.items())
    others = [other.curve[step] for other in optimizer.trials if other.state == "complete"]
    return step >= 3 and step != optimizer.steps and len(others) >= 2 and value > statistics.median(others)


def own_rule(optimizer: cro.Optimizer, trial: cro.Trial) -> bool:
    return optimizer.should_stop(trial)


def spend_budget(optimizer: cro.Optimizer, problem: Problem, budget: int, rule: Rule | None = own_rule) -> None:
    """Runs trials step by step, until the next one could not reach its last step within the budget."""
    while round((budget - optimizer.spent) * problem.steps) >= problem.steps:
        trial = optimizer.ask()
        for step, value in enumerate(problem.curve(trial.params), 1):
            if rule is not None:
                optimizer.report(trial, value, step=step)
                if rule(optimizer, trial):
                    optimizer.stop(trial)
                    break
        else:
            optimizer.tell(trial, value)


def default(problem: Problem, budget: int, seed: int, rule: Rule | None = own_rule) -> Measures:
    optimizer = cro.Optimizer(problem.space, budget=budget, seed=seed, steps=None if rule is None else problem.steps)
    spend_budget(optimizer, problem, budget, rule)
    return {"loss": math.inf if optimizer.best is None or optimizer.best.value is None else optimizer.best.value}


def pruned_tpe(pruner: str, problem: Problem, budget: int, seed: int) -> Measures:
    """Optuna's TPE with one of its pruners. Both pruners wait for the third step."""
    import optuna

    pruners = {
        "median": optuna.pruners.MedianPruner(n_warmup_steps=3),
        "hyperband": optuna.pruners.HyperbandPruner(min_resource=3, max_resource=problem.steps),
    }
    study = optuna_study("TPESampler", seed, study_name=f"run {seed}", pruner=pruners[pruner])
    left, best = budget * problem.steps, math.inf
    while left >= problem.steps:
        trial = study.ask()
        for step, value in enumerate(problem.curve(suggest(trial, problem.space)), 1):
            trial.report(value, step)
            left -= 1
            if step < problem.steps and trial.should_prune():
                study.tell(trial, state=optuna.trial.TrialState.PRUNED)
                break
        else:
            study.tell(trial, value)
            best = min(best, value)
    return {"loss": best}


SOLVERS = {
    "default": Solver(default),
    "not stopping": Solver(partial(default, rule=None)),
    "median rule": Solver(partial(default, rule=median_rule)),
    "TPE, median pruner": Solver(partial(pruned_tpe, "median"), "optuna"),
    "TPE, Hyperband": Solver(partial(pruned_tpe, "hyperband"), "optuna"),
}


def suites() -> dict[str, Suite]:
    suite = partial(Suite, budget=BUDGET, runs=RUNS, solvers=SOLVERS, source=__file__)
    every_rival = [("default", rival) for rival in ("not stopping", "TPE, median pruner", "TPE, Hyperband")]
    one_rival = [("default", "not stopping")]
    both_rules = [*one_rival, ("median rule", "not stopping")]

    def real(title: str, problem: Callable[..., Problem], matches: list[tuple[str, str]], paired: bool) -> Suite:
        problems = {data: partial(problem, data) for data in ("digits", "breast_cancer", "rings", "clusters")}
        return suite(title, problems, matches=matches, paired=paired)

    def made_up(title: str, problem: Callable[..., Problem], matches: list[tuple[str, str]] = both_rules) -> Suite:
        return suite(title, {f"{size} dimensions": partial(problem, size) for size in (3, 4, 6, 8)}, matches=matches)

    slow_starts = {
        f"{kind}, {size} dimensions": partial(slow_start, kind, size)
        for kind in ("exponential", "power law", "plateau")
        for size in (3, 4, 6)
    }

    return {
        "networks": real("Networks", network, every_rival, paired=False),
        "slow": suite("Slow starters that win", slow_starts, matches=both_rules),
        "crossing": made_up("Curves that cross late", partial(misleading, "crossing")),
        "noise": made_up("Curves whose early steps are noise", partial(misleading, "noise")),
        "folds": real("Five folds", folds, one_rival, paired=True),
        "cases": made_up("A hundred test cases", cases, one_rival),
    }
