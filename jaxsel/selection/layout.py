"""Lay out runs on a subject's trials: their rows, their inner folds, and their padded shape."""

import math
from functools import cached_property
from typing import NamedTuple

import numpy as np
from jaxtyping import Int
from numpy.typing import ArrayLike

from jaxsel.base.checks import one_of
from jaxsel.classifiers import Ridge
from jaxsel.classifiers.base import Sizes
from jaxsel.runtime.sizing import FEW_ROWS, Split, measure_sizes, padded
from jaxsel.search.choices import chosen_classifier
from jaxsel.search.criteria import SQUARED_ERRORS
from jaxsel.search.kernel import Folds
from jaxsel.selection.drift import gap_of
from jaxsel.selection.folds import check_criterion, make_splits
from jaxsel.selection.presets import for_a_target, resolve, with_balance, with_target_ridge
from jaxsel.selection.runs import Batch, Runs, Shape, Task, TrialRows
from jaxsel.selection.searches import search_of
from jaxsel.selection.settings import Settings
from jaxsel.selection.targets import RunTargets
from jaxsel.selection.trials import Trials, checked_trials, with_sessions
from jaxsel.selection.weighting import effective_count
from jaxsel.transforms.artifact_regression import Suspects
from jaxsel.transforms.scaling import most_power
from jaxsel.transforms.sessions import ALIGNMENTS

_MOST_DOUBLED = 4096
# Every run has room to test this share of its training rows, so that most share their programs.
_USUAL_TEST_SHARE = 4
# A classifier that ignores padding gets small tables in these few sizes, so that many tables share
# its programs. A longer table takes more time to search than to compile, and a wider one pays for
# each row.
_FEW_ROWS, _USUAL_ROWS, _MOST_ROWS = 256, 1024, 4096
_COLUMNS, _FEWEST_TESTED, _FEWEST_CLASSES = 64, 8, 8
# A class without trials changes none of these.
_BY_COUNTS = "accuracy", "balanced-accuracy", "kappa", "f1"


def trials_for(
    settings: Settings,
    X: ArrayLike,
    y: ArrayLike,
    groups: ArrayLike | None = None,
    has_target: bool = False,
) -> Trials:
    """Check a user's arrays for these settings. Where sessions are aligned, the groups are the
    sessions."""
    kind = chosen_classifier(settings.classifier).takes
    trials = checked_trials(X, y, groups, settings.impute, kind, has_target)
    if settings.align is None:
        return trials
    one_of("align", settings.align, *ALIGNMENTS)
    return with_sessions(trials, np.zeros(len(trials.X)) if groups is None else trials.groups)


class LaidOut(NamedTuple):
    """One run, with the task that it may share with others."""

    task: Task
    run: Runs
    splits: list[Split]  # the inner folds

    def alone(self, trials: Trials) -> Batch:
        """Return a batch of only this run."""
        return Batch(self.task, [trials], Runs.stacked([self.run]))


