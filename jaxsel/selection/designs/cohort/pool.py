"""A cohort on the device, and the model that its searched subjects give for a subset.

All of this is traced in float64, as a calibration on the host computes.
"""

import math
from collections.abc import Callable
from functools import partial
from operator import itemgetter
from typing import NamedTuple, cast

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, Float, Int

from jaxsel.classifiers import LinearSVM
from jaxsel.classifiers.base import Classifier, Features, OneHot, Trainer
from jaxsel.classifiers.linear_svm import Hyperplanes
from jaxsel.classifiers.settings import ClassWeights
from jaxsel.representations.elimination import Steps
from jaxsel.representations.pooling import ImportanceOf, PooledRepresentation, SpaceShape
from jaxsel.runtime.programs import single_precision
from jaxsel.search.criteria import predicted
from jaxsel.search.kernel import AnyValues
from jaxsel.selection.corrections import ArtifactCheck, Correction
from jaxsel.selection.designs.cohort.admission import poolable
from jaxsel.selection.designs.cohort.side_by_side import map_side_by_side
from jaxsel.selection.members import SubjectFolds
from jaxsel.selection.runs import Task
from jaxsel.selection.targets import as_poles
from jaxsel.transforms.alignment import Marks, SubsetSpace
from jaxsel.transforms.artifact_regression import Suspects
from jaxsel.transforms.matrices import Raw
from jaxsel.transforms.planes import Labelled, Planes, Vectors, adapted, fit_planes
from jaxsel.transforms.sessions import Timeline

_N_STRENGTHS = 15
# An alignment or a calibration holds about so many copies of its trials.
_N_COPIES = 4
# A model that tells nothing about other subjects keeps its signs, and counts for little.
_LEAST_GAIN = 0.05


class Learner(NamedTuple):
    """A cohort's classifier: a ridge of strength `alpha`, or without one the trainer's SVM."""

    class_weights: ClassWeights
    alpha: float | None
    trainer: Trainer

    @classmethod
    def of(cls, classifier: Classifier, task: Task, n_trials: int) -> "Learner":
        representation, classes = poolable(task.shape.representation), task.classes.tolist()
        class_weights = ClassWeights.checked(getattr(classifier, "class_weight", None), classes)
        trainer = representation.bound(classifier).trainer(classes)
        if isinstance(classifier, LinearSVM):
            return cls(class_weights, None, trainer)
        usual = representation.usual_alpha(n_trials) if representation.chooses_alpha else 1
        return cls(class_weights, float(getattr(classifier, "alpha", None) or usual), trainer)

    def tuned(self, settings: dict[str, Array]) -> "Learner":
        alpha = cast(float | None, settings.get("alpha", self.alpha))
        return self._replace(alpha=alpha, trainer=self.trainer.tuned(settings))

    def on(self, X: Vectors) -> Callable[[Labelled], tuple[Planes, Bool[Array, ""]]]:
        """Return a function that trains on some of these vectors, and says if that converged."""
        if (alpha := self.alpha) is None:
            return partial(_train_svm, self.trainer)
        # All folds share a kernel, so it pays well before the inputs outnumber the trials.
        kernel = None if len(X) >= 2 * X.shape[1] else X @ X.T
        return lambda trials: (fit_planes(trials, alpha, kernel), jnp.bool_(True))


class RefitShape(NamedTuple):
    """What is compiled into a cohort's programs."""

    representation: PooledRepresentation
    space: SpaceShape
    n_rows: int  # of the pool
    n_left_out: int  # pairs of an inner fold and a subject that it leaves out
    correction: Correction
    spare_bytes: int = 0  # for taking subjects and folds side by side

    def space_of(self, weights: Float[AnyValues, " features"], learner: Learner) -> SubsetSpace:
        """Return the space of a subset's vectors."""
        subset = cast(np.ndarray, weights)
        return self.representation.space(subset, learner.trainer, learner.alpha, self.space)

    def with_layouts(self, layouts: tuple[str, ...]) -> "RefitShape":
        return self._replace(space=self.space._replace(layouts=layouts))

    def with_check(self, check: ArtifactCheck | None) -> "RefitShape":
        return self._replace(correction=self.correction._replace(check=check))

    def in_finest_layout(self) -> "RefitShape":
        """Return the shape for a control, whose layout nothing has chosen."""
        return self.with_layouts(self.space.layouts[-1:])


