"""Calibrate a `Selector`'s probabilities, by repeating its selection without some of its trials.

The inner folds guided the search, so its own decisions on them are too sure: on pure noise they
would promise 75%.
"""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from jaxsel.base.checks import InputError
from jaxsel.runtime.sizing import Split
from jaxsel.selection.layout import RunMaker
from jaxsel.selection.method import RunList
from jaxsel.selection.presets import weights_classes, with_balance
from jaxsel.selection.settings import Settings, with_changes
from jaxsel.selection.trials import Trials
from jaxsel.transforms.artifact_regression import Suspects
from jaxsel.transforms.probabilities import Calibrator, fit_calibrator

# Folds are held out until each class has been tested so often, or so many have been.
_ENOUGH_TRIALS, _MOST_FOLDS = 150, 5


@dataclass(frozen=True, eq=False)
class CrossFitting:
    """What a selection was given. Its calibrator is fitted when it is first asked for."""

    settings: Settings
    trials: Trials
    suspects: Suspects | None
    splits: Sequence[Split]  # its inner folds, which become the outer ones
    seed: int

    @cached_property
    def calibrator(self) -> Calibrator:
        trials = self.trials
        settings = with_balance(self.settings, trials.labels, sample_weight=trials.sample_weight)
        runs, n_tested = RunList(), np.zeros(len(trials.classes))
        weights = np.ones(len(trials.X)) if trials.sample_weight is None else trials.sample_weight
        try:
            for train, test in self.splits[:_MOST_FOLDS]:
                if n_tested.min() < _ENOUGH_TRIALS:
                    own = with_changes(settings, cv=self._inner_folds(train))
                    maker = RunMaker(own, trials, self.suspects, needs_controls=False)
                    runs.append(maker.lay_out(self.seed, (train, test)))
                    n_tested += np.bincount(trials.labels[test], weights[test], len(n_tested))
            with warnings.catch_warnings():
                warnings.filterwarnings("ignore", "slow path")
                said = runs.perform({"": trials}).predictions
        except InputError as error:
            warnings.warn(
                f"the probabilities are not calibrated, since no trials can be held out: {error}",
                stacklevel=4,
            )
            return Calibrator()
        is_weighted = weights_classes(settings)
        return fit_calibrator(
            said["decisions"].T, said["true"], is_weighted, weights[said["trial"]]
        )

    def _inner_folds(self, train: np.ndarray) -> list[Split] | int | str:
        """Return the other folds among these training rows, or else folds that are drawn anew."""
        if isinstance(self.settings.cv, str):
            return self.settings.cv
        folds = [
            (np.flatnonzero(np.isin(train, own)), np.flatnonzero(np.isin(train, test)))
            for own, test in self.splits
        ]
        n_classes = len(self.trials.classes)
        return [
            (own, test)
            for own, test in folds
            if len(test) and len(np.unique(self.trials.labels[train[own]])) == n_classes
        ] or 2
