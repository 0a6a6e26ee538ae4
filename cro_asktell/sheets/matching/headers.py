"""Finds which of the study's columns each header of a sheet stands for."""

import re
import shlex
from collections.abc import Collection, Iterable, Mapping
from typing import NamedTuple

from ...common.messages import Message, Term
from ..columns import ID, Column, Columns, explains, header_key
from ..formats.cells import MOST_TITLE_LINES
from ..formats.text_files import fold
from ..messages import COLUMN_OPTION, shortened, suggestion
from . import units

# How a header came to be matched. A column goes to the header with the best claim.
NAMED_BY_USER, BY_NAME, WITHOUT_UNIT = range(3)
_ID_WORD = re.compile(r"(?<![a-z])id(?![a-z])", re.IGNORECASE)
_LIKE_A_RESULT = re.compile(
    r"value|result|yield|score|loss|objective|outcome|response|measure|correct|repeat|replicate|rerun|output"
)
# The headers that can only be a study's one result, and the direction that each implies.
_RESULTS = {"yield": "maximize", "score": "maximize", "loss": "minimize"} | dict.fromkeys(
    ("result", "outcome", "response", "objective"), ""
)


class NoResultColumn(ValueError):
    """A sheet has no header with a result. ``spare`` are the unknown cells of the row that is most like one."""

    def __init__(self, message: str, spare: Iterable[str] = ()) -> None:
        super().__init__(message)
        self.spare = list(spare)


class HeaderMatch(NamedTuple):
    """The columns that a header stands for, how it was matched, and the unit that it names."""

    # Several where names differ only in case or unit.
    columns: list[Column]
    how: int = BY_NAME
    unit: str | None = None


