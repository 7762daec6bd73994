"""Other ways to keep `count` features. Each gives a mask, from standardized training trials."""

import random
from collections.abc import Callable, Sequence
from typing import TypeAlias

import numpy as np
import sklearn
from jaxtyping import Bool, Float, Int
from sklearn.feature_selection import RFE, SelectFromModel, SelectKBest
from sklearn.model_selection import StratifiedKFold
from sklearn.svm import LinearSVC, l1_min_c

import jaxsel

Table: TypeAlias = Float[np.ndarray, "trials features"]
Labels: TypeAlias = Int[np.ndarray, " trials"]
Mask: TypeAlias = Bool[np.ndarray, " features"]

C, FOLDS = 0.01, 5
# Each generation scores twice the population, which comes to our own 2,000 evaluations.
_POPULATION, _GENERATIONS = 50, 20


def k_best(X: Table, y: Labels, count: int) -> Mask:
    return SelectKBest(k=count).fit(X, y).get_support()


def elimination(X: Table, y: Labels, count: int) -> Mask:
    step = 1 + X.shape[1] // 400
    return RFE(LinearSVC(C=C), n_features_to_select=count, step=step).fit(X, y).get_support()


def l1(X: Table, y: Labels, count: int) -> Mask:
    """The first model along the path that has enough features, or the last."""
    for own in l1_min_c(X, y) * 1.3 ** np.arange(1, 30):
        model = LinearSVC(penalty="l1", dual=False, C=own, random_state=0).fit(X, y)
        if np.count_nonzero(model.coef_) >= count:
            break
    return SelectFromModel(model, prefit=True, threshold=1e-12, max_features=count).get_support()


def sequential(X: Table, y: Labels, count: int) -> Mask:
    """`SequentialFeatureSelector`'s steps, scored by our kernel. Its own loop would take days."""
    kept, each = np.zeros(X.shape[1], bool), np.eye(X.shape[1], dtype=bool)
    svm, cv = jaxsel.classifiers.LinearSVM(C), StratifiedKFold(FOLDS)
    for _ in range(count):
        scores = jaxsel.score_subsets(X, y, kept | each, classifier=svm, cv=cv, balanced=False)
        kept[np.where(kept, -1, scores.mean(axis=1)).argmax()] = True
    return kept


def genetic(X: Table, y: Labels, count: int) -> Mask:
    from sklearn_genetic import GAFeatureSelectionCV

    splits = list(StratifiedKFold(FOLDS).split(X, y))

    class Quicker(GAFeatureSelectionCV):
        """The same fitness, without `cross_validate` and its logbook."""

        def evaluate(self, individual: Sequence[int]) -> list[float]:
            kept = X[:, np.array(individual, bool)]
            if not 0 < kept.shape[1] <= count:
                return [-100_000, kept.shape[1]]
            scores = []
            for train, test in splits:
                svm = LinearSVC(C=C).fit(kept[train], y[train])
                scores.append(np.mean((kept[test] @ svm.coef_[0] + svm.intercept_ > 0) == y[test]))
            if not self.logbook.chapters["parameters"]:
                super().evaluate(individual)  # Its results table needs a row.
            return [np.mean(scores), kept.shape[1]]

    random.seed(0)
    np.random.seed(0)
    search = Quicker(
        LinearSVC(C=C),
        FOLDS,
        "accuracy",
        _POPULATION,
        _GENERATIONS,
        max_features=count,
        verbose=False,
    )
    with sklearn.config_context(assume_finite=True, skip_parameter_validation=True):
        return search.fit(X, y).support_


PEERS: dict[str, Callable[[Table, Labels, int], Mask]] = {
    "SelectKBest": k_best,
    "RFE": elimination,
    "L1": l1,
    "Sequential": sequential,
    "sklearn-genetic-opt": genetic,
}
