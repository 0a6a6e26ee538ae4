"""The data that commands put out: trials as JSON Lines or as sheets, and the status of a study."""

import functools
import json
import math
import os
import sys
import textwrap
import warnings
from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from dataclasses import asdict, dataclass
from typing import Any, get_args

import click

from ..analysis.explanation import Explanation
from ..analysis.feasibility import is_infeasible
from ..analysis.outlook import Outlook, outlook
from ..analysis.wording import trust_in_words
from ..driver.progress import cost_in_words, time_in_words
from ..record import VALUE, MeasuredCost, State, Trial, in_words
from ..record.objectives import aim_of
from ..sheets.columns import labels
from ..sheets.export import SheetStyle, write_sheet
from ..sheets.formats.cells import bare_text, plain
from ..sheets.messages import counted, shortened
from ..space.space import entries
from ..storage import LiveRun
from ..study.optimizer import Optimizer, working_copy
from ..study.view import StudyView
from .messages import say
from .options import sheet_options

_ENDINGS = {".csv": "csv", ".xlsx": "xlsx", ".json": "json", ".jsonl": "json"}


def emit(content: bytes) -> None:
    """Writes to standard output as bytes, so that neither the locale nor Windows' line ends change the data."""
    if sys.stdout is None:
        raise OSError("standard output is closed")
    sys.stdout.buffer.write(content)
    sys.stdout.buffer.flush()


def json_lines(objects: Iterable[dict[str, Any]]) -> bytes:
    return "".join(json.dumps(plain(each), allow_nan=False) + "\n" for each in objects).encode()


def as_task(trial: Trial) -> dict[str, Any]:
    """A trial to evaluate, as ``ask`` prints it."""
    return {"id": trial.id, "params": trial.params}


def as_explained_task(trial: Trial, explanation: Explanation) -> dict[str, Any]:
    """A trial to evaluate, as ``ask --explain`` prints it."""
    predicted = {name: each and each._asdict() for name, each in explanation.predicted.items()}
    return {**as_task(trial), "predicted": predicted, "why": explanation.why}


def as_result(trial: Trial) -> dict[str, Any]:
    """A trial with its result, as ``best`` prints it. What the trial does not have is left out."""
    result = {**as_task(trial), "value": trial.value}
    if list(trial.values or [VALUE]) != [VALUE]:
        result["values"] = trial.values
    extras = {
        "constraints": trial.constraints or None,
        "reason": trial.reason,
        "notes": trial.notes or None,
        "cost": None if trial.cost is None else float(trial.cost),
        "asked_at": trial.asked_at and trial.asked_at.isoformat(),
        "ended_at": trial.ended_at and trial.ended_at.isoformat(),
    }
    return result | {key: value for key, value in extras.items() if value is not None}


@dataclass(frozen=True)
class Listing:
    """The format in which the user has asked for a list of trials, and the place where it goes."""

    form: str
    style: SheetStyle
    # ``None`` for standard output.
    path: str | None
    overwrite: bool

    def content(
        self,
        optimizer: Optimizer,
        trials: Sequence[Trial],
        as_json: Callable[[Trial], dict[str, Any]] = as_task,
        notes: Sequence[str] = (),
        explanations: Sequence[Explanation] = (),
    ) -> bytes:
        if self.form == "xlsx":
            from ..sheets.export import write_workbook

            return write_workbook(optimizer, trials, notes, explanations)
        if self.form == "csv":
            return write_sheet(optimizer, trials, self.style, notes, explanations)
        if explanations:
            return json_lines(map(as_explained_task, trials, explanations))
        return json_lines(map(as_json, trials))

    def deliver(self, content: bytes) -> None:
        if self.path is None:
            emit(content)
            return
        with open(self.path, "wb" if self.overwrite else "xb") as file:
            file.write(content)
        say(f"Wrote {self.path}.")


def _form(forms: Sequence[str], stated: str | None, path: str | None) -> str:
    """The format that ``--format`` or the file's ending asks for. If both are given, they must agree."""
    by_ending = _ENDINGS.get(os.path.splitext(path or "")[1].lower())
    if path is not None and (by_ending or stated) not in ([stated] if stated else forms):
        endings = " or ".join(ending for ending, form in _ENDINGS.items() if form in ([stated] if stated else forms))
        raise click.UsageError(f"{path} must end in {endings}.")
    return stated or by_ending or forms[0]


