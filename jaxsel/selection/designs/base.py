"""What every design provides: the steps of `select` around the search, and the common controls."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any, Generic, TypeAlias, TypeVar

import numpy as np
from jaxtyping import Float, Int

from jaxsel.base.columns import Columns
from jaxsel.models.trained import TrainedModel
from jaxsel.representations.base import Start, TrainingSet
from jaxsel.search.genome import Genome
from jaxsel.selection.artifacts import ALONE, WITHOUT
from jaxsel.selection.plan import Plan, make_plan
from jaxsel.selection.results import SETTING, BatchResults
from jaxsel.selection.runs import Batch, Runs, Task
from jaxsel.selection.searches import search_of
from jaxsel.selection.searches.base import ExecutionOptions, Search, SearchProblem
from jaxsel.selection.subsets import Choices, RunWeights, Subsets
from jaxsel.transforms.matrices import Raw

Refitted = TypeVar("Refitted")
# The plain and the balanced accuracy of each test, or its R² twice.
Accuracies: TypeAlias = Float[np.ndarray, "2 tests"]


class Design(ABC, Generic[Refitted]):
    """A batch, split into what trains and what is held out. Only `score` uses a held-out label."""

    def __init__(self, plan: Plan, batch: Batch, options: ExecutionOptions) -> None:
        self.plan = plan
        self.batch = batch
        self.options = options

    @classmethod
    def plan_for(cls, task: Task) -> Plan:
        """Check a task's settings, and return its plan."""
        search = search_of(task.settings)
        return search.planned(cls.begin_plan(task, search))

    @classmethod
    def begin_plan(cls, task: Task, search: Search) -> Plan:
        """Refuse what this design cannot do, and return the plan without the search's part."""
        return make_plan(task, task.resolved.classifier)

    @abstractmethod
    def scale(self) -> SearchProblem:
        """Scale the training trials, and return them as the search's problem."""

    def start(self, problem: SearchProblem) -> list[Start | None]:
        """Find each run's start, for each of the plan's stages that takes one."""
        stages = self.plan.stages
        genomes = [stage.genome for stage in stages if stage.needs_start]
        starts = iter(self.starts_for(problem.training_set, genomes))
        return [next(starts) if stage.needs_start else None for stage in stages]

    def starts_for(self, training: TrainingSet, genomes: Sequence[Genome]) -> list[Start]:
        """Find each run's start for each of these genomes, of which there may be none."""
        return self.plan.representation.starts(training, genomes) if genomes else []

    @abstractmethod
    def refit(self, found: Sequence[Subsets]) -> Refitted:
        """Choose among the sizes that were found, and train on all training trials."""

    @abstractmethod
    def keep(self, refitted: Refitted) -> BatchResults:
        """Return the results of runs that hold nothing out, with their models."""

    @abstractmethod
    def score(self, refitted: Refitted) -> BatchResults:
        """Test the models and their controls on what was held out."""


def size_curve(
    choices: Choices, by_size: Sequence[Accuracies], runs: Int[np.ndarray, " tests"]
) -> Columns:
    """Return the columns of accuracy against size, for tests that belong to these runs. They are
    only reported, since the size was chosen before."""
    if not choices.by_size:
        return {}
    plain, balanced = np.stack(by_size, axis=2)
    return {
        "sizes": np.column_stack([subsets.size for subsets in choices.by_size])[runs],
        "held_out_by_size": plain,
        "search_score_by_size": choices.accuracy[runs],
        "chosen_size": np.arange(len(by_size)) == choices.places[runs, None],
        "balanced_accuracy_by_size": balanced,
    }


def artifact_checks(
    task: Task,
    n_runs: int,
    without: Callable[[], Accuracies],
    alone: Callable[[RunWeights, int], Accuracies],
) -> Columns:
    """Score the chosen subsets `without` the suspect signals, and those signals `alone`. The second
    takes their weights, and the most of them in a band."""
    if task.suspects is None or not task.needs_controls:
        return {}
    scores = *without(), *alone(*task.suspects.as_subsets(task.shape.sizes, n_runs))
    return dict(zip((*WITHOUT, *ALONE), scores, strict=True))


def learned_columns(plan: Plan, learned: Any) -> Columns:
    """Return the settings that the refit chose, as columns of the runs."""
    columns = plan.representation.as_columns(learned)
    return {SETTING + name: column for name, column in columns.items()}


def for_new_trials(model: TrainedModel, plan: Plan, X: Raw, runs: Runs, run: int) -> TrainedModel:
    """Give a run's model what it must know of the trials that it was trained on."""
    if runs.targets is not None:
        predictor = model.predictor._replace(target=runs.targets.scale_of(run))
        model = replace(model, classes=[], predictor=predictor)
    representation, references_itself = plan.representation, plan.classifier.references_itself
    if plan.task.settings.align is not None:
        is_known = np.ones(len(X), bool)
        follower = representation.fit_follower(X, is_known, model.weights, references_itself)
        model = replace(model, predictor=model.predictor._replace(follower=follower))
    model = replace(model, takes=representation.name, bank=representation.as_json())
    return model.having_seen(X, references_itself)
