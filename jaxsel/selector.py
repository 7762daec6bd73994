"""The scikit-learn estimator."""

import copy
import dataclasses
import os
from collections.abc import Iterator
from typing import Any, Self

import numpy as np
import pandas as pd
from jaxtyping import Bool, Float, Shaped
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator, ClassifierMixin
from sklearn.feature_selection import SelectorMixin
from sklearn.utils.metaestimators import available_if
from sklearn.utils.validation import check_is_fitted, validate_data

from jaxsel.base.columns import Columns
from jaxsel.classifiers.scikit_learn import ScikitLearn
from jaxsel.data.tables.frames import column_names, counting, has_text_names, in_order, only_counts
from jaxsel.data.tables.table import numbered_names
from jaxsel.data.tables.user_arrays import checked_matrix
from jaxsel.models.trained import TrainedModel
from jaxsel.search.choices import chosen_classifier
from jaxsel.search.driver import Progress, history_frame
from jaxsel.search.seeds import checked_seed
from jaxsel.selection.artifacts import suspects_by_name
from jaxsel.selection.folds import CrossValidation, check_two_classes_can_be_tested
from jaxsel.selection.layout import RunMaker, trials_for
from jaxsel.selection.method import perform_one
from jaxsel.selection.results import settings_in
from jaxsel.selection.settings import Settings, with_changes
from jaxsel.selection.trainability import warn_if_unconverged
from jaxsel.selection.weighting import with_sample_weight


def _has_outputs(selector: "Selector") -> bool:
    try:
        return chosen_classifier(selector.classifier).has_outputs
    except ValueError:
        return False


def _front_frame(front: Columns) -> pd.DataFrame:
    columns: dict[str, Any] = {name: front[name] for name in ("size", "score", "cost")}
    columns["features"] = [row.nonzero()[0] for row in front["weights"]]
    columns["weights"] = list(front["weights"])
    columns["params"] = [settings_in(front, row) for row in range(len(front["size"]))]
    more = "standard_error", "accuracy", "chosen"
    return pd.DataFrame(columns | {name: front[name] for name in more if name in front})


