"""Search spaces: the public dimensions, and the coordinates in which every algorithm works."""

from .dimensions import Choice, Dimension, Float, Int, Levels, Normal
from .geometry import Array, Geometry
from .space import Params, Space, SpaceLike

__all__ = [
    "Array",
    "Choice",
    "Dimension",
    "Float",
    "Geometry",
    "Int",
    "Levels",
    "Normal",
    "Params",
    "Space",
    "SpaceLike",
]
