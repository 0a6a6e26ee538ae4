"""All about the study file: its format, its lock, who owns a pending trial, and the merge of two writers."""

from .file import fingerprint_of, locked, real_path, require_file
from .hold import Hold
from .working_copy import WorkingCopy

__all__ = ["Hold", "WorkingCopy", "fingerprint_of", "locked", "real_path", "require_file"]
