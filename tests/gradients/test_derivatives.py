"""Each classifier's gradient, against finite differences of an independent fit in float64."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
import scipy.linalg
import scipy.special
from sklearn.linear_model import Ridge as PlainRidge
from sklearn.model_selection import StratifiedKFold
from sklearn.svm import SVC, LinearSVC
from sklearn.utils.class_weight import compute_sample_weight

from jaxsel.classifiers import (
    KNN,
    LDA,
    MLP,
    PNN,
    BankRidge,
    KernelSVM,
    LinearSVM,
    Ridge,
    TangentRidge,
)
from jaxsel.classifiers.bank_search import MontageSearch
from jaxsel.gradients import differentiable_fit
from jaxsel.gradients.base import validate
from jaxsel.gradients.cells import cell_loss
from jaxsel.gradients.channels import tangent_table
from jaxsel.gradients.gates import Gating
from jaxsel.runtime.sizing import measure_sizes
from jaxsel.search.kernel import Dataset, Folds, as_one_hot
from tests import banks

WEIGHTS = np.array([1.2, 0.8, 1, 0.5, 0.7])


def slow(*values):
    return pytest.param(*values, marks=pytest.mark.slow)


def problem(n_classes):
    """Three rows of 64 only pad, and the classes are unequal."""
    rng = np.random.default_rng(n_classes)
    y = np.minimum(np.arange(61) % (n_classes + 1), n_classes - 1)
    X = rng.standard_normal((61, 5))
    X[:, :2] += np.c_[y == 0, y == 1] * 1.5
    return X, y


def dataset(X, y, owners=None):
    splits = list(StratifiedKFold(3, shuffle=True, random_state=0).split(X, y))
    sizes = measure_sizes(X, y, splits, power=4)
    spare = sizes.trials - len(y)
    padded = np.float32(np.pad(X, [(0, spare)] + [(0, 0)] * (X.ndim - 1)))
    one_hot = as_one_hot(np.r_[y, [-1] * spare], sizes.classes)
    owners = None if owners is None else np.pad(owners, (0, spare))
    return Dataset(padded, one_hot, Folds.of(splits, sizes).for_device(), owners), sizes, splits


def signs(y):
    table = 2.0 * (y[:, None] == np.arange(y.max() + 1)) - 1
    return table[:, 1:] if y.max() == 1 else table


def plain_loss(decide, X, y, splits):
    error = of_guessing = 0
    for train, test in splits:
        decisions = decide(X[train], y[train], X[test]).reshape(len(test), -1)
        error += np.sum((decisions - signs(y)[test]) ** 2)
        of_guessing += np.sum((signs(y)[train].mean(axis=0) - signs(y)[test]) ** 2)
    return error / of_guessing


def differences(function, at, step):
    steps = step * np.eye(len(at))
    return np.array([function(at + one) - function(at - one) for one in steps]) / (2 * step)


def ridge(alpha, balanced=False):
    def decide(X, y, tested):
        counts = compute_sample_weight("balanced", y) if balanced else None
        return PlainRidge(alpha).fit(X, signs(y), counts).predict(tested)

    return decide


def svm(peer):
    def decide(X, y, tested):
        values = peer.fit(X, y).decision_function(tested)
        if not isinstance(peer, SVC) or y.max() == 1:
            return values
        leads = values @ np.array([[1, -1, 0], [1, 0, -1], [0, 1, -1]]) / 2
        return 4 / 3 * leads - 1 / 3

    return decide


def rbf(X, y, tested, weights):
    peer = SVC(gamma=1 / np.sum(weights**2), tol=1e-10, decision_function_shape="ovo")
    return svm(peer)(X, y, tested)


def soft_neighbours(X, y, tested, weights, whole):
    distances = np.sum((tested[:, None] - X[None]) ** 2, axis=2)
    spread = np.sum((whole * weights).var(axis=0))
    return scipy.special.softmax(-8 * distances / spread, axis=1) @ signs(y)


def our_loss(classifier, data, sizes):
    fit = differentiable_fit(classifier, list(range(sizes.classes)), sizes)
    data = jax.tree.map(jnp.asarray, data)
    state = fit.first_state(jnp.float32(WEIGHTS))
    states = jax.tree.map(lambda leaf: jnp.stack([leaf] * 3), state)

    def loss(weights):
        agreement, _ = validate(fit, states, data.X, data.one_hot, weights, data.folds, False)
        return agreement.squared_error

    return jax.jit(jax.value_and_grad(loss))


@pytest.mark.parametrize(
    ("classifier", "n_classes", "decide"),
    [
        (Ridge(20, class_weight="balanced"), 3, ridge(20, balanced=True)),
        (LinearSVM(0.1, tol=1e-4), 2, svm(LinearSVC(C=0.1, tol=1e-12))),
        (KNN(), 3, soft_neighbours),
        slow(PNN(), 2, soft_neighbours),
        slow(LDA(0.5), 2, ridge(48)),
        slow(LinearSVM(0.1, tol=1e-4), 3, svm(LinearSVC(C=0.1, tol=1e-12))),
        slow(KernelSVM("rbf", tol=1e-5), 3, rbf),
        slow(
            KernelSVM("poly", 0.1, 0.2, tol=1e-5),
            2,
            svm(SVC(C=0.1, kernel="poly", gamma=0.2, coef0=1, tol=1e-10)),
        ),
        slow(LinearSVM(0.1, "hinge"), 2, svm(SVC(C=0.1, kernel="linear", tol=1e-10))),
    ],
)
def test_a_tables_gradient_is_that_of_a_plain_fit(classifier, n_classes, decide):
    X, y = problem(n_classes)
    data, sizes, splits = dataset(X, y)

    def plain(weights):
        more = {rbf: (weights,), soft_neighbours: (weights, X)}.get(decide, ())
        return plain_loss(lambda *given: decide(*given, *more), X * weights, y, splits)

    value, gradient = our_loss(classifier, data, sizes)(np.float32(WEIGHTS))
    expected = differences(plain, WEIGHTS, 1e-3)
    assert value == pytest.approx(plain(WEIGHTS), abs=3e-3)
    assert np.abs(expected).max() > 0.02
    np.testing.assert_allclose(gradient, expected, atol=0.04 * np.abs(expected).max())


def test_the_gradient_of_a_networks_gates_passes_through_its_training():
    loss = our_loss(MLP(6), *dataset(*problem(2))[:2])
    expected = differences(lambda weights: loss(np.float32(weights))[0], WEIGHTS, 0.02)
    assert np.abs(expected).max() > 0.01
    np.testing.assert_allclose(loss(np.float32(WEIGHTS))[1], expected, atol=3e-4)


def test_the_gated_columns_of_covariances_are_their_logarithms_by_channel():
    subject = banks.subject("rhythm", {"covariances": {}})
    matrices = 1e10 * subject.covariances[:, 0].astype(float)
    data, sizes, _ = dataset(matrices, subject.labels)
    trainer = TangentRidge(regularization=0, reference=None).trainer([0, 1]).sized(sizes)
    is_open = np.array([False, True, True, True, True, True])
    gating = Gating(None, None, is_open, np.arange(6), 1.0, trainer)
    table, pairs = jax.jit(tangent_table)(gating, data)
    kept = matrices[:, 1:, 1:]
    root = scipy.linalg.fractional_matrix_power(kept.mean(axis=0), -0.5)
    logarithms = np.array([scipy.linalg.logm(root @ one @ root) for one in kept])
    is_real = np.all(np.asarray(pairs) > 0, axis=0)
    rows, columns = np.asarray(pairs)[:, is_real] - 1
    expected = logarithms[:, rows, columns] * np.where(rows == columns, 1, 2**0.5)
    assert is_real.sum() == 15
    np.testing.assert_allclose(table.X[: len(kept), is_real], expected, atol=2e-3)


@pytest.mark.parametrize(
    ("layout", "kinds"),
    [
        ("mixed", ["rhythms"]),
        slow("mixed", ["rhythms", "evoked"]),
        slow("by-window", ["rhythms"]),
        slow("side-by-side", ["rhythms", "evoked"]),
    ],
)
def test_a_banks_gradient_passes_through_whitening_logarithm_and_ridge(layout, kinds):
    """A channel, a subject and some trials only pad, none of which may give the gradient a NaN."""
    subject = banks.subject("rhythm", {"bank": banks.RECIPE["bank"] | {"kinds": kinds}})
    values, cells = subject.bank.values[:45], subject.bank.cells
    data, sizes, _ = dataset(values / values.std(), subject.labels[:45], np.arange(45) // 23)
    bound = BankRidge(layout=layout, reference="average").on(cells, 3).trainer([0, 1])
    trainer = MontageSearch(**vars(bound)).with_room(5, sizes.trials)
    is_kept = np.array([True, False, True, True, False, True])

    def loss(logarithms):
        return cell_loss(trainer, data, is_kept, False)(logarithms)

    at = np.float32(np.random.default_rng(0).normal(0, 0.7, len(cells.factors)))
    compiled = jax.jit(loss)
    expected = differences(lambda point: compiled(np.float32(point)), at, 0.03)
    assert np.abs(expected).max() > 0.005
    found = jax.jit(jax.grad(loss))(at)
    np.testing.assert_allclose(found, expected, atol=0.05 * np.abs(expected).max())
