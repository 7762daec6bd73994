"""The log loss of `predict_proba` on new trials, beside scikit-learn's `CalibratedClassifierCV`.

The peer wraps the same `Selector`, and averages the five models of its folds. Each cell has our
loss, the peer's with its default sigmoid, and the peer's with isotonic regression. The target is
against the default, and a miss fails.
"""

import sys
import warnings

import numpy as np
from numpy import ndarray as Array
from sklearn.base import clone
from sklearn.calibration import CalibratedClassifierCV
from sklearn.metrics import log_loss
from sklearn.model_selection import StratifiedKFold

import jaxsel
from benchmarks.real_data import data_folder, motor_panel, table
from benchmarks.timing import machine, markdown

TARGET_RATIO, METHODS = 1.1, ("sigmoid", "isotonic")
SELECTORS = {
    "`linear-svm`": jaxsel.Selector(max_features=8),
    "`ridge`": jaxsel.Selector(classifier="ridge", max_features=8),
    **{
        f"`{name}`": jaxsel.Selector("k-best", name, max_features=8)
        for name in ("lda", "knn", "rbf-svm", "mlp")
    },
}


def losses(selector: jaxsel.Selector, X: Array, y: Array) -> list[float]:
    """Return ours, and then the peer's by each method."""
    folds = StratifiedKFold(5, shuffle=True, random_state=1)
    models = [selector, *(CalibratedClassifierCV(selector, method=m, cv=folds) for m in METHODS)]
    chances = np.zeros((len(models), len(y), len(np.unique(y))))
    for train, test in StratifiedKFold(5, shuffle=True, random_state=0).split(X, y):
        chances[:, test] = [clone(m).fit(X[train], y[train]).predict_proba(X[test]) for m in models]
    return [log_loss(y, own) for own in chances]


def main() -> None:
    warnings.simplefilter("ignore")
    recipe = {
        "epochs": {"start": 0, "stop": 0.8},
        "features": [{"kind": "window_means", "count": 8}],
    }
    spellers = jaxsel.prepare(data_folder() / "speller", recipe).values()
    problems = {
        "Motor panel": list(motor_panel().values()),
        "Speller": [(own.X, own.labels) for own in spellers],
        "Ionosphere": [table("ionosphere.csv")],
        "Wine": [table("../uci/Wine.csv")],
    }
    rows, ratios = [["Classifier", *problems]], []
    for name, selector in SELECTORS.items():
        found = [np.mean([losses(selector, *p) for p in own], axis=0) for own in problems.values()]
        rows.append([name, *("{:.3f} ({:.3f}, {:.3f})".format(*own) for own in found)])
        ratios += [ours / sigmoid for ours, sigmoid, _ in found]
    print(f"{machine('jax', 'scikit-learn')}\n\n{markdown(rows)}")
    print(f"\nThe ratio is {np.mean(ratios):.2f} on average, and at most {max(ratios):.2f}.")
    if max(ratios) > TARGET_RATIO:
        sys.exit("A target was missed.")


if __name__ == "__main__":
    main()
