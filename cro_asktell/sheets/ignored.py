"""The columns that a sheet has besides the study's, and which of them may have been meant to count."""

import re
from collections.abc import Collection
from dataclasses import dataclass

from . import units
from .columns import loose
from .files import fold
from .numbers import looks_like_number
from .wording import shortened

_LIKE_A_RESULT = re.compile(
    r"value|result|yield|score|loss|objective|outcome|response|measure|correct|repeat|replicate|rerun|output"
)

_AMOUNT = re.compile(r"\W{0,4}\d")
# The headers that can only be a study's one result, and the direction that each implies.
_RESULTS = {"yield": "maximize", "score": "maximize", "loss": "minimize"} | dict.fromkeys(
    ("result", "outcome", "response", "objective"), ""
)


def is_plainly_the_result(header: str, direction: str, claimed: Collection[str]) -> bool:
    names = [header, *(name for name, unit in units.splits(header) if units.is_unit(unit))]
    is_free = set(map(loose, claimed)).isdisjoint(map(loose, names))
    return is_free and any(_RESULTS.get(fold(name)) in (direction, "") for name in names)


def is_like_a_result(header: str) -> bool:
    return bool(_LIKE_A_RESULT.search(fold(header)))


@dataclass
class Ignored:
    header: str
    # Whether it stands between the id and the result, as a study's parameters do.
    in_place_of_a_parameter: bool = False
    has_numbers: bool = False
    # Numbers, with a unit or a currency too.
    has_amounts: bool = False

    def see(self, cell: str) -> None:
        self.has_numbers = self.has_numbers or looks_like_number(cell.rstrip("% "))
        self.has_amounts = self.has_amounts or bool(_AMOUNT.match(cell))


def remarks(columns: list[Ignored]) -> tuple[list[str], list[str]]:
    """Notes and warnings."""
    warnings, others = [], []
    for column in columns:
        if (name := fold(column.header)).startswith("constr"):
            warnings.append(f"the column {column.header!r} is ignored; constraints go in constraint_1, constraint_2")
        elif column.has_numbers and (not name or is_like_a_result(name)):
            which = f"the column {shortened(column.header)!r}" if name else "a column with no header"
            warnings.append(f"{which} looks like a result, but is ignored; a repeated measurement needs its own row")
        elif column.has_numbers:
            others.append(column.header)
    return [f"the numbers under {shortened(', '.join(map(repr, others)))} are ignored"] if others else [], warnings
