"""Simulated continuous targets."""

import numpy as np
import pandas as pd
import scipy.signal


def linear(seed=0, n_trials=80, n_features=10, noise=0.5):
    """Only the third and the sixth feature tell the target."""
    rng = np.random.default_rng(seed)
    X = rng.standard_normal((n_trials, n_features))
    return X, 50 + 4 * X[:, 2] - 3 * X[:, 5] + noise * rng.standard_normal(n_trials)


def wandering(rng, *shape, memory=0.98):
    """Columns of unit variance that change slowly from row to row."""
    steps = np.sqrt(1 - memory**2) * rng.standard_normal(shape)
    return scipy.signal.lfilter([1], [1, -memory], steps, axis=0)


def as_frame(X, y, **columns):
    names = [f"f{number}" for number in range(X.shape[1])]
    return pd.DataFrame(X.round(5), columns=names).assign(speed=y.round(5), **columns)
