"""Cheap models of the results so far, and how they rank candidates. Nothing here knows of molecules."""

from .archive import COMPLETE, FAILED, Archive
from .frame import Tuning
from .kernel import Columns
from .local import LocalModel
from .metric import Metric
from .process import Process, tune
from .recommendation import likely_best
from .threads import single_thread
from .values import Warp
from .wide import WideModel

__all__ = [
    "COMPLETE",
    "FAILED",
    "Archive",
    "Columns",
    "LocalModel",
    "Metric",
    "Process",
    "Tuning",
    "Warp",
    "WideModel",
    "likely_best",
    "single_thread",
    "tune",
]
