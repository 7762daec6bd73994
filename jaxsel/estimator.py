"""What `Selector` and `RegressionSelector` share as scikit-learn estimators."""

import copy
import dataclasses
import os
from collections.abc import Iterator
from typing import Any, ClassVar, Self

import numpy as np
import pandas as pd
from jaxtyping import Bool, Float, Shaped
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator
from sklearn.feature_selection import SelectorMixin
from sklearn.utils.validation import check_is_fitted, validate_data

from jaxsel.base.columns import Columns
from jaxsel.classifiers.scikit_learn import ScikitLearn
from jaxsel.data.tables.frames import column_names, counting, has_text_names, in_order, only_counts
from jaxsel.data.tables.table import numbered_names
from jaxsel.data.tables.user_arrays import checked_matrix
from jaxsel.models.trained import TrainedModel, can_be_saved
from jaxsel.search.driver import Progress, history_frame
from jaxsel.search.seeds import checked_seed
from jaxsel.selection.artifacts import suspects_by_name
from jaxsel.selection.cross_fitting import CrossFitting
from jaxsel.selection.drift import with_drift
from jaxsel.selection.folds import CrossValidation, check_two_classes_can_be_tested
from jaxsel.selection.layout import RunMaker, trials_for
from jaxsel.selection.method import perform_one
from jaxsel.selection.results import settings_in
from jaxsel.selection.settings import SearchSettings, Settings, with_changes
from jaxsel.selection.trainability import warn_if_unconverged
from jaxsel.selection.weighting import with_sample_weight


def _front_frame(front: Columns) -> pd.DataFrame:
    columns: dict[str, Any] = {name: front[name] for name in ("size", "score", "cost")}
    columns["features"] = [row.nonzero()[0] for row in front["weights"]]
    columns["weights"] = list(front["weights"])
    columns["params"] = [settings_in(front, row) for row in range(len(front["size"]))]
    more = "standard_error", "accuracy", "chosen"
    return pd.DataFrame(columns | {name: front[name] for name in more if name in front})


