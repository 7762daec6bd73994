"""Simulated cohorts. They share their shapes, so that few searches are compiled."""

import numpy as np

import jaxsel

N_SUBJECTS, N_TRIALS = 8, 24
FOLDS = {"subject_folds": 2, "cv": 3}


def table_cohort(seed=0, shift=0.8, n_classes=2, n_subjects=N_SUBJECTS, n_trials=N_TRIALS):
    """Of 20 features, the first four tell the class. Each subject has its own offsets and units."""
    rng = np.random.default_rng(seed)
    y = np.tile(np.arange(n_trials) % n_classes, (n_subjects, 1))
    X = rng.standard_normal((*y.shape, 20))
    X[..., :4] += shift * (np.arange(4) % n_classes == y[..., None])
    X = X * rng.lognormal(0, 1, (n_subjects, 1, 20)) + rng.normal(0, 5, (n_subjects, 1, 20))
    return np.concatenate(X), y.ravel(), _names(*y.shape)


def covariance_cohort(seed=0, factor=1.25, n_subjects=N_SUBJECTS, n_trials=N_TRIALS):
    """Six channels in V^2, of which channel k is stronger in class k. Caps and gains differ."""
    rng = np.random.default_rng(seed)
    y = np.tile(np.arange(n_trials) % 2, (n_subjects, 1))
    sources = rng.standard_normal((*y.shape, 6, 60))
    sources *= np.where(np.arange(6) == y[..., None], factor, 1)[..., None]
    caps = np.eye(6) + 0.1 * rng.standard_normal((n_subjects, 1, 6, 6))
    signals = 1e-5 * rng.lognormal(0, 1, (n_subjects, 1, 1, 1)) * caps @ sources
    return np.concatenate(signals @ signals.mT / 60), y.ravel(), _names(*y.shape)


def _names(n_subjects, n_trials):
    return np.repeat([f"s{index}" for index in range(n_subjects)], n_trials)


def selector(classifier="ridge", **settings):
    given = {"population": 20, "max_evaluations": 200, "max_features": 4} | settings
    return jaxsel.Selector(classifier=classifier, **given)


COHORTS = {"ridge": table_cohort, "linear-svm": table_cohort, "tangent-ridge": covariance_cohort}
