"""`csp-lda`, and the covariances that it takes."""

import numpy as np
import pytest
import scipy.signal
from pyriemann.estimation import Shrinkage
from pyriemann.geometry.ajd import ajd_pham
from pyriemann.spatialfilters import CSP
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis

import jaxsel
from benchmarks.speed.csp import peer_scores, self_referenced
from jaxsel.classifiers import CSPLDA
from jaxsel.data.recipes.recipe import recipe_from
from jaxsel.data.signals.covariances import Covariances
from tests.helpers import covariances, fits, three_folds

# Of two bands of six channels: all, a channel each in both, other ones per band, one band, one.
MASKS = np.array(
    [
        [1, 1, 1, 1, 1, 1, 1, 1, 1, 1, 1, 1],
        [1, 0, 1, 1, 0, 1, 1, 0, 1, 1, 0, 1],
        [1, 1, 0, 0, 1, 0, 0, 1, 1, 1, 1, 1],
        [0, 0, 0, 0, 0, 0, 1, 1, 0, 1, 0, 0],
        [0, 1, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0],
    ],
    float,
)


@pytest.mark.filterwarnings("ignore:Convergence not reached")
@pytest.mark.parametrize(("n_classes", "reference"), [(2, "average"), (2, None), (3, "average")])
def test_decisions_equal_pyriemanns(n_classes, reference):
    X, y = covariances(n_classes=n_classes)
    X, strengths = 1e10 * X, np.array([0.01, 0, 0.3, 0.05, 0.01])
    masks = MASKS.copy()
    masks[-1, 2] = bool(reference)  # One channel has no other to be referenced to.
    csp_lda = CSPLDA(3, reference=reference)
    found = fits(csp_lda, X.reshape(len(X), 12, 6), y, masks, regularization=strengths)
    for place, (_, train, test, decisions, _) in enumerate(found):
        features = []
        for band, on in enumerate(masks[place // 3].reshape(2, 6) > 0):
            if on.any():
                own = X[:, band][:, on][:, :, on]
                own = self_referenced(own) if reference else own
                shrunk = Shrinkage(strengths[place // 3]).transform(own)
                # By default pyRiemann sweeps until a tolerance is met; we sweep 20 times.
                csp = CSP(3, ajd_method=lambda means, **_: ajd_pham(means, eps=0, n_iter_max=20))
                features.append(csp.fit(shrunk[train], y[train]).transform(shrunk))
        table = np.hstack(features)
        lda = LinearDiscriminantAnalysis("lsqr", "auto").fit(table[train], y[train])
        expected = lda.predict_log_proba(table[test]).T
        expected = expected[1:] - expected[:1] if n_classes == 2 else expected
        np.testing.assert_allclose(decisions, expected, atol=0.02, rtol=0.01)


@pytest.mark.parametrize("n_classes", [2, 3])
@pytest.mark.parametrize("fault", ["average reference", "bridged", "flat", "empty trial"])
def test_deficient_covariances_stay_finite_without_regularization(n_classes, fault):
    X, y = covariances(n_classes=n_classes)
    spatial = {
        "average reference": np.eye(6) - 1 / 6,
        "bridged": np.eye(6)[[0, 1, 2, 3, 4, 4]],
        "flat": np.diag([1.0, 1, 1, 1, 1, 0]),
        "empty trial": np.eye(6),
    }[fault]
    X = 1e10 * spatial @ X @ spatial.T
    X[0] *= fault != "empty trial"
    found = list(fits(CSPLDA(3), X.reshape(len(X), 12, 6), y, MASKS, regularization=np.zeros(5)))
    assert all(np.isfinite(decisions).all() for *_, decisions, _ in found)
    if n_classes == 2 and fault != "empty trial":
        assert np.mean([(each[0] > 0) == y[test] for _, _, test, each, _ in found[:3]]) > 0.8


def test_all_64_channels_score_as_in_pyriemann(physionet_store):
    gaps = []
    for subject in jaxsel.load(physionet_store).values():
        X, y, everything = subject.covariances[:, 0], subject.labels, np.ones((1, 64), bool)
        ours = jaxsel.score_subsets(X, y, everything, classifier="csp-lda", cv=three_folds(y))
        gaps.append(np.mean(ours - peer_scores(X.astype(float), y, everything, three_folds(y))))
    assert np.abs(gaps).max() <= 0.01


def test_covariances_are_those_of_the_band_passed_epochs():
    signals = np.random.default_rng(0).standard_normal((3, 4, 2560)) + 100
    found = Covariances(bands={"a": (8, 13), "b": (20, 30)}).compute(signals, 128)
    sections = scipy.signal.butter(4, [20, 30], "bandpass", fs=128, output="sos")
    expected = [np.cov(trial, bias=True) for trial in scipy.signal.sosfiltfilt(sections, signals)]
    assert found.shape == (3, 2, 4, 4)
    np.testing.assert_allclose(found[:, 1], expected, atol=1e-3)
    fading = Covariances(bands={"b": (20, 30)}, half_life=5).compute(signals, 128)
    shares, passed = 0.5 ** (np.arange(2560) / 640), scipy.signal.sosfiltfilt(sections, signals)
    expected = [np.cov(trial, bias=True, aweights=shares) for trial in passed]
    np.testing.assert_allclose(fading[:, 0], expected, atol=2e-3)
    with pytest.raises(ValueError, match="band 'b': the band-pass reaches 30 Hz"):
        Covariances(bands={"b": (20, 30)}).compute(signals, 50)
    with pytest.raises(ValueError, match=r"covariances\.bands: band 'a' must be"):
        recipe_from({"covariances": {"bands": {"a": [0, 4]}}})


def changed(index, value):
    X = covariances()[0]
    X[index] = value
    return X


@pytest.mark.parametrize(
    ("X", "settings", "message"),
    [
        (np.ones((48, 6)), {}, r"takes covariances.*shape \(48, 6\)"),
        (np.ones((48, 6, 100)), {}, "takes covariances"),
        (changed((3, 1, 2, 4), np.nan), {}, r"\(2, 4\) in band 1 of trial 3 is NaN"),
        (changed((3, 1, 2, 4), 0), {}, "differs from its mirror image"),
        (changed((5, 0, 1, 1), -1e-10), {}, "trial 5 cannot be a covariance"),
        (covariances()[0], {"optimizer": "pca"}, "cannot take covariances"),
        (covariances()[0], {"classifier": CSPLDA(0)}, "n_filters must be"),
        (covariances()[0], {"classifier": "lda"}, "must have two axes"),
    ],
)
def test_bad_input_is_refused(X, settings, message):
    with pytest.raises(ValueError, match=message):
        jaxsel.Selector(**{"classifier": "csp-lda"} | settings).fit(X, covariances()[1])
