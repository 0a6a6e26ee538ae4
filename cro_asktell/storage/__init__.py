"""The study file. docs/checkpoints.md describes its format."""

from .document import from_document, to_document
from .file import fingerprint_of, locked, read, real_path, refuse_if_changed, require_file, write

__all__ = [
    "fingerprint_of",
    "from_document",
    "locked",
    "read",
    "real_path",
    "refuse_if_changed",
    "require_file",
    "to_document",
    "write",
]
