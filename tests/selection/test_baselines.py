"""Baselines and held-out metrics against scikit-learn pipelines."""

import json
from types import SimpleNamespace

import jax
import numpy as np
import pytest
from sklearn import decomposition, metrics
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
from sklearn.feature_selection import SelectKBest, SequentialFeatureSelector
from sklearn.metrics import roc_auc_score as area_under_roc
from sklearn.model_selection import cross_val_score
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler, scale
from sklearn.svm import LinearSVC

import jaxsel
from benchmarks.quality import selection_peers
from jaxsel import Selector
from jaxsel.baselines import PCA, KBest, KernelPCA
from jaxsel.classifiers import LDA
from jaxsel.search.kernel import as_one_hot
from jaxsel.selection.metrics import count, metrics_of
from tests.helpers import planted, three_folds

REDUCERS = {
    "none": "passthrough",
    "k-best": SelectKBest(k=8),
    "pca": decomposition.PCA(8),
    "kernel-pca": decomposition.KernelPCA(8, kernel="rbf"),
}
X, Y = planted(n_trials=96, n_features=16, n_classes=3)


def steps(name):
    return REDUCERS[name], LinearDiscriminantAnalysis("lsqr", 0.2)


@pytest.mark.parametrize("name", REDUCERS)
def test_every_metric_matches_a_pipeline_fitted_on_training_trials(name):
    y, splits = np.array(["feet", "left", "right"])[Y], three_folds(Y)
    result = jaxsel.evaluate(Selector(name, LDA(0.2), cv=2), X, y, cv=splits)
    for row, (train, test) in zip(result.to_frame().itertuples(), splits, strict=True):
        pipeline = make_pipeline(StandardScaler(), *steps(name)).fit(X[train], y[train])
        truth, guesses, chances = (
            y[test],
            pipeline.predict(X[test]),
            pipeline.predict_proba(X[test]),
        )
        precision, recall, *_ = metrics.precision_recall_fscore_support(truth, guesses)
        expected = {
            "n_selected": 16 if name == "none" else 8,
            "held_out": metrics.accuracy_score(truth, guesses),
            "train_accuracy": pipeline.score(X[train], y[train]),
            "balanced_accuracy": metrics.balanced_accuracy_score(truth, guesses),
            "kappa": metrics.cohen_kappa_score(truth, guesses),
            "roc_auc": metrics.roc_auc_score(truth, chances, multi_class="ovr"),
            "rmse": np.sqrt(metrics.mean_squared_error(np.eye(3)[Y[test]], chances)),
            "precision_left": precision[1],
            "recall_right": recall[2],
        }
        assert {key: getattr(row, key) for key in expected} == pytest.approx(expected, abs=1e-4)
        assert json.loads(row.confusion) == metrics.confusion_matrix(truth, guesses).tolist()
    if name == "none":
        np.testing.assert_array_equal(result.held_out, result.baseline)


@pytest.mark.parametrize("name", ["k-best", "pca"])
def test_the_search_score_refits_in_each_inner_fold(name):
    selector = Selector(name, LDA(0.2), cv=2).fit(X[:64], Y[:64])
    scaled = selector.scaler_.transform(X[:64])
    expected = cross_val_score(make_pipeline(*steps(name)), scaled, Y[:64], cv=selector.splits_)
    assert selector.search_score_ == pytest.approx(expected.mean())


@pytest.mark.parametrize("baseline", [PCA(8), KernelPCA(8, gamma=0.05)])
def test_components_are_what_is_transformed_and_saved(baseline, tmp_path):
    selector = Selector(baseline, LDA(0.2), cv=2).fit(X[::3].repeat(2, 0), Y[::3].repeat(2))
    assert selector.transform(X).shape == (96, 8) == (96, len(selector.get_feature_names_out()))
    selector.save(tmp_path / "model.npz")
    saved = jaxsel.load_model(tmp_path / "model.npz")
    np.testing.assert_allclose(saved.predict_proba(X), selector.predict_proba(X))


def test_there_are_fewer_components_than_training_trials():
    assert Selector(KernelPCA(50), LDA(0.2), cv=2).fit(X[::8], Y[::8]).n_selected_ == 11


def test_k_best_keeps_groups_whole_and_what_is_required():
    settings = {"feature_groups": np.arange(16) // 4, "keep_features": [15], "max_features": 2}
    selector = Selector("k-best", LDA(0.2), cv=2, **settings).fit(X, Y)
    assert np.flatnonzero(selector.support_).tolist() == [0, 1, 2, 3, 12, 13, 14, 15]


@pytest.mark.parametrize(
    ("selector", "message"),
    [
        (Selector(KBest(0)), "k must be a whole number"),
        (Selector("pca", tune={"C": (1, 2)}), "PCA does not search"),
        (Selector("kernelpca"), "did you mean 'kernel-pca'"),
    ],
)
def test_bad_settings(selector, message):
    with pytest.raises(ValueError, match=message):
        selector.fit(X, Y)


def measure_metrics(labels, decisions, outputs):
    counts = count(np.float32(decisions), outputs, as_one_hot(labels, max(len(decisions), 2)))
    columns = metrics_of(jax.tree.map(lambda part: np.asarray(part)[None], counts))
    return SimpleNamespace(**{name: column[0] for name, column in columns.items()})


@pytest.mark.parametrize("n_trials", [40, 700])
def test_the_area_under_the_curve_counts_ties_half_and_ignores_padding(n_trials):
    rng = np.random.default_rng(0)
    labels, decisions = rng.integers(-1, 3, n_trials), rng.integers(0, 9, (3, n_trials))
    real = labels >= 0
    areas = [area_under_roc(labels[real] == n, decisions[n, real]) for n in range(3)]
    assert measure_metrics(labels, decisions, None).roc_auc == pytest.approx(np.mean(areas), 1e-12)


def test_the_binary_pso_papers_confusion_matrix():
    labels = np.repeat([0, 0, 1, 1], [76, 3, 5, 84])
    found = measure_metrics(labels, np.repeat([[-1, 1, -1, 1]], [76, 3, 5, 84], axis=1), None)
    assert found.held_out == pytest.approx(0.9524, abs=1e-4)
    assert found.precision == pytest.approx([0.93827, 0.96552], abs=1e-5)
    assert found.recall == pytest.approx([0.96203, 0.94382], abs=1e-5)
    assert np.isnan(found.rmse)


@pytest.mark.filterwarnings("error")
def test_what_one_class_leaves_undefined_is_nan():
    found = measure_metrics(np.array([1, 1]), np.array([[1.0, 2.0]]), None)
    assert found.held_out == found.balanced_accuracy == 1
    assert np.isnan([found.kappa, found.roc_auc, found.precision[0], found.recall[0]]).all()


def test_the_benchmarks_quick_forward_selection_is_scikit_learns():
    X, y = planted(n_features=12, shift=0.5)
    X = scale(X)
    svm = LinearSVC(C=selection_peers.C)
    peer = SequentialFeatureSelector(svm, n_features_to_select=4, cv=selection_peers.FOLDS)
    np.testing.assert_array_equal(selection_peers.sequential(X, y, 4), peer.fit(X, y).get_support())
