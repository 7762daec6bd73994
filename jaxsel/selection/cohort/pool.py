"""The searched subjects of a cohort, and the model that they give for a subset."""

from collections.abc import Sequence
from typing import NamedTuple

import jax
import numpy as np
from jaxtyping import Array, Float, Int

from jaxsel.classifiers import LinearSVM, TangentRidge
from jaxsel.classifiers.base import Classifier, Features, Fit, OneHot, Rows, Trainer
from jaxsel.classifiers.settings import ClassWeights
from jaxsel.classifiers.tangent_ridge import AlignedTangentRidge
from jaxsel.data.trials import Trials
from jaxsel.models.alignment import Aligned, Space, space_of
from jaxsel.models.planes import Labelled, Planes, adapted, ridge
from jaxsel.models.scaling import fit_scaler
from jaxsel.search.choices import chosen_classifier
from jaxsel.search.criteria import predicted
from jaxsel.search.sizing import Split, padded
from jaxsel.selection.cohort.members import Member
from jaxsel.selection.presets import is_regularized
from jaxsel.selection.settings import Settings, with_changes

# People differ, so a cohort's ridge is strong: alpha is the trials times an input's variance.
_TANGENT_VARIANCE = 0.1
_N_STRENGTHS = 15
# A model that tells nothing about other subjects keeps its signs, and counts for little.
_LEAST_GAIN = 0.05


class CohortModel(NamedTuple):
    space: Space
    planes: Planes
    strength: float
    # On the searched subjects, each left out of the training, but not of the search.
    accuracy: float
    errors: Float[np.ndarray, " subjects"]  # mean squared
    n_unconverged: int


class Pool:
    """`settings` and `trials` describe the search, as one selection on all the trials."""

    def __init__(self, given: Settings, members: Sequence[Member]) -> None:
        self.members, self.imputes = members, bool(given.impute)
        own = [member.trials for member in members]
        self.owners = np.repeat(np.arange(len(own)), [len(each.X) for each in own])
        scaled = (fit_scaler(each.X, "standard", self.imputes).transform(each.X) for each in own)
        self.trials: Trials = own[0]._replace(
            X=np.concatenate([each.astype(np.float32) for each in scaled]),
            labels=np.concatenate([each.labels for each in own]),
            groups=self.owners,
            blocks=None,
            spans=None,
        )
        variance = 1 if self.trials.X.ndim == 2 else _TANGENT_VARIANCE
        self.alpha = variance * padded(len(self.owners))
        self.classifier = _strengthened(chosen_classifier(given.classifier), self.alpha)
        self.class_weights = ClassWeights.checked(
            self.classifier.class_weight,  # type: ignore[attr-defined]
            self.trials.classes.tolist(),
        )
        self.settings = self._for_search(given)

    def space(self, weights: Float[np.ndarray, " features"], classifier: Classifier) -> Space:
        return space_of(classifier, weights, self.trials.X, self.imputes)

    def labelled(self, space: Space) -> Labelled:
        vectors = np.concatenate([space.align(each.trials.X).vectors for each in self.members])
        return Labelled(vectors, self.trials.labels, self.class_weights)

    def as_one_subject(self, space: Space) -> Aligned:
        """Stands in for the alignment of a person who has given no trial yet."""
        return space.align(np.concatenate([each.trials.X for each in self.members]))

    def importance(self, weights: Float[np.ndarray, " features"]) -> Float[np.ndarray, " features"]:
        space = self.space(weights, self.classifier)
        if self.trials.X.ndim > 2:
            return space.importance(ridge(self.labelled(space), self.alpha))
        kept = self.trials.X[:, weights != 0].astype(float)
        trials = Labelled(kept, self.trials.labels, self.class_weights)
        return space.importance(ridge(trials, self.alpha))

    def fit(self, space: Space, classifier: Classifier, splits: Sequence[Split]) -> CohortModel:
        """Train on all subjects. `splits` leave some out in turn, and those tell how far the
        model's slopes can be trusted, and how much a subject's own trials should move them."""
        trials = self.labelled(space)
        everyone, classes = np.arange(len(trials.X)), self.trials.classes.tolist()
        fits = [train(classifier, classes, trials, rows) for rows, _ in [*splits, (everyone, None)]]
        inner = [(planes, test) for (planes, _), (_, test) in zip(fits, splits, strict=False)]
        gain = _gain(inner, trials)
        starts = [
            (owner, planes._replace(slopes=gain * planes.slopes))
            for planes, test in inner
            for owner in np.unique(self.owners[test]).tolist()
        ]
        accuracies, errors = [], []
        for owner, start in starts:
            own = trials.take(np.flatnonzero(self.owners == owner))
            accuracies.append(np.mean(predicted(decisions := start.decide(own.X)) == own.labels))
            errors.append(np.average(np.mean((decisions - own.signs) ** 2, 0), weights=own.counts))
        planes = fits[-1][0]
        return CohortModel(
            space,
            planes._replace(slopes=gain * planes.slopes),
            self._best_strength(trials, starts),
            float(np.mean(accuracies)),
            np.array(errors),
            sum(not converged for _, converged in fits),
        )

    def _best_strength(self, trials: Labelled, starts: Sequence[tuple[int, Planes]]) -> float:
        """Each subject calibrates on its own folds, from a start that it had no part in."""
        # A model cannot be worth more trials than it has seen.
        strengths = np.geomspace(1, len(trials.X), _N_STRENGTHS)
        errors = np.zeros(len(strengths))
        for owner, start in starts:
            own = trials.take(np.flatnonzero(self.owners == owner))
            splits = self.members[owner].splits
            for given, tested in ((own.take(a), own.take(b)) for a, b in splits):
                models = adapted(start, given, strengths)
                misses = np.array([each.decide(tested.X) for each in models]) - tested.signs
                errors += np.average(np.mean(misses**2, axis=1), 1, tested.counts) / len(splits)
        return float(strengths[errors.argmin()])

    def _for_search(self, given: Settings) -> Settings:
        if given.scaling != "standard":
            raise ValueError("a cohort standardizes each subject, so it takes no other scaling")
        if not isinstance(given.cv, int | str):
            raise ValueError("a cohort's inner folds are a count, 'holdout' or 'halves'")
        settings = with_changes(given)
        settings.classifier = self.classifier
        if isinstance(self.classifier, TangentRidge):
            subjects = tuple(self.owners.tolist())
            settings.classifier = AlignedTangentRidge(**vars(self.classifier), subjects=subjects)
        if is_regularized(given) and not given.size_penalty:
            if given.target_score is None:
                settings.criterion = given.criterion or "squared-error"
            if given.sizes is None and given.max_features is None:
                settings.sizes = "auto"
        return settings


