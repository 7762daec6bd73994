"""The stratified folds, which are scikit-learn's, and the folds of small classes."""

import numpy as np
import pytest
from sklearn.model_selection import StratifiedKFold

from jaxsel.data.tables.trials import checked_trials
from jaxsel.selection.folds import (
    calibration_splits,
    make_splits,
    scoring_splits,
    small_class_notes,
)


@pytest.mark.parametrize("case", range(40))
def test_they_are_scikit_learns_for_any_labels_and_seed(case):
    rng = np.random.default_rng(case)
    n_folds, seed = int(rng.integers(2, 9)), int(rng.integers(2**32))
    counts = rng.integers(n_folds, 40, rng.integers(2, 6))
    y = rng.permutation(np.repeat(np.arange(len(counts)), counts))
    expected = list(StratifiedKFold(n_folds, shuffle=True, random_state=seed).split(y, y))
    np.testing.assert_equal(make_splits(n_folds, checked_trials(y[:, None], y), seed), expected)


def of_sizes(*sizes, seed=0):
    y = np.random.default_rng(seed).permutation(np.repeat(np.arange(len(sizes)), sizes))
    return checked_trials(y[:, None], y)


def test_small_classes_are_tested_once_and_a_single_trial_never():
    trials = of_sizes(40, 30, 4, 2, 1)
    splits = scoring_splits(5, trials, 0)
    tested = np.sort(np.hstack([test for _, test in splits]))
    assert (len(splits), tested.tolist()) == (5, np.flatnonzero(trials.labels < 4).tolist())
    assert all(len(train) + len(test) == 77 for train, test in splits)
    assert small_class_notes(5, trials, 0) == [
        "Class 2 has only 4 trials, so 4 of the 5 folds test it.",
        "Class 3 has only 2 trials, so 2 of the 5 folds test it.",
        "Class 4 has only 1 trial, so it stays in training and is never scored.",
    ]


def test_no_fold_tests_only_the_large_class_of_two():
    trials = of_sizes(60, 3)
    assert [set(trials.labels[test]) for _, test in scoring_splits(5, trials, 0)] == [{0, 1}] * 3
    assert small_class_notes(5, trials, 0) == [
        "Class 1 has only 3 trials, so there are 3 folds, not 5."
    ]
    with pytest.raises(ValueError, match="class 1 has 3 trials, fewer than the 5 folds"):
        calibration_splits(5, trials, 0)


@pytest.mark.parametrize("cv", [5, "holdout", "half"])
@pytest.mark.parametrize("kept_whole", [None, "groups", "blocks"])
def test_outer_and_inner_folds_train_on_every_small_class_and_cut_nothing(cv, kept_whole):
    for seed in range(3):
        trials, units = of_sizes(60, 50, 4, 2, 1, seed=seed), np.arange(117)
        if kept_whole:
            trials = trials._replace(**{kept_whole: (units := units // 3)})
        for train, test in scoring_splits(cv, trials, seed):
            inner = [(train[a], train[b]) for a, b in make_splits(cv, trials.take(train), seed)]
            for trained, tested in [(train, test), *inner]:
                assert set(trials.labels[trained]) == {0, 1, 2, 3, 4}
                assert not set(units[trained]) & set(units[tested])


def test_trials_that_stay_with_a_single_one_are_counted():
    trials = of_sizes(30, 29, 1)._replace(blocks=np.arange(60) // 3)
    assert sum(len(test) for _, test in scoring_splits(5, trials, 0)) == 57
    assert small_class_notes(5, trials, 0)[1].startswith("2 trials share a group or block")
