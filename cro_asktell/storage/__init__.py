"""All about the study file: its format, its lock, who owns a pending trial, and the merge of two writers.

``document`` turns a study into JSON and back, with ``definition`` for its space and settings, ``trials`` and
``values`` for the record, and ``migrations`` for older formats. ``file`` writes that atomically. An optimizer holds a
``working_copy`` with its ``trial_lines``, and a running loop also a ``shared_file``, which takes in others' changes
through ``merge``.
"""

from .file import holds_anything, locked, real_path, refuse_if_foreign, replace_content, require_file
from .shared_file import LiveRun, SharedFile, live_runs
from .working_copy import WorkingCopy, read_results

__all__ = [
    "LiveRun",
    "SharedFile",
    "WorkingCopy",
    "holds_anything",
    "live_runs",
    "locked",
    "read_results",
    "real_path",
    "refuse_if_foreign",
    "replace_content",
    "require_file",
]
