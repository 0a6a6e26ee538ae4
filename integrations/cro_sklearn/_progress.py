"""How far a search has come: printed if it is ``verbose``, and told to scikit-learn's callbacks."""

import math
from typing import Any


class Progress:
    """``context`` is the callback context of the search's ``fit``, or ``None`` where scikit-learn has none."""

    def __init__(self, search: Any, context: Any, candidates: int, batches: int) -> None:
        self._search, self._candidates = search, candidates
        self._done = self._failed = 0
        self._best: list[float] = []
        self._context = None
        if context is not None:
            self._context = context.subcontext(task_name="search", max_subtasks=batches)
            self._context.call_on_fit_task_begin(estimator=search)

    def begin_batch(self, candidates: int) -> Any:
        """The callback context for the fits of the batch."""
        if self._context is None:
            return None
        fits = candidates * self._search.n_splits_
        batch = self._context.subcontext(task_name="batch", max_subtasks=fits, sequential_subtasks=False)
        return batch.call_on_fit_task_begin(estimator=self._search)

    def end_batch(self, batch: Any, scores: list[list[float]], metrics: list[str | None]) -> bool:
        """Whether a callback asks to stop. ``scores`` has a row for each candidate, and a column for each metric."""
        known = [row for row in scores if not any(map(math.isnan, row))]
        self._done += len(scores)
        self._failed += len(scores) - len(known)
        self._best = [max(column) for column in zip(*filter(None, [self._best, *known]), strict=True)]
        if self._search.verbose > 0:
            failed = f", {self._failed} failed" if self._failed else ""
            bests = zip(metrics, self._best, strict=False)
            best = "".join(f", best {metric or 'score'} {score:.6g}" for metric, score in bests)
            print(f"[CRO] {self._done}/{self._candidates} candidates{failed}{best}", flush=True)
        return batch is not None and bool(batch.call_on_fit_task_end(estimator=self._search))

    def end(self) -> None:
        if self._context is not None:
            self._context.call_on_fit_task_end(estimator=self._search)
