"""Surrogate models of the results so far, and the acquisition function that ranks candidates by them.

Nothing here knows of molecules. From the bottom up:

    archive            Every trial's coordinates and results, as arrays.
    gaussian_process   The kernel, the posterior and the tuning of hyperparameters. It states the notation.
    warping            Output warping, from losses in any unit to a model's targets.
    acquisition        The acquisition function, with expected improvement and expected hypervolume improvement.
    failing_values     The chance that a value of a choice always fails.
    training_set       The results that the global and the Pareto surrogate fit, and their Gaussian processes.
    global_surrogate   The model of one objective over the whole space.
    pareto_surrogate   The model of several objectives, or of a target value.
    local_surrogate    The model of one objective near a point, in a learnt metric.
    transfer           Models of earlier studies, how far each is trusted, and the prior that they give.
    cost_model         The model of what a setting costs to evaluate.
    learning_curves    Forecasts of where a learning curve ends, and the rule for early stopping.
    racing             The same for steps that are folds or test cases, and the test that tells the two kinds apart.
    queries            Predictions and recommendations for the user, which leave the search as it is.
    overall_model      The model of one objective that explains a study, and its cross-validation.
    threads            The limit of one BLAS thread.
"""

from .acquisition import cost_term
from .archive import CANCELLED, COMPLETE, FAILED, PENDING, Archive, Rows
from .cost_model import CostModel
from .failing_values import FailingValues
from .global_surrogate import GlobalSurrogate
from .local_surrogate import LocalSurrogate, Metric
from .overall_model import OverallModel, overall_model
from .pareto_surrogate import ParetoSurrogate, pareto_front
from .queries import Predictor, acquisition_values, predictor, recommend_row
from .racing import Race, RunningMeans
from .threads import single_blas_thread
from .training_set import MOST_NOISY_POINTS, MOST_POINTS, Hyperparameters, TrainingSet
from .transfer import LEAST_TRUST, Prior, Transfer
from .warping import Scale

__all__ = [
    "CANCELLED",
    "COMPLETE",
    "FAILED",
    "LEAST_TRUST",
    "MOST_NOISY_POINTS",
    "MOST_POINTS",
    "PENDING",
    "Archive",
    "CostModel",
    "FailingValues",
    "GlobalSurrogate",
    "Hyperparameters",
    "LocalSurrogate",
    "Metric",
    "OverallModel",
    "ParetoSurrogate",
    "Predictor",
    "Prior",
    "Race",
    "Rows",
    "RunningMeans",
    "Scale",
    "TrainingSet",
    "Transfer",
    "acquisition_values",
    "cost_term",
    "overall_model",
    "pareto_front",
    "predictor",
    "recommend_row",
    "single_blas_thread",
]
