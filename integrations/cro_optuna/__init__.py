"""Chemical Reaction Optimization for Optuna. ``CROSampler`` and ``CROPruner`` are the only public names."""

try:
    import optuna  # noqa: F401
except ModuleNotFoundError as error:
    if error.name != "optuna":
        raise
    raise ModuleNotFoundError('cro_optuna needs Optuna: pip install "cro-asktell[optuna]"', name="optuna") from error

from ._pruner import CROPruner
from ._sampler import CROSampler

# Pickles name the classes by this path, which leaves the private modules free to move.
CROPruner.__module__ = CROSampler.__module__ = __name__

__all__ = ["CROPruner", "CROSampler"]
