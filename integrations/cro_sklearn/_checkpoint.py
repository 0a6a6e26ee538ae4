"""The file of ``checkpoint=``: a journal of one search, to which every fit is added as soon as it ends.

Each line is a JSON object, so reading runs no code, and a crash can tear only the last line. The first line says
which search this is. Each later one belongs to a row of ``cv_results_``, and holds its candidate, one of its fits, or
how it ended.
"""

import json
import math
import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
from filelock import FileLock, Timeout

from ._evaluation import Candidate, Fit
from ._fingerprint import fingerprint
from ._outcome import Outcome
from ._space import Point
from ._values import is_number, label

FORMAT, VERSION = "cro-sklearn checkpoint", 1
_OPENING = json.dumps({"format": FORMAT}).removesuffix("}").encode()


class Checkpoint:
    """What a search has done so far, by row. Without a file it starts empty, and keeps nothing."""

    def __init__(self) -> None:
        self.header: dict[str, Any] = {}
        self.points: list[Point] = []
        # The candidates by name and value, for ``learn_from``. A value that JSON cannot hold is there as its label.
        self.candidates: list[Candidate] = []
        self.outcomes: dict[int, Outcome] = {}
        self._fits: dict[int, dict[int, Fit]] = {}
        self._file: BinaryIO | None = None
        self._length = 0

    @classmethod
    def read(cls, path: Path) -> "Checkpoint":
        """The content of the file, without a last line that was torn. An empty file has none."""
        checkpoint, content = cls(), path.read_bytes()
        if not _OPENING.startswith(content[: len(_OPENING)]):
            raise ValueError(f"{path} is not a checkpoint of CROSearchCV, and is left as it is; choose another path")
        checkpoint._length = content.rfind(b"\n") + 1
        for number, line in enumerate(content[: checkpoint._length].splitlines(), 1):
            try:
                checkpoint._take(json.loads(line))
            except (ValueError, TypeError, KeyError, AttributeError) as error:
                advice = "remove that line and those after it to resume from there"
                raise ValueError(f"the checkpoint {path} is damaged at line {number}; {advice}") from error
            if checkpoint.header["version"] != VERSION:
                raise ValueError(f"the checkpoint {path} was written by a newer cro-asktell; upgrade to read it")
        return checkpoint

    @classmethod
    @contextmanager
    def opened(cls, path: Path, *, wait: bool) -> Iterator["Checkpoint"]:
        """Lock the file and read it, and add to it within the block.

        A file without a single score is begun anew, so that it does not outlast the mistake that made its fits fail.
        """
        if path.is_dir():
            raise ValueError(f"checkpoint must be the path of a file, but {path} is a folder")
        try:
            lock = FileLock(f"{path}.lock").acquire(timeout=-1 if wait else 0)
        except Timeout:
            raise ValueError(f"the checkpoint {path} is in use by another search; give each its own") from None
        with lock, path.open("ab") as file:
            checkpoint = cls.read(path)
            if not checkpoint.has_score():
                checkpoint = cls()
            file.truncate(checkpoint._length)
            checkpoint._file = file
            yield checkpoint

    def _take(self, line: dict[str, Any]) -> None:
        if not self.header:
            keys = ("version", "seed", "n_iter", "splits", "objectives", "fingerprints")
            self.header = {key: line[key] for key in keys} if line["version"] == VERSION else line
        elif "point" in line and line["row"] == len(self.points):
            self.points.append(frozenset(line["point"].items()))
            self.candidates.append(dict(line["params"]))
        elif line["row"] not in range(len(self.points)):
            raise KeyError("row")
        elif "fit" in line:
            fit = line["fit"]
            needed = {"fit_time": float(fit["fit_time"]), "score_time": float(fit["score_time"])}
            needed |= {key: fit[key] for key in ("test_scores", "fit_error")}
            self._fits.setdefault(line["row"], {})[int(line["split"])] = fit | needed
        else:
            curve = {int(step): float(score) for step, score in line["curve"]}
            self.outcomes[line["row"]] = Outcome(line["scores"], curve, int(line["splits"]), line["cost"])

    def _write(self, line: dict[str, Any]) -> None:
        if self._file is not None:
            self._file.write(json.dumps(line, default=_as_number).encode() + b"\n")
            self._file.flush()
            os.fsync(self._file.fileno())

    def begin(self, path: Path, header: dict[str, Any]) -> None:
        """Write the first line of a new file. An existing one must have the same fingerprints."""
        if not self.header:
            self._write({"format": FORMAT, "version": VERSION, **header})
            return
        stored = self.header["fingerprints"]
        if changed := [name for name, digest in header["fingerprints"].items() if stored.get(name) != digest]:
            raise ValueError(
                f"the checkpoint {path} belongs to a search that differs in its {' and '.join(changed)}, so its scores "
                f"do not hold here. Give this search another checkpoint, and learn_from=[{str(path)!r}] to be guided "
                "by the old one"
            )

    def has_score(self) -> bool:
        """Whether any fit has worked and been scored."""
        scores = (fit["test_scores"] for row in self._fits for fit in self.fits(row, "raise").values())
        return any(any(map(is_number, each.values() if isinstance(each, dict) else [each])) for each in scores)

    def fits(self, row: int, error_score: Any) -> dict[int, Fit]:
        """A row's fits by fold. Those that failed get today's ``error_score``, or with ``"raise"`` are run again."""
        fits = {}
        for split, fit in self._fits.get(row, {}).items():
            if fit["fit_error"] is None:
                fits[split] = fit
            elif error_score != "raise":
                fits[split] = fit | dict.fromkeys(fit.keys() & {"test_scores", "train_scores"}, error_score)
        return fits

    def add_candidate(self, row: int, point: Point, candidate: Candidate) -> None:
        if self._file is not None and row >= len(self.points):
            params = {name: _as_json(value) for name, value in candidate.items()}
            self._write({"row": row, "params": params, "point": dict(sorted(point))})

    def add_fit(self, row: int, split: int, fit: Fit) -> None:
        self._write({"row": row, "split": split, "fit": fit})

    def add_outcome(self, row: int, outcome: Outcome) -> None:
        if row not in self.outcomes or self.outcomes[row].splits != outcome.splits:
            self._write({"row": row, **outcome._asdict(), "curve": list(outcome.curve.items())})


def is_checkpoint(path: Path) -> bool:
    if not path.is_file():
        return False
    with path.open("rb") as file:
        return file.read(len(_OPENING)) == _OPENING


def path_of_clone(path: Path, identity: Any) -> Path:
    """A file beside ``path``, with a digest of what the clone is fitted on in its name."""
    return path.with_name(f"{path.stem}-{fingerprint(identity)[:12]}{path.suffix}")


def _as_number(value: Any) -> Any:
    return value.item() if isinstance(value, np.generic) else float(value)


def _as_json(value: Any) -> Any:
    value = value.item() if isinstance(value, np.generic) else value
    plain = isinstance(value, str | int | None) or (isinstance(value, float) and not math.isnan(value))
    return value if plain else label(value)
