"""The kernel, for callers with candidates of their own."""

import numpy as np
from jaxtyping import Float, Int
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator

from jaxsel.checks import look_up
from jaxsel.classifiers.base import Classifier, Trainer
from jaxsel.evaluation.columns import column_names, in_order
from jaxsel.evaluation.covariances import as_table
from jaxsel.evaluation.inputs import Trials, checked_matrix, checked_trials
from jaxsel.evaluation.model import check_slow_path, warn_if_unconverged
from jaxsel.evaluation.scaling import fit_scaler
from jaxsel.evaluation.splits import CrossValidation, make_splits
from jaxsel.search import criteria
from jaxsel.search.choices import chosen_classifier
from jaxsel.search.criteria import Measure
from jaxsel.search.kernel import make_workload
from jaxsel.search.seeds import checked_seed
from jaxsel.search.sizing import DEFAULT_MEMORY_MB, Split, most_kept
from jaxsel.search.work import ScoreRequest, Work, run_alone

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
    memory_mb: float = DEFAULT_MEMORY_MB,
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
    scores, n_unconverged = run_alone(
        fold_scores(trainer, trials.X, trials.labels, splits, candidates, measure, memory_mb)
    )
    warn_if_unconverged(n_unconverged)
    return scores


def checked_criterion(name: str, trials: Trials, splits: list[Split]) -> Measure:
    criterion = look_up("criterion", name, criteria.BY_NAME)
    for fold, (_, test) in enumerate(splits):
        if criterion in criteria.NEED_TWO_CLASSES and np.ptp(trials.labels[test]) == 0:
            raise ValueError(f"fold {fold} tests only one class, for which {name} is undefined")
    return criterion


def fold_scores(
    trainer: Trainer,
    X: Float[np.ndarray, "trials features"],
    labels: Int[np.ndarray, " trials"],
    splits: list[Split],
    weights: Float[np.ndarray, "candidates features"],
    measure: Measure,
    memory_mb: float,
) -> Work[tuple[Float[np.ndarray, "candidates folds"], int]]:
    """Return the scores, and how many fits did not converge."""
    n_kept = most_kept(X, weights)
    workload = make_workload(
        trainer, X, labels, splits, n_candidates=len(weights), n_kept=n_kept, memory_mb=memory_mb
    )
    scores, converged, _ = yield ScoreRequest(workload, weights.astype(np.float32), measure)
    scores = scores.astype(np.float64)
    if measure is criteria.accuracy:
        # Recover the exact fractions, so that 4 of 5 is 0.8 and not its float32 neighbour.
        n_trials = np.array([len(test) for _, test in splits])
        scores = np.round(scores * n_trials) / n_trials
    return scores, int(np.sum(~converged))
