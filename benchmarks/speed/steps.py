"""What one step of a descent costs, in evaluations of a population.

Both are CPU times, taken as the difference between a long search and a short one. A cost that is
off by more than a factor of two from the one that jaxsel counts fails.
"""

import sys
import tempfile
import time
from pathlib import Path
from typing import Any

import jaxsel
from benchmarks.real_data import cohort_store, graz, physionet
from benchmarks.timing import machine, markdown
from jaxsel.optimizers import Gradient
from jaxsel.selection.layout import trials_for

ROUNDS = 3
OF_TABLES = "ridge", "linear-svm", "rbf-svm", "knn", "mlp"


def cpu_seconds(selector: jaxsel.Selector, X: Any, y: Any) -> float:
    """Return the least of some warm fits."""
    taken = []
    for _ in range(1 + ROUNDS):
        began = time.process_time()
        selector.fit(X, y)
        taken.append(time.process_time() - began)
    return min(taken[1:])


def row_of(classifier: str, size: int, X: Any, y: Any) -> tuple[str, float, float, float, int]:
    def timed(optimizer: Any, **limits: int) -> float:
        settings = {"min_features": size, "max_features": size, "artifacts": "allow"} | limits
        return cpu_seconds(jaxsel.Selector(optimizer, classifier, **settings), X, y)

    n_descents, n_more = 2 if classifier == "bank-ridge" else 1, 100 if classifier == "mlp" else 500
    step = (timed(Gradient(45)) - timed(Gradient(5))) / (40 * n_descents)
    longer, shorter = (timed("random", max_evaluations=50 + more) for more in (n_more, 0))
    evaluation = (longer - shorter) / n_more
    selector = jaxsel.Selector(classifier=classifier)
    representation = trials_for(selector, X, y).representation
    counted = representation.step_cost(jaxsel.classifiers.BY_NAME[classifier])
    return classifier, 1e3 * step, 1e3 * evaluation, step / evaluation, counted


def main() -> None:
    jaxsel.enable_compilation_cache()
    print(f"{machine('jax')}\n")
    table = physionet()
    rows = [row_of(classifier, 19, *table) for classifier in OF_TABLES]
    rows.append(row_of("tangent-ridge", 8, *graz()["A01"]))
    with tempfile.TemporaryDirectory() as folder:
        subjects = list(jaxsel.load(cohort_store("physionet_bank", Path(folder))).values())[:6]
        labels = [label for subject in subjects for label in subject.y]
        rows.append(row_of("bank-ridge", 8, sum(subject.bank for subject in subjects), labels))
    head = "Classifier", "A step (ms)", "An evaluation (ms)", "Ratio", "Counted as"
    cells = [[f"`{name}`", *(f"{value:.2f}" for value in times), n] for name, *times, n in rows]
    print(markdown([head, *cells]))
    if not all(0.5 <= max(ratio, 1) / counted <= 2 for *_, ratio, counted in rows):
        sys.exit("A step is not counted at its cost.")


if __name__ == "__main__":
    main()