class RunMaker:
    """Resolves the settings for one subject's trials, and lays out runs on those."""

    def __init__(
        self,
        settings: Settings,
        trials: Trials,
        suspects: Suspects | None = None,
        subject: int = 0,
        may_stop_early: bool = True,
        needs_controls: bool = True,
    ) -> None:
        if trials.target is not None:
            settings = for_a_target(settings)
        settings = with_balance(settings, trials.labels, sample_weight=trials.sample_weight)
        representation, search = trials.representation, search_of(settings)
        preferences = search.preferences
        if not may_stop_early:
            preferences = preferences._replace(may_stop_early=False)
        self._resolved = resolve(settings, representation, preferences)
        if trials.target is not None:
            n_trials = len(trials.X) if trials.sample_weight is None else trials.sample_weight.sum()
            n_independent = n_trials / (gap_of(trials) + 1)
            self._resolved = with_target_ridge(self._resolved, trials.X.shape[1], n_independent)
        self._settings = settings
        self._trials = trials
        self._suspects = suspects
        self._needs_controls = needs_controls
        self._subject = np.int32(subject)
        self._mixes_columns = search.uses_host or suspects is not None or settings.align is not None
        self._n_bands = representation.count_bands(trials.X.shape[1])
        most_power(settings.scaling)  # This checks the name, even where it has no effect.
        self._power = representation.most_power(settings.scaling)
        if trials.sample_weight is not None:  # A heavy trial strains a solver like a large value.
            self._power *= math.ceil(trials.sample_weight.max())

    def lay_out(self, seed: int, split: Split | None = None, sizes: Sizes | None = None) -> LaidOut:
        """Lay out one run. Without a split, it selects on all trials and keeps its model. `sizes`
        pad it further."""
        trials = self._trials
        train, test = split or (np.arange(trials.labels.size), np.zeros(0, int))
        labels, splits = trials.labels[train], self._inner_splits(train, seed)
        if trials.target is None:
            check_criterion(self._resolved.criterion, labels, splits)
        n_rows = self._rows_to_pad_to(train.size)
        own = measure_sizes(trials.X, labels, splits, n_rows, self._power, self._n_bands)
        own, common = own._replace(classes=len(trials.classes)), None
        if self._resolved.classifier.ignores_padding:
            common = self._common_sizes(own, len(splits))
        sizes = sizes or common or own
        task = Task(
            resolved=self._resolved,
            shape=self._shape(train, splits, sizes),
            classes=trials.classes,
            feature_names=trials.feature_names,
            keeps_model=split is None,
            suspects=self._suspects,
            needs_controls=self._needs_controls,
            has_target=trials.target is not None,
        )
        n_test = max(test.size, sizes.trials // _USUAL_TEST_SHARE)
        n_test = _power_of_two(n_test, _FEWEST_TESTED) if common else padded(n_test)
        run = Runs(
            subject=self._subject,  # type: ignore[arg-type]
            seed=np.uint32(seed),  # type: ignore[arg-type]
            train=TrialRows.of(train, trials.labels, sizes.trials),
            test=TrialRows.of(test, trials.labels, n_test),
            folds=Folds.of(splits, sizes),
        )
        if trials.sample_weight is not None:
            weights = np.zeros(sizes.trials, np.float32)
            weights[: train.size] = trials.sample_weight[train]
            run = run._replace(folds=run.folds.weighted(weights), sample_weight=weights)
        if trials.target is not None:
            given = trials.target, (train, test), (sizes.trials, n_test), trials.sample_weight
            run = run._replace(targets=RunTargets.of(*given))
        return LaidOut(task, run, splits)

    def _shape(self, train: Int[np.ndarray, " train"], splits: list[Split], sizes: Sizes) -> Shape:
        trials = self._trials
        (validated,) = np.bincount(np.concatenate([test for _, test in splits])).nonzero()
        class_sizes = sorted(np.bincount(trials.labels[train]).tolist())
        return Shape(
            representation=trials.representation,
            trial=trials.X.shape[1:],
            sizes=sizes,
            n_folds=len(splits),
            n_validated=self._n_effective(train[validated]),
            n_train=padded(train.size),
            n_effective=self._n_effective(train),
            n_pair=padded(sum(class_sizes[-2:])),
            has_sample_weight=trials.sample_weight is not None,
        )

    def _n_effective(self, rows: Int[np.ndarray, " rows"]) -> int:
        labels, weights = self._trials.labels[rows], self._trials.sample_weight
        if weights is None and not self._settings.balanced:
            return padded(math.ceil(rows.size / (gap_of(self._trials) + 1)))
        own = None if weights is None else weights[rows]
        return padded(effective_count(labels, own, bool(self._settings.balanced)))

    def _inner_splits(self, train: Int[np.ndarray, " train"], seed: int) -> list[Split]:
        cv = self._settings.cv
        trials = (self._without_features if isinstance(cv, int | str) else self._trials).take(train)
        # A lone feature is kept whatever the folds say, so a small class is no reason to refuse it.
        if self._trials.X.shape[1] == 1 and isinstance(cv, int) and trials.target is None:
            smallest = int(np.bincount(trials.labels).min())
            cv = smallest if 2 <= smallest < cv else cv
        return make_splits(cv, trials, seed)

    @cached_property
    def _without_features(self) -> Trials:
        """Only a user's splitter may look at the features, and they would take time to copy."""
        return self._trials._replace(X=self._trials.X[:, :0])

    def _rows_to_pad_to(self, n_trials: int) -> int:
        """Return the trial count to pad to, so that similar runs compile once."""
        n_features = self._trials.X.shape[1]
        is_small = n_features <= n_trials <= _MOST_DOUBLED and n_features <= _MOST_DOUBLED // 4
        if is_small and self._is_by_products:
            return 2 ** (n_trials - 1).bit_length()
        is_brief = self._resolved.stops_early and self._trials.representation.has_light_fits
        return FEW_ROWS if is_brief else 0

    @cached_property
    def _is_by_products(self) -> bool:
        """Whether a candidate's cost does not grow with the trials."""
        resolved = self._resolved
        return isinstance(resolved.classifier, Ridge) and resolved.criterion in SQUARED_ERRORS

    def _common_sizes(self, sizes: Sizes, n_folds: int) -> Sizes | None:
        """Return the sizes to pad a small table to, or `None` if it keeps its own."""
        rows = _FEW_ROWS if sizes.trials <= _FEW_ROWS else _power_of_two(sizes.trials, _USUAL_ROWS)
        if rows > _MOST_ROWS or sizes.features > _COLUMNS:
            return None
        tested = max(sizes.validation, math.ceil(rows / max(n_folds, 2)))
        sizes = sizes._replace(trials=rows, validation=_power_of_two(tested, _FEWEST_TESTED))
        if self._mixes_columns:
            return sizes
        if sizes.classes > 2 and self._resolved.criterion in _BY_COUNTS:
            sizes = sizes._replace(classes=_power_of_two(sizes.classes, _FEWEST_CLASSES))
        return sizes._replace(features=_COLUMNS, kept=_COLUMNS, closely_kept=_COLUMNS)


def _power_of_two(count: int, at_least: int) -> int:
    return max(2 ** (count - 1).bit_length(), at_least)
