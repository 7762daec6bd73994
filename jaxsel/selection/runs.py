"""A run is one selection. The stages take a list of runs, and give a result for each."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Bool, Int, Shaped
from numpy.typing import ArrayLike

from jaxsel.data.trials import Trials, checked_trials
from jaxsel.models.trained import TrainedModel
from jaxsel.search.choices import chosen_classifier
from jaxsel.search.sizing import Split
from jaxsel.selection.choice import Choice
from jaxsel.selection.cohort.members import Member
from jaxsel.selection.settings import Settings


class Run(NamedTuple):
    settings: Settings
    trials: Trials
    split: Split | None = None  # Without one it selects on all trials, and keeps the model.
    others: Sequence[Trials] = ()  # of subjects that are to share the subset
    choice: Choice | None = None  # made on other subjects, in the place of a search
    is_suspect: Bool[np.ndarray, " features"] | None = None  # of being eyes or muscles

    @property
    def training_trials(self) -> Trials:
        return self.trials if self.split is None else self.trials.take(self.split[0])


class CohortRun(NamedTuple):
    settings: Settings
    searched: Sequence[Member]
    scored: Sequence[Member] = ()  # Without any it keeps the model.
    needs_controls: bool = True
    is_suspect: Bool[np.ndarray, " features"] | None = None


class Test(NamedTuple):
    """One fold of a subject that a cohort's run scores."""

    subject: str
    fold: int
    rows: Int[np.ndarray, " test"]
    n_train: int
    scores: dict[str, Any]  # those of an `Evaluation`
    controls: dict[str, float]
    calibration: list[tuple[int, float, float]]  # trials; accuracy with their labels, and without


class Result(NamedTuple):
    """It has either a model or held-out scores."""

    choice: Choice  # Its count of unconverged fits includes the model's.
    classes: Shaped[np.ndarray, " classes"]
    criterion: str
    model: TrainedModel | None = None
    scores: dict[str, Any] | None = None  # one fold of an `Evaluation`
    tests: list[Test] | None = None  # of a cohort
    controls: dict[str, float] | None = None  # further held-out scores


def trials_for(
    settings: Settings, X: ArrayLike, y: ArrayLike, groups: ArrayLike | None = None
) -> Trials:
    as_covariances = chosen_classifier(settings.classifier).takes_covariances
    return checked_trials(X, y, groups, settings.impute, as_covariances)


def cohort_run(settings: Settings, members: Sequence[Member], split: Split | None) -> CohortRun:
    searched, scored = split or (range(len(members)), ())
    return CohortRun(settings, [members[n] for n in searched], [members[n] for n in scored])
