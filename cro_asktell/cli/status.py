"""Where a study stands."""

import math
from collections import Counter
from typing import Any, get_args

from ..optimizer import Optimizer
from ..record import State
from ..sheets.cells import bare_text
from ..sheets.columns import labels
from ..sheets.wording import shortened
from ..space.space import Space, entries
from .output import as_result


def status_of(optimizer: Optimizer) -> dict[str, Any]:
    states, best = Counter(trial.state for trial in optimizer.trials), optimizer.recommend()
    algorithm, remaining = optimizer.algorithm, optimizer.remaining
    return {
        "direction": optimizer.direction,
        "algorithm": algorithm if isinstance(algorithm, str) else repr(algorithm),
        "noisy": optimizer.noisy,
        "budget": optimizer.budget,
        "remaining": None if math.isinf(remaining) else remaining,
        **{state: states[state] for state in get_args(State)},
        "best": best and as_result(best),
    }


def describe(optimizer: Optimizer) -> str:
    status = status_of(optimizer)
    remaining = "" if status["remaining"] is None else f", {status['remaining']} remaining"
    lines = {
        "goal": f"{optimizer.direction} with {status['algorithm']}{', noisy' if optimizer.noisy else ''}",
        "budget": f"{optimizer.budget or 'none'}{remaining}",
        "trials": ", ".join(f"{status[state]} {state}" for state in ("complete", "failed", "pending", "cancelled")),
    }
    if pending := optimizer.pending:
        lines["pending"] = shortened(", ".join(str(trial.id) for trial in pending))
    if failed := [trial for trial in optimizer.trials if trial.state == "failed"]:
        lines["last failed"] = f"trial {failed[-1].id}: {failed[-1].reason or 'no reason was given'}"
    lines["best"] = "none yet"
    if best := status["best"]:
        remarks = "" if optimizer.trial(best["id"]).feasible else ", infeasible"
        remarks += ", not in the space" if Space(optimizer.space).oddities(best["params"]) else ""
        lines["best"] = f"{best['value']} (trial {best['id']}{remarks})"
    text = "".join(f"{title:<12} {line}\n" for title, line in lines.items())
    names = labels(Space(optimizer.space))
    for name, value in entries(best["params"] if best else {}).items():
        text += f"{'':<12} {names.get(name, name)} = {bare_text(value)}\n"
    return text
