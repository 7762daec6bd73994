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

from jaxsel.base.columns import RUN
from jaxsel.bench.widths import batch_of
from jaxsel.classifiers import BY_NAME
from jaxsel.data.bank import RHYTHMS, SSVEP, Bank, Cells, Grid
from jaxsel.runtime.device_batch import Layout
from jaxsel.runtime.devices import computing_on, is_on_cpu
from jaxsel.selection.method import perform
from jaxsel.selection.score_subsets import score_subsets
from jaxsel.selection.searches.base import ExecutionOptions
from jaxsel.selection.settings import Settings
from jaxsel.selection.trials import checked_trials

# Of the mean gap in accuracy. Rounding may move a trial that lies on the boundary.
TOLERANCE = 0.01
REFERENCES = {
    "linear-svm": LinearSVC(dual=False, tol=1e-8),
    "poly-svm": SVC(kernel="poly", gamma="auto", coef0=1, tol=1e-6),
    "rbf-svm": SVC(gamma="auto", tol=1e-6),
    "lda": LinearDiscriminantAnalysis("lsqr", "auto"),
    "knn": KNeighborsClassifier(),
}
_N_TRIALS = 120
_N_FEATURES = 12
_N_CANDIDATES = 8
_N_RUNS = 4


class Comparison(NamedTuple):
    """The mean gap in accuracy between a classifier on the device and its reference."""

    name: str
    reference: str
    gap: float

    @property
    def agrees(self) -> bool:
        return self.gap <= TOLERANCE


def compare_with_cpu(names: list[str]) -> Iterator[Comparison]:
    """Compare the named classifiers, and a batched search, with references on simulated data.

    Models that scikit-learn lacks are compared with JAX on the CPU, and so are left out where the
    device is the CPU.
    """
    rng = np.random.default_rng(0)
    y = np.arange(_N_TRIALS) % 2
    signals = rng.standard_normal((_N_TRIALS, _N_FEATURES, 30))
    signals[y == 1, :4] *= 1.15
    table = scale(np.log(signals.var(axis=2)))
    covariances = signals @ signals.mT
    cells = Cells((Grid(RHYTHMS, ((8, 13), (13, 23)), ((0, 0.5), (0.5, 1)), (10, 20)),))
    inputs: dict[str, Any] = {
        "table": table,
        "covariances": covariances,
        "bank": Bank(signals, cells),
        "flicker": Bank(signals, Cells((Grid(SSVEP, ((8, 13), (13, 23)), ((0, 1),), (10, 20)),))),
    }
    masks = rng.permuted(np.tile(np.arange(_N_FEATURES) % 2, (_N_CANDIDATES, 1)), axis=1) > 0
    splits = list(StratifiedKFold(3, shuffle=True, random_state=0).split(table, y))

    def by_reference(name: str, mask: np.ndarray) -> Float[np.ndarray, " folds"]:
        return cross_val_score(REFERENCES[name], table[:, mask], y, cv=splits)

    for name in names:
        X = inputs[BY_NAME[name].takes]
        ours: Callable[[], Any] = partial(score_subsets, X, y, masks, classifier=name, cv=splits)
        if name in REFERENCES:
            expected = [by_reference(name, mask) for mask in masks]
            yield Comparison(name, "scikit-learn", float(np.mean(np.abs(ours() - expected))))
        elif not is_on_cpu():
            with computing_on("cpu"):
                expected = ours()
            yield Comparison(name, "JAX on the CPU", float(np.mean(np.abs(ours() - expected))))

    settings = Settings("de", preset="published", population=8, max_evaluations=40, cv=splits)
    batch = batch_of(settings, [checked_trials(table, y)] * _N_RUNS)
    results = perform(batch, ExecutionOptions(Layout(_N_RUNS))).or_raise()
    gaps = [
        results.front["score"][results.front[RUN] == run].max()
        - by_reference("linear-svm", kept).mean()
        for run, kept in enumerate(results.runs["weights"] > 0)
    ]
    yield Comparison("batched search", "scikit-learn", float(np.mean(np.abs(gaps))))
