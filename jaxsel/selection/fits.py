"""Train and test one subset for each run of a batch."""

from dataclasses import dataclass, replace
from operator import itemgetter
from typing import NamedTuple, cast

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, Float, Int, PyTree

from jaxsel.classifiers.base import Decisions, Model, OneHot, Rows, Sizes, Trainer, Weights
from jaxsel.classifiers.by_distance import DistanceTrainer
from jaxsel.classifiers.scikit_learn import HostModel, HostTrainer
from jaxsel.runtime.device_batch import DeviceBatch, shape_of
from jaxsel.runtime.programs import Effort, double_precision
from jaxsel.runtime.sizing import largest_power, padded
from jaxsel.search.criteria import Measure, accuracy, balanced_accuracy, r2
from jaxsel.search.fold_scorer import FoldScorer
from jaxsel.search.kernel import AnyValues, Candidates, Dataset, Folds, Training, as_one_hot
from jaxsel.search.objective import SubsetObjective
from jaxsel.selection.corrections import ArtifactCheck, Correction, SessionAlignment
from jaxsel.selection.metrics import Counts, bounded, confusion_of, count, exact_shares
from jaxsel.selection.plan import Plan
from jaxsel.selection.runs import Batch, Runs, TrialRows
from jaxsel.selection.scaled_trials import ScaledTrials, correct, scale, timeline_of
from jaxsel.selection.subsets import RunWeights, Tuned, Validated
from jaxsel.transforms.projection import Projection
from jaxsel.transforms.scaling import Scaler
from jaxsel.transforms.sessions import Timeline

# Trials are decided this many at a time, which bounds a kernel model's memory.
_BLOCK = 256
# A target's ridge chooses among these strengths.
_ALPHAS = np.logspace(-2, 4, 13, dtype=np.float32)


class Trained(NamedTuple):
    """A model for each run, with the subset that it was trained on."""

    models: Model | HostModel  # whose arrays have a row per run
    weights: RunWeights
    converged: Bool[np.ndarray, " runs"]
    alpha: Float[np.ndarray, " runs"] | None = None  # if the inner folds chose it


class Tested(NamedTuple):
    """How each run's model did on its test trials, and on its training trials."""

    on_test: Counts
    on_train: Int[AnyValues, "*runs true predicted"]
    decisions: Float[AnyValues, "*runs outputs trials"]  # of the test trials

    def of_classes(self, count: int) -> "Tested":
        """Drop the classes that only pad."""
        confusion, wins, *rest = self.on_test
        on_test = Counts(confusion[:, :count, :count], wins[:, :count], *rest)
        return Tested(on_test, self.on_train[:, :count, :count], self.decisions[:, :count])


class _Fitted(NamedTuple):
    values: Float[Array, "folds 2"]
    converged: Bool[Array, " folds"]
    model: Model | None  # of the first fold


