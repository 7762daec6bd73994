"""Regressing the suspect signals out, against plain least squares on simulated trials."""

import dataclasses

import jax.numpy as jnp
import numpy as np
import pytest

from jaxsel.representations import representation_named
from jaxsel.runtime.programs import double_precision
from jaxsel.selection.artifacts import find_suspects
from tests import banks

RECIPE = {
    "features": [{"kind": "window_means", "count": 3}],
    "covariances": {},
    "bank": {"kinds": ["evoked"]},
}
IS_KNOWN = np.arange(48) < 36


def cleaned(subject):
    name = "table" if subject.X.ndim == 2 else "bank" if subject.cells else "covariances"
    representation = representation_named(name).of(subject)
    _, suspects = find_suspects(subject, {}, representation)
    with double_precision():
        X, is_known = jnp.asarray(subject.X, float), jnp.asarray(IS_KNOWN)
        return np.asarray(representation.without_suspects(X, is_known, suspects))


def test_a_banks_signals_are_the_residuals_of_the_training_trials_fit():
    subject = banks.subject("gaze", RECIPE).seen_as("bank")
    rows = subject.X.transpose(0, 2, 1).astype(float)
    known = rows[IS_KNOWN].reshape(-1, 6)
    expected = rows - rows[..., :2] @ np.linalg.lstsq(known[:, :2], known)[0]
    np.testing.assert_allclose(cleaned(subject), expected.transpose(0, 2, 1), atol=1e-9)


def test_the_mean_covariance_becomes_the_partial_one():
    subject = banks.subject("gaze", RECIPE).seen_as("covariances")
    mean, found = subject.X[IS_KNOWN].mean(axis=0, dtype=float), cleaned(subject)
    expected = np.linalg.inv(np.linalg.inv(mean)[2:, 2:])
    np.testing.assert_allclose(
        found[IS_KNOWN].mean(axis=0)[2:, 2:], expected, atol=1e-4 * expected.max()
    )
    assert not found[:, :2].any()


def test_a_table_loses_what_its_suspects_explain_and_keeps_the_rest():
    subject = banks.subject("gaze", RECIPE)
    X, names = subject.X.copy(), subject.feature_names
    driven, free = names.index("C3_mean_3"), names.index("O1_mean_3")
    X[:, free] = np.random.default_rng(0).standard_normal(48)
    found = cleaned(dataclasses.replace(subject, X=X))
    inputs = np.c_[X[:, [names.index(f"Fp{n}_mean_3") for n in (1, 2)]] * 1e5, np.ones(48)]
    expected = X[:, driven] - inputs @ np.linalg.lstsq(inputs[IS_KNOWN], X[IS_KNOWN, driven])[0]
    assert np.std(found[:, driven] - expected) < 0.05 * np.std(X[:, driven])
    assert found[:, free] == pytest.approx(X[:, free], abs=1e-6)

    X[~IS_KNOWN] *= 100
    np.testing.assert_array_equal(
        cleaned(dataclasses.replace(subject, X=X))[IS_KNOWN], found[IS_KNOWN]
    )
