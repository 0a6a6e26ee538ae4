"""The commands that start a study, and that change its space, its objectives or its budget."""

import os
import warnings
from collections.abc import Sequence
from typing import Any

import click

from .. import storage
from ..algorithms import NAMED
from ..common import checks
from ..common.messages import Message
from ..driver.progress import cost_in_words
from ..driver.recording import unknown_to_a_loop
from ..record import VALUE
from ..record.objectives import aim_of
from ..sheets.columns import Columns
from ..sheets.formats.cells import bare_text
from ..sheets.messages import counted, shortened
from ..space import Params, Space
from ..space.rules import quoted
from ..study.earlier import Labelled
from ..study.optimizer import Optimizer, working_copy
from ..study.view import StudyView
from .messages import say, warn
from .options import (
    BUDGET,
    changing,
    checked_path,
    locking,
    meanings_option,
    reading,
    storable,
    study_argument,
    table_options,
)
from .output import aims

_TABLE_OPTIONS = "--column, --sheet, --decimal and --encoding"
_pool_option = click.option("--pool", metavar="FILE", help="A sheet of candidates. Only these points are proposed.")


def _read_pool(path: str | None, space: Any, objectives: Any, hints: dict[str, Any]) -> list[Params] | None:
    if path is None:
        return None
    from ..sheets.matching.pool import read_pool
    from ..sheets.matching.table import Source

    checked = Space(space)
    candidates, notes = read_pool(Source.at(path, **hints), checked, Columns(checked, objectives or [VALUE]))
    for note in notes:
        say("Note: ", note)
    return candidates


def _is_study_file(path: str) -> bool:
    """Whether a file is meant as a study and not as a sheet: it is named so, or begins as JSON does."""
    if path.lower().endswith(".json"):
        return True
    if not os.path.isfile(path):
        return False
    with open(path, "rb") as file:
        return file.read(100).lstrip(b"\xef\xbb\xbf\xff\xfe\0 \t\r\n").startswith(b"{")


def _read_earlier_sheet(path: str, new: Optimizer, meanings: dict[str, str], hints: dict[str, Any]) -> Labelled:
    from ..sheets.earlier import read_earlier
    from ..sheets.matching.headers import NoResultColumn
    from ..sheets.matching.results import Meanings
    from ..sheets.matching.table import Source

    source = Source.at(path, meanings=Meanings(meanings, hints["mark"]), **hints)
    try:
        study, notes, doubts = read_earlier(new, source)
    except NoResultColumn as error:
        cause = "--learn-from takes a study file, or a sheet with this study's parameters and results. "
        raise ValueError(Message(cause, error)) from None
    for note in notes:
        say(f"Note: {source.name}: ", note)
    for doubt in doubts:
        warn(f"{source.name}: ", doubt)
    return Labelled(storable(os.path.basename(source.name)), study)


def _extent(optimizer: Optimizer, candidates: list[Params] | None) -> str:
    """The study's counts of parameters, rules and candidates, in words."""
    parts = [counted(len(optimizer.space), "parameter")]
    if optimizer.rules:
        parts.append(counted(len(optimizer.rules), "rule"))
    if optimizer.pool is not None:
        repeats = len(candidates or optimizer.pool) - len(optimizer.pool)
        twice = f" ({counted(repeats, 'repeated row')} left out)" if repeats else ""
        parts.append(f"a pool of {counted(len(optimizer.pool), 'candidate')}{twice}")
    return " and ".join(filter(None, [", ".join(parts[:-1]), parts[-1]]))


def _forbidden_candidates(optimizer: Optimizer) -> list[str]:
    """A warning if the rules forbid some of the pool, as with a mixture that was typed with too few digits."""
    if optimizer.pool is None or not optimizer.rules:
        return []
    space = StudyView(optimizer).space
    assert space.pool is not None and space.geometry.region is not None
    if (kept := space.geometry.region.contains(space.pool.points)).all():
        return []
    first = space.pool[int(kept.argmin())]
    settings = shortened(", ".join(f"{name} = {bare_text(value)}" for name, value in first.items()))
    return [
        f"the rules forbid {(~kept).sum():,} of the pool's candidates, which will not be proposed; "
        f"the first, with {settings}, breaks {quoted(space.rules.broken_by(first))}"
    ]


