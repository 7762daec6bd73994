"""Classify a person by the votes of their held-out trials, where each person has one class."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from jaxtyping import Float, Int
from numpy.typing import ArrayLike

from jaxsel.base.columns import Columns
from jaxsel.selection.runs import Batch

# Columns of the tests, with a value for each person: the class by the subset and by all features,
# or -1 if the fold does not test them, the tested trials, and those that were classified rightly.
VOTES = "voted", "baseline_voted", "n_votes", "n_right_votes"


def vote_columns(
    given: Batch,
    decisions: Float[np.ndarray, "runs outputs trials"],
    baseline: Float[np.ndarray, "runs outputs trials"],
) -> Columns:
    """Return them for a batch whose trials come from such people, and else nothing."""
    if (people := given.subjects[0].people) is None or len(given.subjects) > 1:
        return {}
    rows, labels = (part[:, : decisions.shape[2]] for part in given.runs.test)
    runs, places = np.nonzero(labels >= 0)
    shape, whose = (len(labels), people.max() + 1), (runs, people[rows[runs, places]])

    def summed(values: np.ndarray) -> np.ndarray:
        sums = np.zeros((*shape, *values.shape[1:]))
        np.add.at(sums, whose, values)
        return sums

    def vote(outputs: np.ndarray) -> tuple[Int[np.ndarray, "runs people"], np.ndarray]:
        """Return each person's class and each trial's. The summed decisions break a tie."""
        values = np.nan_to_num(outputs[runs, :, places].astype(float))
        values = np.c_[-values, values] if values.shape[1] == 1 else values
        votes = summed(np.eye(values.shape[1])[values.argmax(axis=1)])
        is_ahead = votes == votes.max(axis=2, keepdims=True)
        winners = np.where(is_ahead, summed(values), -np.inf).argmax(axis=2)
        return np.where(votes.any(axis=2), winners, -1), values.argmax(axis=1)

    (voted, predicted), counts = vote(decisions), summed(np.ones(len(runs)))
    columns = voted, vote(baseline)[0], counts, summed(predicted == labels[runs, places])
    return {name: column.astype(np.int32) for name, column in zip(VOTES, columns, strict=True)}


def people_rows(
    tests: Columns,
    places: Mapping[str, ArrayLike],
    people: Sequence[Sequence[Any]],
    classes: Sequence[Any],
) -> Columns:
    """Return a row for each test of a person. `places` name the tests, and `people` are each
    person's name and class."""
    voted, baseline, n_votes, n_right = (tests[name] for name in VOTES)
    tested = test, person = np.nonzero(voted >= 0)
    names, truths = (np.array(column, object)[person] for column in zip(*people, strict=True))
    return {name: np.asarray(column)[test] for name, column in places.items()} | {
        "person": names,
        "true": truths,
        "predicted": np.array(classes, object)[voted[tested].astype(int)],
        "baseline": np.array(classes, object)[baseline[tested].astype(int)],
        "trials": n_votes[tested],
        "right": n_right[tested],
    }
