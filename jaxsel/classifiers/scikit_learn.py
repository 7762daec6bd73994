"""The slow path: any scikit-learn classifier, fitted on the host, one subset and fold at a time."""

import inspect
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, ClassVar, NoReturn, Self

import jax
import numpy as np
from jaxtyping import Array, ArrayLike, Bool, Float, Shaped

from jaxsel.base.checks import InputError
from jaxsel.base.digests import digest
from jaxsel.base.lazy import sklearn
from jaxsel.base.pytrees import static, traced
from jaxsel.classifiers.base import (
    REGRESSORS,
    Classifier,
    Decisions,
    Features,
    Fit,
    Memory,
    OneHot,
    Rows,
    Sizes,
    Trainer,
    Weights,
    against_first,
)

# Stands for a probability of 0, whose logarithm would pass for a diverged fit.
_LEAST_CHANCE = 1e-12
# Whoever gives an estimator one of these has said what each class counts.
_CLASS_SETTINGS = "class_weight", "priors", "class_prior"


@dataclass(frozen=True)
class ScikitLearn(Classifier):
    """A scikit-learn estimator as a `Classifier`."""

    estimator: Any
    # Whether we weight the classes for an estimator that has no `class_weight`.
    is_balanced: bool = False
    has_sample_weight: bool = False

    @property
    def tunable(self) -> tuple[str, ...]:
        return tuple(self.estimator.get_params())

    def replace(self, **changes: Any) -> Self:
        return replace(self, estimator=sklearn.base.clone(self.estimator).set_params(**changes))

    def balanced(self) -> Self:
        """Return the classifier with each class counting equally.

        It uses the estimator's `class_weight`, or else its `sample_weight`, or else the
        `class_weight` of the estimators inside it, or else it reweights the probabilities.
        """
        given = self.estimator.get_params()
        if any(given[name] is not None for name in given if _own_name(name) in _CLASS_SETTINGS):
            return self
        names = [name for name in given if _own_name(name) == "class_weight"]
        prefix, _ = _final_step(self.estimator)
        if prefix + "class_weight" in names:
            return self.replace(**{prefix + "class_weight": "balanced"})
        if names and _sample_weight_name(self.estimator) is None:
            return self.replace(**dict.fromkeys(names, "balanced"))
        return replace(self, is_balanced=True)

    def regressor(self) -> NoReturn:
        raise InputError(f"{type(self.estimator).__name__} predicts classes; {REGRESSORS}")

    def for_sample_weight(self) -> Self:
        if _sample_weight_name(self.estimator) is None:
            name = type(_final_step(self.estimator)[1]).__name__
            raise InputError(f"{name}.fit takes no sample_weight")
        return replace(self, has_sample_weight=True)

    def trainer(self, classes: Sequence[Any]) -> Trainer:
        estimator = sklearn.base.clone(self.estimator)
        template = _Template(
            estimator, tuple(classes), digest(estimator), self.is_balanced, self.has_sample_weight
        )
        return HostTrainer({}, template)


def _own_name(setting: str) -> str:
    return setting.rpartition("__")[2]


def _final_step(estimator: Any) -> tuple[str, Any]:
    """Return the prefix of the settings of a pipeline's classifier, and that classifier."""
    if not hasattr(estimator, "steps"):
        return "", estimator
    name, step = estimator.steps[-1]
    prefix, final = _final_step(step)
    return f"{name}__{prefix}", final


def _sample_weight_name(estimator: Any) -> str | None:
    """Return the argument of `fit` that takes weights, if there is one."""
    prefix, final = _final_step(estimator)
    takes_them = "sample_weight" in inspect.signature(final.fit).parameters
    return prefix + "sample_weight" if takes_them else None


@dataclass(frozen=True)
class _Template:
    """An unfitted estimator and its classes.

    Equal estimators compare equal, so that their copies share a compiled search.
    """

    estimator: Any = field(compare=False)
    classes: tuple[Any, ...]
    digest: str
    is_balanced: bool
    has_sample_weight: bool


