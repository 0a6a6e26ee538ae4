"""Reading the commands' arguments: the options that they share, parameters' names and values, and the study file."""

import functools
import os
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import asdict
from typing import Any

import click

from .. import storage
from ..common.messages import prefixed
from ..sheets.columns import labels
from ..sheets.export import SheetStyle
from ..sheets.formats.parsing import MARKS, NumberReader, SettingReader, looks_like_number
from ..sheets.messages import shortened, suggestion
from ..space import Space
from ..space.vectors import elements, vector_advice
from ..study import open_study
from ..study.optimizer import Optimizer
from .messages import say

MOST_STUDY_MEGABYTES = 1000
MOST_BUDGET = 10**15
PATIENCE_SECONDS = 10

BUDGET = click.IntRange(1, MOST_BUDGET)

study_argument = click.argument("study", type=click.Path(readable=False))
trials_argument = click.argument("ids", nargs=-1, required=True, type=int, metavar="ID...")


def refuse_unknown_options(words: Sequence[str]) -> None:
    """Does click's check for a command that has turned it off in order to take negative numbers."""
    for word in words:
        if word.startswith("--") or (word.startswith("-") and word[1:2].isalpha() and not looks_like_number(word)):
            raise click.NoSuchOption(word)


def trial_number(word: str) -> int:
    if not (word.isdecimal() and len(word) < 20):
        raise click.UsageError(f"ID must be a trial's number, not {word!r}.")
    return int(word)


def checked_path(study: str) -> str:
    """The study's real path, once it is known to be a study file of a size that a command can load."""
    storage.require_file(path := storage.real_path(study))
    storage.refuse_if_foreign(path)
    if os.path.getsize(path) > MOST_STUDY_MEGABYTES * 10**6:
        raise ValueError(f"{study} is larger than the limit of {MOST_STUDY_MEGABYTES:,} MB; use it from Python")
    return path


def reading(study: str) -> Optimizer:
    """Loads the study for a command that does not change it."""
    checked_path(study)
    return Optimizer.load(study)


@contextmanager
def locking(study: str) -> Iterator[None]:
    """Holds the study's lock, and tells the user if someone else keeps it for long."""
    lock = storage.locked(storage.real_path(study))
    try:
        held = lock.acquire(timeout=PATIENCE_SECONDS)
    except TimeoutError:
        say(f"Waiting for another process to finish with {study} ...")
        held = lock.acquire()
    with held:
        yield


@contextmanager
def changing(study: str) -> Iterator[Optimizer]:
    """Loads the study under its lock, and saves it if the block succeeds."""
    checked_path(study)
    with locking(study), open_study(study) as optimizer:
        yield optimizer


def _text_encoding(context: click.Context, parameter: click.Parameter, name: str | None) -> str | None:
    try:
        "id".encode(name or "utf-8")
    except (LookupError, UnicodeError):
        raise click.BadParameter(f"{name!r} is not a text encoding; try utf-8-sig, utf-16 or cp1252") from None
    return name


def sheet_options(command: Callable[..., None]) -> Callable[..., None]:
    """Adds ``--decimal`` and ``--encoding`` to a command, which receives them as ``style``."""

    @click.option("--decimal", type=click.Choice(list(MARKS)), help="The sheet's decimal mark.")
    @click.option("--encoding", metavar="NAME", callback=_text_encoding, help="The sheet's encoding, as in cp1250.")
    @functools.wraps(command)
    def with_style(decimal: str | None, encoding: str | None, **others: Any) -> None:
        command(style=SheetStyle(MARKS.get(decimal or ""), encoding), **others)

    return with_style


def _renamed(context: click.Context, parameter: click.Parameter, words: Sequence[str]) -> dict[str, str]:
    renamed: dict[str, str] = {}
    for word in words:
        header, sign, name = word.rpartition("=")
        if not sign or not header.strip():
            raise click.BadParameter(f"{word!r} must be HEADER=NAME, as in 'Yield (%)=value'.")
        if renamed.setdefault(header.strip(), name.strip()) != name.strip():
            raise click.BadParameter(f"{header!r} is given two names.")
    return renamed


