"""Keep a cohort's model, or score it beside its controls on subjects that had no part in it.

Each subject is aligned and calibrated on the training trials of its own folds, and tested on the
others.
"""

import zlib
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool

from jaxsel.classifiers.base import Classifier
from jaxsel.data.table import numbered_names
from jaxsel.data.trials import Trials
from jaxsel.models.alignment import Space
from jaxsel.models.calibration import FEWEST_TRIALS
from jaxsel.models.planes import Labelled, Planes, adapted
from jaxsel.models.trained import Prior, TrainedModel
from jaxsel.search.criteria import predicted
from jaxsel.selection.artifacts import WITHOUT, replaced
from jaxsel.selection.cohort.elimination import survivors
from jaxsel.selection.cohort.members import Member
from jaxsel.selection.cohort.pool import CohortModel, Pool, train
from jaxsel.selection.cohort.search import CohortPlan, Selection
from jaxsel.selection.metrics import accuracies, measure_metrics
from jaxsel.selection.presets import classifier_of, criterion_of
from jaxsel.selection.runs import CohortRun, Result, Test


class _Fold(NamedTuple):
    """In one space, aligned on the given trials alone."""

    given: Labelled
    tested: Labelled

    @classmethod
    def of(cls, space: Space, given: Trials, tested: Trials, pool: Pool) -> "_Fold":
        vectors, transform, _ = space.align(given.X)
        return cls(
            Labelled(vectors, given.labels, pool.class_weights),
            Labelled(transform(tested.X), tested.labels, pool.class_weights),
        )

    def calibrated(self, start: Planes, strength: float) -> Planes:
        return adapted(start, self.given, np.array([strength]))[0]

    def accuracies(self, model: CohortModel) -> tuple[float, float]:
        """With the given trials' labels, and without."""
        own = self.calibrated(model.planes, model.strength)
        return _accuracy(own, self.tested), _accuracy(model.planes, self.tested)


def _accuracy(planes: Planes, trials: Labelled) -> float:
    return float(np.mean(predicted(planes.decide(trials.X)) == trials.labels))


def _folds(members: Sequence[Member]) -> Iterator[tuple[Member, int, Trials, Trials]]:
    for member in members:
        for fold, (given, tested) in enumerate(member.splits):
            yield member, fold, member.trials.take(given), member.trials.take(tested)


def result_of(run: CohortRun, planned: CohortPlan, selection: Selection) -> Result:
    pool, (chosen, model, _) = planned.pool, selection
    result = Result(chosen, pool.trials.classes, criterion_of(pool.settings))
    if not run.scored:
        chosen = chosen._replace(n_unconverged=chosen.n_unconverged + model.n_unconverged)
        return result._replace(choice=chosen, model=cohort_model(pool, selection))
    if not run.needs_controls:
        scores = held_out(model, pool, run.scored)
        return result._replace(scores={"held_out": float(np.mean(scores))}, tests=[])
    tests = score_subjects(planned, selection, run.scored, classifier_of(run.settings))
    if run.is_suspect is not None:
        cleaned = _without_artifacts(planned, selection, run.is_suspect, run.scored, tests)
        for test, own in zip(tests, cleaned, strict=True):
            test.controls.update(zip(WITHOUT, own, strict=True))
    scores = [test.scores["held_out"] for test in tests]
    return result._replace(scores={"held_out": float(np.mean(scores))}, tests=tests)


def cohort_model(pool: Pool, selection: Selection) -> TrainedModel:
    model, weights, trials = selection.model, selection.chosen.weights, pool.trials
    given, is_balanced = pool.class_weights.given, pool.class_weights.balanced
    trained = TrainedModel(
        trials.classes.tolist(),
        trials.feature_names or numbered_names(len(weights)),
        weights,
        pool.as_one_subject(model.space).predictor(model.planes),
        prior=Prior(*model.planes, model.strength, np.asarray(given), bool(is_balanced)),
    )
    for member in pool.members:
        trained = trained.having_seen(member.trials.X, pool.classifier.references_itself)
    return trained


def held_out(model: CohortModel, pool: Pool, members: Sequence[Member]) -> list[float]:
    """Of each fold of each subject."""
    return [
        _Fold.of(model.space, given, tested, pool).accuracies(model)[0]
        for *_, given, tested in _folds(members)
    ]


