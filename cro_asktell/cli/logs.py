"""Following a program's output and its result file in bounded memory, and quoting them when it fails."""

import codecs
import contextlib
import os
import re
import secrets
import threading
import time
from collections.abc import Callable, Sequence
from typing import TypeAlias

from ..sheets.messages import shortened
from .program_output import is_interim

# A last line is looked for in this much of a log's end.
TAIL_BYTES = 1_000_000
# A longer line is not passed on as it is.
LONGEST_LINE = 65536
# A failure's reason quotes this many lines of each log.
QUOTED_LINES = 4
_CHUNK = 65536
_COLOUR = re.compile(r"\x1b\[[0-9;?]*[A-Za-z]")
# A stack's frames come after the message that says what went wrong, and would crowd it out.
_FRAME = re.compile(r'#\d+\s+0x|at \S+[:(]\S*$|File ".*", line \d|Error termination\. Backtrace|Backtrace for this')
_ALARM = re.compile(r"\b(error|fatal)\b", re.IGNORECASE)

Listener: TypeAlias = Callable[[str], None]


def encoding_of(path: str) -> str:
    """UTF-16 if the file starts with its mark. Any other encoding is read as UTF-8, with which it shares ASCII."""
    with open(path, "rb") as file:
        return {codecs.BOM_UTF16_LE: "utf-16-le", codecs.BOM_UTF16_BE: "utf-16-be"}.get(file.read(2), "utf-8")


def _text(data: bytes | bytearray) -> str:
    return _COLOUR.sub("", data.decode("utf-8", "replace").removeprefix("\ufeff"))


class Log:
    """Takes a text in pieces, passes each line to the ``listeners``, and keeps the end. ``path`` has all of it."""

    def __init__(self, *listeners: Listener, path: str | None = None) -> None:
        self._listeners, self.path = listeners, path
        self._kept, self._cut, self._open_line = bytearray(), False, b""

    def feed(self, chunk: bytes) -> None:
        splits_line_end = self._kept.endswith(b"\r") and chunk.startswith(b"\n")
        self._kept += chunk
        if len(self._kept) > TAIL_BYTES:
            del self._kept[:-TAIL_BYTES]
            self._cut = True
        if self._listeners:
            text = (self._open_line + chunk[splits_line_end:]).replace(b"\r\n", b"\n").replace(b"\r", b"\n")
            lines, ended, rest = text.rpartition(b"\n")
            self._open_line = rest if len(rest) <= LONGEST_LINE else b"..."
            if ended:
                self._pass_on(lines)

    def _pass_on(self, lines: bytes) -> None:
        for line in _text(lines).split("\n"):
            for listener in self._listeners:
                listener(line)

    def end(self) -> None:
        if self._open_line:
            self._pass_on(self._open_line)

    @property
    def _end_text(self) -> str:
        """If its start was lost it begins with an ellipsis, so that it is no number."""
        return ("..." * self._cut + _text(self._kept)).strip()

    @property
    def last_line(self) -> str:
        lines = self._end_text.splitlines()
        return lines[-1].strip() if lines else ""

    @property
    def whole_json(self) -> str | None:
        """The whole text, if it is laid out as one JSON value over several lines."""
        is_spread = (text := self._end_text).startswith(("{", "[")) and not self.last_line.startswith(("{", "["))
        return text if is_spread and text.endswith(("}", "]")) else None

    def last_words(self) -> tuple[str, bool]:
        """The last lines that say something, as one line; and whether any were left out.

        The last line that speaks of an error is among them, since many solvers go on to print their timings.
        """
        every = [line for line in map(str.strip, self._end_text.splitlines()) if any(map(str.isalnum, line))]
        lines = [line for line in every if not is_interim(line)]
        telling = [line for line in lines if not _FRAME.match(line)] or lines
        earlier, quoted = telling[:-QUOTED_LINES], telling[-QUOTED_LINES:]
        if alarm := next((line for line in reversed(earlier) if _ALARM.search(line)), None):
            quoted = [alarm, *["..."] * (alarm != earlier[-1]), *quoted]
        is_whole = not self._cut and [*map(shortened, quoted)] == lines
        printable = ("".join(each if each.isprintable() else " " for each in shortened(line)) for line in quoted)
        return " | ".join(" ".join(line.split()) for line in printable), not is_whole


def read_log(path: str, *listeners: Listener) -> Log:
    log = Log(*listeners, path=path)
    with open(path, encoding=encoding_of(path), errors="replace", newline="") as file:
        while text := file.read(_CHUNK):
            log.feed(text.encode())
    log.end()
    return log


class Tail(Log):
    """Captures one output stream of a program, and writes it to the new file ``copy`` if that is given.

    The end is kept in memory, where no full disk can cut it short. Give ``inlet`` to the program as its stream, and
    call ``close`` when the program has ended.
    """

    def __init__(self, *listeners: Listener, copy: str | None = None) -> None:
        super().__init__(*listeners, path=copy)
        self._copy = None if copy is None else open(copy, "xb")  # noqa: SIM115  # until close
        self.copy_error: str | None = None
        outlet, self.inlet = os.pipe()
        # The pipe stays open for as long as any child of the program lives, so the end of its output is marked.
        self._end_mark = b"\0" + secrets.token_hex(16).encode()
        self._ended = threading.Event()
        threading.Thread(target=self._read, args=(outlet,), daemon=True).start()

    def _read(self, outlet: int) -> None:
        held = b""
        with open(outlet, "rb", buffering=0) as pipe:
            while chunk := pipe.read(_CHUNK):
                if self._ended.is_set():  # what comes later is only drained, so that no child blocks
                    continue
                text, ended, _ = (held + chunk).partition(self._end_mark)
                start = -1 if ended else text.rfind(b"\0", -len(self._end_mark))
                held = text[start:] if start >= 0 and self._end_mark.startswith(text[start:]) else b""
                self._write(text := text.removesuffix(held))
                self.feed(text)
                if ended:
                    self.end()
                    self._ended.set()

    def _write(self, text: bytes) -> None:
        if self._copy is not None and self.copy_error is None:
            try:
                self._copy.write(text)
                self._copy.flush()
            except OSError as error:
                self.copy_error = error.strerror

    def close(self) -> None:
        while True:
            try:
                os.write(self.inlet, self._end_mark)
                break
            except BlockingIOError:  # some runtimes make their output non-blocking, and the pipe is full
                time.sleep(0.01)
        os.close(self.inlet)
        self._ended.wait()
        if self._copy is not None:
            with contextlib.suppress(OSError):  # the failed write, once more
                self._copy.close()


def with_last_words(reason: str, logs: Sequence[Log]) -> str:
    """A failure's reason with the ends of the logs, and where the rest is. Standard error comes first."""
    said = [(log, *log.last_words()) for log in logs]
    quotes: list[str] = []
    for place, (log, words, _) in enumerate(said):
        if words and words not in quotes and repr(words) not in reason:
            source = "standard output" if place == 1 else log.path
            reason += f"; {source} ends: {words}" if quotes or place > 1 else f": {words}"
            quotes.append(words)
    if paths := list(dict.fromkeys(log.path for log, words, more in said if log.path and (words or more))):
        return f"{reason} (see {' and '.join(paths)})"
    return f"{reason} (--workdir would keep all the output)" if any(more for *_, more in said) else reason