def storable(word: str) -> str:
    """An argument with any bytes that are no text replaced, so that a file can hold it."""
    return os.fsencode(word).decode(errors="replace")


def assignments_option(
    flag: str, name: str, form: str, split: Callable[[str, str], tuple[str, str, str]], help_text: str
) -> Callable[[Callable[..., None]], Callable[..., None]]:
    """A repeatable option of the ``form`` A=B, which the command receives as a dict.

    ``split`` is ``str.partition`` if B may hold the sign itself, and ``str.rpartition`` if A may.
    """

    def read(context: click.Context, parameter: click.Parameter, words: Sequence[str]) -> dict[str, str]:
        given: dict[str, str] = {}
        for word in map(storable, words):
            key, sign, text = split(word, "=")
            if not sign or not key.strip():
                raise click.BadParameter(f"{word!r} must be {form}.")
            if given.setdefault(key.strip(), text) != text:
                raise click.BadParameter(f"{key!r} is given twice.")
        return given

    return click.option(flag, name, multiple=True, callback=read, metavar=form, help=help_text)


meanings_option = assignments_option(
    "--read-as",
    "meanings",
    "WORD=MEANING",
    str.rpartition,
    "For n.d. or <5 in a sheet: a number, failed or not-measured.",
)


def table_options(command: Callable[..., None]) -> Callable[..., None]:
    """Adds the options for reading a table. The command receives them as ``hints``, the keywords of a ``Source``."""

    @click.option(
        "--column",
        "renamed",
        multiple=True,
        callback=_renamed,
        metavar="HEADER=NAME",
        help="Read the column HEADER as NAME; with no NAME, ignore it.",
    )
    @click.option("--sheet", "worksheet", metavar="NAME", help="The worksheet, if several have the study's columns.")
    @sheet_options
    @functools.wraps(command)
    def with_hints(renamed: dict[str, str], worksheet: str | None, style: SheetStyle, **others: Any) -> None:
        command(hints={"renamed": renamed, "worksheet": worksheet, **asdict(style)}, **others)

    return with_hints


def parameter_named(option: str, label: str, space: Space) -> Any:
    """The parameter that has this label in sheets and on the command line."""
    names = {label: name for name, label in labels(space).items()}
    if label not in names:
        advice = vector_advice(label, names) or suggestion(label, names)
        raise ValueError(f"{option}: {shortened(label)!r} is not a parameter; {advice}")
    return names[label]


def shared_names(words: Sequence[str], space: Space, option: str = "--same") -> list[Any]:
    """The parameters that ``--same`` names. A vector's name stands for all its elements."""
    return [
        name
        for word in words
        for name in (word not in space.axis_of and elements(word, space.axis_of))
        or [parameter_named(option, word, space)]
    ]


def fixed_values(words: Sequence[str], space: Space, mark: str | None) -> dict[Any, Any]:
    """The values that ``--set NAME=VALUE`` gives, by parameter. They are read as a sheet's cells are."""
    fixed: dict[Any, Any] = {}
    for word in words:
        if "=" not in word:
            raise ValueError(f"--set: {shortened(word)!r} must be NAME=VALUE")
        # A name and a value may both hold the sign, as a SMILES does.
        fitting = [label for label in labels(space).values() if word.startswith(f"{label}=")]
        label = max(fitting, key=len, default=word.partition("=")[0])
        if (name := parameter_named("--set", label, space)) in fixed:
            raise ValueError(f"--set: {label!r} is given twice")
        with prefixed(f"--set {label}: "):
            fixed[name], _ = SettingReader(space.axis_of[name], NumberReader(mark)).read(word[len(label) + 1 :])
    return fixed
