"""Runs as columns. A run is one selection, and a batch holds runs that one program can compute."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import jax
import numpy as np
from jaxtyping import Float, Int, Shaped, UInt32

from jaxsel.classifiers.base import Sizes
from jaxsel.representations import Representation
from jaxsel.runtime.devices import aligned_zeros
from jaxsel.runtime.sizing import padded
from jaxsel.search.kernel import Folds
from jaxsel.selection.members import Members
from jaxsel.selection.presets import ResolvedSettings
from jaxsel.selection.settings import Settings
from jaxsel.selection.targets import RunTargets
from jaxsel.selection.trials import Trials
from jaxsel.transforms.artifact_regression import Suspects

# All trials of a batch are padded to a power of four, as long as they stay below these bytes.
_FEWEST_ROWS, _MOST_PADDED_BYTES = 256, 16 * 2**20


class TrialRows(NamedTuple):
    """The trials that a run trains on, or those that it tests."""

    trials: Int[np.ndarray, "*runs rows"]  # their places among those of the run's subject
    labels: Int[np.ndarray, "*runs rows"]  # -1 where a row only pads

    @classmethod
    def of(
        cls, rows: Int[np.ndarray, " real"], labels: Int[np.ndarray, " trials"], length: int
    ) -> "TrialRows":
        index = np.zeros(length, np.min_scalar_type(labels.size))
        classes = np.full(length, -1, np.int16)
        index[: rows.size], classes[: rows.size] = rows, labels[rows]
        return cls(index, classes)


class Runs(NamedTuple):
    """What differs between the runs of a batch. Without the first axis it is one run."""

    subject: Int[np.ndarray, "*runs"]
    seed: UInt32[np.ndarray, "*runs"]
    train: TrialRows
    test: TrialRows
    folds: Folds  # the inner ones, over the training rows
    members: Members | None = None  # of a run on several subjects
    sample_weight: Float[np.ndarray, "*runs rows"] | None = None  # of the training rows
    targets: RunTargets | None = None

    @classmethod
    def stacked(cls, rows: Sequence["Runs"]) -> "Runs":
        return jax.tree.map(lambda *cells: np.array(cells), *rows)

    @classmethod
    def joined(cls, parts: Sequence["Runs"]) -> "Runs":
        return jax.tree.map(lambda *columns: np.concatenate(columns), *parts)

    def take(self, runs: Int[np.ndarray, " taken"] | int) -> "Runs":
        return jax.tree.map(lambda column: column[runs], self)


class Shape(NamedTuple):
    """The sizes that a run's programs are compiled for. Counts of trials are padded."""

    representation: Representation
    trial: tuple[int, ...]
    sizes: Sizes  # of the fits on the inner folds
    n_folds: int
    n_validated: int  # trials that some inner fold tests, counted like `n_effective`
    n_train: int
    n_effective: int  # unweighted trials that would tell as much as the weighted training trials
    n_pair: int  # training trials of any two classes
    n_subjects: int = 1  # that are searched
    has_sample_weight: bool = False

    @property
    def padded_trial(self) -> tuple[int, ...]:
        """The shape of a trial, with the features that only pad."""
        return self.sizes.features, *self.trial[1:]

    def room_for(self, n_kept: int) -> Sizes:
        """Return the sizes with room for so many features in a band."""
        return self.representation.room_for(n_kept, self.sizes)


class Task(NamedTuple):
    """What the runs of a batch have in common."""

    resolved: ResolvedSettings
    shape: Shape
    classes: Shaped[np.ndarray, " classes"]
    feature_names: list[str] | None
    keeps_model: bool  # in the place of held-out scores
    suspects: Suspects | None = None
    design: str = "subject"  # its name in `DESIGNS`
    needs_controls: bool = True  # A run on shuffled labels does without.
    has_target: bool = False  # a continuous one, whose poles are the classes

    @property
    def avoided(self) -> Suspects | None:
        """The suspects that the search does not see. If all signals are, it must see them."""
        if self.suspects is None or not self.resolved.avoids_artifacts:
            return None
        return None if self.suspects.is_suspect.all() else self.suspects

    @property
    def settings(self) -> Settings:
        """The settings as they were given."""
        return self.resolved.given


class Batch(NamedTuple):
    """Runs of one task, with their subjects' trials."""

    task: Task
    subjects: Sequence[Trials]
    runs: Runs
    names: Sequence[str] = ()  # of the subjects, where a run scores several

    @property
    def n_runs(self) -> int:
        return len(self.runs.seed)

    def all_trials(
        self,
    ) -> tuple[Float[np.ndarray, "rows features ..."], Int[np.ndarray, " subjects"]]:
        """Return the subjects' trials in one padded array, and the row at which each begins."""
        parts, shape = [subject.X for subject in self.subjects], self.task.shape
        trial = shape.padded_trial
        ends = np.cumsum([len(X) for X in parts])
        n_rows = max(4 ** -(-int(ends[-1] - 1).bit_length() // 2), _FEWEST_ROWS)
        if n_rows * math.prod(trial) * parts[0].itemsize > _MOST_PADDED_BYTES:
            n_rows = padded(int(ends[-1]))
        whole = aligned_zeros((n_rows, *trial), np.result_type(*parts))
        np.concatenate(parts, out=whole[: ends[-1], : shape.trial[0]])
        return whole, np.append(0, ends[:-1]).astype(np.int32)

    def all_sessions(self, n_rows: int) -> Int[np.ndarray, " rows"] | None:
        """Number the session of each row of `all_trials`, if they are aligned. -1 pads."""
        if self.task.settings.align is None:
            return None
        numbers, first = np.full(n_rows, -1, np.int32), 0
        for subject in self.subjects:
            own = 0 if subject.sessions is None else subject.sessions
            numbers[first : first + len(subject.X)] = first + own
            first += len(subject.X)
        return numbers
