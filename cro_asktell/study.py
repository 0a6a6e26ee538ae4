"""Sharing one study file between processes."""

import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager

from . import storage
from .algorithms import Algorithm
from .optimizer import Optimizer, PathLike, Predicate
from .record import Trial
from .space import SpaceLike


@contextmanager
def open_study(
    path: PathLike,
    *,
    space: SpaceLike | None = None,
    feasible: Predicate | None = None,
    algorithm: str | Algorithm | None = None,
) -> Iterator[Optimizer]:
    """Lock a saved study, load it, and save it if the block ends without an exception.

    Others wait while the block runs, so evaluate outside it. The keywords are those of ``Optimizer.load``.
    """
    target = storage.real_path(path)
    storage.require_file(target)
    with storage.locked(target):
        optimizer = Optimizer.load(target, space=space, feasible=feasible, algorithm=algorithm)
        successors: list[tuple[Optimizer, Sequence[Trial]]] = []
        optimizer._successors, opened = successors, dict(optimizer._fingerprints)
        try:
            yield optimizer
        finally:
            optimizer._successors = None
        for successor, trials in successors:
            if successor._fingerprints == opened:
                message = "with_space() returned a new optimizer, which is not saved unless you call its save(path)"
                warnings.warn(message, stacklevel=3)
            elif successor._fingerprints[target] != optimizer._fingerprints[target] and trials == optimizer.trials:
                return  # the successor has taken the file over, with every trial
        optimizer.save(target)
