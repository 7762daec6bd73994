"""On noise, "Selection helped" is said in at most 5% of the cases."""

import numpy as np
import pandas as pd
import pytest
from sklearn.model_selection import StratifiedKFold

from jaxsel.report.gains import estimates
from jaxsel.report.verdicts import outcome
from jaxsel.stats import compare

N_STUDIES, N_TRIALS, N_FEATURES = 200, 62, 12


def scores_on_noise(rng, n_folds):
    """Nearest means, with all features and with the half that differs most in training."""
    X, y = rng.standard_normal((N_TRIALS, N_FEATURES)), np.arange(N_TRIALS) % 2
    for fold, (train, test) in enumerate(StratifiedKFold(n_folds).split(X, y)):
        means = np.array([X[train][y[train] == label].mean(axis=0) for label in (0, 1)])
        slopes, centred = means[1] - means[0], X[test] - means.mean(axis=0)
        kept = slopes * (np.abs(slopes) > np.median(np.abs(slopes)))
        scores = [np.mean((centred @ weights > 0) == y[test]) for weights in (kept, slopes)]
        yield fold, *scores, len(train), len(test)


def results(rows):
    columns = ["subject", "fold", "held_out", "baseline", "n_train", "n_test"]
    table = pd.DataFrame(rows, columns=columns)
    return table.assign(split=table.fold, seed=0, method="m", search_score=0.5)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("n_folds", "n_subjects"), [(3, 1), (5, 1), (10, 1), (3, 2), (5, 3), (3, 5)]
)
def test_noise_is_seldom_said_to_gain(n_folds, n_subjects):
    rng, said = np.random.default_rng([n_folds, n_subjects]), []
    for _ in range(N_STUDIES):
        rows = [(one, *row) for one in range(n_subjects) for row in scores_on_noise(rng, n_folds)]
        said.append(outcome(estimates(results(rows)).iloc[0]))
    assert said.count("helped") <= 0.05 * N_STUDIES


@pytest.mark.parametrize("n_subjects", [1, 2])
@pytest.mark.parametrize(("n_more", "helps"), [(1, False), (25, True)])
def test_a_gain_of_one_trial_in_each_fold_proves_nothing(n_subjects, n_more, helps):
    runs = results(
        (subject, fold, (33 + n_more) / n, 33 / n, 200 - n, n)
        for subject in range(n_subjects)
        for fold, n in enumerate((67, 67, 66 - subject))
    )
    row = estimates(runs).iloc[0]
    assert (outcome(row) == "helped") == helps
    assert row.held_out_high - row.held_out_low > 2 / np.sqrt(200 * n_subjects) * 0.6
    both = pd.concat([runs, runs.assign(method="all", held_out=runs.baseline)], ignore_index=True)
    assert helps or compare(both).p.item() > 0.05
