"""The short table that a notebook shows for a study. It fits no model, and needs no extra."""

from collections import Counter
from collections.abc import Iterable, Mapping
from html import escape
from typing import Any

from ..record import Goals, Record, Trial, in_words
from ..record.objectives import aim_of
from ..search.engine import Engine
from ..space import Params, entries

_MOST_PARAMETERS, _LONGEST_TEXT = 20, 200


def optimizer_table(engine: Engine) -> str:
    """It shows the best that was measured, since recommending a trial of a noisy study would fit a model."""
    ledger, settings = engine.ledger, engine.settings
    facts = _progress(settings.goals, ledger.records, len(ledger.front)) | {"budget": settings.budget}
    if ledger.best is None:
        return _table("Optimizer", facts, None)
    best = ledger.records[ledger.best].snapshot(ledger.best)
    remarks = [f"trial {best.id}", best.reason, None if best.feasible else "not known to be feasible"]
    title = "best measured" if settings.noisy else "most balanced" if settings.goals.several else "best"
    return _table("Optimizer", facts | {title: _result(best.values, remarks)}, best.params)


def result_table(goals: Goals, result: Any) -> str:
    """For a ``Result``, which lives in a room above this one."""
    facts = _progress(goals, result.trials, len(result.front))
    return _table("Result", facts | {"recommended": _result(result.values, [result.reason])}, result.params)


def _progress(goals: Goals, trials: Iterable[Record | Trial], front: int) -> dict[str, Any]:
    counts = Counter[str](trial.state for trial in trials)
    states = ("complete", "stopped", "failed", "pending", "cancelled")
    return {
        "goal": ", ".join(aim_of(*each) for each in goals.objectives.items()),
        "trials": ", ".join(f"{counts[state]:,} {state}" for state in states if counts[state]) or "none yet",
        "on the front": front if goals.several else None,
    }


def _result(values: Mapping[str, float | None] | None, remarks: list[str | None]) -> str | None:
    said = ", ".join(filter(None, remarks))
    return None if values is None else in_words(values, ".6g") + (f" ({said})" if said else "")


def _table(title: str, facts: Mapping[str, Any], params: Params | None) -> str:
    """``facts`` and then ``params``, one in each row. A fact that is ``None`` is left out."""
    given = {} if params is None else entries(params)
    settings = [(name if isinstance(name, str) else f"x{name}", value) for name, value in given.items()]
    rows = [_row("th", *fact) for fact in facts.items() if fact[1] is not None]
    rows += [_row("td", *setting) for setting in settings[:_MOST_PARAMETERS]]
    if len(settings) > _MOST_PARAMETERS:
        rows.append(_row("td", "…", f"{len(settings) - _MOST_PARAMETERS:,} more parameters"))
    # Notebooks take text between dollar signs for a formula, except in these classes.
    return f'<table class="tex2jax_ignore mathjax_ignore"><caption>{title}</caption>{"".join(rows)}</table>'


def _row(tag: str, name: str, value: Any) -> str:
    left = 'style="text-align: left"'
    return f"<tr><{tag} {left}>{_text(name)}</{tag}><td {left}>{_text(value)}</td></tr>"


def _text(value: Any) -> str:
    text = f"{value:.6g}" if isinstance(value, float) else str(getattr(value, "__name__", value))
    text = text if len(text) <= _LONGEST_TEXT else f"{text[:_LONGEST_TEXT]}…"
    # JupyterLab ignores those classes, but pairs only dollar signs that are in one element.
    return escape(text.encode(errors="replace").decode()).replace("$", "<span>$</span>")
