"""The kernel, for callers with candidates of their own."""

from functools import partial

import jax
import numpy as np
from jaxtyping import Float
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator

from jaxsel.base.checks import InputError
from jaxsel.classifiers.base import Classifier
from jaxsel.data.tables.frames import column_names, in_order
from jaxsel.data.tables.user_arrays import checked_matrix
from jaxsel.runtime import programs
from jaxsel.runtime.parts import in_parts
from jaxsel.runtime.programs import Effort
from jaxsel.search.choices import chosen_classifier
from jaxsel.search.criteria import Measure, accuracy
from jaxsel.search.kernel import Measured, Workload, effort_for, make_workload, score_candidates
from jaxsel.search.own_criteria import Criterion, chosen_criterion, with_faults
from jaxsel.search.seeds import checked_seed
from jaxsel.search.user_programs import traced_criterion
from jaxsel.selection.folds import CrossValidation, check_criterion, scoring_splits
from jaxsel.selection.metrics import exact_shares
from jaxsel.selection.presets import with_balance
from jaxsel.selection.settings import Settings
from jaxsel.selection.trainability import check_slow_path, warn_if_unconverged
from jaxsel.selection.trials import checked_trials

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
    criterion: Criterion | None = None,
    random_state: int | None = 0,
    memory_mb: float | None = None,
    balanced: bool | None = None,
) -> Float[np.ndarray, "candidates folds"]:
    """Return the accuracy of `X * weights[i]` on each fold, training all of them at once.

    Unequal classes are weighted, and the score is then the balanced accuracy.

    Args:
        X: Trials by features, used as given. Like any SVM's input, it should be of order 1.
            For `csp-lda` and `tangent-ridge`, covariances in any units. For `bank-ridge`, a
            subject's `bank`, whose channels are the features.
        y: A class label per trial.
        weights: Candidates by features. 0 or `False` switches a feature off.
        classifier: A name, an object from `jaxsel.classifiers`, or one of scikit-learn's (slow).
        cv: The folds, given as in `Selector`.
        groups: A group per trial, such as its run. A number of folds then keeps groups whole.
        criterion: Another score than accuracy, given as in `Selector`.
        random_state: Shuffles the folds, as in `Selector`.
        memory_mb: Candidates are trained in chunks that take about this much working memory.
            By default it is 256, or a sixteenth of a GPU's.
        balanced: Whether each class counts equally. By default it does where the largest class has
            more than 1.5 times the trials of the smallest.

    Warns:
        ConvergenceWarning: If any fit reached its iteration limit or diverged. One whose decisions
            are not finite scores NaN.

    Examples:
        >>> import numpy as np
        >>> import jaxsel
        >>> X, y = np.random.default_rng(0).normal(size=(40, 8)), np.tile([0, 1], 20)
        >>> X[:, :2] += 2 * y[:, None]  # Only the first two features tell the class.
        >>> first_two, last_two = np.arange(8) < 2, np.arange(8) >= 6
        >>> scores = jaxsel.score_subsets(X, y, [first_two, last_two], classifier="ridge")
        >>> scores.shape
        (2, 5)
        >>> scores.mean(axis=1).round(3).tolist()
        [0.975, 0.55]
    """
    model = chosen_classifier(classifier)
    trials = checked_trials(X, y, groups, kind=model.takes)
    is_balanced = with_balance(Settings(balanced=balanced), trials.labels).balanced
    model = model.balanced() if is_balanced else model
    if criterion is None:
        criterion = "balanced-accuracy" if is_balanced else "accuracy"
    representation = trials.representation
    model = representation.bound(model)
    if not representation.has_plain_columns:  # Their units do not matter, but V^2 would underflow.
        scaler = representation.fit_scaler(trials.X, "none", False, np.ones(len(trials.X), bool))
        trials = trials._replace(X=scaler.transform(trials.X))
    candidates = checked_matrix(
        np.atleast_2d(in_order(weights, column_names(X), "weights")), "weights"
    )
    if candidates.shape[1] != trials.X.shape[1]:
        raise InputError(
            f"X has {trials.X.shape[1]} columns, but weights has {candidates.shape[1]}"
        )
    magnitudes = representation.magnitudes(trials.X)
    sizes = np.abs(magnitudes).max(axis=0) * np.abs(candidates).max(axis=0).clip(min=1)
    if sizes.max() > _LARGEST_FEATURE:
        raise InputError(
            f"column {sizes.argmax()} reaches {sizes.max():.3g}, too large for float32: scale X"
        )
    trainer = model.trainer(trials.classes.tolist())
    splits = scoring_splits(cv, trials, checked_seed(random_state))
    check_criterion(criterion, trials.labels, splits)
    measure = traced_criterion(chosen_criterion(criterion), len(trials.classes), len(splits[0][1]))
    check_slow_path(trainer, trials.X, trials.labels)
    n_bands = representation.count_bands(trials.X.shape[1])
    by_band = candidates.reshape(len(candidates), n_bands, -1)
    workload = make_workload(
        trainer,
        trials.X,
        trials.labels,
        splits,
        n_candidates=len(candidates),
        n_kept=int(np.count_nonzero(by_band, axis=2).max()),
        memory_mb=memory_mb,
        power=None if representation.has_plain_columns else 1,
        n_bands=n_bands,
        largest_weight=float(np.abs(candidates).max()),
    )
    measured = _measured(workload, candidates.astype(np.float32), measure)
    warn_if_unconverged(int(np.sum(~measured.converged)))
    scores = np.asarray(measured.values, float)
    if cause := max(with_faults(np.full(scores.size, ""), measure, scores.ravel())):
        raise InputError(cause)
    n_tested = np.array([len(test) for _, test in splits])
    return exact_shares(scores, n_tested) if measure is accuracy else scores


def _measured(
    workload: Workload, weights: Float[np.ndarray, "candidates features"], measure: Measure
) -> Measured:
    programs.make_room()
    is_brief = workload.trainer.is_light and len(weights) == 1
    effort = Effort.LOW if is_brief else effort_for(workload.trainer)
    score = partial(programs.call, score_candidates, workload, static=(measure,), effort=effort)
    if workload.chunks.threads:
        return in_parts(score, weights, workload.chunks)
    return jax.tree.map(np.asarray, score(weights))
