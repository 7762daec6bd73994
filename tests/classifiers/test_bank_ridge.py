"""`bank-ridge` against pyRiemann and scikit-learn, on simulated signals."""

import jax
import numpy as np
import pytest
import scipy.linalg
from pyriemann.estimation import Shrinkage
from pyriemann.tangentspace import tangent_space
from sklearn.linear_model import Ridge, RidgeCV

from jaxsel.classifiers import BankRidge, stacks
from jaxsel.classifiers.bank_ridge import ALPHAS
from jaxsel.classifiers.bank_search import CellSearch, for_search
from jaxsel.classifiers.solvers.leave_one_out import best_ridge
from jaxsel.runtime.sizing import measure_sizes
from jaxsel.search.kernel import Candidates, Dataset, Folds, Training, as_one_hot
from tests import banks
from tests.helpers import fit_all, three_folds

BANDS, WINDOWS = np.array([1, 0.2, 0.5]), np.array([0.9, 0.4])
KEPT = np.array([1, 0, 1, 1, 0, 1.0])


def plain_vectors(bank, layout, kept, owners):
    signals = scipy.linalg.helmert(int(kept.sum())) @ bank.values[:, kept > 0].astype(float)
    cells = np.einsum("tic,tjc,bc->btij", signals, signals, bank.cells.grids[0].tiles())
    cells = cells.reshape(3, 2, *cells.shape[1:])
    blocks, weights = {
        "mixed": (np.einsum("b,w,bwtij->tij", BANDS, WINDOWS, cells)[None], [1]),
        "by-window": (np.einsum("b,bwtij->wtij", BANDS, cells), WINDOWS),
        "side-by-side": (cells.reshape(6, *cells.shape[2:]), np.outer(BANDS, WINDOWS).ravel()),
    }[layout]

    def of_subject(matrices):
        mean = Shrinkage(0.01).transform(matrices.mean(axis=0)[None])[0]
        ratios = np.linalg.solve(mean, matrices)
        norms = np.sqrt(np.sum(ratios * ratios.mT, axis=(1, 2), keepdims=True))
        vectors = tangent_space((matrices * np.minimum(1, 32 / norms) + mean) / 2, mean)
        return vectors - vectors.mean(axis=0)

    vectors = np.hstack(
        [
            weight * np.vstack([of_subject(block[owners == owner]) for owner in np.unique(owners)])
            for block, weight in zip(blocks, weights, strict=True)
        ]
    )
    return vectors / np.sqrt(np.mean(np.sum(vectors**2, axis=1)))


def decisions(trainer, subject, sizes, kept, owners=None):
    splits = three_folds(subject.labels)
    folds, one_hot = Folds.of(splits, sizes).for_device(), as_one_hot(subject.labels, sizes.classes)
    workload = Training.of(trainer, sizes, 1, 3, 256).on(
        Dataset(subject.bank.values, one_hot, folds, owners)
    )
    names = [factor.name for factor in subject.bank.cells.factors]
    settings = dict(zip(names, np.float32([*BANDS, *WINDOWS])[:, None], strict=True))
    found = fit_all(workload, Candidates(np.float32([kept]), settings))
    return zip(splits, np.asarray(found.values)[0], strict=True)


def sizes_of(subject):
    return measure_sizes(subject.bank.values[..., 0], subject.labels, three_folds(subject.labels))


def signs(subject):
    members = subject.labels[:, None] == np.arange(subject.labels.max() + 1)
    return 2.0 * members[:, int(members.shape[1] == 2) :] - 1


def test_the_layout_and_the_strength_are_those_of_the_least_leave_one_out_error():
    subject = banks.subject("flicker", n_classes=3)
    subject.bank.values[5, 0] *= 40  # an artifact
    trainer = BankRidge(reference="average").on(subject.bank.cells).trainer([0, 1, 2])
    both = [
        plain_vectors(subject.bank, name, KEPT, np.zeros(48)) for name in ("mixed", "side-by-side")
    ]
    for (train, test), found in decisions(trainer, subject, sizes_of(subject), KEPT):
        fits = [(RidgeCV(ALPHAS).fit(X[train], signs(subject)[train]), X) for X in both]
        ridge, X = max(fits, key=lambda fit: fit[0].best_score_)
        np.testing.assert_allclose(found[:, : len(test)], ridge.predict(X[test]).T, atol=3e-3)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("layout", "fixed", "n_subjects", "most_multiplied"),
    [
        ("by-window", None, 3, 96),
        ("by-window", None, 3, 0),
        ("side-by-side", KEPT, 1, 96),  # Its inputs are fewer than its trials,
        ("side-by-side", np.ones(6), 1, 96),  # and these are more.
    ],
)
def test_a_search_scores_as_a_plain_ridge(layout, fixed, n_subjects, most_multiplied, monkeypatch):
    monkeypatch.setattr("jaxsel.classifiers.tangent_space._MOST_MULTIPLIED", most_multiplied)
    subject, kept = banks.subject("rhythm"), KEPT if fixed is None else fixed
    sizes = sizes_of(subject)._replace(closely_kept=int(kept.sum()))
    classifier = BankRidge(2, reference="average").on(
        subject.bank.cells, n_subjects + (not most_multiplied)
    )
    trainer = for_search(classifier.trainer([0, 1]), sizes, fixed)
    assert trainer.weighting.layouts == (layout,)
    assert isinstance(trainer, CellSearch) == (fixed is not None)
    owners = np.arange(48, dtype=np.int32) * n_subjects // 48
    X = plain_vectors(subject.bank, layout, kept, owners)
    for (train, test), found in decisions(trainer, subject, sizes, kept, owners):
        expected = Ridge(2).fit(X[train], signs(subject)[train, 0]).predict(X[test])
        np.testing.assert_allclose(found[0, : len(test)], expected, atol=2e-3)


@pytest.mark.parametrize("n_inputs", [7, 60])
def test_the_best_ridge_is_scikit_learns_with_weighted_trials(n_inputs):
    rng = np.random.default_rng(0)
    X, rows = rng.standard_normal((30, n_inputs)) / np.sqrt(n_inputs), rng.uniform(0.5, 2, 30)
    targets = np.sign(X[:, :2] + 0.3 * rng.standard_normal((30, 2)) / np.sqrt(n_inputs))
    found = jax.jit(best_ridge)(*map(np.float32, (X.T, targets.T, rows)), ALPHAS)
    expected = RidgeCV(ALPHAS).fit(X, targets, rows)
    assert found.alpha == pytest.approx(expected.alpha_)
    np.testing.assert_allclose(found.slopes, expected.coef_, atol=1e-3)
    np.testing.assert_allclose(found.intercepts, expected.intercept_, atol=1e-3)


@pytest.mark.parametrize("lowest", [0.5, 0.02])
def test_a_wide_cap_takes_its_logarithms_another_way(lowest):
    rng = np.random.default_rng(0)
    signals = rng.standard_normal((5, 20, 12))
    signals[0] = np.eye(20, 12) * np.r_[192**0.5, np.zeros(11)]  # The widest spectrum allowed.
    matrices = (
        lowest * np.eye(20) + signals @ signals.mT / 12 * np.c_[[1, 1, 0.5, 0.1, 0]][..., None]
    )
    found, _ = jax.jit(stacks.logarithm_between)(np.float32(matrices.T), lowest, 16.5)
    np.testing.assert_allclose(found.T, [*map(scipy.linalg.logm, matrices)], atol=3e-4)
