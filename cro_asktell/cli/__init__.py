"""The ``cro-asktell`` command. docs/command-line.md is its manual.

``commands`` lists the commands, which are in a file for each job. They read their arguments with ``options``, and
answer with ``output`` (data) and ``messages`` (remarks and errors). ``run`` starts the user's program through
``program``: ``placeholders`` and ``formats`` fill in its command (``template``) and its ``trial_files``, and its result
is read from its ``logs`` by ``program_output`` or ``result_patterns``.
"""

import sys

from .commands import main
from .windows_arguments import expand_only_file_names

if sys.platform == "win32":
    expand_only_file_names(main)

__all__ = ["main"]