class Headers:
    """Matches headers to a study's columns: as the user mapped them, by name, or by name without a unit."""

    def __init__(
        self,
        columns: Columns,
        renamed: Mapping[str, str],
        *,
        with_results: bool = True,
        partial: bool = False,
        shared: bool = False,
    ) -> None:
        """``renamed`` maps a header to one of the study's names, or to nothing. If it is ``shared`` with other sheets,
        this one need not have every header in it.

        A list of points is not ``with_results``. If they may be ``partial``, a single parameter makes a header.
        """
        self.columns, self.with_results, self._partial, self._shared = columns, with_results, partial, shared
        self._renamed = {header_key(header): (header, self._named(name)) for header, name in renamed.items()}
        self._matches: dict[str, HeaderMatch] = {}
        self._by_stem: dict[str, list[tuple[Column, str]]] = {}
        for column in columns.named:
            for stem, unit in units.splits(columns.header(column)):
                if units.is_unit(unit):
                    self._by_stem.setdefault(header_key(stem), []).append((column, unit))

    def _named(self, name: str) -> list[Column]:
        own = [column for column in self.columns.named if column.key == name]
        found = self.columns.candidates(name) or own
        if name and len(found) != 1:
            raise ValueError(
                Message(
                    COLUMN_OPTION, f": the study has no {shortened(name)!r}; {suggestion(name, self.columns.usual)}"
                )
            )
        return found

    def _match(self, cell: str) -> HeaderMatch:
        if self._renamed and header_key(cell) in self._renamed:
            return HeaderMatch(self._renamed[header_key(cell)][1], NAMED_BY_USER, units.unit_of(cell))
        if found := self.columns.candidates(cell):
            return HeaderMatch(found, BY_NAME, units.unit_of(cell))
        if explains(cell):  # as if the user had mapped it to nothing
            return HeaderMatch([], NAMED_BY_USER)
        if self._by_stem and (alike := self._by_stem.get(header_key(cell))):
            return HeaderMatch(list(dict.fromkeys(column for column, _ in alike)), WITHOUT_UNIT)
        for stem, unit in units.splits(cell):
            found = [column for column in self.columns.candidates(stem) if column != ID]
            found = found or [
                each for each, own in self._by_stem.get(header_key(stem), ()) if units.same_unit(own, unit)
            ]
            if found:
                return HeaderMatch(list(dict.fromkeys(found)), WITHOUT_UNIT, unit)
        return HeaderMatch([])

    def match(self, cells: list[str]) -> list[HeaderMatch]:
        """A match for each cell of a row. A column goes only to the headers with the best claim to it."""
        for cell in cells:
            if cell not in self._matches:
                self._matches[cell] = self._match(cell)
        matches = [self._matches[cell] for cell in cells]
        best = {column: each.how for each in sorted(matches, key=lambda m: -m.how) for column in each.columns}
        return [
            each._replace(columns=[column for column in each.columns if self._keeps(column, each.how, best)])
            if each.columns
            else each
            for each in matches
        ]

    def _keeps(self, column: Column, how: int, best: dict[Column, int]) -> bool:
        return best[column] == how and (self.with_results or column.kind == "parameter")

    def _found(self, cells: list[str]) -> set[Column]:
        return {column for each in self.match(list(set(cells))) for column in each.columns}

    def is_header(self, cells: list[str]) -> bool:
        """Whether a row names a result, and the id or a parameter. A pool's header needs two parameters, if there
        are two.
        """
        found = self._found(cells)
        kinds = {column.kind for column in found}
        if not self.with_results:
            return len(found) >= min(1 if self._partial else 2, len(self.columns.headers))
        return "value" in kinds and (ID in found or "parameter" in kinds)

    def is_header_again(self, cells: list[str]) -> bool:
        """Whether a later row is a header too. Sheets that were joined repeat theirs, perhaps in another order."""
        return bool(_ID_WORD.search(" ".join(cells))) and ID in self._found(cells) and self.is_header(cells)

    def is_left_out(self, column: Column) -> bool:
        """Whether the user has said that the sheet has nothing for this objective, by mapping its header to nothing."""
        mapped = self._renamed.get(header_key(self.columns.header(column)))
        return column.kind == "value" and mapped is not None and not mapped[1]

    def require_renamed(self, name: str, cells: Iterable[str]) -> None:
        """Refuses a mapping of the user's whose header is not among the ``cells``."""
        if self._shared:
            return
        present = {header_key(cell): cell for cell in cells if cell.strip()} if self._renamed else {}
        for key, (header, _) in self._renamed.items():
            if key not in present and not any(self.is_left_out(each) for each in self.columns.candidates(header)):
                advice = suggestion(header, present.values())
                raise ValueError(Message(COLUMN_OPTION, f": {name} has no column {shortened(header)!r}; {advice}"))

    def advice(self, wanted: Column, cells: Iterable[str]) -> Message:
        """Tells the user how to map a header to the ``wanted`` column. ``cells`` are the headers that matched none."""
        spare = [cell.strip() for cell in cells if cell.strip()]
        likely = [cell for cell in spare if wanted.kind == "value" and is_like_a_result(cell)]
        header, name = shortened(likely[0]) if len(likely) == 1 else "HEADER", self.columns.header(wanted)
        mapping = Term(f"columns={ {header: name}!r}", f"--column {shlex.quote(f'{header}={name}')}")
        return Message("If it has another header, pass ", mapping)

    def not_found(self, name: str, candidates: Iterable[list[str]]) -> ValueError:
        """The error for a file in which none of the first rows, the ``candidates``, is a header."""
        rows = [cells for cells in candidates if self._found(cells)]
        nearest = max(rows, key=lambda cells: len(self._found(cells)), default=[])
        seems = f"; its header seems to be {shortened(', '.join(nearest))}" if nearest else ""
        if nearest:
            self.require_renamed(name, nearest)
        else:
            seems = f" within {MOST_TITLE_LINES} lines of its top"
        if not self.with_results:
            wanted = shortened(", ".join(self.columns.headers.values()))
            return ValueError(
                Message(
                    f"{name} has no header with the parameters {wanted}{seems}. ", COLUMN_OPTION, " maps other headers"
                )
            )
        result = self.columns.results[0]
        matches = zip(nearest, self.match(nearest), strict=True)
        spare = [cell for cell, each in matches if not each.columns and not explains(cell)]
        message = Message(
            f"{name} has no header with a {self.columns.header(result)!r} column "
            f"beside 'id' or the parameters{seems}. ",
            self.advice(result, spare),
            Term(". The study's columns are ", ". 'ask --format csv' writes one: "),
            shortened(",".join(self.columns.usual)),
        )
        return NoResultColumn(message, spare)


def is_plainly_the_result(header: str, direction: str, claimed: Collection[str]) -> bool:
    """Whether a header such as Yield can only be the result of a study that seeks this ``direction``.

    ``claimed`` are the names that mean something else.
    """
    names = [header, *(name for name, unit in units.splits(header) if units.is_unit(unit))]
    is_free = set(map(header_key, claimed)).isdisjoint(map(header_key, names))
    return is_free and any(_RESULTS.get(fold(name)) in (direction, "") for name in names)


def is_like_a_result(header: str) -> bool:
    return bool(_LIKE_A_RESULT.search(fold(header)))
