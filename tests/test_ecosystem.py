"""`Selector` among scikit-learn's tools, and in MOABB."""

import pickle
from functools import partial

import numpy as np
import pandas as pd
import pytest
import sklearn
from sklearn.base import clone
from sklearn.model_selection import GridSearchCV, GroupKFold, StratifiedKFold
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.utils import estimator_checks

import jaxsel
from jaxsel.classifiers import LinearSVM
from tests.helpers import planted, quick

X, y = planted()


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("kind", [jaxsel.Selector, jaxsel.RegressionSelector])
def test_the_estimator_checks_pass(kind):
    # A check of scikit-learn 1.6 has a class of 4 trials, which is too few for the default folds.
    folds = {"cv": 4} if sklearn.__version__.startswith("1.6.") else {}
    selector = kind(population=6, max_evaluations=12, **folds)
    # One compares weights with copies to 1e-7, which is finer than float32 and the solver.
    expected = {"check_sample_weight_equivalence_on_dense_data": "float32"}
    estimator_checks.check_estimator(selector, expected_failed_checks=expected)


@pytest.mark.slow
@pytest.mark.parametrize(
    "selector",
    [jaxsel.Selector(classifier=LinearSVM(tol=1e-4)), jaxsel.RegressionSelector()],
    ids=["classes", "target"],
)
def test_the_check_of_weights_against_copies_passes_at_the_solvers_precision(monkeypatch, selector):
    close = partial(np.testing.assert_allclose, atol=1e-3)
    monkeypatch.setattr(estimator_checks, "assert_allclose_dense_sparse", close)
    selector.set_params(population=6, max_evaluations=12)
    estimator_checks.check_sample_weight_equivalence_on_dense_data("Selector", selector)


@pytest.mark.slow
def test_groups_are_routed_through_a_grid_search_and_a_pipeline():
    groups = np.arange(80) % 20
    with sklearn.config_context(enable_metadata_routing=True):
        pipeline = make_pipeline(StandardScaler(), quick().set_fit_request(groups=True))
        grid = {"selector__max_evaluations": [20, 200]}
        search = GridSearchCV(
            pipeline, grid, cv=list(GroupKFold(20).split(X, y, groups))[:2], error_score="raise"
        )
        search.fit(X, y, groups=groups)
    for train, test in search.best_estimator_[-1].splits_:
        assert not set(groups[train]) & set(groups[test])


def test_pandas_output():
    frame = pd.DataFrame(X, index=np.arange(80) + 100).add_prefix("f")
    selector = quick().set_output(transform="pandas")
    kept = selector.fit_transform(frame, y)
    pd.testing.assert_frame_equal(kept, frame.loc[:, selector.support_])


def test_a_generator_as_cv_serves_clones_and_refits():
    selector = quick(cv=(folds := StratifiedKFold(5).split(X, y)))
    expected = quick(cv=StratifiedKFold(5)).fit(X, y).weights_
    for each in (clone(selector), selector, selector, clone(selector)):
        np.testing.assert_array_equal(each.fit(X, y).weights_, expected)
    assert selector.get_params()["cv"] is folds
    np.testing.assert_array_equal(pickle.loads(pickle.dumps(selector)).fit(X, y).weights_, expected)
    assert len(selector.set_params(cv=StratifiedKFold(4).split(X, y)).fit(X, y).splits_) == 4


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore")
def test_a_moabb_evaluation(tmp_path, monkeypatch):
    for name in ("MNE_DATA", "_MNE_FAKE_HOME_DIR", "HOME"):
        monkeypatch.setenv(name, str(tmp_path))
    pytest.importorskip("moabb")
    from moabb.datasets.fake import FakeDataset
    from moabb.evaluations import CrossSessionEvaluation
    from moabb.paradigms import LeftRightImagery

    class Fake(FakeDataset):
        """MOABB's noise, with a rhythm of 10 Hz at C3 in the trials of the right hand."""

        def _get_single_subject_data(self, subject):
            sessions = super()._get_single_subject_data(subject)
            for raw in (run for runs in sessions.values() for run in runs.values()):
                cues = raw.get_data()[-1] == self.event_id["right_hand"]
                is_on = np.convolve(cues, np.ones(3 * self.sfreq))[: len(cues)]
                rhythm = 1e-5 * is_on * np.sin(2 * np.pi * 10 * raw.times)
                raw.apply_function(lambda noise, added: noise + added, "C3", added=rhythm)
            return sessions

    dataset = Fake(["left_hand", "right_hand"], n_subjects=1, n_runs=1, duration=240, seed=0)
    evaluation = CrossSessionEvaluation(
        LeftRightImagery(), [dataset], hdf5_path=str(tmp_path), return_epochs=True
    )
    pipeline = make_pipeline(jaxsel.FeatureExtractor(), quick(preset="regularized"))
    results = evaluation.process({"jaxsel": pipeline})
    assert len(results) == 2
    # The area under the ROC curve of 60 trials. Guessing gives 0.5, give or take 0.08.
    assert results.score.min() > 0.95


def test_a_lone_feature_needs_only_two_trials_of_a_class():
    rare = np.arange(80) < 3
    assert len(quick().fit(X[:, :1], rare).splits_) == 3
    with pytest.raises(ValueError, match="1 trial, fewer than the 2"):
        quick().fit(X[:, :1], np.arange(80) < 1)
