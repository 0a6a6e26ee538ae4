"""What a user hands in as a table, with what they say about it."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from ..space import Space
from . import files
from .cells import bare_text
from .delimited import read_delimited
from .grid import MOST_MEGABYTES, Grid
from .headers import Headers


@dataclass(frozen=True)
class Source:
    """``content`` is a file's bytes, or a DataFrame. ``None`` leaves a setting to what the table shows."""

    name: str
    content: Any
    mark: str | None = None
    encoding: str | None = None
    worksheet: str | None = None
    renamed: Mapping[str, str] = field(default_factory=dict)

    @classmethod
    def at(cls, path: str, **settings: Any) -> "Source":
        return cls(files.name_of(path), files.read_bytes(path, MOST_MEGABYTES), **settings)

    def grid(self, space: Space, headers: Headers) -> Grid:
        if isinstance(self.content, bytes) and self.content.startswith(files.ZIP_MARK):
            from .workbook import read_workbook

            return read_workbook(self.name, self.content, headers, self.worksheet)
        if self.worksheet is not None:
            raise ValueError(f"{self.name} is not an .xlsx workbook, so --sheet has nothing to choose from")
        if not isinstance(self.content, bytes):
            from .frames import read_frame

            return read_frame(self.name, self.content, headers)
        text = files.decode(self.name, self.content, self.encoding)
        if text is None:
            choices = [bare_text(value) for each in space.dimensions for value in getattr(each, "values", ())]
            text = files.decode_code_page(self.name, self.content, [*headers.columns.usual, *self.renamed, *choices])
        return read_delimited(self.name, text, headers)
