import numpy as np
import pytest
from sklearn.model_selection import StratifiedKFold, cross_val_score
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.svm import LinearSVC

from jaxsel import evaluate
from jaxsel.search.seeds import fold_seed
from jaxsel.selection.folds import make_splits
from jaxsel.selection.trials import checked_trials
from tests.helpers import planted, quick

X, y = planted(n_trials=100)


PRESETS = pytest.mark.parametrize("preset", ["published", "regularized"])


@PRESETS
def test_noise_scores_at_chance_while_the_search_score_is_high(preset):
    results = [
        evaluate(quick(max_evaluations=1000, preset=preset), *planted(seed, n_trials=100, shift=0))
        for seed in range(4)
    ]
    # 400 held-out trials: chance has a standard error of about 0.03.
    assert np.mean([each.held_out for each in results]) == pytest.approx(0.5, abs=0.08)
    assert np.mean([each.baseline for each in results]) == pytest.approx(0.5, abs=0.08)
    assert np.mean([each.search_score for each in results]) > (
        0.7 if preset == "published" else 0.6
    )


@PRESETS
def test_changing_the_test_trials_changes_no_selection(preset):
    is_test = np.arange(100) % 5 == 0
    cv = [(np.flatnonzero(~is_test), np.flatnonzero(is_test))]
    first = evaluate(quick(preset=preset), X, y, cv=cv)
    moved = evaluate(quick(preset=preset), np.where(is_test[:, None], 1e3 * X + 50, X), y, cv=cv)
    flipped = evaluate(quick(preset=preset), X, np.where(is_test, 1 - y, y), cv=cv)
    for other in (moved, flipped):
        np.testing.assert_array_equal(other.weights, first.weights)
        np.testing.assert_array_equal(other.search_score, first.search_score)
    np.testing.assert_allclose(flipped.held_out, 1 - first.held_out)


def test_scores_match_a_loop_by_hand():
    result = evaluate(quick(), X, y, seeds=(3, 0))
    assert result.supports.shape == (2, 5, 40)
    folds = StratifiedKFold(5, shuffle=True, random_state=3)
    baseline = make_pipeline(StandardScaler(), LinearSVC(dual=False, tol=1e-10))
    np.testing.assert_allclose(result.baseline[0], cross_val_score(baseline, X, y, cv=folds))
    for fold, (train, test) in enumerate(folds.split(X, y)):
        selector = quick(random_state=fold_seed(3, fold)).fit(X[train], y[train])
        assert result.held_out[0, fold] == selector.score(X[test], y[test])
        assert result.search_score[0, fold] == selector.search_score_

    frame = result.to_frame().set_index(["seed", "fold"])
    assert frame.held_out[0, 2] == result.held_out[1, 2]
    assert frame.n_selected[3, 4] == result.supports[0, 4].sum()
    np.testing.assert_array_equal(evaluate(quick(), X, y).weights[0], result.weights[1])


def test_sorted_classes_get_stratified_shuffled_folds():
    splits = make_splits(5, checked_trials(X, y), seed=0)
    assert sorted(np.concatenate([test for _, test in splits])) == list(range(100))
    for _, test in splits:
        assert np.bincount(y[test]).tolist() == [10, 10]
        assert np.ptp(test[:10]) > 9


@pytest.mark.parametrize(("n_groups", "n_folds"), [(2, 2), (3, 3), (5, 5), (13, 5)])
def test_groups_stay_whole(n_groups, n_folds):
    groups = np.array([f"run {i % n_groups}" for i in range(100)])
    splits = make_splits(5, checked_trials(X, y, groups), seed=0)
    assert len(splits) == n_folds
    assert sorted(np.concatenate([test for _, test in splits])) == list(range(100))
    assert all(set(groups[train]).isdisjoint(groups[test]) for train, test in splits)


def test_groups_reach_the_inner_folds():
    groups = np.arange(100) % 5
    seen = []

    class Recording(StratifiedKFold):
        def split(self, X, y, groups=None):
            seen.append(frozenset(groups))
            return super().split(X, y)

    evaluate(quick(cv=Recording(5)), X, y, groups=groups)
    assert set(seen) == {frozenset(range(5)) - {left_out} for left_out in range(5)}


@pytest.mark.parametrize(
    ("labels", "settings", "message"),
    [
        (np.arange(100) < 1, {}, "class True has 1 trial, fewer than the 2 that training and"),
        (y, {"groups": np.zeros(100)}, "one group"),
        (y, {"seeds": (1, 1)}, "none twice"),
        (y, {"cv": []}, "no split"),
    ],
)
def test_bad_input(labels, settings, message):
    with pytest.raises(ValueError, match=message):
        evaluate(quick(), X, labels, **settings)
