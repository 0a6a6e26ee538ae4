"""The report: one HTML page that needs no other file and no network.

``page`` gathers what the analyses say, with ``pictures`` and ``tables``. The sentences are in the templates, which
escape all that they are given.
"""

import copy
import errno
import os
import secrets
from importlib import import_module
from typing import Any

from ... import storage
from ...common import checks
from ...study.optimizer import PathLike
from ...study.view import optimizer_of


def write_report(study: Any, path: PathLike) -> None:
    """Write one HTML page with the study's answer, its pictures and its trials. It needs the ``plot`` extra.

    The study may be empty or still running, and is not changed. An older page at ``path`` is replaced only once the
    new one is whole.

    Args:
        study: An ``Optimizer`` or a ``Result``.
        path: A file name that ends in ``.html``.
    """
    optimizer, target = optimizer_of(study), _checked_target(path)
    for needed in ("jinja2", "matplotlib"):
        try:
            import_module(needed)
        except ModuleNotFoundError as error:
            raise ModuleNotFoundError(f'a report needs {needed}: pip install "cro-asktell[plot]"') from error
    from .page import page_of

    # A copy, so that every section shows the same moment, and no thread that tells results has to wait.
    content = page_of(copy.copy(optimizer)).encode(errors="replace")
    storage.replace_content(target, content, f"{target}.{secrets.token_hex(4)}.partial", "the report")


def _checked_target(path: Any) -> str:
    if not isinstance(path, str | os.PathLike):
        raise TypeError(f"path must be the name of a file, such as 'report.html', got {checks.describe(path)}")
    name, target = os.fspath(path), storage.real_path(path)
    if os.path.isfile(target):
        with open(target, "rb") as file:
            # Byte-order marks, and the zeros of UTF-16.
            if file.read(4096).lstrip(b"\xef\xbb\xbf\xff\xfe\0 \t\r\n").startswith(b"{"):
                raise ValueError(
                    f"{name} holds a study or other JSON, which would be lost; give the report another name"
                )
    elif os.path.exists(target):
        raise ValueError(f"{name} is not an ordinary file; give the report a name such as report.html")
    if not name.lower().endswith((".html", ".htm")):
        raise ValueError(f"{name} must end in .html; for a PDF, print that page from a browser")
    if not os.path.isdir(folder := os.path.dirname(target)):
        raise FileNotFoundError(errno.ENOENT, "the folder for the report does not exist", folder)
    return target
