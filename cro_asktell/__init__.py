"""Chemical Reaction Optimization with ``ask()`` and ``tell()``.

The names below and ``cro_asktell.plot`` are the public interface. Every other module is private.
"""

from . import moved as _moved  # noqa: F401
from . import plot as plot
from .algorithms import ACRO, HPCRO, MCRO, OCRO, RCCRO, AdaptiveCollision, Catalytic
from .analysis.importances import importances
from .common.errors import CheckpointError, SpaceExhausted
from .driver import Result, maximize, minimize, optimize
from .plot._report import write_report
from .record import Objective, Trial
from .sheets.api import tell_table, to_frame
from .space import Choice, Float, Int, Levels, Normal
from .study import open_study
from .study.optimizer import Optimizer

__version__ = "0.3.0"

__all__ = [
    "ACRO",
    "HPCRO",
    "MCRO",
    "OCRO",
    "RCCRO",
    "AdaptiveCollision",
    "Catalytic",
    "CheckpointError",
    "Choice",
    "Float",
    "Int",
    "Levels",
    "Normal",
    "Objective",
    "Optimizer",
    "Result",
    "SpaceExhausted",
    "Trial",
    "importances",
    "maximize",
    "minimize",
    "open_study",
    "optimize",
    "tell_table",
    "to_frame",
    "write_report",
]
