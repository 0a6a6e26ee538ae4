"""The trials of a study as text, kept from one save to the next."""

from typing import NamedTuple

from ..record import Record
from ..space import Space
from .file import EncodedList, encode, encode_sorted
from .trials import trial_to_json


class _Line(NamedTuple):
    record: Record
    text: str
    sorted_text: str


class TrialLines:
    """Encodes only the trials that have changed since the last save, since encoding is most of a save's cost.

    Records are never changed in place, so their identity shows which those are.
    """

    def __init__(self) -> None:
        self._space: Space | None = None
        self._lines: list[_Line] = []

    def of(self, space: Space, records: list[Record]) -> EncodedList:
        known, lines = self._lines if space is self._space else [], []
        for trial_id, record in enumerate(records):
            if trial_id < len(known) and known[trial_id].record is record:
                lines.append(known[trial_id])
            else:
                stored = trial_to_json(space, trial_id, record)
                lines.append(_Line(record, encode(stored), encode_sorted(stored)))
        self._space, self._lines = space, lines
        return EncodedList([line.text for line in lines], [line.sorted_text for line in lines])
