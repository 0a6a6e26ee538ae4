"""The estimator that users see."""

import math
from collections.abc import Callable
from typing import Any, Literal

import numpy as np
from sklearn.model_selection import ParameterSampler
from sklearn.utils import check_random_state

from ._batches import Batches
from ._host import BatchedSearchCV, Evaluator
from ._metric import Target
from ._progress import Progress
from ._proposer import Proposer
from ._space import SearchSpace


class CROSearchCV(BatchedSearchCV):
    """Hyperparameter search that chooses each batch of candidates from the scores so far.

    It takes the place of :class:`~sklearn.model_selection.RandomizedSearchCV`. The arguments not described here,
    the methods and the fitted attributes are those of that class.

    Parameters
    ----------
    param_distributions : dict or list of dicts
        For each parameter a list, a range, an array, a scipy distribution, an object with ``rvs``, or a ``Float``,
        ``Int``, ``Choice`` or ``Normal`` of ``cro_asktell``. Numbers in a list are searched by their order.
        The first candidate has the estimator's own parameters, as far as they lie in the space.

    n_iter : int, default=10
        The number of candidates. None is evaluated twice, so a smaller space is searched once, with a warning.

    algorithm : str or options object, default="catalytic"
        As for ``cro_asktell.Optimizer``.

    batch_size : int or "auto", default=None
        How many candidates are evaluated side by side; at most ``batch_size * n_splits`` fits run at once.
        ``"auto"`` is ``max(1, n_iter // 20)``, or more if that keeps all workers busy. It is the default, except
        with a ``random_state``: then the workers do not count, so the result is the same for any ``n_jobs``.

    target_metric : str or list of str, default=None
        The metric to optimize when ``scoring`` has several. By default the one that ``refit`` names, or else the
        first, with a warning. With a list, the search looks for the best trade-offs between those metrics, and
        ``refit`` picks the winner.

    Examples
    --------
    >>> from scipy.stats import loguniform
    >>> from sklearn.datasets import load_iris
    >>> from sklearn.svm import SVC
    >>> space = {"C": loguniform(1e-2, 1e3), "gamma": loguniform(1e-4, 1e1)}
    >>> search = CROSearchCV(SVC(), space, n_iter=20, random_state=0).fit(*load_iris(return_X_y=True))
    >>> bool(search.best_score_ > 0.95)
    True
    """

    def __init__(
        self,
        estimator: Any,
        param_distributions: dict[str, Any] | list[dict[str, Any]],
        *,
        n_iter: int = 10,
        scoring: Any = None,
        n_jobs: int | None = None,
        refit: bool | str | Callable[[dict[str, Any]], Any] = True,
        cv: Any = None,
        verbose: int = 0,
        pre_dispatch: int | str = "2*n_jobs",
        random_state: int | np.random.RandomState | None = None,
        error_score: float | str = np.nan,
        return_train_score: bool = False,
        algorithm: Any = "catalytic",
        batch_size: int | Literal["auto"] | None = None,
        target_metric: str | list[str] | None = None,
    ) -> None:
        super().__init__(
            estimator,
            param_distributions,
            n_iter=n_iter,
            scoring=scoring,
            n_jobs=n_jobs,
            refit=refit,
            cv=cv,
            verbose=verbose,
            pre_dispatch=pre_dispatch,
            random_state=random_state,
            error_score=error_score,
            return_train_score=return_train_score,
        )
        self.algorithm = algorithm
        self.batch_size = batch_size
        self.target_metric = target_metric

    def _search(self, evaluator: Evaluator, callback_context: Any) -> None:
        # The state of the search stays off self, which scikit-learn sends to a worker with every fit.
        target = Target(self.scoring, self.refit, self.target_metric, self.error_score)
        rng = check_random_state(self.random_state)
        seed = int(rng.randint(2**31 - 1))
        space = SearchSpace(self.param_distributions, self.n_iter, rng, self.estimator.get_params())
        proposer = Proposer(space, self.n_iter, self.algorithm, seed, target.count)
        total, seeded = proposer.total, self.random_state is not None
        batches = Batches(self.batch_size, self.n_jobs, total, exhaustive=proposer.exhaustive, seeded=seeded)
        if proposer.total < self.n_iter:
            _warn_about_small_grid(proposer.total, self.n_iter)

        progress = Progress(self, callback_context, total, math.ceil(total / batches.size(self._known_splits())))
        done = 0
        while done < total:
            points = [proposer.ask() for _ in range(min(batches.size(self._known_splits()), total - done))]
            done += len(points)
            batch_context = progress.begin_batch(len(points))
            rows = evaluator.evaluate([space.candidate(point) for point in points], batch_context)
            scores = [target.scores(row) for row in rows]
            for point, score in zip(points, scores, strict=True):
                proposer.tell(point, score)
            if progress.end_batch(batch_context, scores, target.names):
                break
        progress.end()


def _warn_about_small_grid(size: int, n_iter: int) -> None:
    """scikit-learn raises the warning itself, so that the filters that users have for it still match."""
    next(iter(ParameterSampler({"candidate": range(size)}, n_iter, random_state=0)))