class CohortTrials(NamedTuple):
    """All subjects' trials and the classifier, which all runs share."""

    X: Raw  # of all subjects
    rows: Int[np.ndarray, "subjects trials"]
    learner: Learner
    has_own_split: Bool[np.ndarray, " subjects"]  # as in `Trials`
    sessions: Int[np.ndarray, " rows"] | None = None  # if they are followed
    suspects: Suspects | None = None

    def corrected(
        self,
        rows: Int[AnyValues, " trials"] | slice,
        is_given: Marks,
        weights: Float[AnyValues, " features"],
        correction: Correction,
    ) -> Raw:
        """Return these rows, which are in the order of recording, as a subset sees them."""
        X, timeline = self.X[rows], None
        if self.sessions is not None:
            timeline = Timeline(self.sessions[rows], np.arange(len(X)), is_given)
        return correction.apply(X, is_given, timeline, cast(np.ndarray, weights), self.suspects)

    def vectors(
        self,
        rows: Int[AnyValues, " trials"] | slice,
        is_given: Marks,
        weights: Float[AnyValues, " features"],
        shape: RefitShape,
    ) -> Vectors:
        """Align these rows by the given ones among them."""
        X = self.corrected(rows, is_given, weights, shape.correction)
        return shape.space_of(weights, self.learner).align(X, is_given).vectors

    def n_aligned_at_once(self, shape: RefitShape) -> int:
        """Return how many subjects' vectors can be computed in the spare memory."""
        trial, n_trials = self.X.shape[1:], self.rows.shape[1]
        n_values = _N_COPIES * (math.prod(trial) + n_trials)
        n_values += shape.representation.values_while_aligned(cast(int, shape.space.room), trial)
        return shape.spare_bytes // (8 * n_trials * n_values)

    def tuned(self, settings: dict[str, Array]) -> "CohortTrials":
        return self._replace(learner=self.learner.tuned(settings))


class Searched(NamedTuple):
    """One run's searched subjects."""

    subjects: Int[np.ndarray, " searched"]  # -1 pads
    folds: SubjectFolds  # of all subjects
    is_left_out: Bool[np.ndarray, "inner_folds searched"]


class Pool(NamedTuple):
    """The searched subjects' trials, one after another."""

    trials: Labelled
    owners: Int[Array, " rows"]
    firsts: Int[Array, " searched"]


class CohortModel(NamedTuple):
    """The searched subjects' model, and how many of a person's own trials it is worth."""

    planes: Planes
    strength: Float[np.ndarray, "*runs"]
    # These are of the searched subjects, each left out of the training, but not of the search.
    accuracy: Float[np.ndarray, "*runs"]
    errors: Float[np.ndarray, "*runs left_out"]  # mean squared; NaN pads
    n_unconverged: Int[np.ndarray, "*runs"]


def pooled(
    cohort: CohortTrials,
    searched: Searched,
    n_rows: int,
    mapped: Callable[[np.ndarray, Marks], np.ndarray],
    at_once: int = 1,
) -> Pool:
    """Pool what `mapped` makes of each subject's rows, given which of them are real."""
    subjects = searched.subjects.clip(0)
    labels = jnp.where(searched.subjects[:, None] >= 0, searched.folds.labels[subjects], -1)
    ends, n_trials = jnp.cumsum(jnp.sum(labels >= 0, axis=1)), labels.shape[1]
    firsts = jnp.append(0, ends[:-1])

    def of_subject(subject: Int[Array, ""]) -> np.ndarray:
        return mapped(cohort.rows[subject], searched.folds.labels[subject] >= 0)

    # Each subject writes over the padding and the outliers of the one before.
    def add(place: Int[Array, ""], pool: Array) -> Array:
        own = of_subject(subjects[place])[labelled_first[place]]
        return lax.dynamic_update_slice_in_dim(pool, own, firsts[place], 0)

    rows, labelled_first = jnp.arange(n_rows), jnp.argsort(labels < 0, axis=1, stable=True)
    is_real = rows < ends[-1]
    owners = jnp.where(is_real, jnp.sum(rows[:, None] >= ends, axis=1), 0)
    within = labelled_first[owners, rows - firsts[owners]]
    if at_once > 1:
        X = map_side_by_side(of_subject, subjects, at_once)[owners, within]
    else:
        like = jax.eval_shape(of_subject, subjects[0])
        empty = jnp.zeros((n_rows + n_trials, *like.shape[1:]), like.dtype)
        X = lax.fori_loop(0, jnp.sum(searched.subjects >= 0), add, empty)[:n_rows]
    trials = Labelled(
        jnp.where(is_real.reshape(-1, *[1] * (X.ndim - 1)), X, 0),  # type: ignore[arg-type]
        jnp.where(is_real, labels[owners, within], -1),  # type: ignore[arg-type]
        cohort.learner.class_weights,
    )
    if (targets := searched.folds.targets) is not None:
        trials = trials._replace(targets=targets[subjects[owners], within])
    return Pool(trials, owners, firsts)


