"""The default: CRO that tries many products on a cheap model and evaluates the most promising. See docs/method.md."""

from dataclasses import dataclass

from ..options import Algorithm
from .reactor import CatalyticReactor

__all__ = ["Catalytic", "CatalyticReactor"]


@dataclass(frozen=True, kw_only=True)
class Catalytic(Algorithm):
    """The default. ``catalyst=False`` does without the models, for objectives that cost less than they do."""

    catalyst: bool = True
