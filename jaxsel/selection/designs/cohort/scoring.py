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
from jaxsel.models.calibration import FEWEST_TRIALS
from jaxsel.models.own_start import calibrated
from jaxsel.representations.elimination import Order, survivors
from jaxsel.search.kernel import AnyValues
from jaxsel.selection.designs.base import Accuracies, artifact_checks, size_curve
from jaxsel.selection.designs.cohort.pool import (
    CohortModel,
    CohortTrials,
    Learner,
    RefitShape,
    memberships,
)
from jaxsel.selection.designs.cohort.refitter import Fitted, Refitter
from jaxsel.selection.designs.cohort.side_by_side import map_side_by_side
from jaxsel.selection.metrics import (
    Counts,
    Tally,
    bounded,
    count,
    finite_headline,
    headline,
    metrics_of,
    tally,
)
from jaxsel.selection.predictions import prediction_rows, target_variances, variance_column
from jaxsel.selection.subsets import Choices, RunWeights
from jaxsel.transforms.planes import Labelled, Planes, validated_ridge

_Decisions = Float[AnyValues, "*tests outputs trials"]


class _Scored(NamedTuple):
    """One run's scored subjects."""

    subjects: Int[np.ndarray, " scored"]
    labels: Int[np.ndarray, "scored trials"]
    is_given: Bool[np.ndarray, "scored folds trials"]
    is_tested: Bool[np.ndarray, "scored folds trials"]
    targets: Float[np.ndarray, "scored trials"] | None
    bounds: Float[np.ndarray, "scored 2"] | None  # of their predictions


class _Subset(NamedTuple):
    weights: Float[np.ndarray, " features"]
    tuned: dict[str, Array]
    model: CohortModel


class CohortTests(NamedTuple):
    """How a cohort's model did on each test, with and without the subject's own labels."""

    calibrated: Counts
    uncalibrated: Tally
    on_given: Tally
    decisions: tuple[_Decisions, _Decisions]  # calibrated, and uncalibrated
    alone: Tally | None  # trained on the given trials only
    converged: Bool[AnyValues, "*tests"] | None


