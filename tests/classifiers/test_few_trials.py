"""The linear SVM on fewer trials than features."""

import numpy as np
import pytest
from sklearn.preprocessing import scale
from sklearn.svm import LinearSVC

from jaxsel.classifiers import LinearSVM
from jaxsel.search.kernel import make_workload
from tests.helpers import fits, planted, some_weights, three_folds

TABLES = {
    "independent": lambda X: X,
    "one common factor": lambda X: X + 10 * X[:, -1:],
    "three columns, repeated": lambda X: np.tile(X[:, :3], 40),
    "mostly constant": lambda X: X * (np.arange(120) < 2),
    "repeated trials": lambda X: X[np.arange(len(X)) % 7],
}


def solver_of(svm, X, y, weight=1):
    sizes = {"n_candidates": 4, "n_kept": X.shape[1], "largest_weight": weight}
    workload = make_workload(svm.trainer(list(set(y))), X, y, three_folds(y), **sizes)
    return type(workload.trainer).__name__


@pytest.mark.parametrize("table", TABLES)
@pytest.mark.parametrize(
    ("svm", "n_classes"),
    [
        (LinearSVM(0.001), 2),
        (LinearSVM(0.1), 2),
        (LinearSVM(0.01, class_weight={0: 5}, tol=1e-3), 2),
        (LinearSVM(0.03, class_weight="balanced"), 4),
    ],
)
def test_the_solution_is_within_tol_of_liblinear(table, svm, n_classes):
    X, y = planted(n_trials=45, n_features=120, n_classes=n_classes)
    X, weights = scale(TABLES[table](X)), some_weights(120)
    weights[-1] = np.arange(120) == 0
    assert solver_of(svm, X, y) == "_FewTrials"
    peer = LinearSVC(C=svm.C, class_weight=svm.class_weight, dual=False, tol=1e-12)
    for place, (kept, train, test, decisions, model) in enumerate(fits(svm, X, y, weights)):
        own = weights[place // 3]
        peer.fit(kept[train], y[train])
        ours = np.c_[model.slopes[:, own != 0] / own[own != 0], model.intercepts]
        theirs = np.c_[peer.coef_, peer.intercept_]
        distance = np.linalg.norm(ours - theirs, axis=1) / np.linalg.norm(theirs, axis=1)
        assert distance.max() <= 1.1 * (svm.tol or 5e-3)
        np.testing.assert_allclose(decisions, ours @ np.c_[kept[test], 1 + 0 * test].T, atol=2e-4)


def test_what_float32_could_not_carry_is_solved_among_the_features():
    X, y = planted(n_trials=45, n_features=120)
    X, svm = scale(X), LinearSVM(0.01)
    others = (
        solver_of(LinearSVM(1), X, y),
        solver_of(LinearSVM(0.01, tol=1e-5), X, y),
        solver_of(LinearSVM(0.01, class_weight={0: 100}), X, y),
        solver_of(svm, X + 25 * (np.arange(120) == 7), y),
        solver_of(svm, X, y, weight=10),
    )
    assert set(others) == {"SquaredHingeTrainer"}


def test_features_that_tell_nothing_converge_at_zero():
    y = np.arange(48) % 2
    for *_, decisions, _ in fits(LinearSVM(0.01), np.zeros((48, 120)), y, some_weights(120)):
        np.testing.assert_allclose(decisions, 0, atol=1e-6)
