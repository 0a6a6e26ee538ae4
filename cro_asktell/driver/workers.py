"""Where evaluations run: in this thread, in local processes, or on the caller's executor."""

import math
import os
import pickle
import signal
import sys
import threading
import time
from concurrent.futures import BrokenExecutor, Executor, Future, ThreadPoolExecutor
from functools import partial
from typing import Any

from ..space import Params
from .evaluation import Answer, Evaluate

_THREAD_VARIABLES = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS")
_BROKEN_ADVICE = (
    "A worker died, and this executor cannot replace it. With checkpoint= the same call resumes "
    "the run; workers=N without an executor survives dead workers."
)


def core_count() -> int:
    """Within this process's affinity and its container's quota."""
    from joblib import cpu_count

    return int(cpu_count())


class _Finished(Future[Answer]):
    """A future that nobody waits for. A real one's locks cost a third of a published algorithm's trial."""

    def __init__(self, answer: Any, error: Exception | None) -> None:
        self._answer, self._error = answer, error

    def done(self) -> bool:
        return True

    def cancelled(self) -> bool:
        return False

    def exception(self, timeout: float | None = None) -> Exception | None:
        return self._error

    def result(self, timeout: float | None = None) -> Any:
        return self._answer


class Workers:
    """Evaluates in the calling thread, one trial at a time."""

    def __init__(self, count: int = 1) -> None:
        self._count, self.in_this_thread = count, type(self) is Workers

    @property
    def count(self) -> int:
        return self._count

    def submit(self, evaluate: Evaluate, trial_id: int, params: Params) -> Future[Answer]:
        try:
            return _Finished(evaluate(trial_id, params), None)
        except Exception as error:
            return _Finished(None, error)

    def died(self, future: Future[Answer]) -> bool:
        """Whether a finished future holds no answer because its worker was lost."""
        return False

    def close(self) -> None:
        pass


class ExecutorWorkers(Workers):
    """The caller's executor, which is left running."""

    def __init__(self, executor: Executor, count: int) -> None:
        super().__init__(count)
        self._executor = executor
        self._futures: set[Future[Answer]] = set()

    def submit(self, evaluate: Evaluate, trial_id: int, params: Params) -> Future[Answer]:
        future = self._send(evaluate, trial_id, params)
        self._futures = {other for other in self._futures if not other.done()} | {future}
        return future

    def _send(self, evaluate: Evaluate, trial_id: int, params: Params) -> Future[Answer]:
        return self._executor.submit(evaluate, trial_id, params)

    def died(self, future: Future[Answer]) -> bool:
        if future.cancelled():
            return True
        error = future.exception()
        # All the jobs of a broken pool share one exception.
        if isinstance(error, BrokenExecutor) and _BROKEN_ADVICE not in getattr(error, "__notes__", ()):
            error.add_note(_BROKEN_ADVICE)
        return False

    def close(self) -> None:
        for future in self._futures:
            future.cancel()


class DaskWorkers(ExecutorWorkers):
    """Without a ``count`` it follows the cluster's size: workers from a batch queue come late, and go."""

    def __init__(self, executor: Any, count: int | None) -> None:
        super().__init__(executor, count or 1)
        self._client = executor._client  # noqa: SLF001  # Dask's executor has no public way to its client
        self._counted_at = -math.inf if count is None else math.inf

    @property
    def count(self) -> int:
        if time.monotonic() - self._counted_at > 1 and self._client.status == "running":
            self._count, self._counted_at = max(1, sum(self._client.nthreads().values())), time.monotonic()
        return self._count

    def _send(self, evaluate: Evaluate, trial_id: int, params: Params) -> Future[Answer]:
        # Dask would answer an equal call from memory, even with a dead worker's error, and would take apart params.
        send: Any = self._executor.submit
        future: Future[Answer] = send(partial(evaluate, trial_id, params), pure=False)
        return future

    def died(self, future: Future[Answer]) -> bool:
        return future.cancelled() or isinstance(future.exception(), sys.modules["distributed"].KilledWorker)


def on_executor(executor: Any, count: int | None) -> ExecutorWorkers:
    if distributed := sys.modules.get("distributed"):
        if isinstance(executor, distributed.Client):
            executor = executor.get_executor()
        if isinstance(getattr(executor, "_client", None), distributed.Client):
            return DaskWorkers(executor, count)
    # Executor has no public way to say how many jobs it runs at once.
    return ExecutorWorkers(executor, count or getattr(executor, "_max_workers", None) or core_count())


class ProcessWorkers(Workers):
    """One pool for each process: a pool that loses a process fails all its jobs, the innocent ones too."""

    def __init__(self, count: int) -> None:
        super().__init__(count)
        # Each pool, under its latest job.
        self._pools: dict[Future[Answer], Any] = {}

    def _new_pool(self) -> Any:
        from joblib.externals.loky import ProcessPoolExecutor

        # Otherwise each process's numerical libraries would start a thread for every core.
        threads = os.environ.get(_THREAD_VARIABLES[0], str(max(1, core_count() // self.count)))
        limits = {name: os.environ.get(name, threads) for name in _THREAD_VARIABLES}
        return ProcessPoolExecutor(max_workers=1, env=limits, initializer=_serve, initargs=(os.getpid(),))

    def submit(self, evaluate: Evaluate, trial_id: int, params: Params) -> Future[Answer]:
        idle = next((future for future in self._pools if future.done()), None)
        pool = self._new_pool() if idle is None else self._pools.pop(idle)
        try:
            future: Future[Answer] = pool.submit(_evaluate_for_parent, evaluate, trial_id, params)
        except BrokenExecutor:
            pool.shutdown(wait=False)
            pool = self._new_pool()
            future = pool.submit(_evaluate_for_parent, evaluate, trial_id, params)
        self._pools[future] = pool
        return future

    def died(self, future: Future[Answer]) -> bool:
        from joblib.externals.loky.process_executor import TerminatedWorkerError

        return isinstance(future.exception(), TerminatedWorkerError)

    def close(self) -> None:
        # Side by side: a process that has loaded a large library takes seconds to exit.
        with ThreadPoolExecutor(self.count) as threads:
            for future, pool in self._pools.items():
                threads.submit(pool.shutdown, wait=True, kill_workers=not future.done())


def _evaluate_for_parent(evaluate: Evaluate, trial_id: int, params: Params) -> Answer:
    """An exception that cannot be unpickled would break the pool, and its message would be lost."""
    try:
        return evaluate(trial_id, params)
    except Exception as error:
        from joblib.externals.loky.backend.reduction import dumps

        try:
            pickle.loads(dumps(error))
        except Exception:
            raise RuntimeError(f"{type(error).__name__}: {error}") from error
        raise


def _serve(parent: int) -> None:
    """In a worker: leave Ctrl-C to the parent, and do not outlive it."""

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(1)
        os._exit(1)

    signal.signal(signal.SIGINT, lambda *_: None)
    if os.name == "posix":  # elsewhere an orphan keeps its parent's id
        threading.Thread(target=watch, daemon=True).start()
