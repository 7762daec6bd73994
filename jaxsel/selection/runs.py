"""Runs as columns. A run is one selection, and a batch holds runs that one program can compute."""

import math
from collections.abc import Iterable, Sequence
from functools import cached_property
from typing import Literal, NamedTuple

import jax
import numpy as np
from jaxtyping import Float, Int, Shaped, UInt32
from numpy.typing import ArrayLike

from jaxsel.base.checks import InputError, one_of
from jaxsel.classifiers import Ridge
from jaxsel.classifiers.base import Sizes
from jaxsel.data.bank import Cells
from jaxsel.data.signals.blocks import numbered
from jaxsel.data.tables.trials import Trials, checked_trials
from jaxsel.transforms.scaling import most_power
from jaxsel.transforms.sessions import ALIGNMENTS
from jaxsel.runtime.devices import aligned_zeros
from jaxsel.runtime.sizing import FEW_ROWS, Split, measure_sizes, padded, room_for
from jaxsel.search.choices import chosen_classifier
from jaxsel.search.criteria import SQUARED_ERRORS
from jaxsel.search.kernel import Folds
from jaxsel.selection.artifacts import Suspects
from jaxsel.selection.folds import check_criterion, make_splits
from jaxsel.selection.members import Members
from jaxsel.selection.padding import common_sizes, tested_rows
from jaxsel.selection.presets import criterion_of, stops_early, with_balance
from jaxsel.selection.settings import Settings
from jaxsel.selection.weighting import effective_count

_MOST_DOUBLED, _FEWEST_CHANNELS = 4096, 4
# All trials of a batch are padded to a power of four, as long as they stay below these bytes.
_FEWEST_ROWS, _MOST_PADDED_BYTES = 256, 16 * 2**20
# Every run has room to test this share of its training rows, so that most share their programs.
_USUAL_TEST_SHARE = 4


class Rows(NamedTuple):
    trials: Int[np.ndarray, "*runs rows"]  # their places among those of the run's subject
    labels: Int[np.ndarray, "*runs rows"]  # -1 where a row only pads

    @classmethod
    def of(
        cls, rows: Int[np.ndarray, " real"], labels: Int[np.ndarray, " trials"], length: int
    ) -> "Rows":
        index = np.zeros(length, np.min_scalar_type(labels.size))
        classes = np.full(length, -1, np.int16)
        index[: rows.size], classes[: rows.size] = rows, labels[rows]
        return cls(index, classes)


class Runs(NamedTuple):
    """What differs between the runs of a batch. Without the first axis it is one run."""

    subject: Int[np.ndarray, "*runs"]
    seed: UInt32[np.ndarray, "*runs"]
    train: Rows
    test: Rows
    folds: Folds  # the inner ones, over the training rows
    members: Members | None = None  # of a run on several subjects
    sample_weight: Float[np.ndarray, "*runs rows"] | None = None  # of the training rows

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

    trial: tuple[int, ...]
    sizes: Sizes  # of the fits on the inner folds
    n_folds: int
    n_validated: int  # trials that some inner fold tests, counted like `n_effective`
    n_train: int
    n_effective: int  # unweighted trials that would tell as much as the weighted training trials
    n_pair: int  # training trials of any two classes
    n_subjects: int = 1  # that are searched
    cells: Cells | None = None  # of a bank
    has_sample_weight: bool = False

    @property
    def is_table(self) -> bool:
        return len(self.trial) == 1

    def room_for(self, n_kept: int, sizes: Sizes | None = None) -> Sizes:
        """Return the sizes, or these, with room for so many features in a band. A bank's channels
        are dear, so the fewest get a program of their own."""
        room = room_for(n_kept, sizes or self.sizes)
        if self.cells is None or n_kept > _FEWEST_CHANNELS:
            return room
        return room._replace(closely_kept=min(room.closely_kept, _FEWEST_CHANNELS))


class Task(NamedTuple):
    """What the runs of a batch have in common."""

    settings: Settings
    shape: Shape
    classes: Shaped[np.ndarray, " classes"]
    feature_names: list[str] | None
    keeps_model: bool  # in the place of held-out scores
    suspects: Suspects | None = None
    kind: Literal["subject", "shared", "cohort"] = "subject"
    needs_controls: bool = True  # A cohort's run on shuffled labels does without.


class Batch(NamedTuple):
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
        trial = (shape.sizes.features,) if shape.is_table else shape.trial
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


class LaidOut(NamedTuple):
    task: Task
    run: Runs
    splits: list[Split]  # the inner folds

    def alone(self, trials: Trials) -> Batch:
        return Batch(self.task, [trials], Runs.stacked([self.run]))


