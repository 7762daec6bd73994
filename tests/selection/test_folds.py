"""The stratified folds, which are scikit-learn's."""

import numpy as np
import pytest
from sklearn.model_selection import StratifiedKFold

from jaxsel.data.tables.trials import checked_trials
from jaxsel.selection.folds import make_splits


@pytest.mark.parametrize("case", range(40))
def test_they_are_scikit_learns_for_any_labels_and_seed(case):
    rng = np.random.default_rng(case)
    n_folds, seed = int(rng.integers(2, 9)), int(rng.integers(2**32))
    counts = rng.integers(n_folds, 40, rng.integers(2, 6))
    y = rng.permutation(np.repeat(np.arange(len(counts)), counts))
    expected = list(StratifiedKFold(n_folds, shuffle=True, random_state=seed).split(y, y))
    np.testing.assert_equal(make_splits(n_folds, checked_trials(y[:, None], y), seed), expected)
