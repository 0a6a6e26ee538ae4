"""What the commands share: options, and turning a user's mistake into one message."""

import errno
import functools
import os
import sys
import threading
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import click

from ..errors import CheckpointError
from ..optimizer import Optimizer, open_study
from ..sheets.numbers import MARKS
from ..sheets.writing import SheetStyle
from .messages import say, warn

_PATIENCE_SECONDS = 10
_INTERRUPTED = 130

study_argument = click.argument("study", type=click.Path(readable=False))


class Commands(click.Group):
    def list_commands(self, ctx: click.Context) -> list[str]:
        """In the order of use."""
        return list(self.commands)

    def invoke(self, ctx: click.Context) -> Any:
        try:
            with warnings.catch_warnings():
                warn_once = functools.cache(warn)
                warnings.showwarning = lambda message, *_: warn_once(str(message))
                return super().invoke(ctx)
        except click.NoSuchOption as error:
            if ctx.invoked_subcommand == "run":
                advice = "Put -- in front of the program and its arguments."
                raise click.UsageError(f"run has no option {error.option_name}. {advice}", error.ctx) from None
            raise
        except KeyboardInterrupt:
            say("Interrupted. The study holds every result that was reported; the same command carries on.")
            sys.exit(_INTERRUPTED)
        except OSError as error:
            if error.errno == errno.EPIPE:  # click ends quietly, as other commands do in front of head
                raise
            _discard_unwritten_output()
            cause = error.strerror or str(error)
            raise click.ClickException(f"{error.filename}: {cause}" if error.filename else cause) from None
        except CheckpointError as error:
            needs_python = "again as" in str(error)
            advice = ". The command line cannot do that: use this study from Python" if needs_python else ""
            raise click.ClickException(f"{error}{advice}") from None
        # An older filelock raises NotImplementedError on a file system without locks.
        except (ValueError, TypeError, OverflowError, NotImplementedError, ModuleNotFoundError) as error:
            raise click.ClickException(str(error)) from None


def _discard_unwritten_output() -> None:
    """Python would try to write it again on exit, and print a second error."""
    try:
        if sys.stdout is not None:
            sys.stdout.flush()
    except OSError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())


@contextmanager
def changing(study: str) -> Iterator[Optimizer]:
    """``open_study``, with a word to the user when it takes long."""
    notice = threading.Timer(_PATIENCE_SECONDS, say, [f"Waiting for another process to finish with {study} ..."])
    notice.start()
    try:
        with open_study(study) as optimizer:
            notice.cancel()
            yield optimizer
    finally:
        notice.cancel()


def _text_encoding(context: click.Context, parameter: click.Parameter, name: str | None) -> str | None:
    try:
        "id".encode(name or "utf-8")
    except (LookupError, UnicodeError):
        raise click.BadParameter(f"{name!r} is not a text encoding; try utf-8-sig, utf-16 or cp1252") from None
    return name


def sheet_options(command: Callable[..., None]) -> Callable[..., None]:
    """Passes them on as ``style``."""

    @click.option("--decimal", type=click.Choice(list(MARKS)), help="The sheet's decimal mark.")
    @click.option("--encoding", metavar="NAME", callback=_text_encoding, help="The sheet's encoding, as in cp1250.")
    @functools.wraps(command)
    def with_style(decimal: str | None, encoding: str | None, **others: Any) -> None:
        command(style=SheetStyle(MARKS.get(decimal or ""), encoding), **others)

    return with_style


def format_option(*forms: str) -> Callable[[Callable[..., None]], Callable[..., None]]:
    return click.option("--format", "form", type=click.Choice(forms), default=forms[0], show_default=True)
