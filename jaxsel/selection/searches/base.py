"""What every search provides: `run(problem, starts)`."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from typing import ClassVar, NamedTuple, TypeAlias

import numpy as np
from jaxtyping import Float, Int, UInt32

from jaxsel.base.checks import InputError
from jaxsel.representations.base import Start, TrainingSet
from jaxsel.runtime.device_batch import DeviceBatch, Layout
from jaxsel.search.driver import Progress, Snapshot
from jaxsel.search.kernel import Dataset
from jaxsel.selection.plan import Plan
from jaxsel.selection.presets import Preferences
from jaxsel.selection.sizes import checked_sizes, is_automatic
from jaxsel.selection.subsets import Subsets

# A snapshot of each search that a batch has begun, in their order.
Checkpoint: TypeAlias = Sequence[Snapshot]


class ExecutionOptions(NamedTuple):
    """How a batch lies on the devices, and how it reports and pauses."""

    layout: Layout
    progress: Progress | None = None
    checkpoint: Checkpoint = ()  # to go on from
    wants_pause: Callable[[], bool] | None = None
    is_cut_short: bool = False  # Each search takes one step, so that all programs are soon called.


class Paused(Exception):
    """A search was asked to pause. Given this checkpoint, the same runs go on from there."""

    def __init__(self, checkpoint: Checkpoint) -> None:
        self.checkpoint = checkpoint


class SearchProblem(NamedTuple):
    """All that a search sees of a batch. No held-out trial is among it."""

    plan: Plan
    data: Dataset  # the scaled training trials and the inner folds, with a row per run
    batch: DeviceBatch
    seeds: UInt32[np.ndarray, " runs"]
    options: ExecutionOptions
    # With it the data have an axis of subjects, and a score is the mean over so many of them.
    n_subjects: Int[np.ndarray, " runs"] | None = None
    # A lone run's scaled training trials in float64, for a search that `uses_host`.
    on_host: Float[np.ndarray, "trials features"] | None = None

    @property
    def training_set(self) -> TrainingSet:
        plan, task = self.plan, self.plan.task
        return TrainingSet(
            data=self.data,
            batch=self.batch,
            trainer=plan.trainer,
            sizes=task.shape.sizes,
            allowed=plan.allowed,
            is_balanced=bool(task.settings.balanced),
            classifier=plan.classifier,
            classes=task.classes.tolist(),
            n_subjects=self.n_subjects,
        )


class Search(ABC):
    """A way to find subsets, as a frozen dataclass. One can be given wherever an optimizer can."""

    # Whether it scores its candidates with the classifier, as a filter does not.
    is_wrapper: ClassVar[bool] = False
    # Whether it takes one run at a time on the host, and may mix the features there.
    uses_host: ClassVar[bool] = False

    @property
    def name(self) -> str:
        """What messages call it."""
        return type(self).__name__

    @property
    def preferences(self) -> Preferences:
        return Preferences()

    def planned(self, plan: Plan) -> Plan:
        """Refuse what this search cannot do, and add its part to the plan."""
        if plan.task.settings.tune:
            raise InputError(f"{self.name} does not search, so it cannot tune settings")
        return plan._replace(sizes=sizes_of(plan), searches_on_host=self.uses_host)

    @abstractmethod
    def run(self, problem: SearchProblem, starts: Sequence[Start | None]) -> list[Subsets]:
        """Return each run's best subset, for each of the plan's sizes or each point of a front.
        There is a start for each of the plan's stages."""

    def user_programs(self, plan: Plan) -> list[str]:
        """Return digests of the programs that tracing a user's code gives, for the runs' keys."""
        return []


def sizes_of(plan: Plan) -> list[int] | None:
    """Return the sizes that the settings ask to compare, if they do."""
    given = plan.task.settings.sizes
    if given is None:
        return None
    sizes = checked_sizes(given, plan.allowed)
    if is_automatic(given):
        return plan.representation.automatic_sizes(sizes, plan.allowed, plan.classifier)
    return sizes
