"""Choose between two classifiers and tune them with Optuna, stopping poor trials early.

Needs the extras optuna, sklearn and plot. Writes Optuna's plots of the study to the current folder.
"""

import warnings

import matplotlib.pyplot as plt
import numpy as np
import optuna
from optuna.visualization import matplotlib as plots
from sklearn.datasets import load_digits
from sklearn.linear_model import SGDClassifier
from sklearn.model_selection import train_test_split
from sklearn.neural_network import MLPClassifier

from cro_optuna import CROPruner, CROSampler

EPOCHS = 6

images, digits = load_digits(return_X_y=True)
train_images, held_images, train_digits, held_digits = train_test_split(images / 16, digits, random_state=0)


def objective(trial: optuna.Trial) -> float:
    alpha = trial.suggest_float("alpha", 1e-7, 1e-1, log=True)
    rate = trial.suggest_float("rate", 1e-4, 1.0, log=True)
    if trial.suggest_categorical("model", ["network", "linear"]) == "network":
        units = trial.suggest_int("units", 8, 128, log=True)
        model = MLPClassifier((units,), alpha=alpha, learning_rate_init=rate, random_state=0)
    else:
        loss = trial.suggest_categorical("loss", ["hinge", "log_loss"])
        model = SGDClassifier(loss, alpha=alpha, learning_rate="constant", eta0=rate, random_state=0)
    for epoch in range(EPOCHS):
        model.partial_fit(train_images, train_digits, classes=np.arange(10))
        accuracy = float(model.score(held_images, held_digits))
        trial.report(accuracy, epoch)
        if trial.should_prune():
            raise optuna.TrialPruned
    return accuracy


def save_plots(study: optuna.Study) -> None:
    warnings.simplefilter("ignore", optuna.exceptions.ExperimentalWarning)
    for name, plot in [
        ("history", plots.plot_optimization_history),
        ("learning_curves", plots.plot_intermediate_values),
        ("importances", plots.plot_param_importances),
    ]:
        axes = plot(study)
        if name == "learning_curves":
            axes.legend().remove()  # it has a line for every trial
        plt.savefig(f"optuna_{name}.png", bbox_inches="tight")
        plt.close()
        print(f"wrote optuna_{name}.png")


def main() -> None:
    optuna.logging.set_verbosity(optuna.logging.WARNING)
    study = optuna.create_study(direction="maximize", sampler=CROSampler(seed=0), pruner=CROPruner())
    study.optimize(objective, n_trials=30)

    pruned = study.get_trials(states=[optuna.trial.TrialState.PRUNED])
    print(f"{len(study.trials)} trials, {len(pruned)} pruned; accuracy {study.best_value:.3f} with {study.best_params}")
    for name, importance in optuna.importance.get_param_importances(study).items():
        print(f"  importance of {name}: {importance:.2f}")
    save_plots(study)


if __name__ == "__main__":
    main()
