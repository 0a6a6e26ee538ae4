"""Which loops are alive on a study.

A loop marks its trials with a token and holds a lock named after it. The system frees that lock when the process
dies, however it dies. Callers hold the study's own lock, so that no file is removed while its loop is still taking it.
"""

import contextlib
import glob
import os
import secrets

_TOKEN_BYTES = 6


class Presence:
    def __init__(self, path: str, token: str | None = None) -> None:
        from filelock import FileLock

        self.token = token or secrets.token_hex(_TOKEN_BYTES)
        self._lock = FileLock(f"{path}.{self.token}.lock", timeout=0, thread_local=False)

    def take(self) -> None:
        self._lock.acquire()

    def give_up(self) -> None:
        self._lock.release()
        with contextlib.suppress(OSError):
            os.unlink(self._lock.lock_file)


def living_tokens(path: str) -> set[str]:
    """It also clears away the files that dead loops left."""
    living = set()
    for name in glob.glob(f"{glob.escape(path)}.{'[0-9a-f]' * 2 * _TOKEN_BYTES}.lock"):
        other = Presence(path, name.split(".")[-2])
        try:
            other.take()
        except (TimeoutError, PermissionError):  # a file that we may not open could be anyone's live run
            living.add(other.token)
        else:
            other.give_up()
    return living
