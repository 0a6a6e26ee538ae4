"""Cross-validating a search's candidates batch by batch, with the outcome that a single batch would have had.

scikit-learn treats each call of ``evaluate_candidates`` as a whole search: it splits the data again, builds
``cv_results_`` again, warns again, and gives up if no fit of the call worked. This module makes the calls parts of
one search.

Only this module and ``_folds`` depend on the private side of scikit-learn. Here that is ``_run_search``,
``_format_results``, ``_select_best_index`` and ``_checked_cv_orig`` of its searches, the function
``_warn_or_raise_about_fit_failures``, and the record of one fit that they pass around.
"""

import copy
import math
import re
import time
import warnings
from abc import abstractmethod
from collections.abc import Callable, Generator
from dataclasses import dataclass, field
from typing import Any, Self, TypeAlias

import numpy as np
from scipy.stats import rankdata
from sklearn.base import is_classifier
from sklearn.exceptions import FitFailedWarning, NotFittedError
from sklearn.model_selection import RandomizedSearchCV, check_cv
from sklearn.model_selection._validation import _warn_or_raise_about_fit_failures

Candidate: TypeAlias = dict[str, Any]
# What scikit-learn notes of one candidate on one fold.
Fit: TypeAlias = dict[str, Any]

# The column of a search with racing that counts the folds of each row.
SPLITS_RUN = "n_splits_run"


@dataclass(frozen=True)
class Row:
    """One row of ``cv_results_``: a candidate, with its fit on each fold, or on the first few if it was dropped."""

    candidate: Candidate
    fits: list[Fit]
    # Its entries in the columns that a subclass adds.
    extras: dict[str, Any] = field(default_factory=dict)

    @property
    def failed(self) -> bool:
        return all(fit["fit_error"] is not None for fit in self.fits)

    @property
    def metrics(self) -> list[str]:
        """The names of the metrics. It is empty for a single metric, and if a scoring function never returned."""
        return next((list(fit["test_scores"]) for fit in self.fits if isinstance(fit["test_scores"], dict)), [])

    def mean_score(self, metric: str | None) -> float:
        """The mean test score over the folds. It is NaN if no fit worked, whatever ``error_score`` is."""
        if self.failed:
            return math.nan
        scores = [fit["test_scores"] for fit in self.fits]
        return sum(float(score[metric] if isinstance(score, dict) else score) for score in scores) / len(scores)


