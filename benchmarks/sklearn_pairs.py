"""The models, bundled data sets and spaces of the scikit-learn benchmark. No fit takes more than a moment."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.stats import loguniform, randint, uniform
from sklearn.datasets import load_breast_cancer, load_diabetes, load_digits, load_wine, make_friedman1
from sklearn.decomposition import PCA
from sklearn.ensemble import GradientBoostingRegressor, HistGradientBoostingRegressor, RandomForestClassifier
from sklearn.feature_selection import SelectKBest
from sklearn.kernel_ridge import KernelRidge
from sklearn.linear_model import ElasticNet, LogisticRegression
from sklearn.neighbors import KNeighborsClassifier
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import MinMaxScaler, PolynomialFeatures, StandardScaler
from sklearn.svm import SVC, SVR
from sklearn.tree import DecisionTreeClassifier


@dataclass(frozen=True)
class Pair:
    model: Any
    load: Callable[..., Any]
    scoring: str
    space: list[dict[str, Any]]


def friedman(*, return_X_y: bool) -> tuple[Any, Any]:
    """Friedman's first regression problem: 5 inputs that matter and 3 that do not. No bundled set is as large."""
    X, y = make_friedman1(n_samples=8000, n_features=8, noise=1.0, random_state=0)
    return np.round(X, 2), y  # few distinct values make the binning, which no parameter changes, quick


PAIRS = {
    "SVC, breast cancer": Pair(
        make_pipeline(StandardScaler(), SVC()),
        load_breast_cancer,
        "roc_auc",
        [{"svc__C": loguniform(1e-2, 1e3), "svc__gamma": loguniform(1e-5, 1), "svc__class_weight": [None, "balanced"]}],
    ),
    "Decision tree, digits": Pair(
        DecisionTreeClassifier(random_state=0),
        load_digits,
        "accuracy",
        [
            {
                "criterion": ["gini", "entropy"],
                "max_depth": randint(2, 21),
                "min_samples_leaf": randint(1, 21),
                "max_features": uniform(0.05, 0.95),
                "ccp_alpha": loguniform(1e-5, 1e-1),
            }
        ],
    ),
    "PCA + neighbours, digits": Pair(
        make_pipeline(PCA(svd_solver="covariance_eigh"), KNeighborsClassifier(algorithm="brute")),
        load_digits,
        "accuracy",
        [
            {
                "pca__n_components": randint(2, 51),
                "pca__whiten": [False, True],
                "kneighborsclassifier__n_neighbors": randint(1, 31),
                "kneighborsclassifier__weights": ["uniform", "distance"],
            }
        ],
    ),
    "Selection + logistic, wine": Pair(
        make_pipeline(StandardScaler(), SelectKBest(), LogisticRegression()),
        load_wine,
        "neg_log_loss",
        [
            {
                "standardscaler": [StandardScaler(), MinMaxScaler()],
                "selectkbest__k": randint(1, 14),
                "logisticregression__C": loguniform(1e-3, 1e4),
            }
        ],
    ),
    "SVR, diabetes": Pair(
        SVR(),
        load_diabetes,
        "r2",
        [{"C": loguniform(1e-1, 1e4), "gamma": loguniform(1e-2, 1e2), "epsilon": loguniform(1e-1, 1e2)}],
    ),
    "Elastic net, diabetes": Pair(
        make_pipeline(PolynomialFeatures(), StandardScaler(), ElasticNet(max_iter=300)),
        load_diabetes,
        "r2",
        [
            {
                "polynomialfeatures__degree": [1, 2],
                "elasticnet__alpha": loguniform(1e-3, 1e2),
                "elasticnet__l1_ratio": uniform(0.01, 0.99),
            }
        ],
    ),
    "Kernel ridge, diabetes": Pair(
        KernelRidge(),
        load_diabetes,
        "r2",
        [
            {"kernel": ["rbf", "laplacian"], "alpha": loguniform(1e-5, 1e1), "gamma": loguniform(1e-3, 1e2)},
            {
                "kernel": ["poly"],
                "alpha": loguniform(1e-5, 1e1),
                "gamma": loguniform(1e-2, 1e1),
                "degree": randint(2, 5),
            },
        ],
    ),
    "Boosting, diabetes": Pair(
        GradientBoostingRegressor(n_estimators=20, random_state=0),
        load_diabetes,
        "r2",
        [
            {
                "learning_rate": loguniform(1e-2, 1),
                "max_depth": randint(1, 7),
                "min_samples_leaf": randint(1, 41),
                "subsample": uniform(0.3, 0.7),
                "max_features": uniform(0.1, 0.9),
            }
        ],
    ),
    "Tree with None, digits": Pair(
        DecisionTreeClassifier(random_state=0),
        load_digits,
        "accuracy",
        [
            {
                "max_depth": [None, 2, 3, 4, 6, 8, 10, 12, 16],
                "max_leaf_nodes": [None, 8, 16, 32, 64, 128, 256],
                "max_features": [None, "sqrt", 2, 4, 12, 16, 24, 32, 48],
                "min_samples_leaf": [1, 2, 3, 5, 8, 13, 21],
                "criterion": ["gini", "entropy"],
            }
        ],
    ),
    "Forest with None, breast cancer": Pair(
        RandomForestClassifier(n_estimators=8, random_state=0),
        load_breast_cancer,
        "roc_auc",
        [
            {
                "max_depth": [None, 1, 2, 3, 4, 6, 8],
                "max_features": ["sqrt", None, 1, 2, 3, 8, 12, 20],
                "max_samples": [None, 0.1, 0.2, 0.4, 0.6, 0.8],
                "min_samples_leaf": [1, 2, 4, 8, 16, 32],
            }
        ],
    ),
    "Boosting with None, 8,000 rows": Pair(
        HistGradientBoostingRegressor(max_iter=50, random_state=0),
        friedman,
        "r2",
        [
            {
                "learning_rate": loguniform(1e-2, 1),
                "max_depth": [None, 2, 3, 4, 6, 8],
                "max_leaf_nodes": [4, 8, 16, 31],
                "min_samples_leaf": [5, 10, 20, 50, 100, 200, 400],
                "l2_regularization": [0.0, 0.1, 1.0, 10.0, 100.0],
                "max_features": uniform(0.2, 0.8),
            }
        ],
    ),
}
