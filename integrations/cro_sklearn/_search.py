"""``CROSearchCV``: its arguments, and the two ways in which it runs a search, by whole batches and fit by fit."""

import copy
import math
import os
import time
import warnings
from collections.abc import Callable, Sequence
from contextlib import ExitStack
from functools import partial
from numbers import Integral, Real
from pathlib import Path
from typing import Any, Literal, Self

import numpy as np
from sklearn.model_selection import ParameterSampler
from sklearn.utils import check_random_state

from ._batches import BatchSizer, Progress
from ._checkpoint import Checkpoint, path_of_clone
from ._defaults import real_parameters
from ._earlier import SharedStudies
from ._evaluation import BatchedSearchCV, Evaluator
from ._fingerprint import fingerprint
from ._folds import FoldFitter, fit_by_folds
from ._metrics import TargetMetrics
from ._outcome import Outcome
from ._proposer import Proposer
from ._rounds import Rounds
from ._space import SearchSpace

DEFAULT_N_ITER = 10
# Under a time limit n_iter may be huge, so the tables that stand for distributions are sized for this many at most.
TIMED_N_ITER = 1000
SEEDS = 2**31 - 1


class CROSearchCV(BatchedSearchCV):
    """Tunes an estimator's hyperparameters by Bayesian optimization, with cross-validation.

    It takes the place of scikit-learn's ``RandomizedSearchCV``, and has the same methods and fitted attributes, such as
    ``best_params_``, ``best_estimator_`` and ``cv_results_``. It chooses each candidate from the scores so far.

    >>> from scipy.stats import loguniform
    >>> from sklearn.datasets import load_iris
    >>> from sklearn.svm import SVC
    >>> space = {"C": loguniform(1e-2, 1e3), "gamma": loguniform(1e-4, 1e1)}
    >>> search = CROSearchCV(SVC(), space, n_iter=20, random_state=0).fit(*load_iris(return_X_y=True))
    >>> bool(search.best_score_ > 0.95)
    True

    Args:
        estimator: The model or pipeline to tune. The first candidate has its own parameters, as far as they lie in the
            space.
        param_distributions: The search space, as a dict from each parameter's name to its values, or a list of such
            dicts. The values may be a list, a range, an array, a scipy distribution or another object with ``rvs``.
            They may also be a ``Float``, ``Int``, ``Choice``, ``Levels`` or ``Normal`` from ``cro_asktell``.
        n_iter: How many candidates to evaluate. If the space has fewer, each is evaluated once, with a warning. With a
            ``time_limit``, the search ends at whichever comes first.
        scoring: The metric, or several metrics, as in scikit-learn. By default it is the estimator's ``score`` method.
        n_jobs: How many fits run in parallel. -1 uses all processors.
        refit: Whether to fit the best candidate on all the data at the end. With several metrics, give the name of the
            one that picks the best candidate. A function may pick it from ``cv_results_`` instead.
        cv: The number of folds, a splitter, or a list of splits. By default there are five folds.
        verbose: How much to print. From 1 on, the best score is printed after each batch.
        pre_dispatch: How many fits are queued for the workers at once, as in scikit-learn.
        random_state: Makes the search repeatable, unless it has a ``time_limit``.
        error_score: The score of a fit that raises an error. With ``"raise"``, the error ends the search.
        return_train_score: Whether ``cv_results_`` also holds the scores on the training folds.
        algorithm: A name or an options object, as for ``cro_asktell.Optimizer``. The published algorithms need far more
            candidates than a usual ``n_iter``.
        batch_size: How many candidates are evaluated in parallel. The search learns only between batches. ``"auto"``
            means ``max(1, n_iter // 20)``, or more if that is needed to keep all workers busy. That is also the
            default, except that a search with a ``random_state`` ignores the number of workers. Its result is then the
            same for any ``n_jobs``.
        target_metric: The name of the metric to optimize, when ``scoring`` has several. By default it is the one that
            ``refit`` names, or else the first, with a warning. With a list of names, the search looks for the Pareto
            front of those metrics, and ``refit`` picks the winner.
        learn_from: A list of earlier work for a warm start. Each item is a fitted search of any kind, an ``Optimizer``,
            a ``Result``, or the path of a checkpoint or a study file. Parameters and metrics are matched by name.
        time_limit: A timeout in seconds for one call of ``fit``. No candidate starts after it, but those that have
            started are finished, and the best is refitted. Raise ``n_iter`` too, so that the search can use the time.
        racing: Whether to skip a candidate's remaining folds once it is unlikely to win. Its mean score is then NaN,
            and the column ``n_splits_run`` of ``cv_results_`` counts the folds that ran. It needs one target metric.
        checkpoint: The path of a file in which every finished fit is saved. Calling ``fit`` again resumes the search,
            and a larger ``n_iter`` extends it.
    """

    # These defaults serve the pickles that lack them.
    learn_from: Sequence[Any] | None = None
    time_limit: float | None = None
    racing: bool = False
    checkpoint: str | os.PathLike[str] | None = None
    # In a clone, the checkpoint of the search that it was made from.
    _inherited_checkpoint: str | os.PathLike[str] | None = None

    def __init__(
        self,
        estimator: Any,
        param_distributions: dict[str, Any] | list[dict[str, Any]],
        *,
        n_iter: int = DEFAULT_N_ITER,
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
        learn_from: Sequence[Any] | None = None,
        time_limit: float | None = None,
        racing: bool = False,
        checkpoint: str | os.PathLike[str] | None = None,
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
        self.learn_from = learn_from
        self.time_limit = time_limit
        self.racing = racing
        self.checkpoint = checkpoint

    def __sklearn_clone__(self) -> Self:
        # scikit-learn would unfit the earlier searches, as it does any estimator among the parameters.
        bare, given = copy.copy(self), self.learn_from
        bare.learn_from = None
        twin: Self = super(CROSearchCV, bare).__sklearn_clone__()
        twin.learn_from = SharedStudies(given) if isinstance(given, list | tuple) else given
        if self.checkpoint is not None:
            twin._inherited_checkpoint = self.checkpoint
        return twin

    def __getstate__(self) -> dict[str, Any]:
        # During a fit the search goes to the workers, which have no use for the earlier studies.
        return super().__getstate__() | ({"learn_from": None} if hasattr(self, "_rows") else {})

    def _fit(self, X: Any, y: Any, params: dict[str, Any]) -> None:
        _check_options(self.time_limit, self.racing, self.checkpoint)
        if self.time_limit is None and not self.racing and self.checkpoint is None:
            super()._fit(X, y, params)
        elif type(self)._run_search is not CROSearchCV._run_search:  # noqa: SLF001
            raise ValueError(
                f"time_limit, racing and checkpoint run single fits, and not evaluate_candidates, so they would "
                f"bypass the _run_search of {type(self).__name__}; leave them out, or use CROSearchCV itself"
            )
        else:
            deadline = time.monotonic() + (self.time_limit or math.inf)
            fit_by_folds(self, X, y, params, partial(self._search_by_folds, deadline))

    def _search(self, evaluator: Evaluator, callback_context: Any) -> None:
        # The state of the search stays off self, which scikit-learn sends to a worker with every fit.
        target = TargetMetrics(self.scoring, self.refit, self.target_metric, self.error_score)
        space, seed = self._space_and_seed(self.random_state, self.n_iter)
        proposer, batches = self._proposer_and_batches(space, seed, target)
        total, done = proposer.total, 0
        progress = Progress(self, callback_context, total, math.ceil(total / batches.size(self._known_splits())))
        while done < total:
            points = [proposer.ask() for _ in range(min(batches.size(self._known_splits()), total - done))]
            done += len(points)
            batch_context = progress.begin_batch(len(points) * (self._known_splits() or 0))
            rows = evaluator.evaluate([space.candidate(point) for point in points], batch_context)
            scores = [target.scores(row) for row in rows]
            for point, score in zip(points, scores, strict=True):
                proposer.tell(point, Outcome(score, {}))
            if progress.end_batch(batch_context, scores, target.names):
                break
        progress.end()

    def _space_and_seed(self, random_state: Any, n_iter: int) -> tuple[SearchSpace, int]:
        rng = check_random_state(random_state)
        seed = int(rng.randint(SEEDS))
        own, real = self.estimator.get_params(), real_parameters(self.estimator)
        return SearchSpace(self.param_distributions, n_iter, rng, own, real), seed

    def _proposer_and_batches(
        self, space: SearchSpace, seed: int, target: TargetMetrics
    ) -> tuple[Proposer, BatchSizer]:
        timed, steps = self.time_limit is not None, self.n_splits_ if self.racing else None
        proposer = Proposer(
            space, self.n_iter, self.algorithm, seed, target.objectives, self.learn_from, steps=steps, timed=timed
        )
        batches = BatchSizer(self, proposer.total, exhaustive=proposer.exhaustive)
        if proposer.total < self.n_iter and not timed:
            _warn_about_small_grid(proposer.total, self.n_iter)
        if space.moved and not proposer.exhaustive:
            _warn_about_moved_start(space.moved)
        return proposer, batches

    def _search_by_folds(self, deadline: float, fitter: FoldFitter, callback_context: Any) -> None:
        target = TargetMetrics(self.scoring, self.refit, self.target_metric, self.error_score)
        if self.racing and target.count > 1:
            raise ValueError(
                "racing needs one target_metric: a candidate that is behind on one metric may be the best trade-off, "
                "and a few folds cannot place it among the others. Name one metric, or leave racing out"
            )
        n_iter = self.n_iter if self.time_limit is None else min(self.n_iter, TIMED_N_ITER)
        with ExitStack() as stack:
            if self.checkpoint is None:
                checkpoint, (space, seed) = Checkpoint(), self._space_and_seed(self.random_state, n_iter)
                fitter.split(None)
            else:
                checkpoint, space, seed = self._resume(Path(self.checkpoint), stack, fitter, target, n_iter)
            proposer, batches = self._proposer_and_batches(space, seed, target)
            progress = Progress(self, callback_context, proposer.total, None)
            rounds = Rounds(
                proposer,
                target,
                fitter,
                checkpoint,
                progress,
                width=batches.size(self.n_splits_),
                workers=batches.workers,
                racing=self.racing,
                error_score=self.error_score,
                deadline=deadline,
            )
            try:
                rounds.run()
            finally:
                self._rows.all = rounds.rows()
        progress.end()
        if self.time_limit and len(self._rows.all) == self.n_iter == DEFAULT_N_ITER:
            _warn_about_unused_time(deadline - time.monotonic(), self.time_limit)

    def _resume(
        self, path: Path, stack: ExitStack, fitter: FoldFitter, target: TargetMetrics, n_iter: int
    ) -> tuple[Checkpoint, SearchSpace, int]:
        """Open the checkpoint until ``stack`` closes, and fix the folds, the space and the seed as it has them."""
        given_seed = int(self.random_state) if isinstance(self.random_state, Integral) else None
        inputs = fitter.inputs() | {"target_metric": list(target.objectives), "random_state": given_seed}
        fingerprints = {name: fingerprint(value) for name, value in inputs.items()}
        if is_clone := self.checkpoint == self._inherited_checkpoint:
            # The real seed and n_iter may be in the file, so the name goes by the folds and the space under fixed ones.
            fitter.split(0)
            space, _ = self._space_and_seed(0, 1)
            settings = self.algorithm, self.batch_size, self.racing, len(self.learn_from or ())
            path = path_of_clone(path, [fingerprints, fitter.folds, space.outline(), settings])
        checkpoint = stack.enter_context(Checkpoint.opened(path.expanduser(), wait=is_clone))
        if not (draws := {key: checkpoint.header[key] for key in ("seed", "n_iter") if checkpoint.header}):
            seed = int(check_random_state(self.random_state).randint(SEEDS)) if given_seed is None else given_seed
            draws = {"seed": seed, "n_iter": n_iter}
        fitter.split(draws["seed"])
        space, seed = self._space_and_seed(draws["seed"], draws["n_iter"])
        fingerprints |= {"folds": fingerprint(fitter.folds), "param_distributions": fingerprint(space.outline())}
        header = {"splits": self.n_splits_, "objectives": target.objectives, "fingerprints": fingerprints}
        checkpoint.begin(path, draws | header)
        return checkpoint, space, seed


def _check_options(time_limit: Any, racing: Any, checkpoint: Any) -> None:
    if time_limit is not None:
        if isinstance(time_limit, bool) or not isinstance(time_limit, Real):
            raise TypeError(f"time_limit must be a number of seconds or None, got {time_limit!r}")
        if not 0 < float(time_limit) < math.inf:
            raise ValueError(f"time_limit must be a positive, finite number of seconds, got {time_limit}")
    if not isinstance(racing, bool | np.bool_):
        raise TypeError(f"racing must be True or False, got {racing!r}")
    if not isinstance(checkpoint, str | os.PathLike | None):
        raise TypeError(f"checkpoint must be the path of a file or None, got {checkpoint!r}")


def _warn_about_unused_time(left: float, limit: float) -> None:
    if left > limit / 2:
        message = (
            f"the search ended at n_iter={DEFAULT_N_ITER} with most of its time_limit left; raise n_iter to use it"
        )
        warnings.warn(message, UserWarning, stacklevel=2)


def _warn_about_moved_start(moved: dict[str, Any]) -> None:
    values = ", ".join(f"{name}={value!r}" for name, value in moved.items())
    warnings.warn(
        f"the space does not reach the estimator's own {values}, so the first candidate has the nearest end instead. "
        "The first row of cv_results_ is therefore not the score of the estimator as you gave it",
        UserWarning,
        stacklevel=2,
    )


def _warn_about_small_grid(size: int, n_iter: int) -> None:
    """Have scikit-learn raise its own warning, so that the filters that users have for it still match."""
    next(iter(ParameterSampler({"candidate": range(size)}, n_iter, random_state=0)))