@dataclass(frozen=True)
class HostModel:
    """A fitted estimator, with the methods of a `Model`."""

    estimator: Any
    weights: Float[np.ndarray, " features"]
    classes: Shaped[np.ndarray, " classes"]
    # Factors on the probabilities of an estimator that could not be trained with weights.
    class_weights: Float[np.ndarray, " classes"] | None = None

    def decide(
        self, X: Float[np.ndarray, "trials features"]
    ) -> Float[np.ndarray, "outputs trials"]:
        if self.class_weights is not None:
            return against_first(np.log(np.maximum(self._chances(X), _LEAST_CHANCE)))
        predicted = np.searchsorted(self.classes, self.estimator.predict(_kept(X, self.weights)))
        is_predicted = np.eye(len(self.classes), dtype=bool)[predicted].T
        scores = self._scores(X)
        if scores is None or scores.shape != is_predicted.shape:
            scores = is_predicted.astype(float)
        # `predict` has the last word. It can differ from the highest score, as in SVC's tied votes.
        above_all = scores.max(axis=0) + 1e-4 * (1 + np.abs(scores).max(axis=0))
        is_overruled = is_predicted & (scores.argmax(axis=0) != predicted)
        return against_first(np.where(is_overruled, above_all, scores))

    def outputs(
        self, X: Float[np.ndarray, "trials features"]
    ) -> Float[np.ndarray, "classes trials"] | None:
        return self._chances(X) if hasattr(self.estimator, "predict_proba") else None

    def _chances(
        self, X: Float[np.ndarray, "trials features"]
    ) -> Float[np.ndarray, "classes trials"]:
        chances = self.estimator.predict_proba(_kept(X, self.weights)).T
        if self.class_weights is None:
            return chances
        chances = chances * self.class_weights[:, None]
        return chances / chances.sum(axis=0)

    def _scores(
        self, X: Float[np.ndarray, "trials features"]
    ) -> Float[np.ndarray, "rows trials"] | None:
        if hasattr(self.estimator, "decision_function"):
            scores = self.estimator.decision_function(_kept(X, self.weights)).T
            return np.array([np.zeros_like(scores), scores]) if scores.ndim == 1 else scores
        chances = self.outputs(X)
        return None if chances is None else np.log(np.maximum(chances, _LEAST_CHANCE))


def _kept(
    X: Float[np.ndarray, "trials features"], weights: Float[np.ndarray, " features"]
) -> Float[np.ndarray, "trials kept"]:
    return X[:, weights != 0].astype(np.float64) * weights[weights != 0]


@traced
class HostTrainer(Trainer):
    """Trains an estimator on the host, which the compiled search calls back."""

    settings: dict[str, Float[ArrayLike, ""]]
    template: _Template = static()

    merges_candidates: ClassVar[bool] = False
    allows_threads: ClassVar[bool] = False

    def tuned(self, settings: Mapping[str, Any]) -> Self:
        return self.replace(settings=dict(settings))

    def memory(self, sizes: Sizes) -> Memory:
        return Memory((sizes.trials + sizes.validation) * sizes.features)

    def fit(self, X: Features, one_hot: OneHot, weights: Weights, rows: Rows) -> NoReturn:
        raise TypeError("an estimator cannot be returned from a compiled program")

    def fit_on_host(
        self,
        X: Float[np.ndarray, "trials features"],
        labels: Shaped[np.ndarray, " trials"],
        weights: Float[np.ndarray, " features"],
        sample_weight: Float[np.ndarray, " trials"] | None = None,
    ) -> tuple[HostModel, bool]:
        """Fit the estimator on the weighted columns. Return it, and whether it converged."""
        estimator = self._tuned_estimator() if weights.any() else sklearn.dummy.DummyClassifier()
        classes = np.array(self.template.classes)
        class_weights = None
        argument = _sample_weight_name(estimator)
        if self.template.is_balanced:
            rows = np.ones(len(labels)) if sample_weight is None else sample_weight
            factors = rows.sum() / (len(classes) * np.bincount(labels, rows))
            if argument is not None:
                sample_weight = rows * factors[labels]
            elif hasattr(estimator, "predict_proba"):
                class_weights = factors
        given = {} if argument is None or sample_weight is None else {argument: sample_weight}
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", sklearn.exceptions.ConvergenceWarning)
            estimator.fit(_kept(X, weights), classes[labels], **given)
        converged = not any(
            issubclass(each.category, sklearn.exceptions.ConvergenceWarning) for each in caught
        )
        return HostModel(estimator, weights, classes, class_weights), converged

    def _tuned_estimator(self) -> Any:
        estimator = sklearn.base.clone(self.template.estimator)
        for name, value in self.settings.items():
            # The template holds the end of the tuned range, in the type that the setting needs.
            estimator.set_params(**{name: type(estimator.get_params()[name])(value)})
        return estimator

    def validate(
        self, X: Features, one_hot: OneHot, weights: Weights, rows: Rows, tested: Features
    ) -> tuple[Decisions, Fit]:
        n_classes = one_hot.shape[1]
        shape = (1 if n_classes == 2 else n_classes, len(tested))

        def on_host(*arguments: Any) -> tuple[Float[np.ndarray, "outputs trials"], Any]:
            trainer, X, one_hot, weights, rows, tested = jax.tree.map(np.asarray, arguments)
            if trainer.template.has_sample_weight:
                train = np.flatnonzero(rows)
                sample_weight = rows[rows > 0]
            else:
                train = np.repeat(np.arange(len(rows)), rows.astype(int))
                sample_weight = None
            labels = one_hot[train].argmax(1)
            try:
                model, converged = trainer.fit_on_host(X[train], labels, weights, sample_weight)
                return model.decide(tested).astype(np.float32), np.bool_(converged)
            except Exception:  # Counted like a diverged fit, as scikit-learn's searches do.
                return np.full(shape, np.nan, np.float32), np.False_

        results = jax.ShapeDtypeStruct(shape, np.float32), jax.ShapeDtypeStruct((), bool)
        converged: Bool[Array, ""]
        decisions, converged = jax.pure_callback(
            on_host, results, self, X, one_hot, weights, rows, tested, vmap_method="sequential"
        )
        return decisions, Fit(None, converged)