@dataclass(frozen=True)
class Fitter:
    """A batch's scaled trials, on which it trains and tests one subset for each run."""

    plan: Plan
    batch: DeviceBatch
    runs: Runs
    data: Dataset  # on the device, like the next two
    test_set: ScaledTrials
    scalers: Scaler
    sizes: Sizes
    # A run that scikit-learn computes for also has its training and test trials on the host.
    on_host: tuple[np.ndarray, np.ndarray] | None = None
    # Where each subset aligns the sessions with its own channels: the rows' sessions, and the
    # training and test trials as they were before the whole cap did so for the search.
    unaligned_trials: tuple[Timeline, ScaledTrials, ScaledTrials] | None = None

    @classmethod
    def of(cls, plan: Plan, given: Batch, batch: DeviceBatch) -> "Fitter":
        """Scale each run's trials by its training rows alone."""
        settings, sizes, runs = plan.task.settings, plan.task.shape.sizes, given.runs
        X, firsts = given.all_trials()
        rows = [
            TrialRows(part.trials + firsts[runs.subject, None], part.labels)
            for part in (runs.train, runs.test)
        ]
        timeline = timeline_of(rows, given.all_sessions(len(X)))
        aligns_later = plan.representation.aligns_each_subset
        static = plan.representation, settings.scaling, bool(settings.impute), sizes.classes
        with double_precision():
            columns = rows, None if aligns_later else timeline, runs.sample_weight, runs.targets
            train, test, scalers = batch.map(scale, X, columns, *static)
        folds, sample_weight = batch.put((runs.folds.for_device(), runs.sample_weight))
        data = Dataset(train.X, train.one_hot, folds, sample_weight=sample_weight)
        fitter = cls(plan, batch, runs, data, test, scalers, sizes)
        if timeline is not None and aligns_later:
            fitter = replace(fitter, unaligned_trials=(timeline, train, test))
            return fitter.seen_by(np.ones((batch.n_runs, X.shape[1])), sizes.kept)
        if not plan.uses_host or timeline is not None:
            return fitter._with_trials(train, test)
        scaler = jax.tree.map(itemgetter(0), batch.get(scalers))
        real_train, real_test = (X[part.trials[0, part.labels[0] >= 0]] for part in rows)
        return replace(fitter, on_host=(scaler.transform(real_train), scaler.transform(real_test)))

    def for_search(self) -> "Fitter":
        """Return it with the trials that a search sees: without the artifacts that it avoids."""
        if self.plan.task.avoided is None:
            return self
        everything = np.ones((self.batch.n_runs, self.data.X.shape[2]))
        return self.seen_by(everything, self.sizes.kept, "without")

    def seen_by(
        self, weights: RunWeights, n_kept: int, check: ArtifactCheck | None = None
    ) -> "Fitter":
        """Return it with the trials as these subsets see them, or as a check of artifacts does."""
        task, correction = self.plan.task, Correction(self.plan.representation, check)
        if self.unaligned_trials is not None:
            timeline, *trials = self.unaligned_trials
            room = task.shape.room_for(n_kept).closely_kept
            alignment = SessionAlignment(self.plan.classifier.references_itself, room)
            correction = correction._replace(alignment=alignment)
        elif correction.is_idle:
            return self
        else:
            timeline, trials = None, [ScaledTrials(self.data.X, self.data.one_hot), self.test_set]
        with double_precision():
            columns = trials, timeline, weights
            return self._with_trials(*self.batch.map(correct, task.suspects, columns, correction))

    def _with_trials(self, train: ScaledTrials, test: ScaledTrials) -> "Fitter":
        fitter = replace(self, data=self.data._replace(X=train.X), test_set=test)
        if not self.plan.uses_host:
            return fitter
        real_train, real_test = (
            np.asarray(part.X[0][part.one_hot[0].any(axis=1)], float)
            for part in self.batch.get((train, test))
        )
        return replace(fitter, on_host=(real_train, real_test))

    @property
    def host_labels(self) -> Int[np.ndarray, " train"]:
        labels = self.runs.train.labels[0]
        return labels[labels >= 0].astype(int)

    @property
    def host_sample_weight(self) -> Float[np.ndarray, " train"] | None:
        weights = self.runs.sample_weight
        return None if weights is None else weights[0, self.runs.train.labels[0] >= 0]

    def projected(self, projection: Projection, is_padded: bool) -> "Fitter":
        """Put a lone run's components in the place of its features. Padding them lets similar
        numbers of components share a program."""
        assert self.on_host is not None
        n_components = len(projection.offset)
        width = padded(n_components) if is_padded else n_components
        train, test = (
            projection.transform(X) if len(X) else np.zeros((0, n_components)) for X in self.on_host
        )

        def filled(X: np.ndarray, like: AnyValues) -> np.ndarray:
            spare = (0, like.shape[1] - len(X)), (0, width - n_components)
            return np.pad(X.astype(np.float32), spare)[None]

        power = largest_power(train)
        return replace(
            self,
            data=self.data._replace(X=filled(train, self.data.X)),
            test_set=self.test_set._replace(X=filled(test, self.test_set.X)),
            sizes=self.sizes._replace(features=width, kept=width, closely_kept=width, power=power),
            on_host=(train, test),
        )

    def validate(
        self, weights: RunWeights, tuned: Tuned, n_kept: int, fold: int | None = None
    ) -> Validated:
        """Score each run's subset on its inner folds, or on one of them."""
        folds, data = self.runs.folds, self.data
        if fold is not None:
            folds = Folds._make(part[:, fold : fold + 1] for part in folds)
            data = data._replace(folds=folds.for_device())
        if (objective := self._same_as_search()) is not None:
            scorer = FoldScorer(objective, data, self.batch)
            scores = scorer.of_one_each(self._all_columns(weights), tuned)
            values, converged = scores[:, 0, :, None], scores[:, 1] > 0
        else:
            training = self._training(tuned, self.sizes, n_kept, folds.train.shape[1])
            fitted = self._fit(training, data, weights, tuned)
            values, converged = map(np.asarray, self.batch.get((fitted.values, fitted.converged)))
        shares = values[..., 0].astype(float)
        if self.runs.sample_weight is None and self._reported is accuracy:
            shares = exact_shares(shares, np.sum(folds.is_counted, axis=2))
        is_same = self._measure is self._reported
        by_criterion = shares if is_same else np.asarray(values[..., 1], float)
        return Validated(shares, by_criterion, np.sum(~converged, axis=1))

    def _same_as_search(self) -> SubsetObjective | None:
        """Return a search's objective if it scores each subset alone and by its accuracy. Its
        program then spares compiling another."""
        plan = self.plan
        is_same = plan.trainer.takes_turns and plan.criterion is self._reported
        return plan.stages[-1].objective if is_same and plan.stages else None

    def train(self, weights: RunWeights, tuned: Tuned, n_kept: int) -> Trained:
        """Train with each run's subset on all its training trials."""
        if self.plan.task.resolved.chooses_alpha and "alpha" not in tuned:
            alpha = self._best_alpha(weights, n_kept)
            return self.train(weights, {"alpha": alpha}, n_kept)._replace(alpha=alpha)
        if isinstance(self.plan.trainer, HostTrainer):
            return self._train_on_host(weights, tuned)
        if isinstance(self.plan.trainer, DistanceTrainer):
            return self._keep_trials(weights, tuned)
        whole, n_folds = self.plan.whole_sizes, self.plan.task.shape.n_folds
        sizes = self.sizes._replace(train=whole.train, pair=whole.pair)
        # Where a fit with room for all features is cheap, the subsets share the baseline's program.
        is_shared = self.plan.representation.has_light_fits and not self.plan.is_brief
        room = sizes.features if is_shared else n_kept
        training = self._training(tuned, sizes, room, n_folds)
        # A copy for each inner fold reuses the program of `validate`, which is quicker than
        # compiling another.
        scoring = self._training(tuned, self.sizes, n_kept, n_folds)
        if not self.plan.stages or shape_of(training) != shape_of(scoring):
            training, n_folds = self._training(tuned, sizes, room, 1), 1
        folds = Folds._make(part[:, :n_folds] for part in self.runs.folds)
        given = self.runs.sample_weight
        counts = self.runs.train.labels >= 0 if given is None else given
        present = np.broadcast_to(counts[:, None], folds.train.shape)
        data = self.data._replace(folds=folds._replace(train=present).for_device())
        fitted = self._fit(training, data, weights, tuned)
        assert fitted.model is not None
        return Trained(fitted.model, weights, np.asarray(self.batch.get(fitted.converged))[:, 0])

    def _best_alpha(self, weights: RunWeights, n_kept: int) -> Float[np.ndarray, " runs"]:
        """Return the strength with which each run's subset does best on its inner folds."""
        scores = [
            self.validate(weights, {"alpha": np.full(len(weights), alpha)}, n_kept).accuracy
            for alpha in _ALPHAS
        ]
        return _ALPHAS[np.nan_to_num(np.mean(scores, axis=2), nan=-np.inf).argmax(axis=0)]

    def test(self, trained: Trained) -> Tested:
        """Test each run's model on its held-out trials."""
        if isinstance(trained.models, HostModel):
            return self._test_on_host(trained.models)
        train = ScaledTrials(self.data.X, self.data.one_hot)
        bounds = None if self.runs.targets is None else np.float32(self.runs.targets.bounds)
        is_kept = self._all_columns(trained.weights) != 0
        columns = trained.models, is_kept, train, self.test_set, bounds
        tested = self.batch.get(self.batch.map(_test, None, columns, effort=self._effort))
        return tested.of_classes(len(self.plan.task.classes))

    @property
    def _measure(self) -> Measure:
        return self.plan.criterion if self.plan.needs_criterion else self._reported

    @property
    def _reported(self) -> Measure:
        """The measure of the search score."""
        if self.plan.task.has_target:
            return r2
        return balanced_accuracy if self.plan.task.settings.balanced else accuracy

    def _training(self, tuned: Tuned, sizes: Sizes, n_kept: int, n_folds: int) -> Training:
        trainer = (self.plan.widest_trainer if tuned else None) or self.plan.trainer
        memory_mb = self.plan.task.settings.memory_mb
        if self.plan.classifier.ignores_padding:  # One program then serves all of a run's fits.
            sizes = sizes._replace(train=sizes.trials)
        room = self.plan.representation.room_for(n_kept, sizes)
        return Training.of(trainer, room, 1, n_folds, memory_mb)

    def _fit(
        self,
        training: Training,
        data: Dataset,
        weights: RunWeights,
        tuned: Tuned,
    ) -> _Fitted:
        columns = data, self._all_columns(weights), tuned
        measures = self._reported, self._measure
        return self.batch.map(_fit, training, columns, *measures, effort=self._effort)

    @property
    def _effort(self) -> Effort:
        return Effort.LOW if self.plan.trainer.is_light else Effort.FULL

    def _all_columns(self, weights: RunWeights) -> RunWeights:
        """Give the columns that only pad a weight of 0."""
        spare = self.data.X.shape[2] - weights.shape[1]
        weights = weights.astype(np.float32)
        return np.pad(weights, ((0, 0), (0, spare))) if spare else weights

    def _keep_trials(self, weights: RunWeights, tuned: Tuned) -> Trained:
        """Train a model that only keeps the trials, which needs no program for folds."""
        trainer = self._training(tuned, self.sizes, self.sizes.features, 1).trainer
        columns = self.data, self._all_columns(weights), tuned
        models = self.batch.map(_keep, trainer, columns)
        return Trained(models, weights, np.ones(len(weights), bool))

    def _train_on_host(self, weights: RunWeights, tuned: Tuned) -> Trained:
        assert self.on_host is not None
        settings = {
            setting.name: setting.as_setting(tuned[setting.name][0])
            for setting in (self.plan.tuned if tuned else ())
        }
        trainer = self.plan.classifier.replace(**settings).trainer(self.plan.task.classes.tolist())
        assert isinstance(trainer, HostTrainer)
        model, converged = trainer.fit_on_host(
            self.on_host[0], self.host_labels, weights[0], self.host_sample_weight
        )
        return Trained(model, weights, np.array([converged]))

    def _test_on_host(self, model: HostModel) -> Tested:
        assert self.on_host is not None
        (train, test), n_classes = self.on_host, len(self.plan.task.classes)
        labels = self.runs.test.labels[0, : len(test)]
        columns = (
            (model.decide(test), model.outputs(test), as_one_hot(labels, n_classes)),
            (model.decide(train), as_one_hot(self.host_labels, n_classes)),
        )
        return self.batch.get(self.batch.map(_count, None, jax.tree.map(itemgetter(None), columns)))


