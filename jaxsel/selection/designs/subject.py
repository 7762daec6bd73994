"""The design in which a run selects on some of one subject's trials, and is tested on others."""

from collections.abc import Sequence
from functools import cached_property
from operator import itemgetter
from typing import NamedTuple

import jax
import numpy as np

from jaxsel.base.columns import RUN, Columns, repeated
from jaxsel.classifiers.by_distance import DistanceModel
from jaxsel.classifiers.scikit_learn import HostModel
from jaxsel.data.tables.table import numbered_names
from jaxsel.models.trained import TrainedModel
from jaxsel.runtime.device_batch import DeviceBatch
from jaxsel.selection.corrections import ArtifactCheck
from jaxsel.selection.designs.base import (
    Accuracies,
    Design,
    artifact_checks,
    for_new_trials,
    learned_columns,
    size_curve,
)
from jaxsel.selection.fits import Fitter, Trained
from jaxsel.selection.metrics import Variances, accuracies, finite_headline, metrics_of
from jaxsel.selection.predictions import prediction_rows, target_variances, variance_column
from jaxsel.selection.results import SETTING, START, BatchResults, KeptModel
from jaxsel.selection.searches.base import SearchProblem
from jaxsel.selection.subsets import Choices, RunWeights, Subsets, Validated, choose_size
from jaxsel.selection.trainability import check_slow_path
from jaxsel.selection.votes import vote_columns
from jaxsel.transforms.predictor import NOT_FINITE, Predictor


class SubjectRefit(NamedTuple):
    """Each run's chosen subset, with its model and the trials as that model sees them."""

    choices: Choices
    fitter: Fitter
    trained: Trained


