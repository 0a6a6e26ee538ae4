"""Extends lines to the workers of a Dask cluster. Neither side waits for the other."""

import contextlib
import secrets
import threading
import weakref
from dataclasses import dataclass
from typing import Any

from ..record.curve import Curve
from .evaluation import Advice
from .line import Line

# On a worker: the evaluations that have reported, by token.
_running: "weakref.WeakValueDictionary[str, _Remote]" = weakref.WeakValueDictionary()


@dataclass
class _Remote:
    topic: str
    token: str
    advice: Advice | None

    def __call__(self, curve: Curve) -> bool:
        from distributed import get_worker

        with contextlib.suppress(ValueError):  # a worker's own process pool has no way back
            worker, step = get_worker(), curve.last_step
            # Dask cannot end a running task, even when its client has been killed.
            if getattr(worker.state.tasks.get(worker.get_current_task()), "state", None) == "cancelled":
                return True
            _running[self.token] = self
            worker.log_event(self.topic, (self.token, worker.address, step, curve.values[step]))
        advice = self.advice
        return advice is not None and advice(curve)


def _deliver(token: str, advice: Advice | None) -> None:
    if (remote := _running.get(token)) is not None:
        remote.advice = advice


@dataclass
class _Far:
    line: Line
    sent: Advice | None
    delivery: threading.Thread | None = None


class DaskRelay:
    """A report comes as one of the cluster's events, and is answered with newer advice if there is any."""

    def __init__(self, client: Any) -> None:
        self._client, self._topic = client, f"cro-asktell-{secrets.token_hex(8)}"
        self._jobs: dict[str, _Far] = {}
        client.subscribe_topic(self._topic, self._hear)

    def extend(self, line: Line) -> _Remote:
        self._jobs[token := secrets.token_hex(8)] = _Far(line, line.advice)
        return _Remote(self._topic, token, line.advice)

    def forget(self, remote: _Remote) -> None:
        self._jobs.pop(remote.token, None)

    def _hear(self, event: tuple[float, Any]) -> None:
        token, address, step, value = event[1]
        if (far := self._jobs.get(token)) is None:
            return
        line = far.line
        if step == 1 or line.curve is None:  # Dask starts a lost worker's task again
            line.curve = Curve({step: value})
        else:
            line.curve = line.curve.with_report(step, value)
        if far.sent is not line.advice and not (far.delivery and far.delivery.is_alive()):
            far.sent = line.advice
            # This is the client's event loop, which must not wait for a worker.
            far.delivery = threading.Thread(target=self._send, args=(address, token, far.sent), daemon=True)
            far.delivery.start()

    def _send(self, address: str, token: str, advice: Advice | None) -> None:
        with contextlib.suppress(Exception):  # the worker may be gone; if not, the older advice serves
            self._client.run(_deliver, token, advice, workers=[address])

    def close(self) -> None:
        with contextlib.suppress(Exception):  # the client may have closed first
            self._client.unsubscribe_topic(self._topic)
