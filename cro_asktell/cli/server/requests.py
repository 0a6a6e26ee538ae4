"""Reading the requests that ``serve`` gets, and saying in their terms what is wrong with one.

R has no scalars, so its jsonlite writes ``[1.5]`` for 1.5, or else ``"a"`` for a list of one. It writes ``"NA"``,
``null`` or ``{}`` for what is missing, and ``"NaN"`` and ``"Inf"`` as text. All of those are understood.
"""

import inspect
import json
import math
from collections.abc import Callable, Iterator, Mapping
from typing import IO, Any, TypeAlias

from ...common import checks
from ...common.messages import Message, Term, for_command_line, option, prefixed
from ...sheets.columns import labels
from ...sheets.formats.parsing import NumberReader
from ...sheets.matching.results import is_not_measured, read_value
from ...sheets.messages import shortened, suggestion
from ...space import ChoiceAxis, Space
from ..options import parameter_named
from ..space_file import without_repeats

MOST_MEGABYTES = 10
_LONGEST_MESSAGE = 2000
_EXAMPLE = 'write one object on each line, such as {"command": "ask"}'
# The flags that messages name, as the keys of a request.
_KEYS = {option("overwrite"): '"overwrite": true', Term("step", "--step"): "step"}

# It takes the study, and then a request's keys as its keyword-only arguments.
Call: TypeAlias = Callable[..., dict[str, Any]]


def lines(stream: IO[bytes]) -> Iterator[bytes]:
    """Each line as soon as it is whole. Of one that is too long, only enough is kept to show that."""
    while line := stream.readline(MOST_MEGABYTES * 10**6 + 1):
        rest = line
        while rest and not rest.endswith(b"\n"):
            rest = stream.readline(10**6)
        yield line


def _parsed(line: bytes) -> dict[str, Any]:
    if len(line) > MOST_MEGABYTES * 10**6:
        raise ValueError(f"the line is longer than the limit of {MOST_MEGABYTES} MB")
    try:
        request = json.loads(line.decode("utf-8-sig"), object_pairs_hook=without_repeats)
        json.dumps(request, ensure_ascii=False).encode()  # half a surrogate pair could be stored, but never shown
    except UnicodeError:
        raise ValueError("the line holds text that is not UTF-8") from None
    except RecursionError:
        raise ValueError("the line is nested too deeply") from None
    except json.JSONDecodeError as error:
        is_word = error.doc[error.pos :].lstrip("-")[:3].lower().startswith(("na", "inf"))
        advice = 'put NaN, NA and Inf in quotes, as in "NaN"' if is_word else _EXAMPLE
        raise ValueError(f"the line is not JSON ({error.msg} at character {error.pos + 1}); {advice}") from None
    if not isinstance(request := _unboxed(request), dict):
        raise ValueError(f"the line is not a JSON object; {_EXAMPLE}")
    return request


def read(line: bytes, calls: Mapping[str, Call]) -> tuple[Call, dict[str, Any]]:
    """The call that a line asks for, and its arguments. A key whose value is missing counts as left out."""
    request = _parsed(line)
    if not isinstance(command := _unboxed(request.pop("command", None)), str):
        raise ValueError(f'the request needs a "command", which is one of {", ".join(calls)}')
    if command not in calls:
        raise ValueError(f"serve has no command {shortened(command)!r}; {suggestion(command, calls)}")
    parameters = inspect.signature(calls[command]).parameters
    keys = {key: about for key, about in parameters.items() if about.kind is about.KEYWORD_ONLY}
    for key in request:
        if key not in keys:
            advice = suggestion(key, keys) if keys else 'it takes only "command"'
            raise ValueError(f"{command} has no key {shortened(key)!r}; {advice}")
    given = {key: _READERS[key](key, value) for key, value in request.items() if not _is_missing(value)}
    for key, about in keys.items():
        if about.default is about.empty and key not in given:
            advice = '; for a trial without a result, send "fail" or "cancel"' if key == "value" else ""
            raise ValueError(f'{command} needs "{key}"{", which is null, NA or empty" * (key in request)}{advice}')
    return calls[command], given


