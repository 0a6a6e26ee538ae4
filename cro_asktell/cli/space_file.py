"""Reading a space file in TOML or JSON: one table for each parameter and each objective, and a list of rules."""

import inspect
import json
import math
import re
import tomllib
import unicodedata
from typing import Any, NamedTuple

from ..common import checks
from ..record import Objective
from ..sheets.formats import text_files
from ..sheets.messages import Problems, suggestion
from ..space import Dimension, Int, Levels
from ..space.vectors import element, elements
from ..storage.definition import DIMENSIONS

MOST_MEGABYTES = 2
MOST_PARAMETERS = 10_000
MOST_NESTING = 20

_KINDS: dict[str, type[Dimension | Objective]] = {**DIMENSIONS, "objective": Objective}
_EXAMPLE = 'a table such as [rate] with type = "float", low = 0.1, high = 1.0'
_RULES = 'rules = ["water + oil == 1"]'
# tomllib takes quadratic time over a.b.c..., so such a key is refused before it gets there.
_LONG_KEY = re.compile(rf"""(?:\.[ \t]*+(?:[\w-]++|"(?:[^"\\\n]|\\.)*+"|'[^'\n]*+')[ \t]*+){{{5 * MOST_NESTING}}}""")


class SpaceFile(NamedTuple):
    """What a space file declares."""

    dimensions: dict[str, Dimension]
    objectives: dict[str, Objective]
    rules: list[str]


def read_space(path: str) -> SpaceFile:
    """Reads and checks a space file. One error lists the mistakes in all its tables."""
    tables = _load(path)
    # A table of that name is a parameter.
    rules = _rules(path, tables.pop("rules")) if isinstance(tables, dict) and _holds_rules(tables) else []
    if not isinstance(tables, dict) or not tables:
        raise ValueError(f"{path} names no parameter; give each {_EXAMPLE}")
    if len(tables) > MOST_PARAMETERS:
        raise ValueError(f"{path} has more than the limit of {MOST_PARAMETERS:,} parameters")
    space: dict[str, Dimension] = {}
    problems, objectives = Problems(), {}
    for name, table in tables.items():
        is_objective = isinstance(table, dict) and text_files.fold(str(table.get("type"))) == "objective"
        with problems.at(f"{'objective' if is_objective else 'parameter'} {name!r}"):
            if not name.strip():
                raise ValueError("a parameter needs a name")
            if isinstance(entry := _entry(name, table), Objective):
                objectives[name] = entry
            else:
                space |= dict.fromkeys(_names(name, table.get("size"), tables, MOST_PARAMETERS - len(space)), entry)
    problems.raise_any(f"{path} is not a valid space")
    if not space:
        raise ValueError(f"{path} names objectives, but no parameter; give each {_EXAMPLE}")
    return SpaceFile(space, objectives, rules)


def _names(name: str, size: Any, tables: dict[str, Any], most: int) -> list[str]:
    """The parameters that one table declares: itself, or with a ``size`` the elements of a vector."""
    if (count := 1 if size is None else checks.integer("size", size, 1)) > most:
        raise ValueError(f"it takes the space past the limit of {MOST_PARAMETERS:,} parameters")
    if size is None:
        return [name]
    names = [element(name, index) for index in range(count)]
    # A table just past the end would count as one more element.
    if clashing := elements(name, {*names, *tables})[count:] or [each for each in names if each in tables]:
        raise ValueError(
            f"its elements are {names[0]} to {names[-1]}, but {clashing[0]!r} has a table of its own; "
            "rename one of the two, or drop size and give each element a table"
        )
    return names


def _holds_rules(table: dict[str, Any]) -> bool:
    return not isinstance(table.get("rules", {}), dict)


def _rules(path: str, given: Any) -> list[str]:
    rules = [given] if isinstance(given, str) else given
    if not isinstance(rules, list) or not all(isinstance(rule, str) for rule in rules):
        raise ValueError(f"{path}: the rules must be texts in quotes, as in {_RULES}")
    return rules


