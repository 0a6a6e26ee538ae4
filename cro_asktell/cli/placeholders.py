"""Finding ``{name}`` and ``{name:format}`` in arguments, file names and input decks, among braces of their own."""

import difflib
import re
from collections.abc import Callable, Iterable, Iterator
from typing import Any, NamedTuple

from ..sheets.columns import labels
from ..sheets.messages import shortened, suggestion
from ..space import Params, Space, entries
from ..space.vectors import vector_advice
from .formats import formatted, is_format

ID = "id"
# Braces that are farther apart than this are no pair, so that a file can be read in pieces.
_LONGEST_PAIR = 100_000
_PAIR = rf"\{{[^{{}}]{{0,{_LONGEST_PAIR}}}+\}}"
_TOKEN = re.compile(rf"\{{\{{|\}}\}}|{_PAIR}|[{{}}]")
_LENIENT_TOKEN = re.compile(rf"\{{{_PAIR}\}}|{_PAIR}")
_NAME = re.compile(r"\w[\w.-]*([:!]\S*)?")
_LETTER = re.compile(r"[^\W\d]")


class Slot(NamedTuple):
    """A placeholder: a parameter's label or ``id``, and the format, which may be empty."""

    label: str
    format: str = ""

    def __str__(self) -> str:
        return f"{{{self.label}:{self.format}}}" if self.format else f"{{{self.label}}}"

    def text(self, values: dict[str, Any]) -> str:
        """A parameter whose condition does not hold leaves empty text."""
        return formatted(values[self.label], self.format) if self.label in values else ""


Parts = list[str | Slot]


def filled(parts: Parts, values: dict[str, Any]) -> str:
    return "".join(part.text(values) if isinstance(part, Slot) else part for part in parts)


def slots_in(texts: Iterable[Parts]) -> list[Slot]:
    return [part for parts in texts for part in parts if isinstance(part, Slot)]


def _tokens(pattern: re.Pattern[str], pieces: Iterable[str]) -> Iterator[tuple[str, str]]:
    """A text that comes in pieces, as pairs of some plain text and the token after it, which may be empty."""
    text, following = "", iter(pieces)
    while True:
        text += (piece := next(following, ""))
        # A token that starts later may go on in the next piece.
        position, safe = 0, len(text) - (_LONGEST_PAIR + 4 if piece else 0)
        for match in pattern.finditer(text) if "{" in text or "}" in text else ():
            if match.start() >= safe:
                break
            yield text[position : match.start()], match[0]
            position = match.end()
        end = max(position, safe)
        yield text[position:end], ""
        if not piece:
            return
        text = text[end:]


class Placeholders:
    """The placeholders that a study's parameters allow."""

    def __init__(self, space: Space) -> None:
        # The parameters' names, by their labels.
        self.space, self.names = space, {label: name for name, label in labels(space).items()}
        self._known = {*self.names, ID}
        self._longest = max(map(len, self._known))
        self._without_labels = str.maketrans("", "", "".join(self._known))

    def values(self, trial_id: int, params: Params) -> dict[str, Any]:
        """What one trial's placeholders stand for, by label."""
        given = entries(params)
        values = {} if ID in self.names else {ID: trial_id}
        return values | {label: given[name] for label, name in self.names.items() if name in given}

    def parse(self, text: str) -> Parts:
        """Splits an argument or a name into texts and placeholders."""
        parts: Parts = []
        for part in self.split(lambda: [text]):
            if isinstance(part, str) and parts and isinstance(parts[-1], str):
                parts[-1] += part
            elif part:
                parts.append(part)
        return parts

    def split(self, read: Callable[[], Iterable[str]], *, is_file: bool = False) -> Iterator[str | Slot]:
        """The texts and placeholders in what ``read`` gives, which is called twice.

        Doubled braces stand for single ones, except in JSON, awk and the like, which are known by their own lone
        braces.
        """
        foreign = any(token not in ("", "{{", "}}") and not self._slot(token) for _, token in _tokens(_TOKEN, read()))
        last = ""
        for before, token in _tokens(_LENIENT_TOKEN if foreign else _TOKEN, read()):
            yield before
            last, inner = before[-1:] or last, token[1:-1]
            if not token:
                continue
            if token in ("{{", "}}"):
                yield token[0]
            elif token.startswith("{{"):
                yield inner
            # A shell has ${HOME} and ${x:2}.
            elif (slot := self._slot(token)) and not (last == "$" and slot.format[-1:].isdigit()):
                yield slot
            else:
                # In a deck, {1} is a list of one number.
                if last != "$" and (not is_file or _LETTER.search(inner)):
                    self._refuse_if_meant(inner)
                yield token
            last = ""

    def _slot(self, token: str) -> Slot | None:
        if (inner := token[1:-1]) in self._known and len(token) > 1:
            return Slot(inner)
        label, _, form = inner.rpartition(":")
        return Slot(label, form) if label in self._known and is_format(form) else None

    def _is_near_a_label(self, text: str) -> bool:
        # A deck may have millions of braces, and difflib is slow. Text that fails this cannot reach its cutoff.
        is_alike = len(text) <= 1.5 * self._longest and 3 * len(text.translate(self._without_labels)) <= len(text)
        return is_alike and bool(difflib.get_close_matches(text, self._known, cutoff=0.8))

    def _refuse_if_meant(self, inner: str) -> None:
        """Refuses unknown text in braces if it looks like a mistyped placeholder. A block of lines never does."""
        if "\n" in inner or "\r" in inner:
            return
        label, _, form = inner.rpartition(":")
        has_format = bool(label) and is_format(form) and form[-1].isalpha() and "." in form
        label = re.split("[:!]", inner)[0]
        is_element = label.endswith("]") and vector_advice(label, self.names) is not None
        if _NAME.fullmatch(inner) or has_format or is_element or self._is_near_a_label(inner.strip()):
            if label in self._known:
                fault = "has an unknown format; formats look like 10.4f, .3e, 4d or <8"
            else:
                advice = vector_advice(label, self.names) or suggestion(label, self.names)
                fault = f"names no parameter; {advice}"
            shown = shortened(inner.encode(errors="replace").decode())
            raise ValueError(f"the placeholder {{{shown}}} {fault} (for the text itself, write {{{{{shown}}}}})")
