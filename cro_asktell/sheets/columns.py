"""The columns of a study's sheets, and the header that each is written under."""

import re
from collections.abc import Iterable
from typing import Any, NamedTuple

from ..space import Space
from .formats.cells import protected
from .formats.text_files import fold

# The fields of a trial that an export adds as columns. A parameter or an objective with such a name gives way.
REMARKS = ("state", "reaction", "reason")
# The fields that follow those, and their headers. They give way to a parameter or an objective.
TIMES = ("asked_at", "ended_at")
_DETAILS = {**{name: name for name in TIMES}, "cost": "trial.cost"}
# In front of a note's name that would be read as another column, and of an objective that the study no longer has.
NOTE_PREFIX, DROPPED_PREFIX = "notes.", "dropped."
# In front of the columns that ``ask --explain`` adds. They are passed over when the sheet comes back.
_EXPLAIN_PREFIX = "explain."
# The cell of a result that a complete trial lacks. In a row with no other result it is only a placeholder.
NOT_MEASURED = "not measured"


class Column(NamedTuple):
    """A column by its meaning. ``kind`` is "id", "parameter", "value", "constraint", or a field of a trial."""

    kind: str
    # A parameter's name or position, an objective's name, or a constraint's number.
    key: Any = None


ID, COST = Column("id"), Column("cost")


def header_key(header: str) -> str:
    """A header without its letter case, spaces and separators, which people retype freely."""
    return re.sub(r"[\s_'-]+", "", fold(header))


def explains(header: str) -> bool:
    """Whether a header is that of an explanation, unless it is one of the study's own names."""
    return header_key(header).startswith(_EXPLAIN_PREFIX)


def _reserved(header: str) -> Column | None:
    """The column of a header that means the same in every study: ``id``, or a constraint's."""
    if numbered := re.fullmatch(r"constraint([0-9]{1,4})?", text := header_key(header)):
        return Column("constraint", int(numbered[1] or 1))
    return ID if text == "id" else None


def labels(space: Space) -> dict[Any, str]:
    """What the user calls each parameter: its name, or ``x0``, ``x1``, ... in a list space."""
    return {name: name if space.named else f"x{name}" for name in space.names}


class Columns:
    """The columns of one study, with a distinct header for each.

    A name that would clash with another header gets a prefix, as in ``params.value``.
    """

    def __init__(self, space: Space, objectives: Iterable[str]) -> None:
        self.results = [Column("value", name) for name in objectives]
        self._headers: dict[Column, str] = {}
        taken = {*labels(space).values(), *(column.key for column in self.results)}

        def add(column: Column, header: str, prefix: str, clashes: bool) -> None:
            if clashes or _reserved(header) or header in REMARKS:
                while header in taken:
                    header = f"{prefix}.{header}"
                taken.add(header)
            self._headers[column] = header

        for column in self.results:
            add(column, column.key, "values", False)
        results = set(map(header_key, self._headers.values()))
        for name, label in labels(space).items():
            add(Column("parameter", name), label, "params", header_key(label) in results)
        # Of the parameters, by name.
        self.headers = {column.key: header for column, header in self._headers.items() if column.kind == "parameter"}
        self.parameters = [Column("parameter", name) for name in self.headers]
        self.named = [*self.parameters, *self.results]
        self._exact = {text: column for column, header in self._headers.items() for text in (header, protected(header))}
        self._loosely: dict[str, list[Column]] = {}
        for column, header in self._headers.items():
            self._loosely.setdefault(header_key(header), []).append(column)
        # The fields of a trial that an export writes, by header.
        self.fields = {name: name for name in REMARKS}
        for name, header in _DETAILS.items():
            while self.candidates(header):
                header = f"trial.{header}"
            self.fields[header], self._headers[Column(name)] = name, header

    def candidates(self, header: str) -> list[Column]:
        """The columns that a header names. There are several if it differs from several names only in letter case."""
        for text in (header, header.strip()):
            if text in self._exact:
                return [self._exact[text]]
        if column := _reserved(header):
            return [column]
        if header.strip() in REMARKS or not header.strip():
            return []
        return self._loosely.get(header_key(header), [])

    def header(self, column: Column) -> str:
        return f"constraint_{column.key}" if column.kind == "constraint" else self._headers.get(column, column.kind)

    def explaining(self, name: str) -> str:
        """The header for a part of an explanation."""
        header = _EXPLAIN_PREFIX + name
        while self.candidates(header):
            header = _EXPLAIN_PREFIX + header
        return header

    @property
    def usual(self) -> list[str]:
        """The headers that every sheet of the study has."""
        return ["id", *self.headers.values(), *map(self.header, self.results)]
