"""Records what a row says of its trial besides the result: notes, a reason, a cost and times.

None of this can refuse a sheet. A changed note or reason replaces the old one, which the receipt then quotes.
"""

from typing import Any

from ..common.messages import Message, option
from ..record import Trial
from ..study.optimizer import Optimizer, annotate
from ..study.view import StudyView
from .columns import DROPPED_PREFIX
from .formats.cells import bare_text
from .formats.text_files import tidy
from .matching.notes import is_same_note
from .matching.results import Result
from .messages import shortened
from .receipt import Receipt


def record_details(optimizer: Optimizer, trial_id: int, result: Result, overwrite: bool, receipt: Receipt) -> None:
    """Call it after the result itself was told, if the row has one."""
    if not (result.notes or result.reason or result.times or result.cost is not None):
        return
    trial = optimizer.trial(trial_id)
    facts: dict[str, Any] = {"notes": _new_notes(StudyView(optimizer), trial, result, receipt)}
    if reason := _new_reason(trial, result, receipt):
        facts["reason"] = reason
    if result.cost is not None and not result.is_same(result.cost, trial.cost):
        change = f"trial {trial_id}: its cost {trial.cost}, now {result.cost.value}"
        if trial.cost is None or overwrite:
            facts["cost"] = result.cost.value
            receipt.edits += [] if trial.cost is None else [change]
        else:
            receipt.warnings.append(Message(change, ", is corrected only with ", option("overwrite")))
    if result.trial_id is None:  # the study has timed its own trials itself
        facts |= result.times
    annotate(optimizer, trial_id, **facts)


def _new_notes(study: StudyView, trial: Trial, result: Result, receipt: Receipt) -> dict[str, str]:
    # The column of an objective that is or was dropped is no news, nor a way back for a result that was taken back.
    told = [trial.values, study.dropped_results(trial.id), *(each.values for each in study.former_results(trial.id))]

    def is_known(name: str, text: str) -> bool:
        if name in trial.notes:
            return is_same_note(text, trial.notes[name])
        objective = name.removeprefix(DROPPED_PREFIX)
        return any(is_same_note(text, values[objective]) for values in told if values and objective in values)

    notes = {name: text for name, text in result.notes.items() if not is_known(name, text)}
    receipt.edits += [
        f"trial {trial.id}: the note {name!r} was {bare_text(trial.notes[name])!r}, and is now {shortened(text)!r}"
        for name, text in notes.items()
        if name in trial.notes
    ]
    return notes


def _legible(reason: str) -> str:
    """A reason without the control characters that a workbook replaces."""
    return "".join(each for each in tidy(reason) if each.isprintable() and each != "\ufffd")


def _new_reason(trial: Trial, result: Result, receipt: Receipt) -> str | None:
    """The reason that the row gives the trial. One that was exported for another state no longer applies."""
    if not result.reason or trial.state not in ("complete", "failed"):
        return None
    is_typed_in = result.fails and result.state in (None, "pending", "complete")
    if result.state != trial.state and not is_typed_in:
        return None
    if _legible(trial.reason or "").startswith(_legible(result.reason)):  # a workbook cuts a long one short
        return None
    if trial.reason is None:
        return result.reason
    if trial.reason in (result.failure, result.goals.failure(result.numbers)):
        # The study's own reason is the only place where a failed trial keeps its other results.
        return f"{result.reason}; {trial.reason}" if result.measured else result.reason
    receipt.edits.append(f"trial {trial.id}: the reason was {trial.reason!r}, and is now {shortened(result.reason)!r}")
    return result.reason
