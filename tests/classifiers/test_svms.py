"""The hinge-loss SVMs against libsvm, and where that gives up, against a linear program."""

import numpy as np
import pytest
from scipy.optimize import linprog
from sklearn.preprocessing import PolynomialFeatures, minmax_scale
from sklearn.svm import SVC

from jaxsel.classifiers import KernelSVM, LinearSVM
from jaxsel.classifiers.pairs import vote
from jaxsel.search.criteria import predicted
from tests.helpers import fits, planted, some_weights

PROBLEMS = ["two classes", "four classes", "ionosphere"]


def assert_like_libsvm(results, y, references):
    is_equal = []
    for (kept, train, test, decisions, _), reference in zip(results, references, strict=False):
        reference.set_params(tol=1e-5).fit(kept[train], y[train])
        is_equal += list(predicted(decisions) == reference.predict(kept[test]))
        if len(decisions) == 1:
            expected = reference.decision_function(kept[test])
            assert np.abs(decisions[0] - expected).mean() <= 0.02 * np.abs(expected).mean()
    assert np.mean(is_equal) >= 0.99


@pytest.mark.slow
@pytest.mark.parametrize("problem", PROBLEMS)
@pytest.mark.parametrize(
    ("C", "class_weight"), [(1e-4, None), (0.01, "balanced"), (1, {0: 3, 1: 0.5}), (30, None)]
)
def test_hinge_on_real_data(real_problems, problem, C, class_weight):
    X, y = real_problems[problem]
    results = fits(LinearSVM(C, "hinge", class_weight=class_weight), X, y, some_weights(X.shape[1]))
    assert_like_libsvm(results, y, [SVC(kernel="linear", C=C, class_weight=class_weight)] * 12)


@pytest.mark.slow
@pytest.mark.parametrize("problem", PROBLEMS)
@pytest.mark.parametrize("kernel", ["poly", "rbf"])
def test_kernels_on_real_data(real_problems, problem, kernel):
    X, y = real_problems[problem]
    weights = some_weights(X.shape[1])
    for C, gamma, class_weight in [(1, 1, None), (0.05, 2, {0: 1.37}), (500, 3, "balanced")]:
        settings = {
            "kernel": kernel,
            "C": C,
            "gamma": gamma / X.shape[1],
            "class_weight": class_weight,
        }
        results = fits(KernelSVM(**settings), X, y, weights)
        assert_like_libsvm(results, y, [SVC(coef0=1, **settings)] * 12)


@pytest.mark.slow
def test_named_gammas(real_problems):
    X, y = real_problems["ionosphere"]
    weights = some_weights(34)
    assert_like_libsvm(fits(KernelSVM(), X, y, weights), y, [SVC(gamma="auto")] * 6)
    results = fits(KernelSVM(gamma="scale"), 5 * X + np.arange(34), y, weights)
    assert_like_libsvm(results, y, [SVC(gamma="scale")] * 12)


AWKWARD = {
    "zero to ten": lambda X: minmax_scale(X, (0, 10)),
    "far from zero": lambda X: X - 25,
    "duplicate columns": lambda X: np.tile(X[:, :17], 2),
    "duplicate trials": lambda X: X[np.arange(len(X)) // 3 * 3],
}


@pytest.mark.slow
@pytest.mark.parametrize("change", AWKWARD)
def test_awkward_features(real_problems, change):
    X, y = real_problems["ionosphere"]
    X, weights = AWKWARD[change](X), some_weights(34)
    assert_like_libsvm(fits(LinearSVM(1, "hinge"), X, y, weights), y, [SVC(kernel="linear")] * 12)
    assert_like_libsvm(fits(KernelSVM(gamma=0.03), X, y, weights), y, [SVC(gamma=0.03)] * 12)


def population(**settings):
    """Four candidates on 150 noisy trials of 12 features, each with settings of its own."""
    X, y = planted(n_trials=150, n_features=12, shift=0.7)
    weights = np.arange(12) < np.array(settings.pop("sizes"))[:, None]
    settings = {name: np.array(values) for name, values in settings.items()}
    return y, list(fits(KernelSVM("poly", gamma=1), X, y, weights * 1.0, **settings))


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(4))
def test_the_adaptive_gas_ranges(seed):
    rng = np.random.default_rng(seed)
    settings = {
        "C": [500, *rng.uniform(0, 500, 3)],
        "gamma": [2, *rng.uniform(0, 2, 3)],
        "coef0": [5 * (seed % 2), *rng.uniform(0, 5, 3)],
        "degree": [5, *rng.integers(1, 6, 3)],
    }
    y, results = population(sizes=rng.integers(9, 13, 4), **settings)
    rows = zip(*settings.values(), strict=True)
    references = [SVC(kernel="poly", **dict(zip(settings, row, strict=True))) for row in rows]
    assert_like_libsvm(results, y, [each for each in references for _ in range(3)])


@pytest.mark.slow
def test_few_features_and_a_huge_c_reach_the_least_hinge_loss():
    """The margin is then worth nothing, so the SVM is a linear program on the monomials."""
    sizes, degrees = [1, 2, 2, 3], [5, 4, 5, 3]
    y, results = population(sizes=sizes, degree=degrees, C=[500] * 4, gamma=[2] * 4, coef0=[5] * 4)
    for (kept, train, _, _, model), degree in zip(results, np.repeat(degrees, 3), strict=True):
        signs = 2 * y[train] - 1
        margins = PolynomialFeatures(degree).fit_transform(kept[train]) * signs[:, None]
        n, d = margins.shape
        bounds = [(None, None)] * d + [(0, None)] * n
        least = linprog([0] * d + [1] * n, -np.c_[margins, np.eye(n)], -np.ones(n), bounds=bounds)
        inputs = np.pad(kept[train], ((0, 0), (0, 12 - kept.shape[1]))).astype(np.float32)
        loss = np.maximum(1 - signs * model.decide(inputs)[0], 0).sum()
        assert loss == pytest.approx(least.fun, rel=0.02)


@pytest.mark.parametrize("coef0", [0, 5])
@pytest.mark.slow
def test_the_published_fractional_degrees_end_and_learn(coef0):
    settings = {"degree": [0, 0.05, 0.5, 0.999], "C": [500] * 4, "gamma": [2] * 4}
    y, results = population(sizes=[2, 4, 4, 4], coef0=[coef0] * 4, **settings)
    assert all(np.isfinite(decisions).all() for *_, decisions, _ in results)
    right = [np.mean(predicted(decisions) == y[test]) for _, _, test, decisions, _ in results]
    assert np.mean(right[-3:]) > 0.6


def test_equal_votes_go_to_the_first_class_and_margins_rank_the_trials():
    # The pairs are 0-1, 0-2 and 1-2. In the first trial each class wins once.
    decisions = np.asarray(vote(np.float32([[9, 1, 2], [-0.1, 1, 1], [0.1, -1, -1]])))
    assert decisions.argmax(axis=0).tolist() == [0, 1, 1]
    assert decisions[1, 2] > decisions[1, 1]
