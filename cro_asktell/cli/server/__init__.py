"""What is behind ``serve``. docs/serve.md has the protocol.

``session`` keeps the study and answers each line, which ``requests`` reads and ``calls`` carries out.
"""

from .requests import lines
from .session import Server

__all__ = ["Server", "lines"]
