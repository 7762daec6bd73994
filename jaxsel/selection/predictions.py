"""What a run's models said of each held-out trial: the table `predictions` of its results.

The predictions of a target are reported. The decisions on classes calibrate the final model's
probabilities.
"""

import numpy as np
from jaxtyping import Float, Int

from jaxsel.base.columns import RUN, Columns
from jaxsel.selection.runs import Batch

# A test keeps at most so many decisions on classes, which tell a few numbers well enough.
_MOST_DECISIONS = 512


def prediction_rows(
    batch: Batch,
    tests: Columns,
    subjects: Int[np.ndarray, " tests"],
    trials: Int[np.ndarray, "tests rows"],
    labels: Int[np.ndarray, "tests rows"],
    **decisions: Float[np.ndarray, "tests outputs rows"],
) -> Columns:
    """Return a row for each tested trial.

    Args:
        batch: The runs.
        tests: The columns that name each test, with its run.
        subjects: The place of each test's subject in the batch.
        trials: The places of the rows among their subject's trials.
        labels: Their classes, or -1 for a row that is not tested.
        **decisions: Those of each model, by the name of its column.
    """
    is_kept, targets = labels >= 0, batch.runs.targets
    if targets is None and labels.shape[1] > _MOST_DECISIONS:
        steps = -(-is_kept.sum(axis=1, keepdims=True) // _MOST_DECISIONS)
        turns = np.random.default_rng(0).permutation(labels.shape[1])
        is_kept &= turns % steps.clip(1) == 0
    test, row = is_kept.nonzero()
    trial = trials[test, row].astype(np.int32)
    rows = {name: column[test] for name, column in tests.items()} | {"trial": trial}
    if targets is None:
        said = {name: each[test, :, row].astype(np.float32) for name, each in decisions.items()}
        return rows | {"true": labels[test, row]} | said
    run = rows[RUN]
    predicted = targets.mean[run] + targets.deviation[run] * decisions["decisions"][test, 0, row]
    of_all = [np.asarray(subject.target) for subject in batch.subjects]
    firsts = np.cumsum([0, *map(len, of_all)])
    true = np.concatenate(of_all)[firsts[subjects[test]] + trial]
    return rows | {"true": true, "predicted": predicted}


def variance_column(batch: Batch, subjects: Int[np.ndarray, " tests"]) -> Columns:
    """Return the variance of all targets of each test's subject, against which R² is taken."""
    if not batch.task.has_target:
        return {}
    return {"variance": np.array([np.var(subject.y) for subject in batch.subjects])[subjects]}


def target_variances(
    batch: Batch, runs: Int[np.ndarray, " tests"], subjects: Int[np.ndarray, " tests"]
) -> Float[np.ndarray, " tests"] | None:
    """Return the same in the standard scores of each test's run, or `None` for classes."""
    if batch.runs.targets is None:
        return None
    return variance_column(batch, subjects)["variance"] / batch.runs.targets.deviation[runs] ** 2
