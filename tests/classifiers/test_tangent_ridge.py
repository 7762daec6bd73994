import jax
import numpy as np
import pytest
import scipy.linalg
from pyriemann.estimation import Shrinkage
from pyriemann.tangentspace import TangentSpace
from sklearn.exceptions import ConvergenceWarning
from sklearn.linear_model import RidgeClassifier

import jaxsel
from jaxsel.classifiers import CSPLDA, TangentRidge, stacks
from jaxsel.classifiers.tangent_ridge import AlignedTangentRidge
from tests.helpers import covariances, three_folds

MASKS = np.array([[1] * 12, [1, 1, 0, 1, 0, 0, 0, 1, 1, 1, 1, 0], [0] * 6 + [1, 0, 1, 0, 0, 1]])


def peer_vectors(X, mask, train, reference):
    parts = []
    for band, is_on in zip(X.swapaxes(0, 1), mask.reshape(2, 6) > 0, strict=True):
        if is_on.any():
            kept = band[:, is_on][:, :, is_on]
            # Any orthonormal basis of the signals that sum to zero gives the same classifier.
            basis = scipy.linalg.null_space(np.ones((1, is_on.sum())))
            kept = Shrinkage(0.05).transform(basis.T @ kept @ basis if reference else kept)
            space = TangentSpace({"mean": "euclid", "map": "riemann"}).fit(kept[train])
            parts.append(space.transform(kept))
    return np.hstack(parts)


def peer_closeness(vectors, y, train, test, **settings):
    peer = RidgeClassifier(2, **settings).fit(vectors[train], y[train])
    signs = 2 * np.eye(y.max() + 1)[y[test]] - 1
    errors = peer.decision_function(vectors[test]) - (signs[:, 1] if y.max() == 1 else signs)
    return 1 - np.mean(errors**2) / 4


@pytest.mark.parametrize(("n_classes", "reference"), [(2, "average"), (3, None)])
def test_scores_equal_pyriemanns(n_classes, reference):
    X, y = covariances(0, n_classes)
    X, y = X[3:], y[3:]
    classifier = TangentRidge(2, 0.05, reference=reference, class_weight={0: 2})
    splits = three_folds(y)
    scores = jaxsel.score_subsets(
        X, y, MASKS, classifier=classifier, cv=splits, criterion="squared-error"
    )
    expected = [
        [
            peer_closeness(
                peer_vectors(X, mask, train, reference), y, train, test, class_weight={0: 2}
            )
            for train, test in splits
        ]
        for mask in MASKS
    ]
    np.testing.assert_allclose(scores, expected, atol=2e-4)


def test_in_a_cohort_each_subject_has_its_own_tangent_space():
    own = [covariances(seed) for seed in range(3)]
    X, y = (np.concatenate(parts) for parts in zip(*own, strict=True))
    subjects = np.repeat(range(3), 48)
    splits = [(np.flatnonzero(subjects != k), np.flatnonzero(subjects == k)) for k in range(3)]
    classifier = AlignedTangentRidge(2, 0.05, reference=None, subjects=tuple(subjects))
    scores = jaxsel.score_subsets(
        X, y, MASKS[1], classifier=classifier, cv=splits, criterion="squared-error"
    )
    parts = [peer_vectors(each, MASKS[1], slice(None), None) for each, _ in own]
    vectors = np.vstack([each - each.mean(axis=0) for each in parts])
    expected = [peer_closeness(vectors, y, *split) for split in splits]
    np.testing.assert_allclose(scores[0], expected, atol=2e-4)


@pytest.mark.parametrize("classifier", [TangentRidge(), CSPLDA()])
def test_a_montage_does_not_depend_on_the_recordings_reference(classifier):
    X, y = covariances()
    other = np.eye(6) - np.eye(6)[[2] * 6]
    scores = [
        jaxsel.score_subsets(each, y, MASKS, classifier=classifier, criterion="log-loss")
        for each in (X, other @ X @ other.T)
    ]
    np.testing.assert_allclose(*scores, atol=1e-3)


@pytest.mark.parametrize("n", [7, 20])
@pytest.mark.parametrize(("condition", "error"), [(1, 3e-4), (100, 3e-4), (1e4, 2e-3)])
def test_logarithms_are_accurate_whatever_the_spectrum(n, condition, error):
    rng = np.random.default_rng(0)
    turns = np.linalg.qr(rng.standard_normal((16, n, n)))[0]
    values = np.geomspace(1, condition, n)[None] * rng.lognormal(0, 5, (16, 1))
    matrices = (turns * values[:, None]) @ turns.mT
    found, is_accurate = jax.jit(stacks.logarithm)(np.float32(matrices.T))
    assert is_accurate.all()
    np.testing.assert_allclose(found.T, (turns * np.log(values)[:, None]) @ turns.mT, atol=error)


def test_an_inaccurate_logarithm_is_counted():
    X, y = covariances()
    X[7, 0] = np.outer(X[7, 0, 0], X[7, 0, 0]) / X[7, 0, 0, 0]
    jaxsel.score_subsets(X, y, MASKS, classifier="tangent-ridge")
    with pytest.warns(ConvergenceWarning, match="10 classifier fits"):
        jaxsel.score_subsets(X, y, MASKS, classifier=TangentRidge(regularization=0))


def test_a_saved_model_decides_like_pyriemann(tmp_path):
    X, y = covariances()
    new, _ = covariances(1)
    selector = jaxsel.Selector("k-best", TangentRidge(2, 0.05), max_features=7, cv=3).fit(X, y)
    selector.save(tmp_path / "model.npz")
    assert selector.support_.reshape(2, 6).sum(axis=1).min() > 1
    vectors = peer_vectors(np.r_[X, new], selector.support_, slice(48), "average")
    peer = RidgeClassifier(2).fit(vectors[:48], y)
    expected = peer.decision_function(vectors[48:])
    np.testing.assert_allclose(selector.decision_function(new), expected, atol=2e-3)
    assert (jaxsel.load_model(tmp_path / "model.npz").predict(new) == (expected > 0)).all()


def test_a_logarithm_does_not_depend_on_the_other_stacks_of_its_batch():
    factors = np.random.default_rng(0).standard_normal((3, 8, 4, 40), dtype=np.float32)
    factors[2, :, 0] *= 30  # These need many more terms.
    own, mild, harsh = np.moveaxis(factors @ factors.mT, 1, -1)
    together = jax.jit(jax.vmap(stacks.logarithm))
    found = [together(np.stack([own, other]))[0][0] for other in (mild, harsh)]
    np.testing.assert_array_equal(*found)
