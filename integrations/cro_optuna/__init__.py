"""Chemical Reaction Optimization for Optuna.

The public names are ``CROSampler``, ``CROPruner``, ``CROImportanceEvaluator`` and ``to_optimizer``.

The search itself is that of ``cro_asktell``, called the core here. The modules translate, from the top down:

- ``_sampler``, ``_pruner`` and ``_importance`` implement Optuna's interfaces.
- ``_search`` runs the search of one study, and ``_sync`` keeps the core's optimizer in step with its trials.
- ``_earlier`` restates the studies of ``learn_from``, and ``_export`` turns a study of Optuna into one of the core.
- ``_inference`` and ``_edits`` infer the search space from the trials, and ``_space`` places trials in it.
- ``_results`` turns values, intermediate values and constraints into what the core is told.
- ``_duplicates`` keeps a trial from repeating the values of another.
- ``_trials`` reads and writes the storage, and ``_distributions`` turns distributions into ranges of numbers.
"""

try:
    import optuna
except ModuleNotFoundError as error:
    if error.name != "optuna":
        raise
    raise ModuleNotFoundError('cro_optuna needs Optuna: pip install "cro-asktell[optuna]"', name="optuna") from error

# Other packages pin Optuna 2, with which the imports below fail without saying why.
if int(optuna.__version__.partition(".")[0]) < 3:
    raise ImportError(f"cro_optuna needs Optuna 4.5 or newer, but {optuna.__version__} is installed", name="optuna")

from ._export import to_optimizer
from ._importance import CROImportanceEvaluator
from ._pruner import CROPruner
from ._sampler import CROSampler

# Pickles name the classes by this path, which leaves the private modules free to move.
CROImportanceEvaluator.__module__ = CROPruner.__module__ = CROSampler.__module__ = __name__

__all__ = ["CROImportanceEvaluator", "CROPruner", "CROSampler", "to_optimizer"]
