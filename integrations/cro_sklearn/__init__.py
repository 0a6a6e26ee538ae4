"""``CROSearchCV``: scikit-learn's ``RandomizedSearchCV``, with candidates chosen from the scores so far.

The search itself is that of ``cro_asktell``. The modules translate, from the top down:

- ``_search`` has the estimator, and its loop over batches of candidates. ``_batches`` sizes and reports them.
- ``_rounds`` is the loop for ``time_limit``, ``racing`` and ``checkpoint``, and ``_folds`` runs its single fits.
- ``_checkpoint`` keeps those fits in a file, and ``_fingerprint`` tells whether they belong to this search.
- ``_proposer`` asks the optimizer for candidates, and ``_metrics`` picks the scores of the ``_outcome`` it is told.
- ``_earlier`` restates the studies of ``learn_from``, and ``_export`` turns a fitted search into a study.
- ``_evaluation`` cross-validates the batches and builds ``cv_results_``.
- ``_space`` turns ``param_distributions`` into the optimizer's space, and ``_entries`` each entry into one of the
  ``_axes``. ``_defaults`` finds the first candidate on them, and ``_values`` compares what estimators are given.
"""

try:
    import sklearn  # noqa: F401
except ModuleNotFoundError as error:
    if error.name != "sklearn":
        raise
    raise ModuleNotFoundError(
        'cro_sklearn needs scikit-learn; install it with: pip install "cro-asktell[sklearn]"', name="sklearn"
    ) from error

from ._export import to_optimizer
from ._search import CROSearchCV

# Pickles name a class by its module, so they must not see the private one.
CROSearchCV.__module__ = __name__

__all__ = ["CROSearchCV", "to_optimizer"]
