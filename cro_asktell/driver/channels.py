"""How the loop and a running evaluation talk, for early stopping.

The evaluation sends its learning curve, and the loop sends ever newer advice on when to stop. Within one process, they
share a ``Channel``. A relay extends that channel to a local worker process or to a Dask worker.
"""

import contextlib
import pickle
import secrets
import threading
import weakref
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

from ..record.curve import Curve
from .evaluation import Advice

# In a local worker process: its end of the pipe.
_to_parent: Any = None
# On a Dask worker: the evaluations that have reported, by token.
_running: "weakref.WeakValueDictionary[str, _DaskAdvice]" = weakref.WeakValueDictionary()


class Channel:
    """The latest curve of one running evaluation, and the loop's latest advice for it.

    The evaluation calls the channel as if it were the advice, from any thread. Each side only replaces an attribute, so
    neither waits. A pickled copy is cut off from the loop, and keeps the advice that it left with.
    """

    def __init__(
        self, advice: Advice | None, earlier: Mapping[int, float], on_report: Callable[[], None] | None = None
    ) -> None:
        """``earlier`` holds the reports of earlier attempts at this trial.

        ``on_report`` is called after each step. It gives a turn to a loop whose own thread is busy evaluating.
        """
        self.advice, self._earlier, self._on_report = advice, dict(earlier), on_report
        self.curve: Curve | None = None
        self._taken: Curve | None = None
        # The curve after those earlier reports, if there are any. It grows with it, so no report copies them again.
        self._joined: Curve | None = None
        self._abandoned = False

    def __call__(self, curve: Curve) -> bool:
        before, self.curve = self.curve, curve
        if self._joined is not None and before is not None and curve.last_step > before.last_step:
            self._joined = self._joined.with_report(curve.last_step, curve.last_value)
        else:
            self._joined = curve.after(self._earlier) if self._earlier else None
        if self._on_report is not None:
            self._on_report()
        advice = self.advice
        return self._abandoned or (advice is not None and advice(self._joined or curve))

    def receive(self, step: int, value: float) -> None:
        """Takes a report from another process. Step 1 begins a new curve: Dask starts a lost worker's task again."""
        self.curve = Curve({step: value}) if step == 1 or self.curve is None else self.curve.with_report(step, value)

    @property
    def has_new_curve(self) -> bool:
        return self.curve is not self._taken

    def take_new_curve(self) -> Curve | None:
        before, self._taken = self._taken, self.curve
        return None if self._taken is before else self._taken

    def abandon(self) -> None:
        """Tells the evaluation to stop at its next step, since nobody waits for its result any more."""
        self._abandoned = True


def connect_to_parent(far_end: Any) -> None:
    """Gives a new worker process its end of a ``PipeRelay``."""
    global _to_parent
    _to_parent = far_end


@dataclass
class _PipeAdvice:
    """The worker's side of a ``PipeRelay``: it sends each report, and receives newer advice if there is any.

    The advice is applied in the worker, so that many workers' advice is not worked out on one core.
    """

    advice: Advice | None

    def __call__(self, curve: Curve) -> bool:
        _to_parent.send((curve.last_step, curve.last_value))
        if newer := _to_parent.recv_bytes():
            self.advice = pickle.loads(newer)
        return self.advice is not None and self.advice(curve)


class PipeRelay:
    """Extends channels through a pipe to one local worker process, for one job after another.

    A thread answers the worker, since the loop may be busy or waiting for a lock.
    """

    def __init__(self) -> None:
        from multiprocessing import Pipe

        near_end, self.far_end = Pipe()
        self._channel = Channel(None, {})
        self._sent: Advice | None = None
        threading.Thread(target=self._serve, args=(near_end,), daemon=True).start()

    def extend(self, channel: Channel) -> Advice:
        """The advice to send to the worker in place of ``channel``."""
        self._channel, self._sent = channel, channel.advice
        return _PipeAdvice(channel.advice)

    def _serve(self, near_end: Any) -> None:
        with near_end, contextlib.suppress(EOFError, OSError):
            while True:
                self._channel.receive(*near_end.recv())
                sent, self._sent = self._sent, self._channel.advice
                near_end.send_bytes(b"" if self._sent is sent else _pickled(self._sent))

    def close(self) -> None:
        """The thread ends once the worker is gone too."""
        self.far_end.close()


def _pickled(advice: Advice | None) -> bytes:
    """Pickles newer advice as loky pickled the job that took the first advice along."""
    from joblib.externals.loky.backend.reduction import dumps

    return bytes(dumps(advice))


@dataclass
class _DaskAdvice:
    """The worker's side of a ``DaskRelay``: it logs each report as an event, and applies the advice that it has."""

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
            worker.log_event(self.topic, (self.token, worker.address, step, curve.last_value))
        advice = self.advice
        return advice is not None and advice(curve)


def _deliver(token: str, advice: Advice | None) -> None:
    """Runs on a Dask worker, and replaces the advice of one of its evaluations."""
    if (remote := _running.get(token)) is not None:
        remote.advice = advice


@dataclass
class _DaskJob:
    """What a ``DaskRelay`` keeps of one evaluation: its channel, the advice last sent, and the thread that sent it."""

    channel: Channel
    sent: Advice | None
    delivery: threading.Thread | None = None


class DaskRelay:
    """Extends channels to the workers of a Dask cluster. Neither side waits for the other.

    A report comes as one of the cluster's events, and is answered with newer advice if there is any.
    """

    def __init__(self, client: Any) -> None:
        self._client, self._topic = client, f"cro-asktell-{secrets.token_hex(8)}"
        self._jobs: dict[str, _DaskJob] = {}
        client.subscribe_topic(self._topic, self._hear)

    def extend(self, channel: Channel) -> _DaskAdvice:
        """The advice to send to the worker in place of ``channel``."""
        self._jobs[token := secrets.token_hex(8)] = _DaskJob(channel, channel.advice)
        return _DaskAdvice(self._topic, token, channel.advice)

    def forget(self, remote: _DaskAdvice) -> None:
        self._jobs.pop(remote.token, None)

    def _hear(self, event: tuple[float, Any]) -> None:
        token, address, step, value = event[1]
        if (job := self._jobs.get(token)) is None:
            return
        channel = job.channel
        channel.receive(step, value)
        if job.sent is not channel.advice and not (job.delivery and job.delivery.is_alive()):
            job.sent = channel.advice
            # This is the client's event loop, which must not wait for a worker.
            job.delivery = threading.Thread(target=self._send, args=(address, token, job.sent), daemon=True)
            job.delivery.start()

    def _send(self, address: str, token: str, advice: Advice | None) -> None:
        with contextlib.suppress(Exception):  # the worker may be gone; if not, the older advice serves
            self._client.run(_deliver, token, advice, workers=[address])

    def close(self) -> None:
        with contextlib.suppress(Exception):  # the client may have closed first
            self._client.unsubscribe_topic(self._topic)
