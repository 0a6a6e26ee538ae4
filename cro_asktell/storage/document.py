"""A study as one JSON document: the permanent record, and the search state with a version of its own."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

from ..algorithms import REACTORS, Algorithm, needs_budget, resolve
from ..algorithms.options import own_operators
from ..common import checks
from ..common.errors import CheckpointError
from ..common.messages import Message, Term
from ..record import Record
from ..search.engine import Engine, Settings
from ..space import Params, Space, SpaceLike
from ..space.pool import ABSENT
from . import definition
from .earlier import earlier_from_json, earlier_to_json
from .file import FORMAT
from .migrations import VERSION, checksum, context, migrated
from .trial_lines import TrialLines
from .trials import parameter_from_json, trial_from_json, trial_to_json
from .values import typed

_ABSENT = {"absent": True}


def to_document(engine: Engine, lines: TrialLines | None = None) -> dict[str, Any]:
    """With ``lines``, the trials are text already, and the document is only good for ``file.write``."""
    settings, space, state, records = engine.settings, engine.space, engine.search.dump(), engine.ledger.records
    document = {
        "format": FORMAT,
        "version": VERSION,
        "space": definition.space_to_json(space),
        "settings": {
            "study_id": settings.study_id,
            "direction": settings.goals.direction,
            "objectives": definition.goals_to_json(settings.goals),
            "rules": list(space.rules.texts),
            "steps": settings.steps,
            "budget": settings.budget,
            **({} if settings.cost_budget is None else {"cost_budget": settings.cost_budget}),
            "seed": settings.seed,
            "noisy": settings.noisy,
            "predicate": settings.feasible is not None,
            "algorithm": definition.algorithm_to_json(settings.algorithm),
        },
        "trials": lines.of(space, records) if lines else [trial_to_json(space, *each) for each in enumerate(records)],
        "queue": [
            [[name, definition.parameter_to_json(space, name, value)] for name, value in given.items()]
            for given in engine.queue
        ],
        "pool": _pool_to_json(space),
        "earlier": [earlier_to_json(space, study) for study in settings.earlier],
    }
    search = {"context": context(document), "checksum": checksum(state), "state": state}
    return {**document, "search": {"version": engine.search.STATE_VERSION, **search}}


def _pool_to_json(space: Space) -> list[list[Any]] | None:
    if space.pool is None:
        return None
    columns = [
        column
        if not axis.discrete and not dimension.when
        else [_ABSENT if value is ABSENT else definition.parameter_to_json(space, name, value) for value in column]
        for name, axis, dimension, column in zip(
            space.names, space.axes, space.dimensions, space.pool.columns, strict=True
        )
    ]
    return list(map(list, zip(*columns, strict=True)))


def _pool_from_json(space: Space, stored: list[list[Any]]) -> Iterator[dict[Any, Any]]:
    for row in stored:
        yield {
            name: value if type(value) is float else parameter_from_json(space, name, value)
            for name, value in zip(space.names, typed("a candidate", row, list), strict=True)
            if value != _ABSENT
        }


_MALFORMED = (KeyError, IndexError, TypeError, ValueError, AttributeError, OverflowError, RecursionError)


def _damage(source: str, part: str, error: Exception) -> CheckpointError:
    cause = f"{error} is missing or unknown" if isinstance(error, KeyError) else error
    return CheckpointError(Message(f"{source} is damaged in {part}: ", cause))


def _not_stored(source: str, what: str, given: str, argument: str) -> CheckpointError:
    hint = Term(f"; pass {given} again as {argument}=", ". The command line cannot do that: use this study from Python")
    return CheckpointError(Message(f"{source} cannot hold {what}", hint))


@contextmanager
def _reading(source: str, part: str) -> Iterator[None]:
    try:
        yield
    except CheckpointError:
        raise
    except _MALFORMED as error:
        raise _damage(source, part, error) from None


def _up_to_date(document: Any, source: str) -> dict[str, Any]:
    if not isinstance(document, dict) or document.get("format") != FORMAT:
        raise CheckpointError(f'{source} is not a cro-asktell study: it lacks "format": "{FORMAT}"')
    with _reading(source, "its version"):
        version = checks.integer("version", document["version"], 1)
    if version > VERSION:
        raise CheckpointError(
            f"{source} has format version {version}, from a newer cro-asktell; this one reads up to "
            f"version {VERSION}. Upgrade cro-asktell"
        )
    for part, kind in (("space", list), ("settings", dict), ("trials", list)):
        with _reading(source, f"its {part}"):
            typed(part, document[part], kind)
    with _reading(source, "its settings or its trials"):
        return migrated(document, version)


def _space(document: dict[str, Any], source: str, given: SpaceLike | None) -> Space:
    space = None if given is None else Space(given)
    with _reading(source, "its space"):
        stored = document["space"]
        if space is None:
            if names := definition.names_with_objects(stored):
                raise _not_stored(source, f"the choices of {names}", "the space", "space")
            return definition.space_from_json(stored)
        space = definition.in_stored_order(space, stored)
        if difference := definition.space_difference(space, stored):
            raise CheckpointError(
                f"{source} is for another space: {difference}. To change a study's space, load it and use with_space()"
            )
        return space


def _restricted(space: Space, document: dict[str, Any], source: str) -> Space:
    with _reading(source, "its rules or its pool"):
        rules, pool = (
            typed("rules", document["settings"]["rules"], list),
            typed("pool", document["pool"], list | None),
        )
        if not rules and pool is None:
            return space
        return Space(space.public(), rules, None if pool is None else _pool_from_json(space, pool))


def _settings(
    document: dict[str, Any], source: str, feasible: Callable[[Params], Any] | None, given: str | Algorithm | None
) -> Settings:
    given_options = None if given is None else resolve(given)
    with _reading(source, "its settings"):
        stored = document["settings"]
        algorithm = definition.algorithm_from_json(stored["algorithm"])
        options = resolve(algorithm)
        if checks.flag("predicate", stored["predicate"]) and feasible is None:
            raise _not_stored(source, "the study's predicate", "it", "feasible")
        if given_options is None and own_operators(options):
            operators = " and ".join(own_operators(options))
            raise _not_stored(source, f"your own {operators} operator", "the options", "algorithm")
        if given_options is not None and definition.algorithm_to_json(given_options) != definition.algorithm_to_json(
            options
        ):
            raise CheckpointError(f"{source} was run with the algorithm {stored['algorithm']!r}, not with {given!r}")
        optional_budget = stored["budget"] is None and not needs_budget(options)
        cost_budget = stored.get("cost_budget")
        return Settings(
            budget=None if optional_budget else checks.integer("budget", stored["budget"], 1),
            cost_budget=None if cost_budget is None else checks.positive("cost_budget", cost_budget),
            seed=checks.integer("seed", stored["seed"], 0),
            goals=(goals := definition.goals_from_json(stored["direction"], stored["objectives"])),
            algorithm=algorithm if given is None else given,
            noisy=checks.flag("noisy", stored["noisy"]),
            feasible=feasible,
            steps=goals.checked_steps(stored["steps"]),
            study_id=typed("study_id", stored["study_id"], str),
        )


def _search_state(document: dict[str, Any], source: str, settings: Settings) -> Any:
    """``None`` where the search must be rebuilt from the record."""
    part = 'its search state (set "search" to null to rebuild that from the trials)'
    with _reading(source, part):
        search = typed("search", document["search"], dict | None)
        if search is None:
            return None
        if checks.integer("version", search["version"]) != REACTORS[type(resolve(settings.algorithm))].STATE_VERSION:
            return None
        if search["checksum"] != checksum(search["state"]):
            raise ValueError("the checksum does not match")
        if search["context"] != context(document):
            raise ValueError("the space, the settings or the trials were changed by hand")
        return search["state"]


def results_only(document: Any, source: str) -> Engine:
    """A study that is only to be read. What its file cannot hold is left out, and objects become placeholders."""
    document = _up_to_date(document, source)
    with _reading(source, "its space"):
        space = definition.space_from_json([definition.with_distinct_objects(entry) for entry in document["space"]])
    settings = {**document["settings"], "algorithm": "catalytic", "predicate": False}
    stripped: dict[str, Any] = {
        **document,
        "settings": settings,
        "pool": None,
        "queue": [],
        "earlier": [],
        "search": None,
    }
    return _engine(stripped, source, space, _settings(stripped, source, None, None))


def from_document(
    document: Any,
    source: str,
    given_space: SpaceLike | None,
    feasible: Callable[[Params], Any] | None,
    algorithm: str | Algorithm | None,
) -> Engine:
    document = _up_to_date(document, source)
    space = _space(document, source, given_space)
    return _engine(document, source, space, _settings(document, source, feasible, algorithm))


def _engine(document: dict[str, Any], source: str, space: Space, settings: Settings) -> Engine:
    space = _restricted(space, document, source)
    records: list[Record] = []
    try:
        for stored in document["trials"]:
            records.append(trial_from_json(space, settings.goals, settings.steps, len(records), stored))
    except _MALFORMED as error:
        raise _damage(source, f"trial {len(records)}", error) from None
    with _reading(source, "its queue"):
        queue = [
            space.accept_entries({name: parameter_from_json(space, name, value) for name, value in given})
            for given in typed("queue", document["queue"], list)
        ]
    with _reading(source, "its earlier studies"):
        stored_studies = typed("earlier", document.get("earlier", []), list)
        settings.earlier = tuple(earlier_from_json(space, stored) for stored in stored_studies)
    state = _search_state(document, source, settings)
    with _reading(source, "its trials"):
        return Engine(space, settings, records, queue, state)
