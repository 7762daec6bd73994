import jax
import numpy as np
import pytest
from sklearn.preprocessing import minmax_scale, scale
from sklearn.svm import LinearSVC

import jaxsel
from jaxsel.classifiers import LinearSVM
from jaxsel.classifiers.linalg import invert_positive_definite, orthonormalize
from jaxsel.search.kernel import Candidates, make_workload
from tests.helpers import fit_all, planted, three_folds


@jax.jit
def _train(trainer, X, one_hot, weights, rows):
    model, converged = trainer.fit(trainer.share(X, one_hot.sum(axis=1)), one_hot, weights, rows)
    return jax.numpy.c_[model.slopes, model.intercepts], converged, model.decide(X)


def train(svm, X, y, weights, rows):
    classes, labels = np.unique(y, return_inverse=True)
    arrays = (np.float32(part) for part in (X, np.eye(len(classes))[labels], weights, rows))
    return jax.device_get(_train(svm.trainer(classes.tolist()), *arrays))


def assert_matches_liblinear(svm, X, y, weights, rows):
    model, converged, decisions = train(svm, X, y, weights, rows)
    reference = LinearSVC(
        C=svm.C, class_weight=svm.class_weight, dual=False, tol=1e-12, max_iter=10**5
    ).fit((X * weights)[rows], y[rows])
    assert converged
    on = weights != 0
    D = len(weights)
    assert not model[:, :D][:, ~on].any()
    ours = np.c_[model[:, :D][:, on] / weights[on], model[:, D]]
    theirs = np.c_[reference.coef_[:, on], reference.intercept_]
    distance = np.linalg.norm(ours - theirs, axis=1) / np.linalg.norm(theirs, axis=1)
    assert distance.max() <= 1.1 * svm.trainer([0, 1]).tol
    expected = reference.decision_function(X * weights).reshape(len(X), -1).T
    np.testing.assert_allclose(decisions, expected, atol=0.03 * np.abs(expected).max())


@pytest.mark.parametrize("C", [0.001, 0.01, 1, 30])
@pytest.mark.parametrize("n_classes", [2, 4])
@pytest.mark.parametrize("class_weight", [None, "balanced", {0: 3.0, 1: 0.5}])
def test_solution_is_within_tol_of_liblinear(C, n_classes, class_weight):
    X, y = planted(n_classes=n_classes)
    rng = np.random.default_rng(1)
    rows = rng.random(len(y)) < np.where(y == 0, 0.5, 0.9)
    weights = rng.random(40) * (rng.random(40) < 0.5)
    assert_matches_liblinear(LinearSVM(C, class_weight=class_weight), X, y, weights, rows)


AWKWARD = {
    "zero to ten": lambda X: minmax_scale(X, (0, 10)),
    "far from zero": lambda X: X - 25,
    "mixed sizes": lambda X: X * np.logspace(-3, 2, 40),
    "duplicate columns": lambda X: np.tile(X[:, :4], 10),
    "constant columns": lambda X: np.where(np.arange(40) % 3 == 2, 7.0, X),
    "one common factor": lambda X: X + 10 * X[:, -1:],
}


@pytest.mark.slow
@pytest.mark.parametrize("change", AWKWARD)
@pytest.mark.parametrize("seed", range(3))
def test_awkward_features(change, seed):
    X, y = planted(seed)
    rows = np.arange(80) % 5 > 0
    assert_matches_liblinear(LinearSVM(1), AWKWARD[change](X), y, np.ones(40), rows)


@pytest.mark.parametrize("C", [0.01, 1])
def test_real_eeg_with_more_features_than_trials(physionet_store, C):
    rng = np.random.default_rng(0)
    for subject in jaxsel.load(physionet_store).values():
        weights = rng.random(192) * (rng.random(192) < 0.5)
        rows = subject.runs != "8"
        assert_matches_liblinear(LinearSVM(C), scale(subject.X), subject.y, weights, rows)