class SubsetEstimator(SelectorMixin, BaseEstimator, SearchSettings):
    """Searches for the features to keep, and transforms trials to them."""

    has_target: ClassVar[bool] = False

    def as_settings(self) -> Settings:
        """Return its arguments as a selection takes them."""
        raise NotImplementedError

    def __sklearn_clone__(self) -> Self:
        return BaseEstimator.__sklearn_clone__(copy.copy(self))

    def __getstate__(self) -> dict[str, Any]:
        """Return the state with the folds as a list, since a generator cannot be copied."""
        state = super().__getstate__() | {"cv": self._folds()}
        state.pop("_generated", None)
        return state

    def _folds(self) -> CrossValidation:
        """Return `cv`. A generator can be read only once, so its folds are kept beside it."""
        if not isinstance(self.cv, Iterator):
            return self.cv
        if getattr(self, "_generated", (None,))[0] is not self.cv:
            self._generated = self.cv, list(self.cv)
        return self._generated[1]

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = bool(self.impute)
        return tags

    def _fit(
        self,
        X: ArrayLike,
        y: ArrayLike,
        groups: ArrayLike | None,
        sample_weight: ArrayLike | None,
        progress: Progress | None,
    ) -> tuple[Any, CrossFitting]:
        """Select and train. Return the tuned classifier, and what calibrates it."""
        settings = self.as_settings()
        trials = trials_for(settings, X, y, groups, self.has_target)
        trials = with_drift(trials, trials.groups)
        seed = checked_seed(self.random_state)
        trials, cv, rows = with_sample_weight(trials, sample_weight, self._folds(), seed)
        check_two_classes_can_be_tested(cv, trials)
        suspects = suspects_by_name(settings, X, trials)
        settings = with_changes(settings, cv=cv)
        laid_out = RunMaker(settings, trials, suspects).lay_out(seed)
        results = perform_one(laid_out.alone(trials), progress)
        self._model = results.models[0].model
        self._predictor = self._model.predictor
        run = results.runs
        validate_data(self, X if has_text_names(X) else trials.X, skip_check_array=True)
        self._columns = (
            None if has_text_names(X) else column_names(X) or counting(trials.X.shape[1])
        )

        self.scaler_ = self._predictor.scaler
        self.splits_ = [(rows[train], rows[test]) for train, test in laid_out.splits]
        self.weights_ = self._model.weights
        self.support_ = self.weights_ > 0
        self.n_selected_ = run["n_components"].item() or int(self.support_.sum())
        self.search_score_ = run["search_score"].item()
        self.front_ = _front_frame(results.front)
        self.gates_ = run["gates"][0].astype(float) if "gates" in run else None
        self.history_ = history_frame(results.history, 0)
        self.n_evaluations_ = run["n_evaluations"].item()
        self.n_unconverged_ = run["n_unconverged"].item()
        self.stop_reason_ = run["stop_reason"].item()
        tuned, self.best_params_ = trials.representation.with_settings(
            laid_out.task.resolved.classifier, settings_in(run, 0)
        )
        warn_if_unconverged(self.n_unconverged_)
        return (
            tuned.estimator if isinstance(tuned, ScikitLearn) else tuned,
            CrossFitting(settings, trials, suspects, laid_out.splits, seed),
        )

    def transform(self, X: ArrayLike) -> Any:
        """Return the kept columns as they were given, neither scaled nor weighted.

        After a PCA it returns the components. Of covariances or a bank it returns the kept part.

        Args:
            X: Trials with the features that `fit` was given.
        """
        check_is_fitted(self)
        if not (representation := self._model.representation).has_plain_columns:
            return representation.kept_part(self._checked(X), self.support_, X)
        if self._predictor.projection is None:
            return super().transform(self._in_order(X))
        return self._predictor.inputs(self._predictor.followed(self._checked(X)))

    def get_feature_names_out(
        self, input_features: ArrayLike | None = None
    ) -> Shaped[np.ndarray, " kept"]:
        """Return the names of the kept features, or of a PCA's components.

        Args:
            input_features: The names of all features. By default a DataFrame's, or `x0`, `x1` ...
        """
        names = super().get_feature_names_out(input_features)
        if self._predictor.projection is None:
            return names
        return np.array([f"component{index}" for index in range(self.n_selected_)], dtype=object)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the fitted model for `jaxsel.load_model` and `jaxsel predict`, without pickle.

        Args:
            path: The file, such as `model.npz`. Only an earlier model is overwritten.
        """
        model = self._trained()
        (self._for_saving(model) if can_be_saved(model) else model).save(path)

    def _for_saving(self, model: TrainedModel) -> TrainedModel:
        return model

    def _trained(self) -> TrainedModel:
        check_is_fitted(self)
        names = getattr(self, "feature_names_in_", numbered_names(self.n_features_in_))
        columns = getattr(self, "_columns", None)
        origin = {"columns": columns} if columns and not only_counts(columns) else {}
        return dataclasses.replace(self._model, feature_names=list(names), origin=origin)

    def _get_support_mask(self) -> Bool[np.ndarray, " features"]:
        check_is_fitted(self)
        return self.support_

    def _in_order(self, X: Any) -> Any:
        """scikit-learn checks the order of columns only if text names them."""
        names = getattr(self, "_columns", None)
        if column_names(X) is None or (names is None and has_text_names(X)):
            return X
        X = in_order(X, names or list(getattr(self, "feature_names_in_", ())) or None)
        if has_text_names(X) and only_counts(names or ()):
            return X  # Fitted without names, which scikit-learn warns of.
        return X.set_axis(range(X.shape[1]), axis=1)

    def _checked(self, X: ArrayLike) -> Float[np.ndarray, "trials features ..."]:
        check_is_fitted(self)
        if not self._model.representation.has_plain_columns:
            matrix = self._model.completed(X)
        elif hasattr(X := self._in_order(X), "columns"):
            validate_data(self, X, reset=False, skip_check_array=True)
            matrix = checked_matrix(X, allow_nan=self.impute)
        else:
            matrix = checked_matrix(X, allow_nan=self.impute)
            validate_data(self, matrix, reset=False, skip_check_array=True)
        self._model.warn_if_off_scale(matrix)
        return matrix
