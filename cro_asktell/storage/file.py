"""Reading, locking and atomically replacing a JSON file."""

import contextlib
import errno
import hashlib
import json
import os
import shutil
import sys
import time
from pathlib import Path
from typing import TYPE_CHECKING, Any, NoReturn

from ..common.errors import CheckpointError
from ..common.messages import Message, Term

if TYPE_CHECKING:
    from filelock import BaseFileLock

FORMAT = "cro-asktell study"
# Parsed JSON can take thirty times its size in memory.
_MOST_UNMARKED_BYTES = 10 * 10**6
encode = json.JSONEncoder(allow_nan=False).encode
# For checksums, which must not depend on the order of keys.
encode_sorted = json.JSONEncoder(sort_keys=True).encode


class EncodedList(list[str]):
    """Stands for a list in a document that is only to be written: each item by ``encode``, and by ``encode_sorted``."""

    def __init__(self, texts: list[str], sorted_texts: list[str]) -> None:
        super().__init__(texts)
        self.sorted_texts = sorted_texts


def real_path(path: str | os.PathLike[str]) -> str:
    """Links are followed, so that every name of a study leads to one lock and one file."""
    return os.path.realpath(os.path.expanduser(path))


def require_file(path: str) -> None:
    if not os.path.exists(path):
        raise FileNotFoundError(errno.ENOENT, "there is no study at this path", path)
    _refuse_special(path)


def _refuse_special(path: str) -> None:
    """Reading a pipe or a device may never end, and saving would put a file in its place."""
    if os.path.isdir(path):
        raise IsADirectoryError(errno.EISDIR, "a study is a file, but this is a folder", path)
    if os.path.exists(path) and not os.path.isfile(path):
        raise CheckpointError(f"{path} is a device or a pipe; a study must be an ordinary file")


def locked(path: str) -> "BaseFileLock":
    """The operating system frees the lock when its holder dies. The holding thread may take it again."""
    from filelock import FileLock  # slow to import, and most runs never need it

    if not os.path.isdir(os.path.dirname(path)):
        raise FileNotFoundError(errno.ENOENT, "the folder for the study does not exist", os.path.dirname(path))
    _refuse_special(path)
    return FileLock(f"{path}.lock", is_singleton=True)


def _fingerprint(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()


def holds_anything(path: str) -> bool:
    """Replacing a file that is absent or empty can lose nothing."""
    _refuse_special(path)
    return os.path.exists(path) and os.path.getsize(path) > 0


def fingerprint_of(path: str) -> str | None:
    if not holds_anything(path):
        return None
    with open(path, "rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def refuse_if_changed(path: str, known: str | None) -> None:
    if not holds_anything(path) or (known is not None and fingerprint_of(path) == known):
        return
    cause = "was changed by someone else since this optimizer last saw it" if known else "already exists"
    hint = Term(
        "Save under another name, work on it through open_study() or Optimizer.load(), "
        "or pass overwrite=True to replace it",
        "Give the command again",
    )
    raise CheckpointError(Message(f"{path} {cause}, and saving would lose what it holds. ", hint))


def _reject_constant(name: str) -> NoReturn:
    raise ValueError(f"a bare {name} is not JSON")


def refuse_if_foreign(path: str) -> None:
    """Refuse a large file unless its start names our format, in UTF-8 or UTF-16. That saves reading it through."""
    if os.path.getsize(path) > _MOST_UNMARKED_BYTES:
        with open(path, "rb") as file:
            if FORMAT.encode() not in file.read(4096).replace(b"\0", b""):
                raise CheckpointError(f'{path} is not a cro-asktell study: it does not begin with "format": "{FORMAT}"')


def read(path: str) -> tuple[Any, str]:
    require_file(path)
    refuse_if_foreign(path)
    content = Path(path).read_bytes()
    try:
        return json.loads(content, parse_constant=_reject_constant), _fingerprint(content)
    except (ValueError, RecursionError) as error:
        if not content.strip():
            cause = "is empty, so it is not a study"
        elif not content.lstrip(b"\xef\xbb\xbf \r\n").startswith(b"{"):
            cause = "is not a cro-asktell study: it does not hold JSON"
        elif getattr(error, "msg", None) == "Extra data" and FORMAT.encode() not in content:
            cause = (
                "is not a cro-asktell study: it holds JSON Lines. If it is the checkpoint of a CROSearchCV, "
                "make a study of the fitted search with cro_sklearn.to_optimizer(search).save(...)"
            )
        else:
            cause = f"is truncated or damaged: it is not valid JSON ({error}). Restore it from a copy"
        raise CheckpointError(f"{path} {cause}") from None


def _layout(document: dict[str, Any]) -> str:
    """One line for each trial, so that the file can be read, searched and compared."""

    def section(value: Any) -> str:
        if isinstance(value, list) and value:
            return "[\n  " + ",\n  ".join(value if isinstance(value, EncodedList) else map(encode, value)) + "\n]"
        return encode(value)

    return "{\n" + ",\n".join(f'"{key}": {section(value)}' for key, value in document.items()) + "\n}\n"


def _replace(temporary: str, path: str) -> None:
    """Windows refuses to replace a file while a reader or a virus scanner has it open."""
    for pause in (0.01, 0.1, 0.5, 1.0):
        with contextlib.suppress(PermissionError):
            return os.replace(temporary, path)
        time.sleep(pause)
    return os.replace(temporary, path)


def _sync(descriptor: int) -> None:
    """Waits until a file is on the disk. On macOS ``fsync`` leaves it in the drive's cache, which a power cut loses."""
    if sys.platform == "darwin":
        import fcntl

        try:
            fcntl.fcntl(descriptor, fcntl.F_FULLFSYNC)
            return
        except OSError as error:
            if error.errno in (errno.EIO, errno.ENOSPC, errno.EDQUOT):  # a second try could hide that the write failed
                raise
    os.fsync(descriptor)  # on macOS too, where a file system such as a network share refuses the full sync


def write(path: str, document: dict[str, Any]) -> str:
    """The caller holds the lock, so one temporary name is enough, and a killed writer's file is reused."""
    content = _layout(document).encode()
    replace_content(path, content, f"{path}.partial", "the study")
    return _fingerprint(content)


def replace_content(path: str, content: bytes, temporary: str, what: str) -> None:
    """Writes a file so that a crash leaves the old one or the new. ``what`` names it in an error."""
    try:
        with contextlib.suppress(FileNotFoundError):
            os.unlink(temporary)
        with open(temporary, "xb") as file:
            with contextlib.suppress(OSError):
                shutil.copymode(path, temporary)
            file.write(content)
            file.flush()
            _sync(file.fileno())
        _replace(temporary, path)
    except BaseException as error:
        with contextlib.suppress(OSError):
            os.unlink(temporary)
        if isinstance(error, OSError) and error.strerror:
            raise OSError(error.errno, f"{error.strerror}, so {what} was left as it was", path) from error
        raise
    # The rename survives a power cut only once the folder is synced. Windows and some mounts cannot do that.
    with contextlib.suppress(OSError):
        folder = os.open(os.path.dirname(path), os.O_RDONLY)
        try:
            _sync(folder)
        finally:
            os.close(folder)
