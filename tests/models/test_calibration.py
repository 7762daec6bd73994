"""`jaxsel.calibrate`, and a cohort's model file."""

import numpy as np
import pytest
import scipy.linalg
from pyriemann.estimation import Shrinkage
from pyriemann.tangentspace import TangentSpace

import jaxsel
from jaxsel.classifiers import TangentRidge
from tests.selection.helpers import COHORTS, FOLDS, selector


@pytest.fixture(scope="module", params=["ridge", "tangent-ridge"])
def case(request, tmp_path_factory):
    """A saved cohort's model, and a ninth person's trials."""
    X, y, subjects = COHORTS[request.param](0, 1.5, n_subjects=9)
    is_new, path = subjects == "s8", tmp_path_factory.mktemp("model") / "cohort.npz"
    cohort = X[~is_new], y[~is_new], subjects[~is_new]
    jaxsel.select_cohort(selector(request.param), *cohort, **FOLDS).model.save(path)
    return jaxsel.load_model(path), X[is_new], y[is_new]


def decisions(model, X):
    return model.predictor.decisions(model.completed(X))


def test_without_labels_the_cohorts_model_meets_aligned_trials(case):
    model, X, y = case
    kept = np.flatnonzero(model.weights)
    if model.takes == "covariances":
        own = model.predictor.model.signals[0]
        np.testing.assert_allclose(scipy.linalg.null_space(own).ravel() ** 2, 1 / 4, atol=1e-6)
        matrices = own @ X[:, kept][:, :, kept] @ own.T
        matrices = Shrinkage(TangentRidge.regularization).transform(1e10 * matrices)
        space = TangentSpace({"mean": "euclid", "map": "riemann"}).fit(matrices[:12])
        vectors = space.transform(matrices) - space.transform(matrices[:12]).mean(axis=0)
    else:
        vectors = ((X - X[:12].mean(axis=0)) / X[:12].std(axis=0))[:, kept]
    own = jaxsel.calibrate(model, X[:12])
    expected = model.prior.slopes @ vectors.T + model.prior.intercepts[:, None]
    np.testing.assert_allclose(decisions(own, X), expected, atol=2e-3)
    assert np.mean(own.predict(X[12:]) == y[12:]) > 0.8


def test_labels_move_the_model_and_it_survives_saving(case, tmp_path):
    model, X, y = case
    aligned, own = jaxsel.calibrate(model, X[:12]), jaxsel.calibrate(model, X[:12], 1 - y[:12])
    signs = 1 - 2 * y[:12]
    assert np.sum(decisions(own, X[:12]) * signs) > np.sum(decisions(aligned, X[:12]) * signs)
    own.save(tmp_path / "own.npz")
    read = jaxsel.load_model(tmp_path / "own.npz")
    np.testing.assert_array_equal(decisions(read, X), decisions(own, X))
    assert read.was_trained_on(X).tolist() == [True] * 12 + [False] * 12
    assert read.origin["calibration"] == {"trials": 12, "labelled": 12}
    anew = jaxsel.calibrate(read, X[:12])
    np.testing.assert_array_equal(decisions(anew, X), decisions(aligned, X))


def test_only_some_trials_need_a_label(case):
    model, X, y = case
    own = jaxsel.calibrate(model, X, [*y[:6].tolist(), *[None] * 18])
    assert own.origin["calibration"] == {"trials": 24, "labelled": 6}


def test_bad_trials_are_refused(case):
    model, X, y = case
    for trials, message in (
        ((X[:3], y[:3]), "at least 4 trials, got 3"),
        ((X, y[:5]), "X has 24 rows"),
        ((X, y + 1), "the labels hold 2; the classes are 0, 1"),
        ((X[y == 0], y[y == 0]), "no trial of class 1"),
    ):
        with pytest.raises(ValueError, match=message):
            jaxsel.calibrate(model, *trials)