def _fit(
    training: Training,
    run: tuple[Dataset, Weights, dict[str, Array]],
    reported: Measure,
    criterion: Measure,
) -> _Fitted:
    def both(decisions: Decisions, one_hot: OneHot, rows: Rows) -> Float[Array, " 2"]:
        return jnp.stack([measure(decisions, one_hot, rows) for measure in (reported, criterion)])

    data, weights, tuned = run
    workload = training.on(data)
    candidate = jax.tree.map(itemgetter(None), Candidates(weights, tuned))
    measured = jax.tree.map(itemgetter(0), workload.measure(workload.share(), candidate, both))
    return _Fitted(
        measured.values, measured.converged, jax.tree.map(itemgetter(0), measured.models)
    )


def _keep(trainer: Trainer, run: tuple[Dataset, Weights, dict[str, Array]]) -> Model:
    data, weights, tuned = run
    one_hot = jnp.asarray(data.one_hot)
    rows = one_hot.sum(axis=1) if data.sample_weight is None else jnp.asarray(data.sample_weight)
    fit = trainer.tuned(tuned).fit(data.X, one_hot, weights, rows)
    return cast(Model, fit.model)


def _test(
    _: None, run: tuple[Model, Bool[Array, " features"], ScaledTrials, ScaledTrials, Array | None]
) -> Tested:
    model, is_kept, train, test, bounds = run
    X = jnp.concatenate([test.X, train.X])
    # A value beyond float32 must not spoil a model that does without it.
    X = jnp.where(is_kept.reshape(1, -1, *[1] * (X.ndim - 2)), X, 0)
    length = min(len(X), _BLOCK)
    blocks = X[np.arange(len(X) + -len(X) % length).reshape(-1, length) % len(X)]
    decisions, outputs = jax.tree.map(
        lambda parts: jnp.moveaxis(parts, 0, 1).reshape(parts.shape[1], -1),
        lax.map(model.decisions_and_outputs, blocks),
    )
    decisions = bounded(decisions, bounds)
    on_test, outputs = jax.tree.map(lambda values: values[:, : len(test.X)], (decisions, outputs))
    on_train = decisions[:, len(test.X) : len(X)]
    return _count(None, ((on_test, outputs, test.one_hot), (on_train, train.one_hot)))


def _count(_: None, run: tuple[PyTree, PyTree]) -> Tested:
    return Tested(count(*run[0]), confusion_of(*run[1]), run[0][0])