def _strengthened(classifier: Classifier, alpha: float) -> Classifier:
    name, value = ("C", 1 / (2 * alpha)) if isinstance(classifier, LinearSVM) else ("alpha", alpha)
    return classifier.replace(**{name: value}) if getattr(classifier, name) is None else classifier


def _gain(inner: Sequence[tuple[Planes, Int[np.ndarray, " test"]]], trials: Labelled) -> float:
    """The factor on the slopes that fits left-out subjects best. It undoes their shrinkage."""
    overlap = energy = 0.0
    for planes, test in inner:
        own = trials.take(test)
        sloped = planes.slopes @ own.X.T
        overlap += np.sum(own.counts * sloped * (own.signs - planes.intercepts[:, None]))
        energy += np.sum(own.counts * sloped**2)
    return max(overlap / (energy or 1), _LEAST_GAIN)


def train(
    classifier: Classifier, classes: list, trials: Labelled, rows: Int[np.ndarray, " rows"]
) -> tuple[Planes, bool]:
    """On these rows. Also say whether that converged."""
    if not isinstance(classifier, LinearSVM):
        return ridge(trials.take(rows), classifier.alpha or 1), True  # type: ignore[attr-defined]
    n_trials, n_inputs = trials.X.shape
    spare = (0, padded(n_trials) - n_trials)
    arrays = (
        np.pad(trials.X, (spare, (0, padded(n_inputs) - n_inputs))),
        np.pad(np.eye(len(classes))[trials.labels], (spare, (0, 0))),
        np.bincount(rows, minlength=padded(n_trials)),
    )
    on_device = jax.device_put((classifier.trainer(classes), *map(np.float32, arrays)))
    model, converged = jax.device_get(_train_svm(*on_device))
    return Planes(model.slopes[:, :n_inputs].astype(float), model.intercepts), bool(converged)


@jax.jit
def _train_svm(trainer: Trainer, X: Features, one_hot: OneHot, rows: Rows) -> Fit:
    weights: Array = jax.numpy.ones(X.shape[1], X.dtype)
    return trainer.fit(trainer.share(X, one_hot.sum(axis=1)), one_hot, weights, rows)