class Selector(ClassifierMixin, SelectorMixin, BaseEstimator, Settings):
    """Search for the features to keep, then classify with them.

    `fit` scales the rows that it is given, searches on inner folds of them, and trains the
    classifier on all of them with the best weights.

    X is usually a table of trials by features, in any units. With `csp-lda` and `tangent-ridge` it
    holds covariances, and each channel in each band is a feature. With `bank-ridge` it is a
    subject's `bank`, and each channel is a feature. The bank's bands and windows are weighted, and
    all channels are kept unless `max_features`, `sizes`, `feature_groups`, `initial_features` or
    `genome` is given.

    Args:
        optimizer: A name, or an object from `jaxsel.optimizers` or `jaxsel.baselines`, or your own.
            `"auto"` joins `"gradient"` and `"lade"`, as suits the classifier.
        classifier: A name, an object from `jaxsel.classifiers`, or one of scikit-learn's (slow).
        population: Candidates per generation. `gradient`, `swap` and the baselines have none.
        max_evaluations: The budget in candidates, which is spent unless another limit comes first.
            A descent's steps count too. Where neither generations nor seconds are limited, it is
            2,000, or 300 after a descent. With no limit at all, the search of a table for a linear
            classifier stops once it gains no more than chance would.
        cv: The inner folds: a count, `"holdout"` (70 to 30), `"half"` (one random half split),
            `"halves"` (ten of them), a scikit-learn splitter or a list of (train, test) indices.
        min_features: The fewest features, or groups, that a candidate may have.
        max_features: The most features, or groups, that a candidate may have.
        feature_groups: A label per column. Columns with one label go in or out together.
        random_state: Seeds the inner folds and the search.
        genome: `"mask"`, `"scaled"` (a mask and a weight each), `"indices"` (exactly
            `max_features` distinct ones) or `"fixed"` (only `tune` is searched, on `keep_features`
            or all). By default the preset's.
        keep_features: Columns that every candidate keeps: numbers, names or a mask.
        initial_features: A subset to put into the first population, given likewise.
        tune: Classifier settings to search too, as `{name: (low, high, scale)}`. The scale is
            `"linear"`, `"log"` or `"integer"`.
        criterion: What the search maximizes: `"accuracy"`, `"balanced-accuracy"`, `"roc-auc"`,
            `"kappa"`, `"f1"`, the smooth `"log-loss"` or `"squared-error"`, or a JAX function of
            `(y, scores, weights)`. `"balanced-log-loss"` and `"balanced-squared-error"` count each
            class equally. By default the preset's.
        size_penalty: Taken off the criterion in proportion to the share of features that is kept.
        max_generations: Stop after this many generations beyond the first population.
        patience: Stop after this many generations without a better candidate.
        target_score: Stop once 1 minus the cost, which is the criterion less any penalty, is this.
        max_seconds: Stop after about this long, not counting compilation. Results then vary.
        scaling: `"standard"` (mean 0, variance 1), `"range"` ([0, 10], as in the LA-DE paper) or
            `"none"`, which suits only features of similar and moderate size.
        impute: Accept NaN, and replace it with the median of the rows given to `fit`.
        memory_mb: Candidates are trained in chunks that take about this much working memory.
            By default it is 256, or a sixteenth of a GPU's.
        sizes: Search at each of these subset sizes, or at a spread of them with `"auto"`, and keep
            the smallest whose inner-fold score is within one standard error of the best. They share
            `max_evaluations`; with no limit each gets 500.
        preset: Fills in what is left open. `"regularized"` applies to the linear SVM and the
            ridges. It sets C = 0.01, or `alpha` = 50 (3 for `tangent-ridge`), and searches a mask
            by the SVM's log loss or a ridge's squared error. On a table it starts from a forward
            selection. The criterion is accuracy with `size_penalty`, `target_score` or the SVM's
            `sizes`. With `"published"`, or another classifier, the search maximizes accuracy, a
            named optimizer has a random start, LA-DE's genome on a table is `"scaled"`, and C and
            `alpha` are 1.
        align: `"session"` centres each session without labels. The `groups` of `fit` are then the
            sessions, and `predict` takes its trials for one new session, in their order.
        error_weight: The factor on 1 minus the criterion in the cost, beside a `size_penalty`. Many
            papers take 0.99, with a penalty of 0.01.
        balanced: Whether each class counts equally, however few trials it has, in the classifier
            and in the preset's criterion. By default it does where the largest class has more than
            1.5 times the trials of the smallest, except with the preset `"published"`. A
            `class_weight` or a `criterion` that you give is followed.
        artifacts: `"avoid"`, the default, searches with the signals near the eyes and the temples
            regressed out of all others, and keeps none of them. `"allow"` takes any signal that
            works, and is the default of the preset `"published"`. Those signals are told by name:
            a bank's channels, a DataFrame's columns such as `Fp1_mu`, or else `feature_groups`. A
            plain array has no names, so give a subject's `to_frame()` and not its `X`.

    Attributes:
        support_: Whether each feature is kept. At least one is.
        weights_: The factor on each scaled feature, 0 where it is not kept.
        n_selected_: How many features are kept, or how many components.
        search_score_: The mean inner-fold accuracy of `weights_`, balanced where the classes are
            weighted. The search chose them on those folds, so it is optimistic:
            `jaxsel.evaluate` gives the one to expect.
        best_params_: The values chosen for `tune`, or a bank's weights and the ridge's `alpha`.
        classifier_: The classifier with those values, and with any class weights.
        front_: A DataFrame of the best candidate seen at each `size`: its `score` by the criterion,
            `cost`, `features`, `weights` and `params`. With `sizes` or `nsga2` it also has its
            `standard_error` and `accuracy`, and says whether it was `chosen`.
        n_evaluations_: Candidates that the search scored.
        n_unconverged_: Fits that reached the classifier's iteration limit or diverged. Any at all
            raise a `ConvergenceWarning`.
        stop_reason_: What ended the search: `"evaluations"`, `"generations"`, `"patience"`,
            `"target"`, `"time"`, `"no-gain"` if the default stopped itself, `"steps"` for
            `gradient`, or `"local-optimum"` for `swap`.
        gates_: The weight that a descent learned for each feature, as a share of the highest, or
            `None`. A bank's weights are in `best_params_`.
        history_: A DataFrame with a row per generation.
        scaler_: Its `transform` scales features as the search saw them.
        splits_: The inner folds.
        classes_: The class labels, sorted.

    Examples:
        >>> import numpy as np
        >>> import jaxsel
        >>> X, y = np.random.default_rng(0).normal(size=(40, 8)), np.tile([0, 1], 20)
        >>> X[:, :2] += 2 * y[:, None]  # Only the first two features tell the class.
        >>> selector = jaxsel.Selector(classifier="ridge", max_features=2)
        >>> selector.fit(X, y).get_feature_names_out().tolist()
        ['x0', 'x1']
        >>> selector.transform(X).shape
        (40, 2)
        >>> selector.predict([[0] * 8, [2] * 8]).tolist()
        [0, 1]
    """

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

    def fit(
        self,
        X: ArrayLike,
        y: ArrayLike,
        groups: ArrayLike | None = None,
        *,
        sample_weight: ArrayLike | None = None,
        progress: Progress | None = None,
    ) -> Self:
        """Search for the subset, train the classifier on it, and return this selector.

        Args:
            X: The trials: a table, covariances or a bank, as the classifier takes them.
            y: A class label per trial.
            groups: A group per trial, such as its run. The inner folds then keep groups whole.
            sample_weight: How much each trial counts in the scaling, the search, its criterion and
                the final training: 2 is like two copies in one fold, and 0 leaves a trial out.
                Unequal classes are still balanced, unless the weights make up for the rarest.
                `knn`, `bank-ridge` and the PCAs take none.
            progress: Called now and then with the share that is done.
        """
        trials = trials_for(self, X, y, groups)
        seed = checked_seed(self.random_state)
        trials, cv, rows = with_sample_weight(trials, sample_weight, self._folds(), seed)
        check_two_classes_can_be_tested(cv, trials)
        suspects = suspects_by_name(self, X, trials)
        laid_out = RunMaker(with_changes(self, cv=cv), trials, suspects).lay_out(seed)
        results = perform_one(laid_out.alone(trials), progress)
        self._model = results.models[0].model
        self._predictor = self._model.predictor
        run = results.runs
        validate_data(self, X if has_text_names(X) else trials.X, skip_check_array=True)
        self._columns = (
            None if has_text_names(X) else column_names(X) or counting(trials.X.shape[1])
        )

        self.classes_ = trials.classes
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
        self.classifier_ = tuned.estimator if isinstance(tuned, ScikitLearn) else tuned
        warn_if_unconverged(self.n_unconverged_)
        return self

    def decision_function(self, X: ArrayLike) -> Float[np.ndarray, "trials *classes"]:
        """Return a column per class, or for two classes one value, positive for `classes_[1]`.

        Args:
            X: Trials with the features that `fit` was given.
        """
        matrix = self._checked(X)
        decisions = self._predictor.decisions(matrix)
        return decisions[0] if len(decisions) == 1 else decisions.T

    def predict(self, X: ArrayLike) -> Shaped[np.ndarray, " trials"]:
        """Return each trial's predicted class.

        Args:
            X: Trials with the features that `fit` was given.
        """
        matrix = self._checked(X)
        return self.classes_[self._predictor.labels(matrix)]

    @available_if(_has_outputs)
    def predict_proba(self, X: ArrayLike) -> Float[np.ndarray, "trials classes"]:
        """Return the classifier's outputs, made to sum to 1. They are not calibrated.

        The SVMs and the ridges have none, and so lack this method.

        Args:
            X: Trials with the features that `fit` was given.
        """
        matrix = self._checked(X)
        return np.asarray(self._predictor.chances(matrix))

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
        self._trained().save(path)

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