def test_masked_rows_and_columns_do_not_change_the_model():
    X, y = planted()
    rows, weights = np.arange(80) % 4 > 0, np.arange(40) < 10
    svm = LinearSVM(tol=1e-4)
    changed = np.where(rows[:, None] & weights, X, 5 * planted(seed=1)[0])
    first, *_ = train(svm, X, y, weights, rows)
    second, *_ = train(svm, changed, np.where(rows, y, 1 - y), weights, rows)
    np.testing.assert_allclose(first, second, atol=1e-3)


def test_no_feature_gives_the_majority_class():
    X, y = planted()
    _, converged, decisions = train(LinearSVM(), X, y, np.zeros(40), np.arange(80) >= 20)
    assert converged
    assert (decisions > 0).all()


def test_iteration_limit_is_reported():
    X, y = planted()
    assert not train(LinearSVM(max_iter=2), X, y, np.ones(40), np.ones(80))[1]


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"C": 0}, "C must be a positive number, got 0"),
        ({"C": float("nan")}, "C must be a positive"),
        ({"max_iter": 0}, "max_iter must be"),
        ({"loss": "logistic"}, "loss must be"),
        ({"class_weight": "equal"}, "class_weight must be"),
        ({"class_weight": {"lft": 2}}, r"names 'lft', but the classes are \['left', 'right'\]"),
    ],
)
def test_bad_settings(settings, message):
    with pytest.raises(ValueError, match=message):
        LinearSVM(**settings).trainer(["left", "right"])


def test_inverse_matches_numpy():
    factor = np.random.default_rng(0).standard_normal((16, 40)) * np.logspace(0, 3, 16)[:, None]
    matrix = np.eye(16) + factor @ factor.T
    inverse = invert_positive_definite(np.float32(matrix) + jax.numpy.zeros(()))
    root = np.sqrt(np.outer(np.diag(matrix), np.diag(matrix)))
    np.testing.assert_allclose(inverse * root, np.linalg.inv(matrix) * root, atol=1e-5)


def test_orthonormal_rows_span_the_input():
    rows = np.random.default_rng(0).standard_normal((6, 20)).astype(np.float32)
    rows[3] = 0
    basis = np.asarray(orthonormalize(jax.numpy.asarray(rows)))
    np.testing.assert_allclose(basis @ basis.T, np.diag([1, 1, 1, 0, 1, 1]), atol=1e-6)
    np.testing.assert_allclose(rows @ basis.T @ basis, rows, atol=1e-5)


@pytest.mark.parametrize("C", [0.01, 30])
@pytest.mark.parametrize("n_classes", [2, 3])
def test_a_few_of_many_columns_are_gathered_and_agree_with_liblinear(C, n_classes):
    X, y = planted(n_features=128, n_classes=n_classes)
    X[:, 9] = X[:, 0]
    weights = np.zeros((2, 128))
    weights[0, [0, 1, 9, 127]], weights[1, 2:10] = [1, 0.5, 1, 2], 1
    svm, splits = LinearSVM(C, class_weight="balanced"), three_folds(y)
    workload = make_workload(svm.trainer(range(n_classes)), X, y, splits, n_candidates=2, n_kept=8)
    assert workload.trainer.count == 8
    decisions, converged, models = fit_all(workload, Candidates(np.float32(weights), {}))
    assert converged.all()
    for row, fold in np.ndindex(converged.shape):
        (train, test), weighted = splits[fold], X * weights[row]
        peer = LinearSVC(C=C, class_weight="balanced", dual=False, tol=1e-12, max_iter=10**5)
        expected = peer.fit(weighted[train], y[train]).decision_function(weighted[test])
        model = jax.tree.map(lambda leaf, place=(row, fold): leaf[place], models)
        for found in decisions[row, fold, :, : len(test)], model.decide(np.float32(X[test])):
            np.testing.assert_allclose(found.T.squeeze(), expected, atol=0.02 * np.ptp(expected))
