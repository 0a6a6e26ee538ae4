"""The loop that asks, evaluates and tells, for those who would rather not write it."""

from .api import Result, maximize, minimize, optimize

__all__ = ["Result", "maximize", "minimize", "optimize"]