@click.command()
@study_argument
@click.option(
    "--space", required=True, metavar="FILE", help="The space file, in TOML or JSON, with a table for each parameter."
)
@click.option("--budget", type=BUDGET, metavar="N", help="How many evaluations are planned.")
@click.option(
    "--cost-budget",
    type=float,
    metavar="C",
    help="How much you plan to spend in all. Under 'run', costs are seconds by default.",
)
@click.option(
    "--steps",
    type=BUDGET,
    metavar="N",
    help="How many steps, such as epochs, a full evaluation has. This turns on early stopping.",
)
@click.option("--seed", type=click.IntRange(min=0), metavar="S", help="Makes the study repeatable.")
@click.option("--maximize", is_flag=True, help="Seek the highest result, not the lowest.")
@click.option("--noisy", is_flag=True, help="The same point can give different results.")
@click.option(
    "--algorithm",
    type=click.Choice(list(NAMED), case_sensitive=False),
    default="catalytic",
    help="The default, catalytic, is a kind of Bayesian optimization. The others are the published variants of CRO.",
)
@_pool_option
@click.option(
    "--learn-from",
    multiple=True,
    metavar="FILE",
    help="Warm start from an earlier study, or from a sheet of its results. It can be repeated.",
)
@meanings_option
@table_options
def init(
    *,
    study: str,
    space: str,
    maximize: bool,
    pool: str | None,
    learn_from: Sequence[str],
    meanings: dict[str, str],
    hints: dict[str, Any],
    **settings: Any,
) -> None:
    """Start a study. It never overwrites a file.

    \b
    A space file looks like this:
      rules = ["temperature <= 70"]   # optional, and above the first table
      [temperature]
      type = "float"    # or "int", "choice" or "levels" (with values = [...]), "normal"
      low = 20
      high = 80         # add size = 30 for a vector, temperature[0] to temperature[29]
      [yield]           # optional: name your results, one table for each
      type = "objective"
      direction = "maximize"
    """
    from .space_file import read_space

    sheets = [path for path in learn_from if not _is_study_file(path)]
    if any(hints.values()) and pool is None and not sheets:
        raise click.UsageError(f"{_TABLE_OPTIONS} need --pool FILE, or --learn-from with a sheet.")
    if meanings and not sheets:
        raise click.UsageError("--read-as needs --learn-from with a sheet.")
    hints["shared"] = len(sheets) + (pool is not None) > 1
    dimensions, objectives, rules = read_space(space)
    candidates = _read_pool(pool, dimensions, objectives, hints)
    settings |= {"direction": "maximize" if maximize else "minimize", "objectives": objectives or None}
    earlier = [
        _read_earlier_sheet(path, Optimizer(dimensions, **settings), meanings, hints) if path in sheets else path
        for path in dict.fromkeys(learn_from)
    ]
    optimizer = Optimizer(dimensions, rules=rules, pool=candidates, learn_from=earlier, **settings)
    with locking(study):
        if storage.holds_anything(storage.real_path(study)):
            raise ValueError(f"{study} already exists; choose another name, or go on with it through ask or run")
        optimizer.save(study)
    for remark in _forbidden_candidates(optimizer):
        warn(remark)
    goal = aims(optimizer) or f"{optimizer.direction} the value"
    steps = "" if optimizer.steps is None else f" A full evaluation has {counted(optimizer.steps, 'step')}."
    say(f"Created {study} with {_extent(optimizer, candidates)}, to {goal}.{steps}")
    for each in working_copy(optimizer).engine.settings.earlier:
        say(f"It learns from {each.label}, with {counted(each.total, 'trial')}.")


@click.command()
@study_argument
@click.option("--space", metavar="FILE", help="A space file with the new parameters, rules and objectives.")
@_pool_option
@click.option("--no-pool", is_flag=True, help="Propose from the whole space again.")
@table_options
def change(study: str, space: str | None, pool: str | None, no_pool: bool, hints: dict[str, Any]) -> None:
    """Change the space, the rules, the objectives or the pool.

    Every trial is kept. Objectives are matched by name. If the space file has no objectives, the study keeps its own.
    """
    from .space_file import read_space

    if (pool is not None and no_pool) or (space is None and pool is None and not no_pool):
        raise click.UsageError("Give --space FILE, one of --pool FILE and --no-pool, or both.")
    if any(hints.values()) and pool is None:
        raise click.UsageError(f"{_TABLE_OPTIONS} need --pool FILE.")
    checked_path(study)
    with locking(study), warnings.catch_warnings(record=True) as caught:
        old = reading(study)
        if not StudyView(old).space.named:
            raise ValueError(f"{study} has parameters without names; change its space from Python")
        dimensions, objectives, rules = (old.space, {}, old.rules) if space is None else read_space(space)
        other_objectives = bool(objectives) and list(objectives.items()) != list(old.objectives.items())
        candidates = _read_pool(pool, dimensions, objectives or old.objectives, hints)
        new_pool: dict[str, Any] = {"pool": candidates} if pool is not None or no_pool else {}
        new = old.with_space(dimensions, rules=rules, objectives=objectives if other_objectives else None, **new_pool)
        new.save(study)
    for remark in [*(each.message for each in caught), *_forbidden_candidates(new), *_consequences(old, new)]:
        warn(remark)
    say(f"{study} now has {_extent(new, candidates)}, and keeps its {counted(len(new.trials), 'trial')}.")
    if other_objectives:
        say(f"Its goal is now to {aims(new) or f'{new.direction} the value'}.")
        for remark in _consequences_of_objectives(old, new):
            say("Note: ", remark)
    if storage.live_runs(study) and (what := unknown_to_a_loop(StudyView(new), old.space, old.objectives)):
        warn(f"the run that is live does not know the new {what}, so it will finish its trials and end; start it again")


