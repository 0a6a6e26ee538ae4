"""The command that answers JSON Lines, so that a program in any language pays for starting Python only once."""

import os
import sys
from typing import IO

import click

from .options import study_argument

_STANDARD_OUTPUT = 1


def _private_output() -> IO[bytes]:
    """Standard output, for the answers alone. What a solver's C code prints there would put the client out of step."""
    if sys.__stdout__ is not sys.stdout:  # a caller in this process has redirected it
        return sys.stdout.buffer
    answers = os.dup(_STANDARD_OUTPUT)
    with open(os.devnull, "wb") as nowhere:
        os.dup2(nowhere.fileno(), _STANDARD_OUTPUT)
    return open(answers, "wb")


@click.command()
@study_argument
def serve(study: str) -> None:
    """Answer requests in JSON Lines, from R or any other language.

    \b
    Each line of standard input gets one line of standard output, until the input ends:
      {"command": "ask"}
      {"command": "tell", "id": 0, "value": 1.5}

    The other commands are enqueue, add, pending, report, stop, fail, cancel, budget, status, best, front and export.
    A change is on disk before it is answered. A bad request changes nothing, and gets {"error": ...}.
    """
    from .server import Server, lines

    if sys.stdin is None or sys.stdout is None:
        raise OSError("standard input or output is closed")
    server, output = Server(study), _private_output()
    for line in lines(sys.stdin.buffer):
        output.write(server.answer(line))
        output.flush()
