"""Tune a neural network on scikit-learn's digits epoch by epoch, and stop the runs that are going nowhere."""

from collections import Counter
from collections.abc import Iterator
from typing import Any

from sklearn.datasets import load_digits
from sklearn.metrics import log_loss
from sklearn.model_selection import train_test_split
from sklearn.neural_network import MLPClassifier

import cro_asktell as cro

EPOCHS, BUDGET = 20, 10
SPACE: dict[str, Any] = {
    "learning_rate_init": cro.Float(1e-4, 0.3, log=True),
    "alpha": cro.Float(1e-6, 1.0, log=True),
    "hidden_layer_sizes": cro.Int(8, 64, log=True),
}

images, digits = load_digits(return_X_y=True)
train_images, test_images, train_digits, test_digits = train_test_split(images / 16, digits, random_state=0)


def train(params: dict[str, Any]) -> Iterator[float]:
    network = MLPClassifier(**params, random_state=0)
    for _ in range(EPOCHS):
        network.partial_fit(train_images, train_digits, classes=range(10))
        yield log_loss(test_digits, network.predict_proba(test_images))


result = cro.minimize(train, SPACE, budget=BUDGET, steps=EPOCHS, seed=0)

states = Counter(trial.state for trial in result.trials)
print(f"{states['complete']} complete and {states['stopped']} stopped, for {result.optimizer.spent:.1f} full runs")
print(f"Best validation loss: {result.value:.4f}")
for name, value in result.params.items():
    print(f"  {name} = {value:.4g}")
