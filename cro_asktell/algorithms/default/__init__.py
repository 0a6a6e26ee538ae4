"""The default algorithm: CRO whose products are screened on Gaussian processes, as in Bayesian optimization.

``reactor.py`` runs it for one objective. It starts from an initial design (``base.py``), and then shares the
evaluations (``schedule.py``) between a global search (``global_search.py``) and a local one (``local_search.py``),
which is a trust-region search and, given the time, a surrogate-assisted CMA-ES. ``multi_objective.py`` runs it for
several objectives or a target. ``near_repeats.py`` keeps both from spending trials on digits, and ``branches.py`` from
settling on one model too soon. The models and the acquisition function are in ``surrogates/``. See docs/method.md.
"""

from dataclasses import dataclass

from ..options import Algorithm
from .multi_objective import ParetoReactor
from .problem import MOST_MODELLED_AXES
from .reactor import CatalyticReactor

__all__ = ["MOST_MODELLED_AXES", "Catalytic", "CatalyticReactor", "ParetoReactor"]


@dataclass(frozen=True, kw_only=True)
class Catalytic(Algorithm):
    """The default. ``catalyst=False`` does without the surrogate models, for objectives that cost less than they do."""

    catalyst: bool = True
