"""The candidates of one search and their fits, including the batches that scikit-learn does not record."""

import math
import re
from dataclasses import dataclass, field
from typing import Any, TypeAlias

Candidate: TypeAlias = dict[str, Any]
# What scikit-learn notes of one candidate on one fold.
Fit: TypeAlias = dict[str, Any]


@dataclass(frozen=True)
class Row:
    """One candidate, with its fit on each fold."""

    candidate: Candidate
    fits: list[Fit]
    # Its entries in the columns that a subclass adds.
    extras: dict[str, Any] = field(default_factory=dict)

    @property
    def failed(self) -> bool:
        return all(fit["fit_error"] is not None for fit in self.fits)

    @property
    def metrics(self) -> list[str]:
        """Empty for a single metric, and if a scoring function never got to say which it has."""
        return next((list(fit["test_scores"]) for fit in self.fits if isinstance(fit["test_scores"], dict)), [])

    def mean_score(self, metric: str | None) -> float:
        """NaN if no fit worked, whatever ``error_score`` is."""
        if self.failed:
            return math.nan
        scores = [fit["test_scores"] for fit in self.fits]
        return sum(float(score[metric] if isinstance(score, dict) else score) for score in scores) / len(scores)


class Rows:
    def __init__(self) -> None:
        self.all: list[Row] = []
        # The dict that scikit-learn will publish as cv_results_: the last one that it was given.
        self.published: dict[str, Any] = {}
        self._recorded = 0

    def catch_up(self, candidates: list[Candidate], folds: int, fits: list[Fit], extras: dict[str, Any]) -> None:
        """From all that scikit-learn has recorded so far."""
        for index in range(self._recorded, len(candidates)):
            own = {name: column[index] for name, column in extras.items() if index < len(column)}
            self.all.append(Row(candidates[index], fits[index * folds : (index + 1) * folds], own))
        self._recorded = len(candidates)

    def add_failed_batch(self, candidates: list[Candidate], message: str, score: float, seconds: float) -> bool:
        """From the error "All the N fits failed"; false if the message is any other.

        It gives the tracebacks, but neither the time of each fit nor which had which. They are shared out.
        """
        found = re.match(r"\s*All the (\d+) fits failed", message)
        if found is None:
            return False
        count = int(found[1])
        folds, left_over = divmod(count, len(candidates))
        if left_over or (self.all and folds != len(self.all[0].fits)):  # a subclass has changed the batch
            folds = len(self.all[0].fits) if self.all else count
        times = {"fit_time": seconds / count, "score_time": 0.0}
        errors = _tracebacks(message, folds * len(candidates))
        fits = [{"fit_error": error, "test_scores": score, "train_scores": score, **times} for error in errors]
        self.all += [Row(each, fits[index * folds : (index + 1) * folds]) for index, each in enumerate(candidates)]
        return True

    def complete_fits(self) -> list[Fit]:
        """With the same keys in each, and a score for every metric."""
        fits = [fit for row in self.all for fit in row.fits]
        # Where no scoring function answered, a fit holds a bare error_score. scikit-learn reads the first
        # of its own records to see whether there are several metrics, so they are mended in place.
        if metrics := next((row.metrics for row in self.all if row.metrics), None):
            for fit in fits:
                for key in fit.keys() & {"test_scores", "train_scores"}:
                    if not isinstance(fit[key], dict):
                        fit[key] = dict.fromkeys(metrics, fit[key])
        shared = set(fits[0]).intersection(*fits)
        return [{key: fit[key] for key in shared} for fit in fits]

    def extras(self) -> dict[str, list[Any]]:
        names = dict.fromkeys(name for row in self.all for name in row.extras)
        return {name: [row.extras.get(name, math.nan) for row in self.all] for name in names}


def _tracebacks(message: str, count: int) -> list[str]:
    """One for each fit. The message of a nested search does not add up, and is kept whole."""
    _, *parts = re.split(r"\n-{80}\n(\d+) fits failed with the following error:\n", message)
    errors = [text for times, text in zip(parts[::2], parts[1::2], strict=True) for _ in range(int(times))]
    return errors if len(errors) == count else [message] * count
