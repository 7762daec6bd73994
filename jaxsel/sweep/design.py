"""What a schedule must know of a study's design: who forms a run, and what the run depends on."""

import hashlib
import json
import typing
from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from jaxsel.classifiers import KNN
from jaxsel.data.subject import Subject
from jaxsel.data.tables.trials import Trials
from jaxsel.evaluation.outer_folds import OuterFold
from jaxsel.evaluation.protocols import Protocol
from jaxsel.runtime.sizing import Split
from jaxsel.search.choices import chosen_classifier
from jaxsel.selection.runs import LaidOut
from jaxsel.selection.settings import Settings
from jaxsel.sweep.setups import Setup

# Raise it when KNN treats equal distances otherwise, so that saved runs with such are not reused.
_TIES_REVISION = 1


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


class Experiment(NamedTuple):
    """One setup on one subject, or on several together. Each outer fold makes it a run."""

    described: Sequence[Subject]  # Each gets rows in the tables, and a model.
    sources: Sequence[Subject]  # the scored subjects, for their notes and labels
    artifacts: tuple[str, ...]
    context: Hashable  # equal where the settings are
    splits: Callable[[int, int], Iterable[Split]]  # for a seed and a shuffle
    identity: Callable[[OuterFold], list[object]]  # all that a run's result depends on
    lay_out: Callable[[OuterFold], LaidOut]
    tested: Callable[[OuterFold], str]  # the subject whose trials a run holds out
    left_out: Mapping[str, str] = {}  # subjects, with the cause
    notes: Sequence[str] = ()
    # By channel: the subjects in whom it holds other channels' signals.
    borrowed: Mapping[str, Sequence[str]] = {}
    people: tuple[tuple[str, str], ...] = ()  # with their classes, where each has one


class Design(typing.Protocol):
    """It holds few trials: a subject is read when one of its runs is due."""

    @property
    def names(self) -> Sequence[str]:
        """Those of its experiments in each setup."""

    def experiment(self, setup: int, number: int) -> Experiment:
        """Read and check the trials of the experiment with this place among the names."""

    def subjects(self, setup: int, numbers: Sequence[int]) -> Mapping[str, Trials]:
        """Return the trials that the runs of these experiments need."""


def digest_of(
    revision: int, identity: str, settings: Settings, subject: Subject, trials: Trials
) -> str:
    groups = None if trials.groups is None else trials.groups.tolist()
    names = subject.name, subject.feature_names, subject.channels, subject.bands
    about = [revision, identity, names, trials.y.tolist(), groups, trials.X.shape]
    about += [part.tolist() for part in (trials.blocks, trials.spans) if part is not None]
    about += [] if trials.sessions is None else [{"sessions": trials.sessions.tolist()}]
    about += [] if trials.cells is None else [trials.cells.as_json()]
    if isinstance(chosen_classifier(settings.classifier), KNN) and _can_tie(trials):
        about.append({"ties": _TIES_REVISION})
    digest = hashlib.sha256(json.dumps(about).encode())
    digest.update(np.ascontiguousarray(trials.X, "<f8").data)
    return digest.hexdigest()


def _can_tie(trials: Trials) -> bool:
    """Whether a column repeats a value. Otherwise no two distances are likely to be equal."""
    return bool(np.any(np.diff(np.sort(trials.X, axis=0), axis=0) == 0))
