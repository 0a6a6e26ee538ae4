"""Working on a study file that other processes share."""

from collections.abc import Iterator
from contextlib import contextmanager

from . import storage
from .algorithms import Algorithm
from .optimizer import Optimizer, PathLike, Predicate, working_copy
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
    storage.require_file(target := storage.real_path(path))
    with storage.locked(target):
        optimizer = Optimizer.load(target, space=space, feasible=feasible, algorithm=algorithm)
        with working_copy(optimizer).saved_after(target):
            yield optimizer
