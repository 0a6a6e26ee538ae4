"""A study in memory, and what it knows of the files that it was read from or written to."""

import threading
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from ..record import Trials
from ..search.engine import Engine
from . import file
from .document import from_document, results_only, to_document
from .trial_lines import TrialLines


def read_results(path: str) -> Engine:
    """The study in a file, for another that learns from it. It needs no predicate, operator or objects."""
    return results_only(file.read(file.real_path(path))[0], path)


class WorkingCopy:
    """An engine with its thread lock. It remembers each file's hash, so that a save cannot lose another's write."""

    def __init__(self, engine: Engine, fingerprints: dict[str, str] | None = None) -> None:
        self.engine, self.lock = engine, threading.RLock()
        # What each file held when this copy last read or wrote it.
        self.fingerprints = dict(fingerprints or {})
        self._lines = TrialLines()
        # While ``saved_after`` runs: the copies that took this one's trials, and those trials.
        self._successors: list[tuple[WorkingCopy, Trials]] | None = None

    @classmethod
    def load(cls, path: str, *unstorable: Any) -> "WorkingCopy":
        """``unstorable`` are the space, the predicate and the algorithm, each ``None`` if the file suffices."""
        document, fingerprint = file.read(target := file.real_path(path))
        return cls(from_document(document, path, *unstorable), {target: fingerprint})

    @property
    def unstorable(self) -> tuple[Any, Any, Any]:
        return self.engine.space.public(), self.engine.settings.feasible, self.engine.settings.algorithm

    def is_up_to_date(self, path: str) -> bool:
        """Whether the file holds what this copy last read or wrote there."""
        known = self.fingerprints.get(target := file.real_path(path))
        return known is not None and known == file.fingerprint_of(target)

    def save(self, path: str, *, overwrite: bool = False) -> None:
        with file.locked(target := file.real_path(path)), self.lock:
            if not overwrite:
                file.refuse_if_changed(target, self.fingerprints.get(target))
            self.fingerprints[target] = file.write(target, to_document(self.engine, self._lines))

    def successor(self, engine: Engine) -> "WorkingCopy":
        """The copy that ``with_space`` makes. It may replace the same files."""
        successor = WorkingCopy(engine, self.fingerprints)
        if self._successors is not None:
            self._successors.append((successor, Trials(self.engine.ledger.records)))
        return successor

    @contextmanager
    def saved_after(self, target: str) -> Iterator[None]:
        """Save when the block ends without an exception, unless a successor was saved there with every trial."""
        successors: list[tuple[WorkingCopy, Trials]] = []
        self._successors, opened = successors, dict(self.fingerprints)
        try:
            yield
        finally:
            self._successors = None
        for successor, trials in successors:
            if successor.fingerprints == opened:
                message = "with_space() returned a new optimizer, which is not saved unless you call its save(path)"
                warnings.warn(message, stacklevel=5)
            elif successor.fingerprints[target] != self.fingerprints[target] and trials == Trials(
                self.engine.ledger.records
            ):
                return  # the successor has taken the file over, with every trial
        self.save(target)
