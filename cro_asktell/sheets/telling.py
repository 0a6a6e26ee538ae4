"""Recording results in a study: all of them, or none."""

import re
import warnings
from collections import Counter
from dataclasses import dataclass, field

from ..optimizer import Optimizer
from ..space import Space
from .results import Result, not_yet_recorded
from .rows import SheetReader, find_trial
from .table import read_table
from .wording import Problems, counted
from .writing import SheetStyle


@dataclass
class Receipt:
    """What happened, to be told to the user once it is saved."""

    counts: Counter[str] = field(default_factory=Counter)
    edits: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)

    def summary(self) -> str:
        parts = [f"{count:,} {what}" for what, count in self.counts.items() if count]
        return f"{counted(self.counts.total(), 'row')}{': ' if parts else ''}{', '.join(parts)}."


def tell_one(optimizer: Optimizer, result: Result, overwrite: bool, receipt: Receipt) -> None:
    """After an error the optimizer must not be saved."""
    told = result.told()
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        if result.trial_id is None:
            optimizer.add(**told)
            receipt.counts["added without an id"] += 1
        elif outcome := _outcome(optimizer, result, result.trial_id, overwrite):
            optimizer.tell(result.trial_id, **told, overwrite=overwrite)
            receipt.counts[outcome] += 1
            receipt.edits += [f"trial {result.trial_id}: {edit}" for edit in result.edits]
        else:
            receipt.counts["already recorded"] += 1
    receipt.warnings += [f"{result.place}: {warning.message}" for warning in caught]


def _outcome(optimizer: Optimizer, result: Result, trial_id: int, overwrite: bool) -> str | None:
    record = find_trial(optimizer, trial_id)
    if record.state in ("pending", "cancelled"):
        return "failed" if result.fails(optimizer.direction) else "recorded"
    if not (differences := result.differences(record, optimizer.direction)):
        return None
    if not overwrite:
        raise ValueError(
            f"trial {trial_id} already has a different result ({'; '.join(differences)}). "
            "Pass --overwrite to correct it; a repeated measurement goes in a sheet's row with no id"
        )
    return "corrected"


def tell_sheet(optimizer: Optimizer, path: str, content: bytes, style: SheetStyle, overwrite: bool) -> Receipt:
    problems, receipt = Problems(), Receipt()
    table = read_table(path, content, style.encoding, Space(optimizer.space), problems)
    reader = SheetReader(optimizer, table, style.mark, overwrite, problems)
    results = reader.results()
    receipt.warnings += reader.warnings
    first_rows: dict[int, Result] = {}
    for result in results:
        if result.trial_id is None:
            continue
        with problems.at(f"{result.place}, column 'value'" if not result.edits else result.place):
            first = first_rows.setdefault(result.trial_id, result)
            if first is not result and repr(first.told()) != repr(result.told()):
                raise ValueError(
                    f"trial {result.trial_id} has another result in {first.place}; "
                    "for a repeated measurement, leave the id empty"
                )
            if first is result:
                tell_one(optimizer, result, overwrite, receipt)
    earlier = [result for result in results if result.trial_id is None]
    new = not_yet_recorded(optimizer, earlier)
    for result in new:
        with problems.at(result.place):
            tell_one(optimizer, result, overwrite, receipt)
    problems.found.sort(key=lambda problem: int(re.split("[ ,:]", problem)[1]))  # each begins "row N"
    problems.raise_any(f"nothing from {path} was recorded")
    receipt.counts["already recorded"] += len(earlier) - len(new)
    receipt.counts["without a value"] += reader.unfilled
    return receipt