class RunMaker:
    """Lays out runs on one subject's trials: their rows, their inner folds and their shape."""

    def __init__(
        self,
        settings: Settings,
        trials: Trials,
        suspects: Suspects | None = None,
        subject: int = 0,
    ) -> None:
        settings = with_balance(settings, trials.labels, sample_weight=trials.sample_weight)
        self._settings, self._trials, self._suspects = settings, trials, suspects
        self._subject, self._criterion = np.int32(subject), criterion_of(settings)
        self._power = most_power(settings.scaling)
        if trials.sample_weight is not None:  # A heavy trial strains a solver like a large value.
            self._power *= math.ceil(trials.sample_weight.max())

    def lay_out(self, seed: int, split: Split | None = None, sizes: Sizes | None = None) -> LaidOut:
        """Without a split, the run selects on all trials and keeps its model. `sizes` pad it
        further."""
        trials = self._trials
        train, test = split or (np.arange(trials.labels.size), np.zeros(0, int))
        labels, splits = trials.labels[train], self._inner_splits(train, seed)
        check_criterion(self._criterion, labels, splits)
        n_rows = self._rows_to_pad_to(train.size)
        # A bank's channels are counted as the columns of a table.
        like = trials.X if trials.cells is None else trials.X[..., 0]
        own = measure_sizes(like, labels, splits, n_rows, self._power)
        common = common_sizes(self._settings, own, len(splits), self._suspects is not None)
        sizes = sizes or common or own
        weights = None if trials.sample_weight is None else trials.sample_weight[train]
        validated = np.bincount(np.concatenate([b for _, b in splits])).nonzero()[0]
        shape = Shape(
            trial=trials.X.shape[1:],
            sizes=sizes,
            n_folds=len(splits),
            n_validated=self._n_effective(train[validated]),
            n_train=padded(train.size),
            n_effective=self._n_effective(train),
            n_pair=padded(sum(sorted(np.bincount(labels).tolist())[-2:])),
            cells=trials.cells,
            has_sample_weight=weights is not None,
        )
        keeps_model = split is None
        suspects = None if keeps_model else self._suspects
        task = Task(
            self._settings, shape, trials.classes, trials.feature_names, keeps_model, suspects
        )
        n_test = max(test.size, sizes.trials // _USUAL_TEST_SHARE)
        n_test = tested_rows(n_test) if common else padded(n_test)
        run = Runs(
            subject=self._subject,  # type: ignore[arg-type]
            seed=np.uint32(seed),  # type: ignore[arg-type]
            train=Rows.of(train, trials.labels, sizes.trials),
            test=Rows.of(test, trials.labels, n_test),
            folds=Folds.of(splits, sizes),
        )
        if weights is not None:
            weights = np.pad(weights, (0, sizes.trials - train.size)).astype(np.float32)
            run = run._replace(folds=run.folds.weighted(weights), sample_weight=weights)
        return LaidOut(task, run, splits)

    def _n_effective(self, rows: Int[np.ndarray, " rows"]) -> int:
        labels, weights = self._trials.labels[rows], self._trials.sample_weight
        own = None if weights is None else weights[rows]
        return padded(effective_count(labels, own, bool(self._settings.balanced)))

    def _inner_splits(self, train: Int[np.ndarray, " train"], seed: int) -> list[Split]:
        cv, trials = self._settings.cv, self._trials
        if isinstance(cv, int | str):  # Only a user's splitter may look at the features.
            trials = trials._replace(X=trials.X[:, :0])
        trials = trials.take(train)
        # A lone feature is kept whatever the folds say, so a small class is no reason to refuse it.
        if self._trials.X.shape[1] == 1 and isinstance(cv, int):
            smallest = int(np.bincount(trials.labels).min())
            cv = smallest if 2 <= smallest < cv else cv
        return make_splits(cv, trials, seed)

    def _rows_to_pad_to(self, n_trials: int) -> int:
        """Return the trial count to pad to, so that similar runs compile once."""
        n_features = self._trials.X.shape[1]
        is_small = n_features <= n_trials <= _MOST_DOUBLED and n_features <= _MOST_DOUBLED // 4
        if is_small and self._is_by_products:
            return 2 ** (n_trials - 1).bit_length()
        return FEW_ROWS if self._stops_early else 0

    @cached_property
    def _is_by_products(self) -> bool:
        """Whether a candidate's cost does not grow with the trials."""
        is_ridge = isinstance(chosen_classifier(self._settings.classifier), Ridge)
        return is_ridge and self._criterion in SQUARED_ERRORS

    @cached_property
    def _stops_early(self) -> bool:
        return self._trials.X.ndim == 2 and stops_early(self._settings)


def trials_for(
    settings: Settings, X: ArrayLike, y: ArrayLike, groups: ArrayLike | None = None
) -> Trials:
    """Check them. Where sessions are aligned, the groups are the sessions."""
    kind = chosen_classifier(settings.classifier).takes
    trials = checked_trials(X, y, groups, settings.impute, kind)
    if settings.align is None:
        return trials
    one_of("align", settings.align, *ALIGNMENTS)
    return with_sessions(trials, np.zeros(len(trials.X)) if groups is None else trials.groups)


def with_sessions(trials: Trials, names: ArrayLike | None) -> Trials:
    return trials._replace(sessions=numbered(np.asarray(names)))


def check_sessions(subjects: Iterable[Trials], way_out: str) -> None:
    """Refuse to score an alignment where nobody has two sessions."""
    counts = [subject.sessions.max() + 1 for subject in subjects if subject.sessions is not None]
    if max(counts, default=0) == 1:
        raise InputError(f"all trials are in one session, so there are none to align; {way_out}")
