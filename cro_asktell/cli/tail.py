"""What a program prints: each line as it comes, and the last, kept in memory where no full disk can cut it short."""

import os
import re
import secrets
import threading
import time
from collections.abc import Callable

# A result is looked for in this much of the output's end.
TAIL_BYTES = 1_000_000
# A longer line is not passed on as it is.
_LONGEST_LINE = 65536
_COLOUR = re.compile(r"\x1b\[[0-9;?]*[A-Za-z]")


class Tail:
    """Give ``inlet`` to the program, and ``close`` this when the program has ended."""

    def __init__(self, listener: Callable[[str], None] | None = None) -> None:
        self._listener, self._open_line = listener, b""
        outlet, self.inlet = os.pipe()
        # The pipe stays open for as long as any child of the program lives, so the end of its output is marked.
        self._end_mark = secrets.token_hex(16).encode()
        self._kept, self._cut, self._ended = bytearray(), False, threading.Event()
        threading.Thread(target=self._read, args=(outlet,), daemon=True).start()

    def _read(self, outlet: int) -> None:
        with open(outlet, "rb", buffering=0) as pipe:
            while chunk := pipe.read(65536):
                if not self._ended.is_set():  # what comes later is only drained, so that no child blocks
                    self._keep(chunk)

    def _keep(self, chunk: bytes) -> None:
        kept, start = self._kept, max(0, len(self._kept) - len(self._end_mark))
        kept += chunk
        if (end := kept.find(self._end_mark, start)) >= 0:
            del kept[end:]
        if len(kept) > TAIL_BYTES:
            del kept[:-TAIL_BYTES]
            self._cut = True
        if self._listener is not None:
            self._pass_on(chunk, self._listener)
        if end >= 0:
            self._ended.set()

    def _pass_on(self, chunk: bytes, listener: Callable[[str], None]) -> None:
        text, ended, _ = (self._open_line + chunk).partition(self._end_mark)
        *lines, rest = (text + b"\n" * bool(ended)).replace(b"\r", b"\n").split(b"\n")
        self._open_line = rest if len(rest) <= _LONGEST_LINE else b"..." + rest[-len(self._end_mark) :]
        for line in lines:
            listener(_COLOUR.sub("", line.decode("utf-8-sig", "replace")).strip())

    def close(self) -> None:
        while True:
            try:
                os.write(self.inlet, self._end_mark)
                break
            except BlockingIOError:  # some runtimes make their output non-blocking, and the pipe is full
                time.sleep(0.01)
        os.close(self.inlet)
        self._ended.wait()

    @property
    def last_line(self) -> str:
        """One that has lost its start begins with an ellipsis, so that it is never taken for a number."""
        text = ("..." if self._cut else "") + self._kept.decode("utf-8-sig", "replace")
        lines = _COLOUR.sub("", text).strip().splitlines()
        return lines[-1].strip() if lines else ""
