"""Extends a line to a local worker process."""

import contextlib
import pickle
import threading
from dataclasses import dataclass
from typing import Any

from ..record.curve import Curve
from .evaluation import Advice
from .line import Line

# In a worker: its end of the pipe.
_to_parent: Any = None


def connect(far_end: Any) -> None:
    global _to_parent
    _to_parent = far_end


@dataclass
class _Remote:
    """It runs in the worker, so that many workers' advice is not worked out on one core."""

    advice: Advice | None

    def __call__(self, curve: Curve) -> bool:
        _to_parent.send(curve)
        if newer := _to_parent.recv_bytes():
            self.advice = pickle.loads(newer)
        return self.advice is not None and self.advice(curve)


class PipeRelay:
    """For one worker, job after job. A thread answers it, since the loop may be busy or waiting for a lock."""

    def __init__(self) -> None:
        from multiprocessing import Pipe

        near_end, self.far_end = Pipe()
        self._line = Line(None, {})
        self._sent: Advice | None = None
        threading.Thread(target=self._serve, args=(near_end,), daemon=True).start()

    def extend(self, line: Line) -> Advice:
        self._line, self._sent = line, line.advice
        return _Remote(line.advice)

    def _serve(self, near_end: Any) -> None:
        with near_end, contextlib.suppress(EOFError, OSError):
            while True:
                curve = near_end.recv()
                self._line.curve, sent, self._sent = curve, self._sent, self._line.advice
                near_end.send_bytes(b"" if self._sent is sent else _pickled(self._sent))

    def close(self) -> None:
        """The thread ends once the worker is gone too."""
        self.far_end.close()


def _pickled(advice: Advice | None) -> bytes:
    """In the same way as the job that took the first advice along."""
    from joblib.externals.loky.backend.reduction import dumps

    return bytes(dumps(advice))