class Scorer:
    """Tests a cohort's models. A test is one fold of one subject whom a run scores."""

    def __init__(self, refitter: Refitter) -> None:
        self._refitter, members = refitter, refitter.members
        folds, self._is_test = members.folds, members.is_test()
        marks = map(members.of_scored, (folds.labels, folds.is_given, folds.is_tested))
        labels, is_given, is_tested = marks
        self._scored = _Scored(members.scored.clip(0), labels, is_given, is_tested, None, None)
        if folds.targets is not None and (own := refitter.given.runs.targets) is not None:
            bounds = own.bounds[:, None].repeat(members.scored.shape[1], axis=1)
            targets = members.of_scored(folds.targets)
            self._scored = self._scored._replace(targets=targets, bounds=bounds)
        self.places = members.places(refitter.given.names)
        # Those for which some model's decisions were not finite.
        self.is_faulty = np.zeros(len(self.places[RUN]), bool)
        self._subjects = members.scored[self._is_test.nonzero()[:2]]
        self._is_calibrated = refitter.cohort.has_own_split[self._subjects]
        self._variances = target_variances(refitter.given, self.places[RUN], self._subjects)
        self._decisions: dict[str, np.ndarray] = {}

    def without_controls(self, fitted: Fitted) -> Columns:
        """Return the tests with only the plain and the balanced held-out accuracy."""
        held_out, balanced = self._headline(self.test(fitted).calibrated)
        return self.places | {"held_out": held_out, "balanced_accuracy": balanced}

    def predictions(self) -> Columns:
        """Return what the models of `with_controls` and `calibration_curve` said of each trial."""
        scored, is_test = self._scored, self._is_test
        labels = np.where(scored.is_tested[is_test], scored.labels[is_test.nonzero()[:2]], -1)
        trials = np.broadcast_to(np.arange(labels.shape[1]), labels.shape)
        tests = {name: self.places[name] for name in (RUN, "tested", "fold")}
        batch = self._refitter.given
        return prediction_rows(batch, tests, self._subjects, trials, labels, **self._decisions)

    def test(
        self, fitted: Fitted, is_given: np.ndarray | None = None, alone: Learner | None = None
    ) -> CohortTests:
        """Calibrate on the given trials, or on these, and test on the others. `alone` is a
        classifier to train on the given trials only."""
        scored = self._scored if is_given is None else self._scored._replace(is_given=is_given)
        columns = scored, _Subset(fitted.weights, fitted.tuned, fitted.model)  # type: ignore[arg-type]
        shared = self._refitter.cohort_for(fitted.shape), alone
        tested = self._refitter.map(_test, shared, columns, fitted.shape)
        tested = jax.tree.map(itemgetter(self._is_test), tested)
        self.is_faulty |= np.asarray(tested.calibrated.first_fault) >= 0
        return tested

    def with_controls(
        self, choices: Choices, chosen: Fitted, by_size: list[Fitted], order: Order
    ) -> Columns:
        """Return the tests with all their scores. `order` is that of plain elimination."""
        refitter, subsets, runs = self._refitter, choices.chosen, self.places[RUN]
        plan, tested = refitter.plan, self.test(chosen)
        self._decisions["decisions"], self._decisions["uncalibrated"] = map(
            np.asarray, tested.decisions
        )
        plain = chosen.shape.with_layouts(refitter.representation.plain_layouts)
        eliminated = refitter.fit(survivors(order, plan.allowed, subsets.size), {}, plain)
        whole = refitter.shape_for(plan.task.shape.sizes.kept).in_finest_layout()
        everything = refitter.fit(np.ones_like(subsets.weights), {}, whole)
        n_given = self._scored.labels.shape[2]
        as_for_one = Learner.of(plan.task.resolved.classifier, plan.task, n_given)
        with_all = self.test(everything, alone=as_for_one)
        assert with_all.alone is not None and with_all.converged is not None
        baseline, balanced_baseline = map(self._if_calibrated, self._headline(with_all.alone))
        # The search's and the cohort's unconverged fits are counted once, with a run's first test.
        of_run = subsets.n_unconverged + chosen.model.n_unconverged + everything.model.n_unconverged
        is_first = np.diff(runs, prepend=-1) > 0
        n_unconverged = of_run[runs] * is_first + (~with_all.converged & self._is_calibrated)
        at_sizes = [self._held_out(fitted) for fitted in by_size] if choices.by_size else []
        tests = self.places | metrics_of(tested.calibrated, self._variances)
        tests |= {
            "search_score": chosen.model.accuracy[runs],
            "baseline": baseline,
            "balanced_baseline": balanced_baseline,
            "n_selected": np.count_nonzero(subsets.weights, axis=1)[runs],
            "n_evaluations": subsets.n_evaluations[runs],
            "n_unconverged": n_unconverged,
            "train_accuracy": self._if_calibrated(self._headline(tested.on_given)[0]),
            **size_curve(choices, at_sizes, runs),
            **self._both("uncalibrated", tested.uncalibrated),
            **self._both("cohort_all", with_all.calibrated),
            **self._both("elimination", self.test(eliminated).calibrated),
            "prior_strength": self._if_calibrated(chosen.model.strength[runs]),
            "n_labelled": self.places["n_train"] * self._is_calibrated,
        }
        tests |= variance_column(refitter.given, self._subjects)
        faults = self.is_faulty.copy()
        without = partial(self._without_suspects, chosen)
        tests |= artifact_checks(plan.task, len(chosen.weights), without, self._suspects_alone)
        self.is_faulty = faults  # A check that cannot be made is no failure of the run.
        return tests

    def _held_out(self, fitted: Fitted) -> Accuracies:
        return finite_headline(self.test(fitted).calibrated, self._variances)

    def _headline(self, counts: Counts | Tally) -> Accuracies:
        return headline(counts, self._variances)

    def _both(self, name: str, counts: Counts | Tally) -> Columns:
        plain, balanced = self._headline(counts)
        return {name: plain, f"balanced_{name}": balanced}

    def _if_calibrated(self, values: Float[np.ndarray, " tests"]) -> Float[np.ndarray, " tests"]:
        return np.where(self._is_calibrated, values, np.nan)

    def _without_suspects(self, chosen: Fitted) -> Accuracies:
        shape = chosen.shape.with_check("without")
        return self._held_out(self._refitter.fit(chosen.weights, chosen.tuned, shape))

    def _suspects_alone(self, suspects: RunWeights, n_kept: int) -> Accuracies:
        shape = self._refitter.shape_for(n_kept, "alone")
        if shape.correction.is_idle:  # It then shares its programs.
            shape = self._refitter.shape_for(n_kept)
        return self._held_out(self._refitter.fit(suspects, {}, shape.in_finest_layout()))

    def calibration_curve(self, chosen: Fitted) -> Columns:
        """Score with no trial of the subject, and with 4, 8, 16... of its given ones."""
        refitter, ranks = self._refitter, self._refitter.members.ranks
        assert ranks is not None
        subset = _Subset(chosen.weights, chosen.tuned, chosen.model)  # type: ignore[arg-type]
        columns = refitter.searched.subjects, refitter.searched.folds.labels, self._scored, subset
        at_once, decisions = refitter.map(_test_at_once, refitter.cohort, columns, chosen.shape)
        at_once = jax.tree.map(itemgetter(self._is_test), at_once)
        self._decisions["unaligned"] = np.asarray(decisions)[self._is_test.nonzero()[:2]]

        def points(n_trials: int, labelled: Counts | Tally, unlabelled: Tally) -> Columns:
            held_out, balanced = map(self._if_calibrated, self._headline(labelled))
            rows = {
                RUN: self.places[RUN],
                "tested": self.places["tested"],
                "trials": np.full(len(held_out), n_trials),
                "held_out": held_out,
                "balanced_accuracy": balanced,
                **self._both("uncalibrated", unlabelled),
            }
            return take(rows, n_trials < self.places["n_train"])

        curve, n_trials = [points(0, at_once, at_once)], FEWEST_TRIALS
        while n_trials < self.places["n_train"].max():
            tested = self.test(chosen, self._scored.is_given & (ranks < n_trials))
            curve.append(points(n_trials, tested.calibrated, tested.uncalibrated))
            n_trials *= 2
        return by_run(joined(curve))


