"""An input file with placeholders, of which each trial gets a filled-in copy."""

import os
import stat
import tempfile
import threading
from collections.abc import Iterator
from typing import Any

from ..common.messages import prefixed
from .formats import width_of
from .logs import encoding_of
from .placeholders import Placeholders, Slot

MOST_PLACEHOLDERS = 100_000
_CHUNK = 1_000_000


class InputDeck:
    """The file is read once, so that editing it does not change a run half way. A large one is kept on disk.

    Bytes that are no UTF-8 pass through as they are, and so do line ends and a byte order mark.
    """

    def __init__(self, path: str, placeholders: Placeholders) -> None:
        if not stat.S_ISREG(mode := os.stat(path).st_mode):
            raise ValueError(f"the template {path} is not a file")
        self._path, self._is_executable, self._encoding = path, bool(mode & stat.S_IXUSR), encoding_of(path)
        self._errors = "surrogateescape" if self._encoding == "utf-8" else "surrogatepass"
        # The bytes between the placeholders, and for each placeholder how many of them come before it.
        self._fixed = tempfile.SpooledTemporaryFile(_CHUNK)  # noqa: SIM115  # until close
        self._offsets: list[int] = []
        self.slots: list[Slot] = []
        self._lock = threading.Lock()
        try:
            with prefixed(f"{path}: "):
                self._read(placeholders)
        except BaseException:
            self.close()
            raise

    def _pieces(self) -> Iterator[str]:
        with open(self._path, encoding=self._encoding, errors=self._errors, newline="") as file:
            while piece := file.read(_CHUNK):
                yield piece

    def _read(self, placeholders: Placeholders) -> None:
        for part in placeholders.split(self._pieces, is_file=True):
            if isinstance(part, str):
                self._fixed.write(part.encode(self._encoding, self._errors))
            elif len(self.slots) == MOST_PLACEHOLDERS:
                raise ValueError(f"it has more than the limit of {MOST_PLACEHOLDERS:,} placeholders")
            else:
                self._offsets.append(self._fixed.tell())
                self.slots.append(part)
        self._offsets.append(self._fixed.tell())

    def write(self, path: str, values: dict[str, Any]) -> None:
        """Makes a new file. An absent parameter leaves its field blank, so that the columns after it stay in place."""
        texts = [slot.text(values).ljust(width_of(slot.format)) for slot in self.slots]
        mode = 0o777 if self._is_executable else 0o666
        with self._lock, open(path, "xb", opener=lambda name, flags: os.open(name, flags, mode)) as file:
            self._fixed.seek(0)
            for offset, text in zip(self._offsets, [*texts, ""], strict=True):
                while chunk := self._fixed.read(min(_CHUNK, offset - self._fixed.tell())):
                    file.write(chunk)
                file.write(text.encode(self._encoding, self._errors))

    def close(self) -> None:
        self._fixed.close()
