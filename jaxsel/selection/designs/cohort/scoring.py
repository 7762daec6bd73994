"""Score a cohort's model beside its controls, on subjects that had no part in it.

Each subject is aligned and calibrated on the given trials of its own folds, and tested on the
others. One without an honest split is only aligned, so that none of its labels trains a model.
"""

from functools import partial
from operator import itemgetter
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, Float, Int

from jaxsel.base.columns import RUN, Columns, by_run, joined, take
from jaxsel.classifiers.bank_lens import MIXED
from jaxsel.models.calibration import FEWEST_TRIALS
from jaxsel.models.own_start import calibrated
from jaxsel.transforms.planes import Labelled, Planes
from jaxsel.search.kernel import AnyValues
from jaxsel.selection.artifacts import ALONE, WITHOUT, Suspects
from jaxsel.selection.choice import Choices
from jaxsel.selection.designs.cohort.pool import Cohort, CohortModel, Form, Learner
from jaxsel.selection.designs.cohort.refitter import Fitted, Refitter
from jaxsel.selection.designs.cohort.side_by_side import map_side_by_side
from jaxsel.selection.elimination import survivors
from jaxsel.selection.metrics import Counts, accuracies, confusion_of, count, metrics_of
from jaxsel.selection.presets import classifier_of
from jaxsel.selection.refit import curve_columns

_Confusion = Int[AnyValues, "*tests true predicted"]


class _Scored(NamedTuple):
    """One run's scored subjects."""

    subjects: Int[np.ndarray, " scored"]
    labels: Int[np.ndarray, "scored trials"]
    is_given: Bool[np.ndarray, "scored folds trials"]
    is_tested: Bool[np.ndarray, "scored folds trials"]


class _Subset(NamedTuple):
    weights: Float[np.ndarray, " features"]
    tuned: dict[str, Array]
    model: CohortModel


class Tested(NamedTuple):
    calibrated: Counts
    uncalibrated: _Confusion
    on_given: _Confusion
    alone: _Confusion | None  # trained on the given trials only
    converged: Bool[AnyValues, "*tests"] | None


