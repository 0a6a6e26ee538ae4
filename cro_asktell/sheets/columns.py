"""The columns of a study's sheets, and finding them again under headers that were retyped."""

import re
from typing import Any, NamedTuple

from ..space import Space
from .cells import protected
from .files import fold

# What export adds. Reading records nothing from them.
NOTES = ("state", "reaction", "reason")


class Column(NamedTuple):
    kind: str
    # A parameter's name or position, or a constraint's number.
    key: Any = None


ID, VALUE, STATE = Column("id"), Column("value"), Column("state")


def _loose(header: str) -> str:
    return re.sub(r"[\s_'-]+", "", fold(header))


def _reserved(header: str) -> Column | None:
    if numbered := re.fullmatch(r"constraint([0-9]{1,4})?", loose := _loose(header)):
        return Column("constraint", int(numbered[1] or 1))
    return {"id": ID, "value": VALUE}.get(loose)


def labels(space: Space) -> dict[Any, str]:
    """What the user calls each parameter: its name, or ``x0``, ``x1``, ... in a list space."""
    return {name: name if space.named else f"x{name}" for name in space.names}


class Columns:
    def __init__(self, space: Space) -> None:
        self.headers: dict[Any, str] = {}
        taken = set(labels(space).values())
        for name, header in labels(space).items():
            if _reserved(header) or header in NOTES:
                while header in taken:
                    header = f"params.{header}"
                taken.add(header)
            self.headers[name] = header
        self._exact = {header: name for name, header in self.headers.items()}
        self._exact |= {protected(header): name for name, header in self.headers.items()}
        self._loosely: dict[str, list[Any]] = {}
        for name, header in self.headers.items():
            self._loosely.setdefault(_loose(header), []).append(name)

    def candidates(self, header: str) -> list[Column]:
        """Several where parameters differ only in case, and the header is none of them exactly."""
        for text in (header, header.strip()):
            if text in self._exact:
                return [Column("parameter", self._exact[text])]
        if column := _reserved(header):
            return [column]
        if header.strip() in NOTES or not header.strip():
            return []
        return [Column("parameter", name) for name in self._loosely.get(_loose(header), ())]

    def header(self, column: Column) -> str:
        if column.kind == "parameter":
            return self.headers[column.key]
        return f"constraint_{column.key}" if column.kind == "constraint" else column.kind