def pool_of(
    cohort: CohortTrials,
    searched: Searched,
    weights: Float[AnyValues, " features"],
    shape: RefitShape,
) -> Pool:
    """Pool the searched subjects' vectors of one subset, with each subject aligned on its own."""
    vectors = partial(cohort.vectors, weights=weights, shape=shape)
    return pooled(cohort, searched, shape.n_rows, vectors, cohort.n_aligned_at_once(shape))


def memberships(trials: Labelled) -> OneHot:
    """Return the classes of the trials that count, or the poles of their targets."""
    one_hot = jnp.float32(trials.one_hot)
    return one_hot if trials.targets is None else one_hot[:, :1] * as_poles(trials.targets)


def standardize(
    cohort: CohortTrials, searched: Searched, shape: RefitShape
) -> tuple[Features, OneHot, Int[Array, " rows"]]:
    """Return what a search works on: the pool with each subject scaled, its classes and owners."""

    def scaled(rows: Int[np.ndarray, " trials"], is_real: Marks) -> np.ndarray:
        X = cohort.corrected(rows, is_real, np.ones(cohort.X.shape[1]), shape.correction)
        return shape.representation.scaled_for_search(X, is_real, shape.space.imputes)

    trials, owners, _ = pooled(cohort, searched, shape.n_rows, scaled)
    return jnp.asarray(trials.X), memberships(trials), jnp.int32(owners)


def eliminate(
    shared: tuple[CohortTrials, Steps, float],
    run: tuple[Searched, Int[Array, " groups"]],
    shape: RefitShape,
    importance_of: ImportanceOf,
) -> Int[Array, " groups"]:
    """Take some steps of an elimination, by what a ridge on the pool weighs most."""
    (cohort, steps, alpha), (searched, order) = shared, run

    def pool_for(weights: Float[Array, " features"]) -> tuple[SubsetSpace, Labelled]:
        trials = pool_of(cohort, searched, weights, shape).trials
        return shape.space_of(weights, cohort.learner), trials

    return steps.sort(order, importance_of(pool_for, steps.is_left(order, steps.first), alpha))