class Scorer:
    """Its columns have a row for each fold of each subject that a run scores."""

    def __init__(self, refitter: Refitter) -> None:
        self._refitter, members = refitter, refitter.members
        folds, self._is_test = members.folds, members.is_test()
        marks = map(members.of_scored, (folds.labels, folds.is_given, folds.is_tested))
        self._scored = _Scored(members.scored.clip(0), *marks)
        self.places = members.places(refitter.given.names)
        # Those for which some model's decisions were not finite.
        self.is_faulty = np.zeros(len(self.places[RUN]), bool)
        self._is_calibrated = refitter.cohort.has_own_split[
            members.scored[self._is_test.nonzero()[:2]]
        ]

    def scores(self, fitted: Fitted) -> Columns:
        """Return only the plain and the balanced held-out accuracy."""
        held_out, balanced = accuracies(self.test(fitted).calibrated.confusion)
        return {"held_out": held_out, "balanced_accuracy": balanced}

    def test(
        self, fitted: Fitted, is_given: np.ndarray | None = None, alone: Learner | None = None
    ) -> Tested:
        scored = self._scored if is_given is None else self._scored._replace(is_given=is_given)
        columns = scored, _Subset(fitted.weights, fitted.tuned, fitted.model)  # type: ignore[arg-type]
        shared = self._refitter.cohort_for(fitted.form), alone
        tested = self._refitter.map(_test, shared, columns, fitted.form)
        tested = jax.tree.map(itemgetter(self._is_test), tested)
        self.is_faulty |= np.asarray(tested.calibrated.first_fault) >= 0
        return tested

    def with_controls(
        self,
        choices: Choices,
        chosen: Fitted,
        by_size: list[Fitted],
        order: Int[np.ndarray, "runs groups"],
    ) -> tuple[Columns, Columns]:
        """Return the tests with all their scores, and the calibration curve."""
        refitter, subsets, runs = self._refitter, choices.chosen, self.places[RUN]
        plan, tested = refitter.plan, self.test(chosen)
        plain = chosen.form._replace(layouts=(MIXED,)) if chosen.form.layouts else chosen.form
        eliminated = refitter.fit(survivors(order, plan.allowed, subsets.size), {}, plain)
        everything = refitter.fit(
            np.ones_like(subsets.weights), {}, refitter.form(plan.task.shape.sizes.kept)
        )
        classifier, n_given = (
            classifier_of(refitter.given.task.settings),
            self._scored.labels.shape[2],
        )
        as_for_one = Learner.of(classifier, plan.task.classes.tolist(), n_given)
        with_all = self.test(everything, alone=as_for_one)
        assert with_all.alone is not None and with_all.converged is not None
        baseline, balanced_baseline = map(self._if_calibrated, accuracies(with_all.alone))
        # The search's and the cohort's unconverged fits are counted once, with a run's first test.
        n_shared = (
            subsets.n_unconverged + chosen.model.n_unconverged + everything.model.n_unconverged
        )
        is_first = np.diff(runs, prepend=-1) > 0
        tests = self.places | metrics_of(tested.calibrated)
        tests |= {
            "search_score": chosen.model.accuracy[runs],
            "baseline": baseline,
            "balanced_baseline": balanced_baseline,
            "n_selected": np.count_nonzero(subsets.weights, axis=1)[runs],
            "n_evaluations": subsets.n_evaluations[runs],
            "n_unconverged": n_shared[runs] * is_first
            + (~with_all.converged & self._is_calibrated),
            "train_accuracy": self._if_calibrated(accuracies(tested.on_given)[0]),
            **self._size_curve(choices, by_size),
            **_both("uncalibrated", tested.uncalibrated),
            **_both("cohort_all", with_all.calibrated.confusion),
            **_both("elimination", self.test(eliminated).calibrated.confusion),
            "prior_strength": self._if_calibrated(chosen.model.strength[runs]),
            "n_labelled": self.places["n_train"] * self._is_calibrated,
        }
        if plan.task.suspects is not None:
            tests |= self._artifact_checks(chosen, plan.task.suspects)
        return tests, self._calibration_curve(chosen)

    def _size_curve(self, choices: Choices, by_size: list[Fitted]) -> Columns:
        if not by_size:
            return {}
        scores = [accuracies(self.test(fitted).calibrated.confusion) for fitted in by_size]
        plain, balanced = np.stack(scores, axis=1)
        columns = curve_columns(choices, list(plain), self.places[RUN])
        return columns | {"balanced_accuracy_by_size": balanced.T}

    def _if_calibrated(self, values: Float[np.ndarray, " tests"]) -> Float[np.ndarray, " tests"]:
        return np.where(self._is_calibrated, values, np.nan)

    def _artifact_checks(self, chosen: Fitted, suspects: Suspects) -> Columns:
        """Score the subsets with each subject's suspects regressed out, and those alone."""
        refitter, faults = self._refitter, self.is_faulty.copy()
        without = chosen.form._replace(correction=chosen.form.correction._replace(check="without"))
        weights, n_kept = suspects.as_subsets(refitter.plan.task.shape.sizes, len(chosen.weights))
        alone = refitter.form(n_kept, "alone")
        if alone.correction.is_idle:  # It then shares its programs.
            alone = refitter.form(n_kept)
        scores = []
        for fitted in (
            refitter.fit(chosen.weights, chosen.tuned, without),
            refitter.fit(weights, {}, alone),
        ):
            counts = self.test(fitted).calibrated
            scores += list(np.where(counts.first_fault < 0, accuracies(counts.confusion), np.nan))
        self.is_faulty = faults  # A check that cannot be made is no failure of the run.
        return dict(zip((*WITHOUT, *ALONE), scores, strict=True))

    def _calibration_curve(self, chosen: Fitted) -> Columns:
        """Score with no trial of the subject, and with 4, 8, 16... of its given ones."""
        refitter, ranks = self._refitter, self._refitter.members.ranks
        assert ranks is not None
        subset = _Subset(chosen.weights, chosen.tuned, chosen.model)  # type: ignore[arg-type]
        columns = refitter.searched.subjects, refitter.searched.folds.labels, self._scored, subset
        confusion = refitter.map(_test_at_once, refitter.cohort, columns, chosen.form)
        at_once = confusion[self._is_test]

        def points(n_trials: int, labelled: _Confusion, unlabelled: _Confusion) -> Columns:
            held_out, balanced = map(self._if_calibrated, accuracies(labelled))
            rows = {
                RUN: self.places[RUN],
                "tested": self.places["tested"],
                "trials": np.full(len(held_out), n_trials),
                "held_out": held_out,
                "balanced_accuracy": balanced,
                **_both("uncalibrated", unlabelled),
            }
            return take(rows, n_trials < self.places["n_train"])

        curve, n_trials = [points(0, at_once, at_once)], FEWEST_TRIALS
        while n_trials < self.places["n_train"].max():
            tested = self.test(chosen, self._scored.is_given & (ranks < n_trials))
            curve.append(points(n_trials, tested.calibrated.confusion, tested.uncalibrated))
            n_trials *= 2
        return by_run(joined(curve))


