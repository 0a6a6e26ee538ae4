"""Tune a support vector classifier on the handwritten digits that ship with scikit-learn. ``make demo`` runs this.

Needs ``pip install ".[sklearn,plot]"`` in a clone. It ends by writing a report.
"""

import argparse
from pathlib import Path
from typing import Any

from sklearn.datasets import load_digits
from sklearn.decomposition import PCA
from sklearn.model_selection import cross_val_score, train_test_split
from sklearn.pipeline import Pipeline, make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.svm import SVC

import cro_asktell as cro

SPACE: dict[str, Any] = {
    "standardscaler": cro.Choice([StandardScaler(), "passthrough"]),
    "pca__n_components": cro.Int(5, 60),
    "svc__C": cro.Float(1e-2, 1e3, log=True),
    "svc__kernel": cro.Choice(["rbf", "poly"]),
    "svc__gamma": cro.Float(1e-5, 1.0, log=True),
    "svc__degree": cro.Int(2, 5, when={"svc__kernel": ["poly"]}),
}


def model(params: dict[str, Any]) -> Pipeline:
    return make_pipeline(StandardScaler(), PCA(random_state=0), SVC()).set_params(**params)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--budget", type=int, default=100, help="how many settings to try")
    parser.add_argument("--report", type=Path, default="build/report.html", help="the page to write")
    arguments = parser.parse_args()
    budget, report = arguments.budget, arguments.report
    images, digits = load_digits(return_X_y=True)
    train_images, test_images, train_digits, test_digits = train_test_split(images, digits, random_state=0)

    def accuracy(params: dict[str, Any]) -> float:
        return float(cross_val_score(model(params), train_images, train_digits, cv=5).mean())

    result = cro.optimize(accuracy, SPACE, objectives={"accuracy": "maximize"}, budget=budget, seed=0)

    print(f"Best of {budget} settings:")
    for name, value in result.params.items():
        print(f"  {name} = {value:.4g}" if isinstance(value, float) else f"  {name} = {value}")
    print(f"\n{'accuracy':10}{'cross-validated':>16}{'held out':>10}")
    for label, params in (("untuned", {}), ("tuned", result.params)):
        held_out = model(params).fit(train_images, train_digits).score(test_images, test_digits)
        print(f"{label:10}{accuracy(params):16.4f}{held_out:10.4f}")

    report.parent.mkdir(parents=True, exist_ok=True)
    cro.write_report(result, report)
    print(f"\nOpen {report} to see what mattered, and whether to go on.")


if __name__ == "__main__":
    main()
