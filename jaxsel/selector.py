"""The scikit-learn estimator for classes."""

import dataclasses
from typing import Self

import numpy as np
from jaxtyping import Float, Shaped
from numpy.typing import ArrayLike
from sklearn.base import ClassifierMixin

from jaxsel.estimator import SubsetEstimator
from jaxsel.models.trained import TrainedModel
from jaxsel.search.driver import Progress
from jaxsel.selection.settings import Settings, with_changes


class Selector(ClassifierMixin, SubsetEstimator, Settings):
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
        artifacts: `"avoid"`, the default, searches with the signals near the eyes and the temples
            regressed out of all others, and keeps none of them. `"allow"` takes any signal that
            works, and is the default of the preset `"published"`. Those signals are told by name:
            a bank's channels, a DataFrame's columns such as `Fp1_mu`, or else `feature_groups`. A
            plain array has no names, so give a subject's `to_frame()` and not its `X`.
        balanced: Whether each class counts equally, however few trials it has, in the classifier
            and in the preset's criterion. By default it does where the largest class has more than
            1.5 times the trials of the smallest, except with the preset `"published"`. A
            `class_weight` or a `criterion` that you give is followed.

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

    def as_settings(self) -> Settings:
        return with_changes(self)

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
        self.classifier_, self._cross_fitting = self._fit(X, y, groups, sample_weight, progress)
        self.classes_ = self._cross_fitting.trials.classes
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

    def predict_proba(self, X: ArrayLike) -> Float[np.ndarray, "trials classes"]:
        """Return each class's calibrated probability.

        The first call, or `save`, repeats the selection up to five times without some of the
        training trials, and learns from those how far the decisions can be trusted.

        Args:
            X: Trials with the features that `fit` was given.
        """
        matrix = self._checked(X)
        return self._cross_fitting.calibrator.probabilities(
            self._predictor.finite_decisions(matrix)
        )

    def _for_saving(self, model: TrainedModel) -> TrainedModel:
        predictor = model.predictor._replace(calibrator=self._cross_fitting.calibrator)
        return dataclasses.replace(model, predictor=predictor)