class Rows:
    """The rows of one search, including those of failed batches, which scikit-learn does not record."""

    def __init__(self) -> None:
        self.all: list[Row] = []
        # The dict that scikit-learn will publish as cv_results_: the last one that it was given.
        self.published: dict[str, Any] = {}
        self._recorded = 0

    def catch_up(self, candidates: list[Candidate], folds: int, fits: list[Fit], extras: dict[str, Any]) -> None:
        """Add the rows that are new among all that scikit-learn has recorded so far."""
        for index in range(self._recorded, len(candidates)):
            own = {name: column[index] for name, column in extras.items() if index < len(column)}
            self.all.append(Row(candidates[index], fits[index * folds : (index + 1) * folds], own))
        self._recorded = len(candidates)

    def add_failed_batch(self, candidates: list[Candidate], message: str, score: float, seconds: float) -> bool:
        """Add the rows of a batch from the error "All the N fits failed". Return false for any other message.

        The message gives the tracebacks, but neither the time of each fit nor which fit had which. Both are shared
        out.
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

    def complete_fits(self, splits: int) -> list[Fit]:
        """All fits in the form that ``_format_results`` needs: the same keys in each, and a score for every metric.

        A row's first fit stands in for those that it skipped, which ``_blank_skipped_folds`` then corrects.
        """
        fits = [fit for row in self.all for fit in row.fits + row.fits[:1] * (splits - len(row.fits))]
        # Where no scoring function answered, a fit holds a bare error_score. scikit-learn reads the first
        # of its own records to see whether there are several metrics, so they are repaired in place.
        if metrics := next((row.metrics for row in self.all if row.metrics), None):
            for fit in fits:
                for key in fit.keys() & {"test_scores", "train_scores"}:
                    if not isinstance(fit[key], dict):
                        fit[key] = dict.fromkeys(metrics, fit[key])
        shared = set(fits[0]).intersection(*fits)
        return [{key: fit[key] for key in shared} for fit in fits]

    def extras(self) -> dict[str, list[Any]]:
        """The columns that a subclass has added through ``more_results``, with NaN in the rows that lack them."""
        names = dict.fromkeys(name for row in self.all for name in row.extras)
        return {name: [row.extras.get(name, math.nan) for row in self.all] for name in names}


def _tracebacks(message: str, count: int) -> list[str]:
    """Split the error message into a traceback for each fit. If the counts do not add up, each gets all of it.

    They do not in the message of a nested search.
    """
    _, *parts = re.split(r"\n-{80}\n(\d+) fits failed with the following error:\n", message)
    errors = [text for times, text in zip(parts[::2], parts[1::2], strict=True) for _ in range(int(times))]
    return errors if len(errors) == count else [message] * count


class FixedFolds:
    """A splitter that repeats its first folds, so that a shuffling ``cv`` scores every batch on the same ones."""

    def __init__(self, cv: Any, *, classifier: bool) -> None:
        self._cv, self._classifier = cv, classifier
        self._folds: list[Any] | None = None

    def split(self, X: Any, y: Any, **params: Any) -> list[Any]:
        if self._folds is None:
            self._folds = list(check_cv(self._cv, y, classifier=self._classifier).split(X, y, **params))
        return self._folds


class Evaluator:
    """Cross-validates batch after batch through scikit-learn's ``evaluate_candidates``.

    It never reads what that call returns, since a subclass may have wrapped it. The results come through ``Rows``.
    """

    def __init__(self, call: Callable[..., Any], folds: FixedFolds | None, rows: Rows, error_score: Any) -> None:
        self._call, self._folds, self._rows, self._error_score = call, folds, rows, error_score

    def evaluate(self, candidates: list[Candidate], callback_context: Any) -> list[Row | None]:
        """Return the row of each candidate, or ``None`` for one that a subclass has held back."""
        options = {} if callback_context is None else {"callback_ctx": callback_context}
        before, started = len(self._rows.all), time.perf_counter()
        try:
            with warnings.catch_warnings():
                # Both come once, with the whole table.
                warnings.filterwarnings("ignore", r"\s*\d+ fits failed", FitFailedWarning)
                warnings.filterwarnings("ignore", r"One or more of the \w+ scores are non-finite", UserWarning)
                self._call(candidates, cv=self._folds, **options)
        except ValueError as error:
            seconds = time.perf_counter() - started
            # With "raise", such a message can only be that of a nested search.
            if self._error_score == "raise" or not self._rows.add_failed_batch(
                candidates, str(error), self._error_score, seconds
            ):
                raise
        rows = self._rows.all[before:]
        by_identity = {id(row.candidate): row for row in rows}
        if len(rows) == len(candidates) and not all(id(each) in by_identity for each in candidates):
            return list(rows)
        return [by_identity.get(id(each)) for each in candidates]


class BatchedSearchCV(RandomizedSearchCV):  # type: ignore[misc]
    """A search whose candidates come in batches, each of which may depend on the scores before it."""

    @abstractmethod
    def _search(self, evaluator: Evaluator, callback_context: Any) -> None:
        """Evaluate at least one batch. ``callback_context`` is ``None`` before scikit-learn 1.9."""

    def fit(self, X: Any, y: Any = None, **params: Any) -> Self:
        """Run the search, and return it. The arguments are those of ``RandomizedSearchCV.fit``.

        If an exception ends the search, as Ctrl-C does, that exception has a method ``result_so_far()``. It returns a
        copy of the search with the results of the finished candidates, but without ``best_estimator_``.
        """
        self._rows = Rows()
        try:
            self._fit(X, y, params)
        except BaseException as error:
            rows = self.__dict__.pop("_rows")
            vars(error)["result_so_far"] = _ResultSoFar(copy.copy(self), rows)
            if not all(row.failed for row in rows.all):
                error.add_note("this exception's result_so_far() has the candidates that were finished")
            raise
        del self._rows
        return self

    def _fit(self, X: Any, y: Any, params: dict[str, Any]) -> None:
        super().fit(X, y, **params)

    def _known_splits(self) -> int | None:
        """The number of folds, or ``None`` if that is not known yet.

        It is unknown only before the first batch, where it depends on the data and scikit-learn is older than 1.9.
        """
        if self._rows.all:
            return len(self._rows.all[0].fits)
        if hasattr(self, "_checked_cv_orig"):
            return int(self.n_splits_)
        try:
            return int(check_cv(self.cv).get_n_splits()) or None  # a generator is spent by now
        except (TypeError, ValueError):
            return None

    def _run_search(self, evaluate_candidates: Callable[..., dict[str, Any]], *, callback_ctx: Any = None) -> None:
        # scikit-learn has already read an iterable of folds into a list, and a generator is spent by now.
        listed = np.iterable(self.cv) and not hasattr(self.cv, "split")
        folds = None if listed else FixedFolds(self.cv, classifier=is_classifier(self.estimator))
        self._search(Evaluator(evaluate_candidates, folds, self._rows, self.error_score), callback_ctx)
        report_failures(self._rows, self.error_score)
        table = self._tabulate(self._rows)
        added = {key: column for key, column in self._rows.published.items() if key not in table}
        self._rows.published.clear()
        self._rows.published.update(table | added)

    def _format_results(self, candidates: Any, n_splits: int, out: list[Fit], more_results: Any = None) -> Any:
        self._rows.catch_up(candidates, n_splits, out, more_results or {})
        self._rows.published = self._tabulate(self._rows)
        return self._rows.published

    def __getstate__(self) -> dict[str, Any]:
        # scikit-learn 1.9 sends the search to its workers. A generator cannot go, but the folds read from it can.
        state = dict(super().__getstate__())
        state.pop("_rows", None)
        if isinstance(self.cv, Generator) and "_checked_cv_orig" in state:
            state["cv"] = list(state["_checked_cv_orig"].split())
        return state

    def _tabulate(self, rows: Rows) -> dict[str, Any]:
        """Build ``cv_results_`` from the rows, of which at least one has all its folds."""
        ran = np.array([len(row.fits) for row in rows.all])
        candidates, splits = [row.candidate for row in rows.all], int(ran.max())
        table: dict[str, Any] = super()._format_results(candidates, splits, rows.complete_fits(splits), rows.extras())
        _blank_skipped_folds(table, rows.all, splits)
        _correct_ranks(table, splits - ran, np.array([row.failed for row in rows.all]))
        return table


def report_failures(rows: Rows, error_score: Any) -> None:
    """Warn of the fits that failed, or raise if all did, in scikit-learn's words."""
    _warn_or_raise_about_fit_failures([fit for row in rows.all for fit in row.fits], error_score)