def _test(
    shared: tuple[CohortTrials, Learner | None], run: tuple[_Scored, _Subset], shape: RefitShape
) -> CohortTests:
    (scored, (weights, tuned, model)), alone = run, shared[1]
    cohort = shared[0].tuned(tuned)
    space = shape.space_of(weights, cohort.learner)
    at_once = cohort.n_aligned_at_once(shape)

    def on_fold(subject: _Scored, marks: tuple[np.ndarray, np.ndarray]) -> CohortTests:
        vectors = cohort.vectors(cohort.rows[subject.subjects], marks[0], weights, shape)
        trials = Labelled(vectors, subject.labels, cohort.learner.class_weights, subject.targets)
        given, tested = map(trials.only, marks)
        usable = given.only(cohort.has_own_split[subject.subjects])
        own = calibrated(model.planes, usable, model.strength, space.n_inputs)
        decisions = _decided(own, trials, subject)
        unlabelled = _decided(model.planes, trials, subject)
        found = CohortTests(
            count(decisions, None, memberships(tested)),
            tally(unlabelled, memberships(tested)),
            tally(decisions, memberships(given)),
            (jnp.float32(decisions), jnp.float32(unlabelled)),
            None,
            None,
        )
        if alone is None:
            return found
        given = given._replace(X=jnp.where(marks[0][:, None], given.X, 0))  # type: ignore[arg-type]
        if given.targets is None:
            planes, converged = alone.on(given.X)(given)
        else:
            planes, converged = validated_ridge(given, space.n_inputs), jnp.bool_(True)
        of_own = tally(_decided(planes, trials, subject), memberships(tested))
        return found._replace(alone=of_own, converged=converged)

    def on_subject(subject: _Scored) -> CohortTests:
        of_folds = partial(on_fold, subject)
        return map_side_by_side(of_folds, (subject.is_given, subject.is_tested), at_once)

    return map_side_by_side(on_subject, scored, at_once // scored.is_given.shape[1])


def _test_at_once(
    cohort: CohortTrials, run: tuple[np.ndarray, np.ndarray, _Scored, _Subset], shape: RefitShape
) -> tuple[Tally, _Decisions]:
    """Align by all searched subjects' trials, as for a person who has given no trial yet."""
    searched, labels, scored, (weights, tuned, model) = run
    is_searched = (searched == jnp.arange(len(labels))[:, None]).any(axis=1)
    is_given = (
        jnp.zeros(len(cohort.X), bool).at[cohort.rows].max(is_searched[:, None] & (labels >= 0))
    )
    vectors = cohort.tuned(tuned).vectors(slice(None), is_given, weights, shape)  # type: ignore[arg-type]

    def on_subject(subject: _Scored) -> tuple[Tally, _Decisions]:
        own = vectors[cohort.rows[subject.subjects]]
        trials = Labelled(own, subject.labels, cohort.learner.class_weights, subject.targets)
        decisions = _decided(model.planes, trials, subject)
        of_fold = jax.vmap(lambda is_tested: tally(decisions, memberships(trials.only(is_tested))))
        return of_fold(subject.is_tested), jnp.float32(decisions)

    return lax.map(on_subject, scored)


def _decided(planes: Planes, trials: Labelled, subject: _Scored) -> Array:
    return bounded(jnp.asarray(planes.decide(trials.X)), subject.bounds)