def _both(name: str, confusion: _Confusion) -> Columns:
    plain, balanced = accuracies(confusion)
    return {name: plain, f"balanced_{name}": balanced}


def _test(
    shared: tuple[Cohort, Learner | None], run: tuple[_Scored, _Subset], form: Form
) -> Tested:
    (scored, (weights, tuned, model)), alone = run, shared[1]
    cohort = shared[0].tuned(tuned)
    space, at_once = cohort.space(weights, form), cohort.n_aligned_at_once(form)

    def on_fold(subject: _Scored, marks: tuple[np.ndarray, np.ndarray]) -> Tested:
        vectors = cohort.vectors(cohort.rows[subject.subjects], marks[0], weights, form)
        trials = Labelled(vectors, subject.labels, cohort.learner.class_weights)
        given, tested = map(trials.only, marks)
        usable = given.only(cohort.has_own_split[subject.subjects])
        own = calibrated(model.planes, usable, model.strength, space.n_inputs)
        decisions = jnp.asarray(own.decide(trials.X))
        counts = count(decisions, None, jnp.float32(tested.one_hot))
        found = Tested(
            counts,
            _confusion(model.planes, tested),
            confusion_of(decisions, jnp.asarray(given.one_hot)),
            None,
            None,
        )
        if alone is None:
            return found
        given = given._replace(X=jnp.where(marks[0][:, None], given.X, 0))  # type: ignore[arg-type]
        planes, converged = alone.on(given.X)(given)
        return found._replace(alone=_confusion(planes, tested), converged=converged)

    def on_subject(subject: _Scored) -> Tested:
        of_folds = partial(on_fold, subject)
        return map_side_by_side(of_folds, (subject.is_given, subject.is_tested), at_once)

    return map_side_by_side(on_subject, scored, at_once // scored.is_given.shape[1])


def _test_at_once(
    cohort: Cohort, run: tuple[np.ndarray, np.ndarray, _Scored, _Subset], form: Form
) -> _Confusion:
    """Align by all searched subjects' trials, as for a person who has given no trial yet."""
    searched, labels, scored, (weights, tuned, model) = run
    is_searched = (searched == jnp.arange(len(labels))[:, None]).any(axis=1)
    is_given = (
        jnp.zeros(len(cohort.X), bool).at[cohort.rows].max(is_searched[:, None] & (labels >= 0))
    )
    vectors = cohort.tuned(tuned).vectors(slice(None), is_given, weights, form)  # type: ignore[arg-type]

    def on_subject(subject: _Scored) -> _Confusion:
        trials = Labelled(
            vectors[cohort.rows[subject.subjects]], subject.labels, cohort.learner.class_weights
        )
        return jax.vmap(lambda is_tested: _confusion(model.planes, trials.only(is_tested)))(
            subject.is_tested
        )

    return lax.map(on_subject, scored)


def _confusion(planes: Planes, trials: Labelled) -> Int[Array, "true predicted"]:
    return confusion_of(jnp.asarray(planes.decide(trials.X)), jnp.asarray(trials.one_hot))
