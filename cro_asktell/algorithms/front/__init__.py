"""The default for several objectives, or for a target. See docs/objectives.md."""

from .reactor import FrontReactor

__all__ = ["FrontReactor"]
