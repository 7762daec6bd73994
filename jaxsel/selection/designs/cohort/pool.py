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

from jaxsel.classifiers import LinearSVM, TangentRidge
from jaxsel.classifiers.bank_lens import Lens
from jaxsel.classifiers.bank_ridge import BankTrainer, BoundBankRidge
from jaxsel.classifiers.bank_search import usual_alpha
from jaxsel.classifiers.base import Classifier, Features, OneHot, Trainer
from jaxsel.classifiers.linalg import solve_positive_definite
from jaxsel.classifiers.linear_svm import Hyperplanes
from jaxsel.classifiers.settings import ClassWeights
from jaxsel.transforms.alignment import FeatureSpace, Marks, Space, TangentSpace
from jaxsel.transforms.bank_space import BankSpace
from jaxsel.transforms.matrices import Raw
from jaxsel.transforms.planes import Labelled, Planes, Vectors, adapted
from jaxsel.transforms.scaling import ONE_FACTOR, fit_scaler
from jaxsel.transforms.sessions import Timeline
from jaxsel.runtime.programs import single_precision
from jaxsel.search.criteria import predicted
from jaxsel.search.kernel import AnyValues
from jaxsel.selection.artifacts import Suspects
from jaxsel.selection.designs.cohort.side_by_side import map_side_by_side
from jaxsel.selection.corrections import Correction
from jaxsel.selection.members import SubjectFolds

_N_STRENGTHS = 15
# An alignment or a calibration holds about so many copies of its trials.
_N_COPIES = 4
# A model that tells nothing about other subjects keeps its signs, and counts for little.
_LEAST_GAIN = 0.05


class Learner(NamedTuple):
    """A cohort's classifier: a ridge, unless it has an SVM."""

    class_weights: ClassWeights
    alpha: float
    regularization: float
    svm: Trainer | None
    lens: Lens | None = None  # on a bank

    @classmethod
    def of(cls, classifier: Classifier, classes: list[object], n_trials: int) -> "Learner":
        is_bank = isinstance(classifier, BoundBankRidge)
        return cls(
            ClassWeights.checked(getattr(classifier, "class_weight", None), classes),
            float(
                getattr(classifier, "alpha", None)
                or (usual_alpha(n_trials) if classifier.takes == "bank" else 1)
            ),
            float(classifier.regularization if isinstance(classifier, TangentRidge) else 0),
            classifier.trainer(classes) if isinstance(classifier, LinearSVM) else None,
            cast(BankTrainer, classifier.trainer(classes)).lens if is_bank else None,
        )

    def tuned(self, settings: dict[str, Array]) -> "Learner":
        if self.lens is not None:
            alpha = cast(float, settings.get("alpha", self.alpha))
            return self._replace(alpha=alpha, lens=self.lens.tuned(settings))
        if self.svm is None:
            return self._replace(**settings)  # type: ignore[arg-type]
        return self._replace(svm=self.svm.tuned(settings))

    def on(self, X: Vectors) -> Callable[[Labelled], tuple[Planes, Bool[Array, ""]]]:
        """Return a function that trains on some of these vectors, and says if that converged."""
        if (svm := self.svm) is not None:
            return lambda trials: _train_svm(svm, trials)
        # All folds share a kernel, so it pays well before the inputs outnumber the trials.
        kernel = None if len(X) >= 2 * X.shape[1] else X @ X.T
        return lambda trials: (ridge(trials, self.alpha, kernel), jnp.bool_(True))


class Form(NamedTuple):
    """What is compiled into a cohort's programs."""

    room: int  # for the features of a band
    n_rows: int  # of the pool
    n_left_out: int  # pairs of an inner fold and a subject that it leaves out
    imputes: bool
    references_itself: bool
    correction: Correction
    layouts: tuple[str, ...] = ()  # of a bank's rhythms
    spare_bytes: int = 0  # for taking subjects and folds side by side


