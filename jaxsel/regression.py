"""The scikit-learn estimator for a continuous target."""

from dataclasses import dataclass, fields
from typing import ClassVar, Self

import numpy as np
from jaxtyping import Float
from numpy.typing import ArrayLike
from sklearn.base import RegressorMixin

from jaxsel.classifiers.base import Classifier
from jaxsel.estimator import SubsetEstimator
from jaxsel.search.driver import Progress
from jaxsel.selection.settings import SearchSettings, Settings


@dataclass(eq=False, repr=False)
class _RegressionSettings(SearchSettings):
    regressor: str | Classifier = "ridge"


class RegressionSelector(RegressorMixin, SubsetEstimator, _RegressionSettings):
    """Search for the features to keep, then predict a continuous target with them.

    It takes the arguments of `Selector` except `classifier` and `balanced`, and has its attributes
    except `classifier_` and `classes_`. Scores are R², where a `Selector`'s are accuracies.

    Give the trials in the order of their recording. If the target drifts, the inner folds are then
    contiguous, with a gap between training and test trials.

    Args:
        regressor: `"ridge"`, `"knn"`, `"mlp"` or `"mlp-lm"`; `"tangent-ridge"` for covariances or
            `"bank-ridge"` for a bank; or such an object from `jaxsel.classifiers`.
        criterion: What the search maximizes: `"r2"`, the default, `"absolute-error"`,
            `"correlation"`, or a JAX function of `(y, predictions, weights)`, which gets the first
            two as standard scores.

    Attributes:
        regressor_: The regressor, with the values chosen for `tune`.

    Examples:
        >>> import numpy as np
        >>> import jaxsel
        >>> X = np.random.default_rng(0).normal(size=(60, 8))
        >>> y = 50 + 4 * X[:, 2] - 3 * X[:, 5]
        >>> selector = jaxsel.RegressionSelector(max_features=2).fit(X, y)
        >>> selector.get_feature_names_out().tolist()
        ['x2', 'x5']
        >>> selector.predict([[0] * 8, [1] * 8]).round().tolist()
        [50.0, 51.0]
    """

    has_target: ClassVar[bool] = True

    def as_settings(self) -> Settings:
        shared = {each.name: getattr(self, each.name) for each in fields(SearchSettings)}
        return Settings(classifier=self.regressor, **shared)

    def fit(
        self,
        X: ArrayLike,
        y: ArrayLike,
        groups: ArrayLike | None = None,
        *,
        sample_weight: ArrayLike | None = None,
        progress: Progress | None = None,
    ) -> Self:
        """Search for the subset, train the regressor on it, and return this selector.

        Args:
            X: The trials: a table, covariances or a bank, as the regressor takes them.
            y: A number per trial, in any unit.
            groups: A group per trial, such as its run. The inner folds then keep groups whole.
            sample_weight: How much each trial counts, as in `Selector.fit`.
            progress: Called now and then with the share that is done.
        """
        self.regressor_, _ = self._fit(X, y, groups, sample_weight, progress)
        return self

    def predict(self, X: ArrayLike) -> Float[np.ndarray, " trials"]:
        """Return each trial's predicted target.

        Args:
            X: Trials with the features that `fit` was given.
        """
        matrix = self._checked(X)
        return self._predictor.targets(matrix)