def _unboxed(value: Any) -> Any:
    return value[0] if isinstance(value, list) and len(value) == 1 else value


def _is_missing(value: Any) -> bool:
    return _unboxed(value) in (None, "NA", {}, [])


def _listed(value: Any) -> list[Any]:
    return [_unboxed(each) for each in value] if isinstance(value, list) else [value]


def _number(name: str, value: Any) -> float:
    """Text is read as the ``tell`` command reads it, so it may be "failed", "NaN" or "Inf"."""
    if not isinstance(value := _unboxed(value), str):
        return checks.number(name, value)
    with prefixed(f"{name}: "):
        number = read_value(value, NumberReader("."))
    return math.nan if number is None else number.value


def _results(name: str, value: Any) -> Any:
    """One number, or several by name or in order, with ``None`` for one that was not measured."""

    def result(label: str, each: Any) -> float | None:
        is_absent = _is_missing(each) or (isinstance(text := _unboxed(each), str) and is_not_measured(text))
        return None if is_absent else _number(label, each)

    if isinstance(value := _unboxed(value), dict):
        return {key: result(f"{name} for {shortened(key)!r}", each) for key, each in value.items()}
    return [result(name, each) for each in value] if isinstance(value, list) else _number(name, value)


def _text(name: str, value: Any) -> str:
    if not isinstance(text := _unboxed(value), str):
        raise TypeError(Message(f"{name} must be a text, got ", checks.describe(value)))
    return text


def _whole_number(name: str, value: Any) -> int:
    return checks.integer(name, _unboxed(value))


def _flag(name: str, value: Any) -> bool:
    return checks.flag(name, _unboxed(value))


_READERS: dict[str, Callable[[str, Any], Any]] = {
    **dict.fromkeys(("id", "n", "step"), _whole_number),
    **dict.fromkeys(("overwrite", "explain"), _flag),
    "value": _results,
    "cost": _number,
    "constraints": lambda name, value: [_number("a constraint", each) for each in _listed(value)],
    "reason": _text,
    "same": lambda name, value: [_text("a name in same", each) for each in _listed(value)],
    "notes": lambda name, value: _unboxed(value),
    # These take the space to read, which is for ``settings`` to do.
    **dict.fromkeys(("params", "set"), lambda name, value: value),
}


def settings(key: str, given: Any, space: Space) -> dict[Any, Any]:
    """Parameters' values by their names in the study. A list space's may be a list, as ``ask`` gives them."""
    if isinstance(given, list) and not space.named and len(given) == len(space.names):
        given = dict(zip(labels(space).values(), given, strict=True))
    if not isinstance(given := _unboxed(given), dict):
        example = json.dumps(next(iter(labels(space).values())), ensure_ascii=False)
        raise TypeError(Message(f"{key} must look like {{{example}: ...}}, got ", checks.describe(given)))
    names, values = {label: name for name, label in labels(space).items()}, {}
    for label, value in given.items():
        name = names[label] if label in names else parameter_named(key, label, space)
        axis = space.axis_of[name]
        # A choice may itself be a list of one, null, or the text NA.
        forms = value, _unboxed(value)
        if choices := [form for form in forms if isinstance(axis, ChoiceAxis) and axis.lookup.find(form) is not None]:
            values[name] = choices[0]
        elif not _is_missing(value):
            values[name] = _unboxed(value)
    return values


def in_words(problem: object) -> str:
    """An error or a warning as an answer states it."""
    if isinstance(problem, OSError) and problem.strerror:
        problem = f"{problem.filename}: {problem.strerror}" if problem.filename else problem.strerror
    parts = (_KEYS.get(part, part) if isinstance(part, Term) else part for part in Message(problem).parts)
    return for_command_line(Message(*parts))[:_LONGEST_MESSAGE] or type(problem).__name__