def publish(search: Any, rows: Rows) -> None:
    """Give a search ``cv_results_`` and its winner, which is chosen among the rows that have all their folds."""
    table = search.cv_results_ = search._tabulate(rows)
    search.n_splits_ = max(len(row.fits) for row in rows.all)
    search.multimetric_ = any(row.metrics for row in rows.all)
    if search.multimetric_ and not search.refit:
        return
    metric = search.refit if search.multimetric_ else "score"
    whole = [index for index, row in enumerate(rows.all) if len(row.fits) == search.n_splits_]
    offered = {key: [each[i] for i in whole] if key == "params" else each[whole] for key, each in table.items()}
    search.best_index_ = whole[search._select_best_index(search.refit, metric, offered)]
    search.best_params_ = table["params"][search.best_index_]
    if not callable(search.refit):
        search.best_score_ = table[f"mean_test_{metric}"][search.best_index_]


class _ResultSoFar:
    """The method ``result_so_far`` of an exception that ended a search."""

    def __init__(self, search: BatchedSearchCV, rows: Rows) -> None:
        self._search, self._rows = search, rows

    def __call__(self) -> BatchedSearchCV:
        search, rows = self._search, self._rows
        splits = search.n_splits_ if rows.extras().get(SPLITS_RUN) else 0
        if not any(len(row.fits) >= splits and not row.failed for row in rows.all):
            raise NotFittedError("the search ended before any candidate had a result")
        for name in ("best_estimator_", "best_index_", "best_params_", "best_score_", "refit_time_"):
            search.__dict__.pop(name, None)  # of an earlier fit
        publish(search, rows)
        return search

    def __reduce__(self) -> tuple[Any, ...]:
        # The exception must be able to leave a worker, even if the search cannot be pickled.
        return type(None), ()


def _blank_skipped_folds(table: dict[str, Any], rows: list[Row], splits: int) -> None:
    """Leave a row that was dropped only what it measured. A mean over some folds cannot stand beside one over all."""
    for index, row in enumerate(rows):
        if len(row.fits) < splits:
            skipped = ("mean", "std", *(f"split{split}" for split in range(len(row.fits), splits)))
            prefixes = tuple(f"{start}_{part}_" for start in skipped for part in ("test", "train"))
            for key in table:
                if key.startswith(prefixes):
                    table[key][index] = math.nan
            for name in ("fit_time", "score_time"):
                seconds = [fit[name] for fit in row.fits]
                table[f"mean_{name}"][index], table[f"std_{name}"][index] = np.mean(seconds), np.std(seconds)


def _correct_ranks(table: dict[str, Any], skipped: Any, failed: Any) -> None:
    """Rank the whole rows first, then the dropped ones by how far they came, and the failed ones last.

    With ``error_score=0`` and a negative metric, a failed candidate would otherwise be the best.
    """
    for key, ranks in table.items():
        if key.startswith("rank_test_"):
            order = np.where(skipped > 0, len(ranks) + skipped, ranks)
            ranks[:] = rankdata(np.where(failed, order.max() + 1, order), method="min")
