"""Check a device's scores against ones that the CPU computes another way."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
from sklearn.model_selection import StratifiedKFold, cross_val_score
from sklearn.neighbors import KNeighborsClassifier
from sklearn.preprocessing import scale
from sklearn.svm import SVC, LinearSVC

from jaxsel.base.failures import or_raise
from jaxsel.classifiers import BY_NAME
from jaxsel.data.trials import checked_trials
from jaxsel.search.devices import computing_on, is_on_cpu
from jaxsel.search.lanes import Lanes
from jaxsel.search.together import Together
from jaxsel.selection.runs import Run
from jaxsel.selection.score_subsets import score_subsets
from jaxsel.selection.settings import Settings, with_changes
from jaxsel.selection.stages import perform

# Of the mean gap in accuracy. Rounding may move a trial that lies on the boundary.
TOLERANCE = 0.01
REFERENCES = {
    "linear-svm": LinearSVC(dual=False, tol=1e-8),
    "poly-svm": SVC(kernel="poly", gamma="auto", coef0=1, tol=1e-6),
    "rbf-svm": SVC(gamma="auto", tol=1e-6),
    "lda": LinearDiscriminantAnalysis("lsqr", "auto"),
    "knn": KNeighborsClassifier(),
}
_N_TRIALS, _N_FEATURES, _N_CANDIDATES, _N_RUNS = 120, 12, 8, 4


class Comparison(NamedTuple):
    name: str
    reference: str
    gap: float

    @property
    def agrees(self) -> bool:
        return self.gap <= TOLERANCE


def compare_with_cpu(names: list[str]) -> Iterator[Comparison]:
    """On simulated data. Models that scikit-learn lacks are compared with JAX on the CPU, and so
    are left out where the device is the CPU."""
    rng = np.random.default_rng(0)
    y = np.arange(_N_TRIALS) % 2
    signals = rng.standard_normal((_N_TRIALS, _N_FEATURES, 30))
    signals[y == 1, :4] *= 1.15
    table, covariances = scale(np.log(signals.var(axis=2))), signals @ signals.mT
    masks = rng.permuted(np.tile(np.arange(_N_FEATURES) % 2, (_N_CANDIDATES, 1)), axis=1) > 0
    splits = list(StratifiedKFold(3, shuffle=True, random_state=0).split(table, y))

    def by_reference(name: str, mask: np.ndarray) -> Float[np.ndarray, " folds"]:
        return cross_val_score(REFERENCES[name], table[:, mask], y, cv=splits)

    for name in names:
        X = covariances if BY_NAME[name].takes_covariances else table
        ours: Callable[[], Any] = partial(score_subsets, X, y, masks, classifier=name, cv=splits)
        if name in REFERENCES:
            expected = [by_reference(name, mask) for mask in masks]
            yield Comparison(name, "scikit-learn", float(np.mean(np.abs(ours() - expected))))
        elif not is_on_cpu():
            with computing_on("cpu"):
                expected = ours()
            yield Comparison(name, "JAX on the CPU", float(np.mean(np.abs(ours() - expected))))

    settings = Settings("de", preset="published", population=8, max_evaluations=40, cv=splits)
    trials = checked_trials(table, y)
    runs = [Run(with_changes(settings, random_state=n), trials) for n in range(_N_RUNS)]
    choices = [or_raise(each).choice for each in perform(runs, Together(Lanes(_N_RUNS)))]
    gaps = [
        each.front.score.max() - by_reference("linear-svm", each.weights > 0).mean()
        for each in choices
    ]
    yield Comparison("batched search", "scikit-learn", float(np.mean(np.abs(gaps))))
