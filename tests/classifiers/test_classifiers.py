"""What holds for every classifier, from a search to a saved model."""

import functools
import pickle

import numpy as np
import pytest
import scipy.io
from sklearn.base import clone
from sklearn.exceptions import ConvergenceWarning
from sklearn.linear_model import LinearRegression, LogisticRegression
from sklearn.model_selection import cross_val_score
from sklearn.naive_bayes import MultinomialNB
from sklearn.neighbors import KNeighborsClassifier
from sklearn.svm import SVC

import jaxsel
from jaxsel import Selector
from jaxsel.classifiers import BY_NAME, KNN, LDA, MLP, PNN, KernelSVM, LinearSVM
from tests import banks
from tests.helpers import counting_compilations, planted, some_weights, three_folds, xor

PAPER = {"gamma": (0, 2), "coef0": (0, 5), "degree": (1, 5, "integer"), "C": (0.01, 500)}
# A classifier, an optimizer to search with, and what to tune. The two kernels share all but a line.
SEARCHES = {
    "hinge": (LinearSVM(loss="hinge"), "ga", None),
    "poly-svm": ("poly-svm", "adaptive-ga", PAPER),
    "mlp": ("mlp", "bpso", {"learning_rate": (0.5, 2)}),
    "mlp-lm": ("mlp-lm", "pso", None),
    "pnn": ("pnn", "de", None),
    "lda": ("lda", "lade", {"shrinkage": (0, 1)}),
    "knn": ("knn", "abc", {"k": (1, 9, "integer")}),
}
LINEAR = ("hinge", "lda")


def problem(name, seed=0):
    if name in LINEAR:
        return planted(seed, 160, 4, n_classes=3, shift=2)
    return xor(seed)


@functools.cache
def searched(name):
    classifier, optimizer, tune = SEARCHES[name]
    X, y = problem(name)
    selector = Selector(optimizer, classifier, population=24, max_evaluations=72, cv=3, tune=tune)
    selector.set_params(preset="published")
    return selector.fit(1e-12 * X, np.array(list("abc"))[y])


@pytest.mark.slow
@pytest.mark.parametrize("name", SEARCHES)
def test_a_search_learns_and_its_model_survives_saving(name, tmp_path):
    selector = searched(name)
    X, y = problem(name, seed=1)
    X, y = 1e-12 * X, np.array(list("abc"))[y]
    predictions = selector.predict(X)
    assert np.mean(predictions == y) > 0.85
    assert selector.best_params_.keys() == (SEARCHES[name][2] or {}).keys()
    assert selector.search_score_ == pytest.approx(selector.front_.score.max(), abs=0.02)
    np.testing.assert_array_equal(
        selector.classes_[selector.predict_proba(X).argmax(1)], predictions
    )

    selector.save(tmp_path / "model.npz")
    model = jaxsel.load_model(tmp_path / "model.npz")
    np.testing.assert_array_equal(model.predict(X), predictions)
    np.testing.assert_array_equal(model.predict(X[:, selector.support_]), predictions)
    np.testing.assert_array_equal(pickle.loads(pickle.dumps(selector)).predict(X), predictions)
    if hasattr(selector, "predict_proba"):
        chances = selector.predict_proba(X)
        np.testing.assert_allclose(model.predict_proba(X), chances)
        np.testing.assert_allclose(chances.sum(axis=1), 1)
        np.testing.assert_array_equal(selector.classes_[chances.argmax(axis=1)], predictions)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["rbf-svm", "mlp", "mlp-lm", "pnn", "lda", "knn"])
def test_defaults_and_invariances(name):
    X, y = xor()
    weights = np.array([[1, 1, 0, 0], [0, 0, 1, 1], [0, 0, 0, 0], [0.5, 0, 1, 0], [1, 1, 0, 0]])
    score = functools.partial(jaxsel.score_subsets, classifier=name, cv=3)
    scores = score(X, y, weights)
    assert (scores[0].mean() > 0.88) == (name != "lda")
    assert scores[1:3].mean(axis=1).max() < 0.65
    with counting_compilations() as lowered:
        np.testing.assert_array_equal(score(X, y, weights[::-1])[::-1], scores)
        changed = np.c_[1e3 * X[:, 2], X[:, 0], np.ones(len(X)), X[:, 1]]
        np.testing.assert_array_equal(score(changed, y, [[0, 1, 0, 1]] * 5)[2], scores[0])
    assert lowered == []


@pytest.mark.parametrize("classifier", [KernelSVM(max_iter=1), LDA(max_iter=1)])
def test_a_solver_at_its_limit_is_counted(classifier):
    with pytest.warns(ConvergenceWarning, match="15 classifier fits"):
        jaxsel.score_subsets(*xor(), np.ones((5, 4)), classifier=classifier, cv=3)