def _load(path: str) -> Any:
    content = text_files.read_bytes(path, MOST_MEGABYTES)
    if (text := text_files.decode(path, content)) is not None:
        return _parse(path, text)
    # An unknown code page does no harm as long as it touches only comments.
    tables = _parse(path, content.decode("latin-1"))
    if repr(tables) != repr(_parse(path, content.decode("ascii", "replace"))):
        raise ValueError(f"{path} has names or values in an unknown code page; save it as UTF-8")
    return tables


def _parse(path: str, text: str) -> Any:
    is_json = path.lower().endswith(".json") or text.lstrip().startswith("{")
    too_deep = ValueError(f"{path} is nested deeper than the limit of {MOST_NESTING} levels")
    text = re.sub(r"\r+\n?", "\n", text)
    if not is_json and _LONG_KEY.search(text):
        raise too_deep
    try:
        tables = json.loads(text, object_pairs_hook=without_repeats) if is_json else tomllib.loads(text)
    except RecursionError:
        raise too_deep from None
    except ValueError as error:
        typeset = re.search("[\u00a0\u2018\u2019\u201c\u201d\u2212]", text)
        hint = f". It holds a {unicodedata.name(typeset[0]).lower()}; retype that as a plain sign" if typeset else ""
        raise ValueError(f"{path} is not valid {'JSON' if is_json else 'TOML'}: {error}{hint}") from None
    if _is_deeper(tables, MOST_NESTING):
        raise too_deep
    return tables


def without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    table = {}
    for key, value in pairs:
        if key in table:
            raise ValueError(f"{key!r} is given twice")
        table[key] = value
    return table


def _inside(value: Any) -> list[Any]:
    return list(value.values()) if isinstance(value, dict) else value if isinstance(value, list) else []


def _is_deeper(value: Any, levels: int) -> bool:
    return levels < 0 or any(_is_deeper(item, levels - 1) for item in _inside(value))


def _check_choices(value: Any) -> None:
    if not isinstance(value, str | int | float | list | dict | None) or (
        isinstance(value, float) and not math.isfinite(value)
    ):
        raise ValueError(f"{value} cannot be a choice as it stands; put it in quotes")
    for item in _inside(value):
        _check_choices(item)


def _entry(name: str, table: Any) -> Dimension | Objective:
    """The dimension or the objective that one table declares."""
    if not isinstance(table, dict):
        raise ValueError(f"expected {_EXAMPLE}{f'; or else {_RULES}' if isinstance(table, list) else ''}")
    if _holds_rules(table):
        raise ValueError(f"{_RULES} belongs at the top of the file, above the first table")
    arguments = dict(table)
    kind = arguments.pop("type", None)
    kinds = ", ".join(f'"{known}"' for known in _KINDS)
    if (
        kind is None
        and (inner := next((key for key, item in table.items() if isinstance(item, dict)), "when")) != "when"
    ):
        raise ValueError(f'it holds further tables; write [{inner}], or ["{name}.{inner}"] for a name with a dot')
    if kind is None:
        raise ValueError(f"type is missing; it is one of {kinds}")
    if (cls := _KINDS.get(text_files.fold(str(kind)))) is None:
        raise ValueError(f"type is {kind!r}; it must be one of {kinds}")
    one = "a list of levels" if cls is Levels else f"{'an' if cls in (Int, Objective) else 'a'} {kind}"
    accepted = inspect.signature(cls).parameters
    keys = [*accepted] if cls is Objective else [*accepted, "size"]
    for key, value in arguments.items():
        if key not in keys:
            raise ValueError(f"{one} has no {key!r}; {suggestion(key, keys)}")
        if isinstance(value, str) and key not in ("values", "when", "direction"):
            raise ValueError(f"{key} is the text {value!r}; write numbers, true and false without quotes")
    if missing := [key for key, about in accepted.items() if about.default is about.empty and key not in arguments]:
        raise ValueError(f"{one} needs {' and '.join(missing)}")
    _check_choices(arguments.get("values"))
    if isinstance(direction := arguments.get("direction"), str):
        arguments["direction"] = text_files.fold(direction).replace("imise", "imize")
    arguments.pop("size", None)
    return cls(**arguments)
