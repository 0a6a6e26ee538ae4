"""Everything that depends on the private side of scikit-learn.

That is ``_run_search``, ``_format_results`` and ``_checked_cv_orig`` of its searches, the function
``_warn_or_raise_about_fit_failures``, and the record of one fit that they pass around.

scikit-learn treats each call of ``evaluate_candidates`` as a whole search: it splits the data again, builds
the table again, warns again, and gives up if no fit of the call worked. Here the batches of a search are
evaluated as parts of one, so that the outcome is what a single call with all candidates would have given.
"""

import time
import warnings
from abc import abstractmethod
from collections.abc import Callable, Generator
from typing import Any, Self

import numpy as np
from scipy.stats import rankdata
from sklearn.base import is_classifier
from sklearn.exceptions import FitFailedWarning
from sklearn.model_selection import RandomizedSearchCV, check_cv
from sklearn.model_selection._validation import _warn_or_raise_about_fit_failures

from ._rows import Candidate, Fit, Row, Rows


class FixedFolds:
    """A splitter that repeats its first answer."""

    def __init__(self, cv: Any, *, classifier: bool) -> None:
        self._cv, self._classifier = cv, classifier
        self._folds: list[Any] | None = None

    def split(self, X: Any, y: Any, **params: Any) -> list[Any]:
        if self._folds is None:
            self._folds = list(check_cv(self._cv, y, classifier=self._classifier).split(X, y, **params))
        return self._folds


class Evaluator:
    """Cross-validates batch after batch. It never reads what the call returns, which a subclass may have wrapped."""

    def __init__(self, call: Callable[..., Any], folds: FixedFolds | None, rows: Rows, error_score: Any) -> None:
        self._call, self._folds, self._rows, self._error_score = call, folds, rows, error_score

    def evaluate(self, candidates: list[Candidate], callback_context: Any) -> list[Row | None]:
        """``None`` for a candidate that a subclass has held back."""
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
        """Run the search. The arguments are those of ``RandomizedSearchCV.fit``."""
        self._rows = Rows()
        try:
            super().fit(X, y, **params)
        finally:
            del self._rows
        return self

    def _known_splits(self) -> int | None:
        """``None`` before the first batch, if the number depends on the data and scikit-learn is older than 1.9."""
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
        _warn_or_raise_about_fit_failures([fit for row in self._rows.all for fit in row.fits], self.error_score)
        table = self._tabulate()
        added = {key: column for key, column in self._rows.published.items() if key not in table}
        self._rows.published.clear()
        self._rows.published.update(table | added)

    def _format_results(self, candidates: Any, n_splits: int, out: list[Fit], more_results: Any = None) -> Any:
        self._rows.catch_up(candidates, n_splits, out, more_results or {})
        self._rows.published = self._tabulate()
        return self._rows.published

    def __getstate__(self) -> dict[str, Any]:
        # scikit-learn 1.9 sends the search to its workers. A generator cannot go, but the folds read from it can.
        state = dict(super().__getstate__())
        state.pop("_rows", None)
        if isinstance(self.cv, Generator) and "_checked_cv_orig" in state:
            state["cv"] = list(state["_checked_cv_orig"].split())
        return state

    def _tabulate(self) -> dict[str, Any]:
        rows, fits = self._rows.all, self._rows.complete_fits()
        candidates = [row.candidate for row in rows]
        table: dict[str, Any] = super()._format_results(candidates, len(rows[0].fits), fits, self._rows.extras())
        _rank_failures_last(table, np.array([row.failed for row in rows]))
        return table


def _rank_failures_last(table: dict[str, Any], failed: Any) -> None:
    """With ``error_score=0`` and a negative metric, a candidate that cannot be fitted would be the best."""
    for key, ranks in table.items():
        if key.startswith("rank_test_"):
            ranks[:] = rankdata(np.where(failed, len(ranks) + 1, ranks), method="min")