@pytest.mark.slow
def test_selection_with_a_nonlinear_model_beats_all_features_on_madelon(data):
    content = scipy.io.loadmat(data / "tables" / "madelon.mat")
    X, y = content["X"].astype(float), content["Y"].ravel()
    rows = np.random.default_rng(0).permutation(len(y))
    selector = Selector("ga", "knn", max_features=8, max_evaluations=1500, cv="holdout")
    result = jaxsel.evaluate(selector, X, y, cv=[(rows[:1000], rows[1000:])])
    assert result.held_out.item() > result.baseline.item() + 0.1


@pytest.mark.parametrize("name", ["poly-svm", "rbf-svm"])
def test_too_many_trials_for_a_kernel_are_refused(name, monkeypatch):
    monkeypatch.setattr("jaxsel.runtime.sizing.device_bytes", lambda: 8e9)
    X, y = planted(n_trials=100_000, n_features=4)
    message = r"needs about [\d,.]+ GB .* trials, more than half of the 8.0 GB .* linear-svm or lda"
    with counting_compilations() as lowered:
        with pytest.raises(ValueError, match=message):
            Selector(classifier=name).fit(X, y)
        with pytest.raises(ValueError, match=message):
            jaxsel.score_subsets(X, y, np.ones(4), classifier=name)
    assert lowered == []


@pytest.mark.parametrize(
    ("classifier", "message"),
    [
        (KernelSVM("sigmoid"), "kernel must be 'poly' or 'rbf'"),
        (KernelSVM(gamma="wide"), "gamma must be 'auto' or 'scale'"),
        (KernelSVM(degree=16), "degree must be a number from 0 to 15"),
        (KernelSVM(C=1e300), "C must be a positive number"),
        (MLP(0), "hidden must be a whole number of at least 1"),
        (MLP(activation="sine"), "activation must be"),
        (MLP(optimizer="adam"), "optimizer must be one of optax"),
        (MLP(solver="lm", output_activation="softmax"), "neither an optimizer nor softmax"),
        (PNN(0), "sigma must be a positive"),
        (LDA(2), "shrinkage must be a number from 0 to 1"),
        (KNN(2.5), "k must be a whole number"),
        (KNN(70), "k=70, but a fold trains on only 64 trials"),
        (LinearRegression(), "LinearRegression is not a classifier"),
        (MultinomialNB(), "Negative values"),
        ("mlp_lm", "did you mean 'mlp-lm'"),
    ],
)
def test_bad_settings(classifier, message):
    with pytest.raises(ValueError, match=message):
        Selector(classifier=classifier).fit(*planted())


def test_every_name_builds_a_trainer_with_a_field_per_tunable_setting():
    cells = banks.subject(None, banks.FLICKER_RECIPE).bank.cells
    for named in (each for each in BY_NAME.values() if each.tunable):
        classifier = named.on(cells) if named.takes == "flicker" else named
        trainer = classifier.trainer([0, 1])
        assert all(hasattr(trainer, name) for name in classifier.tunable)


@pytest.mark.parametrize("estimator", [SVC(class_weight={"b": 2}), LogisticRegression(C=0.1)])
def test_the_slow_path_gives_scikit_learns_scores(estimator):
    X, y = planted(n_classes=4, shift=0.5)
    y, weights, splits = np.array(list("abcd"))[y], some_weights(40), three_folds(y)
    with pytest.warns(UserWarning, match=f"slow path: {type(estimator).__name__}"):
        scores = jaxsel.score_subsets(X, y, weights, classifier=estimator, cv=splits)
    expected = [cross_val_score(estimator, (X * row)[:, row > 0], y, cv=splits) for row in weights]
    np.testing.assert_array_equal(scores, expected)


@pytest.mark.filterwarnings("ignore:slow path")
def test_a_search_on_the_slow_path(tmp_path):
    X, y = xor()
    tune = {"n_neighbors": (1, 9, "integer")}
    settings = {"population": 8, "max_evaluations": 32, "cv": 3, "tune": tune}
    selector = Selector("ga", KNeighborsClassifier(), **settings).fit(X, y)
    assert selector.support_.tolist() == [True, True, False, False]
    kept = selector.transform(selector.scaler_.transform(X))
    reference = clone(selector.classifier_).fit(kept, y)
    assert reference.n_neighbors == selector.best_params_["n_neighbors"]
    np.testing.assert_array_equal(selector.predict_proba(X).argmax(axis=1), reference.predict(kept))
    with counting_compilations() as lowered:
        clone(selector).fit(X, y)
    assert lowered == []
    with pytest.raises(ValueError, match="without pickle"):
        selector.save(tmp_path / "model.npz")
    assert not list(tmp_path.iterdir())