def _check_place(path: str, study: str, overwrite: bool) -> None:
    """Refuses an output file that cannot or should not be written, before any trial is handed out."""
    if not os.path.isdir(folder := os.path.dirname(path) or "."):
        raise ValueError(f"there is no folder {folder}")
    if os.path.exists(path) and os.path.exists(study) and os.path.samefile(path, study):
        raise ValueError(f"{path} is the study itself; choose another name")
    if os.path.lexists(path) and not overwrite:
        raise ValueError(f"{path} already exists, and may hold results; choose another name, or pass --overwrite")


def listing_options(*forms: str) -> Callable[[Callable[..., None]], Callable[..., None]]:
    """Adds ``--format``, ``-o`` and their companions to a command, which receives them as ``listing``."""

    def decorate(command: Callable[..., None]) -> Callable[..., None]:
        @click.option(
            "--format",
            "form",
            type=click.Choice(forms),
            help=f"The output format. By default it follows the ending of FILE, or else is {forms[0]}.",
        )
        @click.option("-o", "--output", "path", metavar="FILE", help="Write this file, such as batch.xlsx.")
        @click.option("--overwrite", is_flag=True, help="Replace FILE if it exists.")
        @sheet_options
        @functools.wraps(command)
        def with_listing(form: str | None, path: str | None, overwrite: bool, style: SheetStyle, **others: Any) -> None:
            form = _form(forms, form, path)
            if form != "csv" and style != SheetStyle():
                raise click.UsageError("--decimal and --encoding need --format csv.")
            if path is not None:
                _check_place(path, others["study"], overwrite)
            elif form == "xlsx" and sys.stdout is not None and sys.stdout.isatty():
                raise click.UsageError("A workbook needs a file: give -o FILE.xlsx.")
            command(listing=Listing(form, style, path, overwrite), **others)

        return with_listing

    return decorate


def aims(optimizer: Optimizer) -> str | None:
    """The objectives in words, unless there is just the one unnamed result."""
    goals = StudyView(optimizer).goals
    return None if goals.plain else ", ".join(aim_of(*item) for item in goals.objectives.items())


def _runs_status(optimizer: Optimizer, runs: Sequence[LiveRun]) -> dict[str, Any]:
    """Nothing for a study that shows no sign of a loop, such as one that is worked by hand."""
    records = working_copy(optimizer).engine.ledger.records
    if not runs and not any(record.owner or isinstance(record.cost, MeasuredCost) for record in records):
        return {}
    return {"live_runs": [{"time_limit": run.time_limit, "seconds_used": run.seconds_used} for run in runs]}


def _runs_in_words(optimizer: Optimizer, runs: Sequence[dict[str, Any]]) -> str:
    if runs:
        return f"\n{'':<13}".join(
            "live" if run["time_limit"] is None else f"live: {time_in_words(run['seconds_used'], run['time_limit'])}"
            for run in runs
        )
    ledger = working_copy(optimizer).engine.ledger
    if unfinished := sum(ledger.records[trial_id].owner is not None for trial_id in ledger.pending):
        return f"ended, and left {counted(unfinished, 'trial')} for the next run"
    return "ended"


def _outlook_status(optimizer: Optimizer) -> dict[str, Any]:
    try:
        with warnings.catch_warnings(action="ignore"):
            found = outlook(optimizer)
    except Exception as error:  # the rest of the status is needed most when something is wrong
        found = Outlook("cannot tell", StudyView(optimizer).goals.first, f"the model failed with {error!r}")
    return {key: value for key, value in asdict(found).items() if key != "of_front"} | {"in_words": found.in_words()}