def fit_cohort(
    cohort: CohortTrials,
    run: tuple[Searched, Float[np.ndarray, " features"], dict[str, Array]],
    shape: RefitShape,
) -> CohortModel:
    """Train on all searched subjects. The inner folds leave some out in turn, and those tell how
    far the model's slopes can be trusted, and how much a subject's own trials should move them."""
    searched, weights, settings = run
    cohort = cohort.tuned(settings)
    pool = pool_of(cohort, searched, weights, shape)
    space = shape.space_of(weights, cohort.learner)
    trials, is_tested = pool.trials, searched.is_left_out[:, pool.owners]
    train = cohort.learner.on(trials.X)
    is_trained = jnp.pad(~is_tested, ((0, 1), (0, 0)), constant_values=True)
    fits, converged = lax.map(lambda is_counted: train(trials.only(is_counted)), is_trained)
    gain = _gain(jax.tree.map(itemgetter(slice(-1)), fits), trials, is_tested)
    fits = fits._replace(slopes=gain * fits.slopes)
    # A model cannot be worth more trials than it has seen.
    strengths = (trials.labels >= 0).sum() ** np.linspace(0, 1, _N_STRENGTHS)
    n_folds, n_trials = searched.folds.is_given.shape[-2:]
    at_once = shape.spare_bytes // (8 * _N_COPIES * n_trials * (trials.X.shape[1] + n_trials))

    def when_left_out(pair: tuple[Array, Array]) -> tuple[Array, ...]:
        """Calibrate a subject on its own folds, from a start that it had no part in."""
        start, place = jax.tree.map(itemgetter(pair[0]), fits), pair[1]
        folds = jax.tree.map(itemgetter(searched.subjects[place]), searched.folds)
        X = trials.X[pool.firsts[place] + (jnp.cumsum(folds.labels >= 0) - 1).clip(0)]
        subject = trials._replace(X=X, labels=folds.labels, targets=folds.targets)

        def on_fold(marks: tuple[np.ndarray, np.ndarray]) -> np.ndarray:
            models = adapted(start, subject.only(marks[0]), strengths, space.n_inputs)
            return subject.only(marks[1]).squared_error(models)

        by_fold = map_side_by_side(on_fold, (folds.is_given, folds.is_tested), at_once)
        # A fold may have had only outliers to test.
        has_test = jnp.any(folds.is_tested & (folds.labels >= 0), axis=1)
        is_counted = has_test & (jnp.arange(len(by_fold)) < folds.n_folds)
        by_strength = jnp.sum(by_fold, axis=0, where=is_counted[:, None]) / is_counted.sum().clip(1)
        return _headline(start, subject), jnp.asarray(subject.squared_error(start)), by_strength

    pairs = jnp.nonzero(searched.is_left_out, size=shape.n_left_out)
    is_real = jnp.arange(shape.n_left_out) < jnp.sum(searched.is_left_out)
    accuracies, errors, by_strength = map_side_by_side(when_left_out, pairs, at_once // n_folds)
    # Without an honest split, a subject's drift would pass for something to learn from its labels.
    has_say = is_real & cohort.has_own_split[searched.subjects[pairs[1]]]
    best = jnp.argmin(jnp.sum(by_strength, axis=0, where=has_say[:, None]))
    return CohortModel._make(
        (
            jax.tree.map(itemgetter(-1), fits),
            strengths[jnp.where(has_say.any(), best, -1)],
            jnp.mean(accuracies, where=is_real),
            jnp.where(is_real, errors, jnp.nan),
            jnp.sum(~converged),
        )
    )


def _headline(planes: Planes, trials: Labelled) -> Float[Array, ""]:
    """Return a model's accuracy, balanced where the classes are, or for a target its R²."""
    is_balanced = trials.class_weights.balanced is not None
    counts = trials.counts if is_balanced else 1.0 * (trials.labels >= 0)
    if trials.targets is None:
        is_right = predicted(planes.decide(trials.X)) == trials.labels
        return jnp.asarray(is_right @ counts / counts.sum())
    centred = trials.targets - trials.targets @ counts / counts.sum()
    return jnp.asarray(1 - trials.squared_error(planes) * counts.sum() / (centred**2 @ counts))


def _gain(inner: Planes, trials: Labelled, is_tested: Bool[np.ndarray, "folds rows"]) -> Array:
    """Return the factor on the slopes that fits left-out subjects best, undoing the shrinkage."""
    counts = jax.vmap(lambda is_counted: trials.only(is_counted).counts)(is_tested)[:, None]
    sloped = inner.slopes @ trials.X.T
    overlap = jnp.sum(counts * sloped * (trials.signs - inner.intercepts[..., None]))
    energy = jnp.sum(counts * sloped**2)
    return jnp.maximum(overlap / jnp.where(energy > 0, energy, 1), _LEAST_GAIN)


def _train_svm(svm: Trainer, trials: Labelled) -> tuple[Planes, Bool[Array, ""]]:
    is_counted = trials.labels >= 0
    # Zeroed, the other trials cannot even steer the solver.
    X = jnp.float32(jnp.where(is_counted[:, None], trials.X, 0))
    one_hot = jnp.float32(trials.one_hot)
    with single_precision():
        rows = jnp.float32(is_counted)
        model, converged = svm.fit(svm.share(X, rows), one_hot, jnp.ones(X.shape[1]), rows)
    assert isinstance(model, Hyperplanes)
    return Planes._make((model.slopes.astype(float), model.intercepts.astype(float))), converged