class Cohort(NamedTuple):
    """What all runs share."""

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
        return correction.of(X, is_given, timeline, cast(np.ndarray, weights), self.suspects)

    def vectors(
        self,
        rows: Int[AnyValues, " trials"] | slice,
        is_given: Marks,
        weights: Float[AnyValues, " features"],
        form: Form,
    ) -> Vectors:
        """Align these rows by the given ones among them."""
        X = self.corrected(rows, is_given, weights, form.correction)
        return self.space(weights, form).align(X, is_given).vectors

    def n_aligned_at_once(self, form: Form) -> int:
        """Return how many subjects' vectors can be computed in the spare memory."""
        n_values = _N_COPIES * math.prod(self.X.shape[1:])
        if self.learner.lens is not None:  # The products of each two channels.
            n_values += form.room**2 * self.X.shape[2]
        elif self.X.ndim > 2:
            n_values += 2 * _N_COPIES * form.room**2 * (self.X.shape[1] // self.X.shape[2])
        n_trials = self.rows.shape[1]
        return form.spare_bytes // (8 * n_trials * (n_values + _N_COPIES * n_trials))

    def space(self, weights: Float[AnyValues, " features"], form: Form) -> Space:
        weights = cast(np.ndarray, weights)
        if (lens := self.learner.lens) is not None:
            lens = lens.replace(n_kept=form.room, layouts=form.layouts)
            return BankSpace.of(lens, weights, self.learner.alpha)
        if self.X.ndim == 2:
            return FeatureSpace.of(weights, form.imputes, form.room)
        is_on, regularization = (
            (weights != 0).reshape(-1, self.X.shape[2]),
            self.learner.regularization,
        )
        return TangentSpace.of(is_on, regularization, form.references_itself, form.room)

    def tuned(self, settings: dict[str, Array]) -> "Cohort":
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
    planes: Planes
    strength: Float[np.ndarray, "*runs"]
    # These are of the searched subjects, each left out of the training, but not of the search.
    accuracy: Float[np.ndarray, "*runs"]
    errors: Float[np.ndarray, "*runs left_out"]  # mean squared; NaN pads
    n_unconverged: Int[np.ndarray, "*runs"]


def pooled(
    cohort: Cohort,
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
    return Pool(trials, owners, firsts)


def pool_of(
    cohort: Cohort, searched: Searched, weights: Float[AnyValues, " features"], form: Form
) -> Pool:
    vectors = partial(cohort.vectors, weights=weights, form=form)
    return pooled(cohort, searched, form.n_rows, vectors, cohort.n_aligned_at_once(form))


def standardize(
    cohort: Cohort, searched: Searched, form: Form
) -> tuple[Features, OneHot, Int[Array, " rows"]]:
    """Return what a search works on: the pool with each subject scaled, its classes and owners."""

    def scaled(rows: Int[np.ndarray, " trials"], is_real: Marks) -> np.ndarray:
        X = cohort.corrected(rows, is_real, np.ones(cohort.X.shape[1]), form.correction)
        if cohort.learner.lens is None:
            return fit_scaler(X, "standard", form.imputes, is_real).transform(X).astype(np.float32)
        # Each run has this copy of the bank. Three digits are enough to search on.
        return (X * fit_scaler(X, ONE_FACTOR, is_counted=is_real).factor).astype(np.float16)

    trials, owners, _ = pooled(cohort, searched, form.n_rows, scaled)
    return jnp.asarray(trials.X), jnp.float32(trials.one_hot), jnp.int32(owners)


def fit_cohort(
    cohort: Cohort,
    run: tuple[Searched, Float[np.ndarray, " features"], dict[str, Array]],
    form: Form,
) -> CohortModel:
    """Train on all searched subjects. The inner folds leave some out in turn, and those tell how
    far the model's slopes can be trusted, and how much a subject's own trials should move them."""
    searched, weights, settings = run
    cohort = cohort.tuned(settings)
    pool, space = pool_of(cohort, searched, weights, form), cohort.space(weights, form)
    trials, is_tested = pool.trials, searched.is_left_out[:, pool.owners]
    train, is_trained = (
        cohort.learner.on(trials.X),
        jnp.pad(~is_tested, ((0, 1), (0, 0)), constant_values=True),
    )
    fits, converged = lax.map(lambda is_counted: train(trials.only(is_counted)), is_trained)
    gain = _gain(jax.tree.map(itemgetter(slice(-1)), fits), trials, is_tested)
    fits = fits._replace(slopes=gain * fits.slopes)
    # A model cannot be worth more trials than it has seen.
    strengths = (trials.labels >= 0).sum() ** np.linspace(0, 1, _N_STRENGTHS)
    n_folds, n_trials = searched.folds.is_given.shape[-2:]
    at_once = form.spare_bytes // (8 * _N_COPIES * n_trials * (trials.X.shape[1] + n_trials))

    def when_left_out(pair: tuple[Array, Array]) -> tuple[Array, ...]:
        """A subject calibrates on its own folds, from a start that it had no part in."""
        start, place = jax.tree.map(itemgetter(pair[0]), fits), pair[1]
        folds = jax.tree.map(itemgetter(searched.subjects[place]), searched.folds)
        X = trials.X[pool.firsts[place] + (jnp.cumsum(folds.labels >= 0) - 1).clip(0)]
        subject = trials._replace(X=X, labels=folds.labels)

        def on_fold(marks: tuple[np.ndarray, np.ndarray]) -> np.ndarray:
            models = adapted(start, subject.only(marks[0]), strengths, space.n_inputs)
            return subject.only(marks[1]).squared_error(models)

        by_fold = map_side_by_side(on_fold, (folds.is_given, folds.is_tested), at_once)
        # A fold may have had only outliers to test.
        has_test = jnp.any(folds.is_tested & (folds.labels >= 0), axis=1)
        is_counted = has_test & (jnp.arange(len(by_fold)) < folds.n_folds)
        by_strength = jnp.sum(by_fold, axis=0, where=is_counted[:, None]) / is_counted.sum().clip(1)
        is_balanced = subject.class_weights.balanced is not None
        counts = subject.counts if is_balanced else 1.0 * (folds.labels >= 0)
        accuracy = (predicted(start.decide(X)) == folds.labels) @ counts / counts.sum()
        return accuracy, jnp.asarray(subject.squared_error(start)), by_strength

    pairs = jnp.nonzero(searched.is_left_out, size=form.n_left_out)
    is_real = jnp.arange(form.n_left_out) < jnp.sum(searched.is_left_out)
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


def ridge(
    trials: Labelled, alpha: float, kernel: Float[np.ndarray, "trials trials"] | None
) -> Planes:
    """Train `classifiers.Ridge` among the inputs, or with X @ X.T as `kernel` among the trials."""
    shares, roots = trials.counts / trials.counts.sum(), jnp.sqrt(trials.counts)
    centre, offsets = shares @ trials.X, trials.signs @ shares
    signs = (trials.signs - offsets[:, None]) * roots
    if kernel is None:
        X = (trials.X - centre) * roots[:, None]
        slopes = regularized_solve(X.T @ X, alpha, signs @ X)
    else:
        along = trials.X @ centre
        centred = (kernel - along[:, None] - along + centre @ centre) * roots[:, None] * roots
        factors = regularized_solve(centred, alpha, signs) * roots
        slopes = factors @ trials.X - factors.sum(axis=1, keepdims=True) * centre
    return Planes._make((slopes, offsets - slopes @ centre))


def regularized_solve(
    gram: Float[Array, "n n"], alpha: float, sides: Float[Array, "sides n"]
) -> Float[Array, "sides n"]:
    return solve_positive_definite(gram + alpha * jnp.eye(len(gram)), sides)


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
    X, one_hot = (
        jnp.float32(jnp.where(is_counted[:, None], trials.X, 0)),
        jnp.float32(trials.one_hot),
    )
    with single_precision():
        rows = jnp.float32(is_counted)
        model, converged = svm.fit(svm.share(X, rows), one_hot, jnp.ones(X.shape[1]), rows)
    assert isinstance(model, Hyperplanes)
    return Planes._make((model.slopes.astype(float), model.intercepts.astype(float))), converged
