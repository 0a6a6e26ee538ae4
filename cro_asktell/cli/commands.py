"""The group of all commands. A command's docstring is its ``--help``.

Each command imports what only it needs, since ``ask`` and ``tell`` may be called thousands of times.
"""

import click

from .. import __version__
from .asking import ask, enqueue, pending
from .drawing import plot, summary
from .messages import Commands
from .running import run
from .serving import serve
from .setting_up import budget, change, init
from .showing import best, export, front, status
from .telling import cancel, fail, report, stop, tell

# In the order of use, in which ``--help`` lists them.
COMMANDS = [
    init,
    ask,
    enqueue,
    pending,
    tell,
    report,
    stop,
    fail,
    cancel,
    budget,
    change,
    run,
    serve,
    status,
    best,
    front,
    export,
    plot,
    summary,
]


@click.group(
    cls=Commands, commands=COMMANDS, context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100}
)
@click.version_option(__version__, prog_name="cro-asktell")
def main() -> None:
    """Optimize something that is evaluated elsewhere: in a lab, on a cluster, or by any program.

    STUDY is one JSON file. Data goes to standard output, and messages to standard error.
    """