def status_of(optimizer: Optimizer, runs: Sequence[LiveRun]) -> dict[str, Any]:
    """What ``status --format json`` prints."""
    states, best = Counter(trial.state for trial in optimizer.trials), optimizer.recommend()
    algorithm, remaining = optimizer.algorithm, optimizer.remaining
    objectives = {name: asdict(objective) for name, objective in optimizer.objectives.items()}
    named = {"objectives": objectives, "front": [trial.id for trial in optimizer.front]}
    stepped = {"stopped": states["stopped"], "steps": optimizer.steps, "spent": optimizer.spent}
    earlier = [
        {
            "label": study.label,
            "results": study.total,
            "trust": round(trust, 3),
            "verdict": trust_in_words(trust, states["complete"]),
        }
        for study, trust in StudyView(optimizer).earlier_studies()
    ]
    costs = {"cost_budget": optimizer.cost_budget, "cost_spent": optimizer.cost_spent}
    queued = len(working_copy(optimizer).engine.queue)
    return {
        "direction": optimizer.direction,
        "algorithm": algorithm if isinstance(algorithm, str) else repr(algorithm),
        "noisy": optimizer.noisy,
        "budget": optimizer.budget,
        "remaining": None if math.isinf(remaining) else remaining,
        **({} if optimizer.cost_budget is None else costs),
        **_runs_status(optimizer, runs),
        **{state: states[state] for state in get_args(State) if state != "stopped"},
        **({} if optimizer.steps is None else stepped),
        "best": best and as_result(best),
        **(named if aims(optimizer) else {}),
        **({"rules": optimizer.rules} if optimizer.rules else {}),
        **({} if optimizer.pool is None else {"pool": len(optimizer.pool)}),
        **({"enqueued": queued} if queued else {}),
        **({"earlier": earlier} if earlier else {}),
        "outlook": _outlook_status(optimizer),
    }


def status_text(optimizer: Optimizer, runs: Sequence[LiveRun]) -> str:
    """What ``status`` prints for a person."""
    status = status_of(optimizer, runs)
    remaining = "" if status["remaining"] is None else f", {status['remaining']} remaining"
    goal = aims(optimizer) or optimizer.direction
    spent = "" if optimizer.steps is None else f", {round(optimizer.spent, 2):.15g} spent"
    states = [state for state in ("complete", "stopped", "failed", "pending", "cancelled") if state in status]
    lines = {
        "goal": f"{goal}{', noisy' if optimizer.noisy else ''}",
        "budget": f"{optimizer.budget or 'none'}{spent}{remaining}",
        "trials": ", ".join(f"{status[state]} {state}" for state in states),
    }
    if optimizer.cost_budget is not None:
        lines["cost budget"] = f"{optimizer.cost_budget:g}: {cost_in_words(optimizer)}"
    if "live_runs" in status:
        lines["run"] = _runs_in_words(optimizer, status["live_runs"])
    if optimizer.steps is not None:
        lines["steps"] = f"{optimizer.steps:,} in a full evaluation"
    # The default's name, "catalytic", would read as a statement about the experiment.
    if optimizer.algorithm != "catalytic":
        lines["algorithm"] = status["algorithm"]
    if optimizer.rules:
        lines["rules"] = f"\n{'':<13}".join(" ".join(rule.split()) for rule in optimizer.rules)
    if optimizer.pool is not None:
        lines["pool"] = counted(len(optimizer.pool), "candidate")
    if "earlier" in status:
        lines["learns from"] = f"\n{'':<13}".join(
            f"{each['label']} ({counted(each['results'], 'trial')}, trust {each['trust']:.0%}): {each['verdict']}"
            for each in status["earlier"]
        )
    if "enqueued" in status:
        lines["enqueued"] = f"{counted(status['enqueued'], 'point')}, not yet asked"
    if pending := optimizer.pending:
        lines["pending"] = shortened(", ".join(str(trial.id) for trial in pending))
    if failed := [trial for trial in optimizer.trials if trial.state == "failed"]:
        lines["last failed"] = f"trial {failed[-1].id}: {failed[-1].reason or 'no reason was given'}"
    if StudyView(optimizer).goals.several:
        lines["front"] = counted(len(status["front"]), "trial")
    if status["complete"]:
        lines["outlook"] = f"\n{'':<13}".join(textwrap.wrap(status["outlook"]["in_words"], 100))
    lines["best"] = "none yet"
    if best := status["best"]:
        trial = optimizer.trial(best["id"])
        remarks = f", {trial.reason}" if trial.reason else ""
        remarks += ", infeasible" if is_infeasible(StudyView(optimizer), trial) else ""
        remarks += ", not in the space" if StudyView(optimizer).space.why_trial_outside(best["params"]) else ""
        lines["best"] = f"{in_words(trial.values or {})} (trial {trial.id}{remarks})"
    text = "".join(f"{title:<12} {line}\n" for title, line in lines.items())
    names = labels(StudyView(optimizer).space.unrestricted)
    for name, value in entries(best["params"] if best else {}).items():
        text += f"{'':<12} {names.get(name, name)} = {bare_text(value)}\n"
    return text
