"""Calibrated probabilities: the fit beside scikit-learn's, and what a `Selector` gives."""

import numpy as np
import pytest
from scipy.special import expit, softmax
from sklearn.calibration import _sigmoid_calibration
from sklearn.metrics import log_loss

import jaxsel
from jaxsel import Selector, classifiers
from jaxsel.transforms.probabilities import fit_calibrator
from tests.helpers import planted


@pytest.mark.parametrize("seed", range(3))
def test_two_unequal_classes_get_platts_sigmoid(seed):
    rng = np.random.default_rng(seed)
    y = (rng.random(400) < 0.2).astype(int)
    decisions = 7 * (y + rng.standard_normal(400)) - 3
    slope, offset = _sigmoid_calibration(decisions, y)
    found = fit_calibrator(decisions[None], y).probabilities(decisions[None])
    np.testing.assert_allclose(found[:, 1], expit(-slope * decisions - offset), atol=1e-3)


@pytest.mark.parametrize("seed", range(5))
def test_a_known_temperature_is_found_and_the_likeliest_class_is_the_predicted_one(seed):
    rng = np.random.default_rng(seed)
    logits = 2 * rng.standard_normal((3 + seed, 3000))
    y = np.argmax(logits + rng.gumbel(size=logits.shape), axis=0)
    decisions = logits * 10.0 ** rng.integers(-4, 4)
    found = fit_calibrator(decisions, y).probabilities(decisions)
    assert np.abs(found - softmax(logits.T, axis=1)).mean() < 0.01
    np.testing.assert_array_equal(found.argmax(axis=1), decisions.argmax(axis=0))


def test_a_few_trials_without_an_error_give_no_certainty():
    y = np.arange(10) % 2
    decisions = 2.0 * y[None] - 1
    assert fit_calibrator(decisions, y).probabilities(decisions).max() == pytest.approx(6 / 7, 1e-3)


@pytest.mark.slow
def test_features_chosen_from_noise_give_even_chances():
    X, y = planted(shift=0)
    chances = Selector(classifier="ridge").fit(X, y).predict_proba(planted(seed=1, shift=0)[0])
    assert np.abs(chances - 0.5).mean() < 0.1


@pytest.mark.slow
def test_a_rare_class_is_as_likely_as_it_is_common():
    rng = np.random.default_rng(0)
    y = (np.arange(2200) % 10 == 0).astype(int)
    X = rng.standard_normal((2200, 6)) + y[:, None] * np.eye(6)[0]
    chances = Selector("none", "ridge").fit(X[:200], y[:200]).predict_proba(X[200:])
    assert chances[:, 1].mean() == pytest.approx(0.1, abs=0.03)


def with_marks(name):
    return pytest.param(name, marks=[] if name == "linear-svm" else [pytest.mark.slow])


@pytest.mark.parametrize(
    "name", [with_marks(name) for name, own in classifiers.BY_NAME.items() if own.takes == "table"]
)
def test_every_classifier_beats_even_chances_and_keeps_them_in_its_file(name, tmp_path):
    (X, y), (new, new_y) = (planted(seed, n_features=6, shift=2) for seed in (0, 1))
    selector = Selector("none", name).fit(X, y)
    chances = selector.predict_proba(new)
    np.testing.assert_allclose(chances.sum(axis=1), 1)
    np.testing.assert_array_equal(chances.argmax(axis=1), selector.predict(new))
    assert log_loss(new_y, chances) < 0.4
    selector.save(tmp_path / "model.npz")
    np.testing.assert_allclose(
        jaxsel.load_model(tmp_path / "model.npz").predict_proba(new), chances
    )