def score_subjects(
    planned: CohortPlan, selection: Selection, members: Sequence[Member], own_kind: Classifier
) -> list[Test]:
    """`own_kind` is the classifier as it would be set for one subject alone."""
    pool, (chosen, model, by_size) = planned.pool, selection
    eliminated = planned.fit(1.0 * survivors(planned.order, planned.allowed, chosen.size), {})
    by_elimination = held_out(eliminated, pool, members)
    of_sizes = np.reshape(
        [held_out(each, pool, members) for _, each in by_size], (-1, len(by_elimination))
    )
    unaligned = pool.as_one_subject(model.space).transform
    with_all = _with_all_features(planned, members, own_kind)
    tests = []
    for index, (member, number, given, tested) in enumerate(_folds(members)):
        fold = _Fold.of(model.space, given, tested, pool)
        own = fold.calibrated(model.planes, model.strength)
        cohort_all, baseline, n_unconverged = with_all[index]
        # The search's unconverged fits are counted once.
        n_unconverged += (chosen.n_unconverged + model.n_unconverged) * (not index)
        scores = measure_metrics(tested.labels, own.decide(fold.tested.X), None)._asdict() | {
            "search_score": model.accuracy,
            "baseline": baseline[0],
            "balanced_baseline": baseline[1],
            "n_selected": np.count_nonzero(chosen.weights),
            "n_evaluations": chosen.n_evaluations,
            "n_unconverged": n_unconverged,
            "train_accuracy": _accuracy(own, fold.given),
            "sizes": [size for size, _ in by_size],
            "held_out_by_size": of_sizes[:, index],
            "search_score_by_size": [each.accuracy for _, each in by_size],
            "chosen_size": [each is model for _, each in by_size],
        }
        controls = {
            "uncalibrated": _accuracy(model.planes, fold.tested),
            "cohort_all": cohort_all,
            "elimination": by_elimination[index],
            "prior_strength": model.strength,
        }
        at_once = _accuracy(model.planes, fold.tested._replace(X=unaligned(tested.X)))
        seeds = planned.seed, zlib.crc32(member.name.encode(errors="replace")), number
        curve = [(0, at_once, at_once), *_calibration_curve(model, pool, given, tested, seeds)]
        rows = member.splits[number][1]
        tests.append(Test(member.name, number, rows, len(given.X), scores, controls, curve))
    return tests


def _without_artifacts(
    planned: CohortPlan,
    selection: Selection,
    is_suspect: Bool[np.ndarray, " features"],
    members: Sequence[Member],
    tests: Sequence[Test],
) -> list[tuple[float, float]]:
    """Each fold's plain and balanced accuracy, with elimination's next best in their place."""
    weights = selection.chosen.weights
    if not weights[is_suspect].any():
        return [(test.scores["held_out"], test.scores["balanced_accuracy"]) for test in tests]
    if not (clean := replaced(weights, is_suspect, planned.allowed.groups, planned.order)).any():
        return [(np.nan, np.nan)] * len(tests)
    model, found = planned.fit(clean, selection.chosen.params), []
    for *_, given, tested in _folds(members):
        fold = _Fold.of(model.space, given, tested, planned.pool)
        own = fold.calibrated(model.planes, model.strength)
        found.append(accuracies(tested.labels, own.decide(fold.tested.X)))
    return found


def _with_all_features(
    planned: CohortPlan, members: Sequence[Member], own_kind: Classifier
) -> list[tuple[float, tuple[float, float], int]]:
    """Each fold's accuracy from the cohort's model, that from its own trials alone, and the count
    of unconverged fits."""
    pool, classes = planned.pool, planned.pool.trials.classes.tolist()
    model = planned.fit(np.ones(pool.trials.X.shape[1]), {})
    found: list[tuple[float, tuple[float, float], int]] = []
    for *_, given, tested in _folds(members):
        fold = _Fold.of(model.space, given, tested, pool)
        own, converged = train(own_kind, classes, fold.given, np.arange(len(given.X)))
        n_unconverged = (not converged) + model.n_unconverged * (not found)
        alone = accuracies(tested.labels, own.decide(fold.tested.X))
        found.append((fold.accuracies(model)[0], alone, n_unconverged))
    return found


def _calibration_curve(
    model: CohortModel, pool: Pool, given: Trials, tested: Trials, seeds: Sequence[int]
) -> Iterator[tuple[int, float, float]]:
    """With 4, 8, 16... random ones of the given trials, whose classes keep their shares."""
    order = np.random.default_rng(seeds).permutation(len(given.X))
    labels, places = given.labels[order], np.zeros(len(order))
    for label, total in enumerate(np.bincount(labels)):
        places[labels == label] = np.arange(total) / total
    order, count = order[np.argsort(places, kind="stable")], FEWEST_TRIALS
    while count < len(order):
        fold = _Fold.of(model.space, given.take(order[:count]), tested, pool)
        yield count, *fold.accuracies(model)
        count *= 2
