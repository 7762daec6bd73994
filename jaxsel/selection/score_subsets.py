"""The kernel, for callers with candidates of their own."""

import numpy as np
from jaxtyping import Float
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator

from jaxsel.base.failures import or_raise
from jaxsel.classifiers.base import Classifier
from jaxsel.data.covariance_arrays import as_table
from jaxsel.data.frames import column_names, in_order
from jaxsel.data.trials import checked_matrix, checked_trials
from jaxsel.models.scaling import fit_scaler
from jaxsel.search.choices import chosen_classifier
from jaxsel.search.lanes import ALONE
from jaxsel.search.seeds import checked_seed
from jaxsel.search.together import Scoring, score_all
from jaxsel.selection.folds import CrossValidation, checked_criterion, make_splits
from jaxsel.selection.settings import Settings
from jaxsel.selection.trainability import check_slow_path, warn_if_unconverged

# Solvers form fourth powers of the features, which must stay inside float32.
_LARGEST_FEATURE = 1e8


def score_subsets(
    X: ArrayLike,
    y: ArrayLike,
    weights: ArrayLike,
    *,
    classifier: str | Classifier | BaseEstimator = "linear-svm",
    cv: CrossValidation = 5,
    groups: ArrayLike | None = None,
    criterion: str = "accuracy",
    random_state: int | None = 0,
    memory_mb: float = Settings.memory_mb,
) -> Float[np.ndarray, "candidates folds"]:
    """Return the accuracy of `X * weights[i]` on each fold, training all of them at once.

    Args:
        X: Trials by features, used as given. Like any SVM's input, it should be of order 1.
            For `csp-lda` and `tangent-ridge`, covariances in any units.
        y: A class label per trial.
        weights: Candidates by features. 0 or `False` switches a feature off.
        classifier: A name, an object from `jaxsel.classifiers`, or one of scikit-learn's (slow).
        cv: A number of folds, a scikit-learn splitter or a list of (train, test) indices.
        groups: A group per trial, such as its run. A number of folds then keeps groups whole.
        criterion: Another score than accuracy, named as in `Selector`.
        random_state: Shuffles the folds, as in `Selector`.
        memory_mb: Candidates are trained in chunks that take about this much working memory.

    Warns:
        ConvergenceWarning: If any fit reached its iteration limit or diverged. One whose decisions
            are not finite scores NaN.
    """
    model = chosen_classifier(classifier)
    trials = checked_trials(X, y, groups, as_covariances=model.takes_covariances)
    if model.takes_covariances:  # Their units do not matter, but V^2 would underflow.
        trials = trials._replace(X=fit_scaler(trials.X, "standard").transform(trials.X))
    candidates = checked_matrix(
        np.atleast_2d(in_order(weights, column_names(X), "weights")), "weights"
    )
    if candidates.shape[1] != trials.X.shape[1]:
        raise ValueError(
            f"X has {trials.X.shape[1]} columns, but weights has {candidates.shape[1]}"
        )
    sizes = np.abs(as_table(trials.X)).max(axis=0) * np.abs(candidates).max(axis=0).clip(min=1)
    if sizes.max() > _LARGEST_FEATURE:
        raise ValueError(
            f"column {sizes.argmax()} reaches {sizes.max():.3g}, too large for float32: scale X"
        )
    trainer = model.trainer(trials.classes.tolist())
    splits = make_splits(cv, trials, checked_seed(random_state))
    measure = checked_criterion(criterion, trials, splits)
    check_slow_path(trainer, trials.X, trials.labels)
    scoring = Scoring(trainer, trials.X, trials.labels, splits, candidates, measure, memory_mb)
    (measured,) = or_raise(score_all([[scoring]], ALONE)[0])
    warn_if_unconverged(int(np.sum(~measured.converged)))
    return scoring.scores_in(measured)
