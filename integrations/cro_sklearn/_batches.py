"""How many candidates are evaluated side by side."""

import math
import warnings
from numbers import Integral
from typing import Any

from joblib import effective_n_jobs

# By default the search learns from its results at least this often.
ROUNDS = 20


class Batches:
    """Follows the workers, except where a seed promises the same result for any number of them."""

    def __init__(self, batch_size: Any, n_jobs: int | None, total: int, *, exhaustive: bool, seeded: bool) -> None:
        auto = isinstance(batch_size, str) and batch_size == "auto"
        given = None if auto or batch_size is None else _checked(batch_size)
        self._least = given or (total if exhaustive else max(1, total // ROUNDS))
        self._workers, self._total = effective_n_jobs(n_jobs), total
        self._follows = auto or (batch_size is None and not seeded)
        self._may_warn = batch_size is None and seeded

    def size(self, splits: int | None) -> int:
        if splits is None:
            return self._least
        filling = min(math.ceil(self._workers / splits), self._total)
        if self._may_warn and filling > self._least and 2 * self._least * splits <= self._workers:
            self._may_warn = False
            warnings.warn(
                f"only {self._least * splits} of {self._workers} workers can be busy at once, because a search with "
                f'a random_state gives the same result for any n_jobs. Set batch_size="auto" to follow the workers, '
                f"or batch_size={filling} to keep that promise too",
                UserWarning,
                stacklevel=2,
            )
        return max(self._least, filling) if self._follows else self._least


def _checked(size: Any) -> int:
    if isinstance(size, bool) or not isinstance(size, Integral):
        raise TypeError(f'batch_size must be a whole number, "auto" or None, got {size!r}')
    if int(size) < 1:
        raise ValueError(f"batch_size must be at least 1, got {size}")
    return int(size)