def _consequences_of_objectives(old: Optimizer, new: Optimizer) -> list[str]:
    """What other objectives mean for the trials that the study has."""
    remarks, view = [], StudyView(new)
    results = {trial.id: trial.values for trial in new.trials if trial.values is not None}
    for name, objective in new.objectives.items():
        lacking = sum(values[name] is None for values in results.values())
        if name in old.objectives:
            if objective != old.objectives[name]:
                before, now = aim_of(name, old.objectives[name]), aim_of(name, objective)
                remarks.append(f"the goal was to {before}, and is now to {now}; the results so far are judged by that")
            continue
        if back := len(results) - lacking:
            remarks.append(f"{name!r} is back, with its {counted(back, 'earlier result')}")
        if lacking:
            remarks.append(
                f"{name!r} is not measured in {counted(lacking, 'complete trial')}. Such a trial still guides the "
                "search, but is on no front until you fill that in with 'tell --overwrite'"
            )
    for name in dict.fromkeys([*old.objectives, *new.objectives]):
        aside = counted(count := sum(name in view.dropped_results(trial_id) for trial_id in results), "result")
        if name not in new.objectives:
            kept = f"; the study file keeps its {aside}, in case you add it again" if count else ""
            remarks.append(f"{name!r} is no longer an objective{kept}")
        elif count:
            remarks.append(f"{name!r} has {aside} of infinity on what is now the bad side, set aside as not measured")
    if empty := sum(all(value is None for value in values.values()) for values in results.values()):
        remarks.append(f"none of these objectives is measured in {counted(empty, 'complete trial')}")
    if len(new.objectives) > 1 and list(new.objectives) != list(old.objectives):
        remarks.append(f"results without names are now read in the order {', '.join(new.objectives)}")
    return remarks


def _consequences(old: Optimizer, new: Optimizer) -> list[str]:
    """The warnings about what a change of the space means for the trials that the study has."""
    remarks, space = [], StudyView(new).space
    if gone := [repr(name) for name in old.space if name not in new.space]:
        remarks.append(f"sheets no longer show {shortened(', '.join(gone))}; the study file keeps the values")
    added = [name for name in new.space if name not in old.space]

    def unknown_in(state: str) -> tuple[str, int]:
        """A new ingredient is known where the others add up without it."""
        lacking = [set(added) - space.completed(trial.params).keys() for trial in new.trials if trial.state == state]
        names = [repr(name) for name in added if any(name in each for each in lacking)]
        return shortened(", ".join(names)), sum(map(bool, lacking))

    if names := unknown_in("complete")[0]:
        remarks.append(
            f"the results so far lack {names}; "
            "if you know the settings, fill them in in an 'export', and tell that with --overwrite"
        )
    names, stopped = unknown_in("stopped")
    if stopped:
        remarks.append(f"{names} stays unknown for {counted(stopped, 'stopped trial')}")
    if dropped := [repr(rule) for rule in old.rules if rule not in new.rules]:
        remarks.append(f"no longer a rule: {shortened(', '.join(dropped))}")
    outside = {
        trial.id: found[0]
        for trial in new.trials
        if trial.state != "cancelled"
        and (
            found := space.why_trial_outside(trial.params)
            or [f"it breaks {r!r}" for r in space.rules_broken_by_trial(trial.params)]
        )
    }
    if outside:
        first, why = next(iter(outside.items()))
        remarks.append(
            Message(f"the new space does not hold {counted(len(outside), 'trial')}, such as trial {first}: ", why)
        )
    if waiting := [str(trial.id) for trial in new.pending if trial.id in outside]:
        remarks.append(
            f"among them are the pending {shortened(', '.join(waiting))}; 'cancel' those that will not be run"
        )
    return remarks


@click.command()
@study_argument
@click.argument("total", type=BUDGET, metavar="[N]", required=False)
@click.option("--cost", type=float, metavar="C", help="Set the cost budget: how much you plan to spend in all.")
def budget(study: str, total: int | None, cost: float | None) -> None:
    """Change the budget of a study.

    N is the number of evaluations in all, counting those that are done.
    """
    if total is None and cost is None:
        raise click.UsageError("Give N, or --cost C.")
    with changing(study) as optimizer:
        if total is not None:
            optimizer.budget = total
        if cost is not None:
            optimizer.cost_budget = checks.positive("--cost", cost)
    if total is not None:
        say(f"The budget is {total:,}, with {optimizer.remaining:,} remaining.")
    if optimizer.cost_budget is not None:
        say(f"The cost budget is {optimizer.cost_budget:g}: {cost_in_words(optimizer)}.")
