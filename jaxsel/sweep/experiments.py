"""What a schedule must know of a study's design: who forms a run, and on which trials."""

import typing
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, NamedTuple

from jaxsel.data.subject import Subject
from jaxsel.evaluation.outer_folds import OuterFold
from jaxsel.evaluation.protocols import Protocol
from jaxsel.runtime.sizing import Split
from jaxsel.selection.layout import LaidOut
from jaxsel.selection.trials import Trials
from jaxsel.sweep.setups import Setup


class Inputs(NamedTuple):
    """All that a study says, whatever its design."""

    subjects: Mapping[str, Subject]
    recipe: Mapping[str, object]
    setups: Sequence[Setup]
    protocol: Protocol
    seeds: Sequence[int]
    has_final: bool = True  # a run on all trials
    n_shuffles: int = 0
    recipes: Mapping[str, Mapping[str, object]] = {}  # by subject, for several data sets

    def recipe_of(self, subject: str) -> Mapping[str, object]:
        return self.recipes.get(subject, self.recipe)

    def has_ica(self, subject: str) -> bool:
        steps: Any = self.recipe_of(subject).get("preprocessing", {})
        return bool(steps.get("ica"))


class Experiment(NamedTuple):
    """One setup on one subject, or on several together. Each outer fold makes it a run."""

    described: Sequence[Subject]  # Each gets rows in the tables, and a model.
    sources: Sequence[Subject]  # the scored subjects, for their notes and labels
    artifacts: tuple[str, ...]
    trials: Mapping[str, Trials]  # by subject, as its runs get them
    splits: Callable[[int, int], Iterable[Split]]  # for a seed and a shuffle
    lay_out: Callable[[OuterFold], LaidOut]
    tested: Callable[[OuterFold], str]  # the subject whose trials a run holds out
    left_out: Mapping[str, str] = {}  # subjects, with the cause
    notes: Sequence[str] = ()
    # By channel: the subjects in whom it holds other channels' signals.
    borrowed: Mapping[str, Sequence[str]] = {}
    people: tuple[tuple[str, str], ...] = ()  # with their classes, where each has one
    withheld: str = ""  # why there are no outer folds, and only the run on all trials


class Experiments(typing.Protocol):
    """Reads the subjects of each experiment when they are needed, and lays out its runs."""

    @property
    def names(self) -> Sequence[str]:
        """The names of the experiments in each setup."""

    def experiment(self, setup: int, number: int) -> Experiment:
        """Read and check the trials of the experiment with this place among the names."""

    def subjects(self, setup: int, numbers: Sequence[int]) -> Mapping[str, Trials]:
        """Return the trials that the runs of these experiments need."""
