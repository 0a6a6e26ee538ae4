"""Tune a support vector machine, and draw the study into ``study.png``, or into the file named on the command line.

Needs ``pip install ".[sklearn,plot]"`` in a clone. It also makes docs/images/study.png.
"""

import sys
from typing import Any

from matplotlib.figure import Figure
from sklearn.datasets import load_breast_cancer
from sklearn.model_selection import cross_val_score
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.svm import SVC

import cro_asktell as cro

SPACE: dict[str, cro.Float | cro.Choice] = {
    "C": cro.Float(1e-3, 1e3, log=True),
    "gamma": cro.Float(1e-5, 1, log=True),
    "kernel": cro.Choice(["rbf", "poly", "sigmoid"]),
}


def main() -> None:
    inputs, labels = load_breast_cancer(return_X_y=True)

    def error_rate(params: dict[str, Any]) -> float:
        return float(1 - cross_val_score(make_pipeline(StandardScaler(), SVC(**params)), inputs, labels).mean())

    optimizer = cro.minimize(error_rate, SPACE, budget=40, seed=0).optimizer
    figure = Figure(figsize=(9, 5), layout="constrained")
    top, bottom = figure.subfigures(2, 1, squeeze=False).flat
    cro.plot.progress(optimizer, figure=top)
    cro.plot.parameters(optimizer, figure=bottom)
    path = sys.argv[1] if len(sys.argv) > 1 else "study.png"
    figure.savefig(path, dpi=90)
    print(f"wrote {path}")


if __name__ == "__main__":
    main()
