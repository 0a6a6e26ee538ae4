"""The last line that a program prints. It is kept in memory, where no full disk can cut it short."""

import os
import re
import secrets
import threading
import time

# A result is looked for in this much of the output's end.
TAIL_BYTES = 1_000_000
_COLOUR = re.compile(r"\x1b\[[0-9;?]*[A-Za-z]")


class Tail:
    """Give ``inlet`` to the program, and ``close`` this when the program has ended."""

    def __init__(self) -> None:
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
        if end >= 0:
            self._ended.set()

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