class SubjectDesign(Design[SubjectRefit]):
    """Trains and tests on one subject's trials. Its controls are all features, the search's
    start, the best subset of each size, and the checks for artifacts."""

    @cached_property
    def _fitter(self) -> Fitter:
        device = DeviceBatch(self.options.layout, self.batch.n_runs)
        return Fitter.of(self.plan, self.batch, device)

    @cached_property
    def _searched(self) -> Fitter:
        return self._fitter.for_search()

    @cached_property
    def _variances(self) -> Variances:
        return target_variances(self.batch, np.arange(self.batch.n_runs), self.batch.runs.subject)

    def scale(self) -> SearchProblem:
        plan, fitter, on_host = self.plan, self._searched, None
        if fitter.on_host:
            on_host = fitter.on_host[0]
            check_slow_path(plan.trainer, on_host, fitter.host_labels, fitter.host_sample_weight)
        seeds = self.batch.runs.seed
        return SearchProblem(plan, fitter.data, fitter.batch, seeds, self.options, on_host=on_host)

    def refit(self, found: Sequence[Subsets]) -> SubjectRefit:
        return self.refit_choices(choose_size(self.plan, found, list(map(self._validate, found))))

    def refit_choices(self, choices: Choices) -> SubjectRefit:
        """Train with subsets whose size has been chosen."""
        return SubjectRefit(choices, *self._train(choices.chosen))

    def keep(self, refitted: SubjectRefit) -> BatchResults:
        chosen = refitted.choices.chosen
        criterion = repeated(self.plan.task.resolved.criterion_name, len(chosen.front[RUN]))
        front = chosen.front | {"criterion": criterion}
        models = self._models(chosen, refitted.trained)
        return BatchResults(self._runs(refitted), {}, front, chosen.history, {}, models)

    def score(self, refitted: SubjectRefit) -> BatchResults:
        choices, chosen, fitter = refitted.choices, refitted.choices.chosen, self._fitter
        runs, numbers = self._runs(refitted), np.arange(self.batch.n_runs)
        tested = refitted.fitter.test(refitted.trained)
        faults = np.asarray(tested.on_test.first_fault)
        runs["cause"] = chosen.cause.copy()
        for run in np.flatnonzero((faults >= 0) & (chosen.cause == "")):
            runs["cause"][run] = NOT_FINITE.format(faults[run])

        everything = fitter.train(np.ones_like(chosen.weights), {}, fitter.sizes.features)
        with_everything = fitter.test(everything)
        baseline, balanced_baseline = finite_headline(with_everything.on_test, self._variances)
        tests = {RUN: numbers} | metrics_of(tested.on_test, self._variances)
        tests |= {
            "search_score": choices.search_score,
            "baseline": baseline,
            "balanced_baseline": balanced_baseline,
            "baseline_confusion": np.asarray(with_everything.on_test.confusion, int),
            "n_selected": np.count_nonzero(refitted.trained.weights, axis=1),
            "n_evaluations": chosen.n_evaluations,
            "n_unconverged": runs["n_unconverged"] + (~everything.converged | np.isnan(baseline)),
            "train_accuracy": accuracies(tested.on_train)[0],
        }
        decisions = np.asarray(tested.decisions)
        tests |= variance_column(self.batch, self.batch.runs.subject)
        tests |= vote_columns(self.batch, decisions, np.asarray(with_everything.decisions))
        tests |= size_curve(choices, list(map(self._held_out, choices.by_size)), numbers)
        if chosen.start is not None and self.plan.task.needs_controls:
            at_start = self._held_out(chosen._replace(weights=chosen.start, tuned={}))
            tests |= dict(zip(START, at_start, strict=True))
        tests |= artifact_checks(
            self.plan.task, len(numbers), lambda: self._held_out(chosen, "without"), self._alone
        )
        given = self.batch, {RUN: numbers}, self.batch.runs.subject, *self.batch.runs.test
        predictions = prediction_rows(*given, decisions=decisions)
        return BatchResults(runs, tests, {}, chosen.history, {}, [], predictions)

    def _validate(self, subsets: Subsets) -> Validated:
        """Score each subset alone, as `score_subsets` would: rounding can differ in a population.
        A choice that used no validation is made again in each inner fold."""
        if subsets.in_fold is None:
            return self._searched.validate(subsets.weights, subsets.tuned, subsets.most_features)
        by_fold = []
        for fold in range(self.plan.task.shape.n_folds):
            fitter, own = self._searched, subsets.in_fold(fold)
            weights, n_kept = own.weights, own.most_features
            if own.projection is not None:
                fitter = fitter.projected(own.projection, is_padded=True)
                n_kept = fitter.sizes.features
                weights = 1.0 * (np.arange(n_kept) < own.size[:, None])
            by_fold.append(fitter.validate(weights, own.tuned, n_kept, fold))
        accuracy, score, n_unconverged = zip(*by_fold, strict=True)
        return Validated(np.hstack(accuracy), np.hstack(score), np.sum(n_unconverged, axis=0))

    def _train(
        self, subsets: Subsets, check: ArtifactCheck | None = None
    ) -> tuple[Fitter, Trained]:
        """Return the trials as these subsets see them, and their models."""
        weights = subsets.weights
        fitter = self._fitter
        if check == "without" and self.plan.task.avoided and fitter.unaligned_trials is None:
            fitter, check = self._searched, None  # These are regressed already.
        fitter = fitter.seen_by(weights, subsets.most_features, check)
        if subsets.projection is not None:
            fitter = fitter.projected(subsets.projection, is_padded=False)
            weights = np.ones((1, subsets.size[0]))
        return fitter, fitter.train(weights, subsets.tuned, subsets.most_features)

    def _held_out(self, subsets: Subsets, check: ArtifactCheck | None = None) -> Accuracies:
        fitter, trained = self._train(subsets, check)
        return finite_headline(fitter.test(trained).on_test, self._variances)

    def _alone(self, suspects: RunWeights, n_kept: int) -> Accuracies:
        fitter = self._fitter.seen_by(suspects, n_kept, "alone")
        tested = fitter.test(fitter.train(suspects, {}, n_kept))
        return finite_headline(tested.on_test, self._variances)

    def _runs(self, refitted: SubjectRefit) -> Columns:
        choices, chosen, trained = refitted.choices, refitted.choices.chosen, refitted.trained
        learned = self.plan.representation.learned_settings(trained.models)
        alpha = {} if trained.alpha is None else {SETTING + "alpha": trained.alpha.astype(float)}
        return chosen.as_columns(self.plan) | {
            **alpha,
            "n_unconverged": chosen.n_unconverged + ~trained.converged,
            "search_score": choices.search_score,
            **learned_columns(self.plan, self._fitter.batch.get(learned)),
        }

    def _models(self, chosen: Subsets, trained: Trained) -> list[KeptModel]:
        """Cut the batch's arrays into a model for each run, which becomes a file of its own."""
        fitter, runs = self._fitter, self.batch.runs
        is_on_host = isinstance(trained.models, HostModel)
        parts = fitter.batch.get((fitter.scalers, None if is_on_host else trained.models))
        classes, n_features = self.plan.task.classes.tolist(), self.plan.task.shape.trial[0]
        names = numbered_names(n_features)
        kept = []
        for run, weights in enumerate(chosen.weights):
            scaler, fitted = jax.tree.map(np.array, jax.tree.map(itemgetter(run), parts))
            scaler = jax.tree.map(itemgetter(slice(n_features)), scaler)
            if isinstance(fitted, DistanceModel):
                fitted = fitted.unpadded(np.sum(runs.train.labels[run] >= 0), len(classes))
            if is_on_host:
                fitted = trained.models
            predictor = Predictor(scaler, chosen.projection, fitted)
            model = TrainedModel(classes, names, weights.copy(), predictor)
            X = self.batch.subjects[runs.subject[run]].X
            kept.append(KeptModel(run, for_new_trials(model, self.plan, X, runs, run)))
        return kept
