import numpy as np
import pytest
from sklearn.exceptions import ConvergenceWarning
from sklearn.model_selection import StratifiedKFold, cross_val_score
from sklearn.svm import LinearSVC

from jaxsel import score_subsets
from jaxsel.classifiers import LinearSVM
from jaxsel.runtime.sizing import choose_chunks, measure_sizes
from tests.helpers import counting_compilations, planted

_rng = np.random.default_rng(0)
WEIGHTS = _rng.random((11, 40)) * (_rng.random((11, 40)) < 0.5)


@pytest.mark.parametrize("n_classes", [2, 3])
@pytest.mark.parametrize("C", [0.01, 1])
def test_accuracies_match_scikit_learn(n_classes, C):
    X, y = planted(n_trials=77, n_classes=n_classes)
    y = np.array(["left", "right", "feet"])[y]
    folds = StratifiedKFold(5, shuffle=True, random_state=0)
    reference = LinearSVC(C=C, dual=False, tol=1e-10)
    expected = [cross_val_score(reference, X * weights, y, cv=folds) for weights in WEIGHTS]
    scores = score_subsets(X, y, WEIGHTS, classifier=LinearSVM(C, tol=1e-4))
    np.testing.assert_array_equal(scores, expected)


def test_chunks_give_the_same_scores():
    X, y = planted()
    svm = LinearSVM(tol=1e-4)
    trainer, splits = svm.trainer([0, 1]), list(StratifiedKFold(5).split(X, y))
    sizes = measure_sizes(X, y, splits)
    assert choose_chunks(trainer, sizes, 11, 5, memory_mb=0.3)[:2] == (4, 5)
    assert choose_chunks(trainer, sizes, 11, 5, memory_mb=0.045)[:2] == (1, 3)
    assert choose_chunks(trainer, sizes, 11, 5, memory_mb=0)[:2] == (1, 1)
    for memory_mb in (0.3, 0.045):
        np.testing.assert_array_equal(
            score_subsets(X, y, WEIGHTS, classifier=svm, memory_mb=memory_mb),
            score_subsets(X, y, WEIGHTS, classifier=svm),
        )


def test_a_score_does_not_depend_on_its_place():
    X, y = planted()
    np.testing.assert_array_equal(
        score_subsets(X, y, WEIGHTS[::-1]), score_subsets(X, y, WEIGHTS)[::-1]
    )


def test_unconverged_fits_are_counted():
    with pytest.warns(ConvergenceWarning, match="55 classifier fits reached"):
        score_subsets(*planted(), WEIGHTS, classifier=LinearSVM(max_iter=1))


def test_new_data_and_settings_do_not_recompile():
    score_subsets(*planted(), WEIGHTS)
    svm = LinearSVM(0.1, class_weight={0: 2}, max_iter=500)
    with counting_compilations() as lowered:
        score_subsets(*planted(seed=1, n_trials=75), WEIGHTS > 0, classifier=svm)
    assert lowered == []


@pytest.mark.parametrize(
    ("weights", "size", "message"),
    [
        (WEIGHTS[:, 1:], 1, "X has 40 columns, but weights has 39"),
        (WEIGHTS * np.nan, 1, "weights holds NaN at row 0, column 0"),
        (WEIGHTS, 1e20, "too large for float32"),
    ],
)
def test_bad_input(weights, size, message):
    X, y = planted()
    with pytest.raises(ValueError, match=message):
        score_subsets(X * size, y, weights)
