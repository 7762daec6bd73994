"""Choose each run's subset: find the best of each size, score those again, and compare them."""

from collections.abc import Callable, Sequence
from itertools import cycle
from typing import NamedTuple, TypeAlias

import numpy as np
from jaxtyping import Float, Int, Shaped, UInt32

from jaxsel.baselines import Allowed, Filter, best_by_f_score
from jaxsel.data.tables.covariance_arrays import as_log_table
from jaxsel.transforms.projection import Projection
from jaxsel.optimizers import Swap
from jaxsel.runtime.device_batch import DeviceBatch, Layout
from jaxsel.search.driver import Control, Progress, Snapshot, part_of, search_batch
from jaxsel.search.kernel import AnyValues
from jaxsel.search.objective import Problem
from jaxsel.search.own_criteria import with_faults
from jaxsel.selection.fits import Fitter, RunWeights, Validated
from jaxsel.selection.plan import Plan
from jaxsel.selection.sizes import smallest_good_enough, standard_error
from jaxsel.selection.subsets import Subsets, among_sizes, best_found, swapped, unsearched

# A snapshot of each search that a batch has begun, in their order.
Checkpoint: TypeAlias = Sequence[Snapshot]
# Each run's free groups that are on. For a bank, the weights of its bands and windows follow.
Start: TypeAlias = Shaped[np.ndarray, "runs genes"] | None


class ExecutionOptions(NamedTuple):
    """How a batch lies on the devices, and how it reports and pauses."""

    layout: Layout
    progress: Progress | None = None
    checkpoint: Checkpoint = ()  # to go on from
    wants_pause: Callable[[], bool] | None = None
    is_cut_short: bool = False  # Each search takes one step, so that all programs are soon called.


class Paused(Exception):
    """Given this checkpoint, the same runs go on from where they were."""

    def __init__(self, checkpoint: Checkpoint) -> None:
        self.checkpoint = checkpoint


class Choices(NamedTuple):
    chosen: Subsets  # with the front, the history and the counts of all sizes
    by_size: Sequence[Subsets]  # empty unless sizes were compared
    places: Int[np.ndarray, " runs"]  # of the chosen size
    accuracy: Float[np.ndarray, "runs sizes"]  # on the inner folds
    projection: Projection | None = None

    @property
    def search_score(self) -> Float[np.ndarray, " runs"]:
        return self.accuracy[np.arange(len(self.places)), self.places]


def search_sizes(
    plan: Plan,
    problems: Problem,
    starts: Sequence[Start],
    seeds: UInt32[np.ndarray, " runs"],
    batch: DeviceBatch,
    options: ExecutionOptions,
) -> list[Subsets]:
    """Run the plan's searches one after another, each for the whole batch. Return the best of
    each, or the points of a front."""
    max_seconds, n_searches = (
        plan.task.settings.max_seconds,
        sum(map(plan.is_searched, plan.searches)),
    )
    seconds = 0 if options.is_cut_short else max_seconds and max_seconds / len(plan.searches)
    found, snapshots, turn = [], list(options.checkpoint), 0
    for stage, start in zip(plan.searches, starts, strict=True):
        if not plan.is_searched(stage):
            size, weights = stage.genome.only_candidate()
            found.append(unsearched(plan, np.tile(weights, (batch.n_runs, 1)), size, "evaluations"))
            continue
        if isinstance(stage.search.optimizer, Swap):
            found.append(swapped(plan, stage, problems._replace(start=start), batch))
            continue
        control = Control(seconds, part_of(options.progress, turn, n_searches), options.wants_pause)
        past = snapshots[turn] if turn < len(snapshots) else None
        outcomes = search_batch(
            stage.search, problems._replace(start=start), seeds, batch, control, past
        )
        if outcomes.snapshot:
            snapshots[turn : turn + 1] = [outcomes.snapshot]
        if outcomes.is_paused:
            raise Paused(snapshots)
        found += best_found(plan, stage, outcomes, start, batch)
        turn += 1
    return found


def choose_among_searched(
    plan: Plan, found: Sequence[Subsets], validate: Callable[[Subsets], Validated]
) -> Choices:
    """Score each subset alone, as `score_subsets` would: rounding can differ in a population."""
    scores, by_size = list(map(validate, found)), []
    for stage, subsets, validated in zip(cycle(plan.searches), found, scores, strict=False):
        if not plan.is_searched(stage):
            subsets = subsets.scored(validated.score.mean(axis=1))
            cost = stage.objective.cost_of(subsets.score, subsets.size)
            subsets = subsets._replace(cost=cost, n_unconverged=validated.n_unconverged)
        by_size.append(subsets)
    return _compared(plan, by_size, scores)


def choose_by_baseline(fitter: Fitter) -> Choices:
    """The search score is that of the whole procedure, refitted inside each inner fold."""
    plan, by_size, scores, projection = fitter.plan, [], [], None
    for limits in plan.limits:
        if isinstance(plan.baseline, Filter):
            subsets, by_fold = _filtered(fitter, plan.baseline.count(limits))
        else:
            subsets, by_fold, projection = _reduced_on_host(fitter, limits)
        accuracy, score, n_unconverged = zip(*by_fold, strict=True)
        scores.append(
            Validated(np.hstack(accuracy), np.hstack(score), np.sum(n_unconverged, axis=0))
        )
        subsets = subsets.scored(scores[-1].score.mean(axis=1))
        by_size.append(subsets._replace(n_unconverged=scores[-1].n_unconverged))
    return _compared(plan, by_size, scores)._replace(projection=projection)


def filter_weights(
    plan: Plan, count: int, X: AnyValues, one_hot: AnyValues, batch: DeviceBatch
) -> RunWeights:
    """Keep each run's `count` groups with the highest F scores."""
    groups, is_required = plan.allowed.groups.astype(np.int32), plan.allowed.is_required
    if count == len(is_required):
        return np.ones((batch.n_runs, len(groups)))
    rule = groups, is_required, np.int32(count)
    is_balanced = bool(plan.task.settings.balanced)
    return np.asarray(batch.get(batch.map(best_by_f_score, rule, (X, one_hot), is_balanced)))


def _compared(plan: Plan, by_size: Sequence[Subsets], scores: Sequence[Validated]) -> Choices:
    by_size = [
        one._replace(cause=with_faults(one.cause, plan.criterion, validated.score.max(axis=1)))
        for one, validated in zip(by_size, scores, strict=True)
    ]
    accuracy = np.column_stack([validated.accuracy.mean(axis=1) for validated in scores])
    if not plan.compares_sizes:
        (only,) = by_size
        chosen = only._replace(front=only.front or only.as_front(plan))
        return Choices(chosen, (), np.zeros(len(accuracy), int), accuracy)
    errors = np.column_stack([standard_error(validated.score) for validated in scores])
    places = smallest_good_enough(np.column_stack([one.cost for one in by_size]), errors)
    chosen = among_sizes(plan, by_size, places, standard_error=errors, accuracy=accuracy)
    return Choices(chosen, by_size, places, accuracy)


def _filtered(fitter: Fitter, count: int) -> tuple[Subsets, list[Validated]]:
    plan, batch, X = fitter.plan, fitter.batch, fitter.data.X
    one_hot, by_fold = np.asarray(batch.get(fitter.data.one_hot)), []
    if fitter.runs.sample_weight is not None:
        one_hot = one_hot * fitter.runs.sample_weight[:, :, None]
    for fold in range(plan.task.shape.n_folds):
        counted = one_hot * (fitter.runs.folds.train[:, fold, :, None] > 0)
        weights = filter_weights(plan, count, X, counted, batch)
        by_fold.append(fitter.validate(weights, {}, plan.most_features(count), fold))
    return unsearched(
        plan, filter_weights(plan, count, X, one_hot, batch), count, "baseline"
    ), by_fold


def _reduced_on_host(
    fitter: Fitter, limits: Allowed
) -> tuple[Subsets, list[Validated], Projection | None]:
    """Let a baseline that scikit-learn computes reduce the features of a lone run."""
    plan, labels, by_fold = fitter.plan, fitter.host_labels, []
    assert plan.baseline is not None and fitter.on_host is not None
    table = as_log_table(fitter.on_host[0])
    for fold, counts in enumerate(fitter.runs.folds.train[0]):
        rows = np.arange(len(counts)).repeat(np.asarray(counts))
        weights, projection = plan.baseline.reduce(table[rows], labels[rows], limits)
        inputs = fitter
        if projection is not None:
            inputs = fitter.projected(projection, is_padded=True)
            weights = 1.0 * (np.arange(inputs.sizes.features) < len(projection.offset))
        by_fold.append(inputs.validate(weights[None], {}, inputs.sizes.features, fold))
    weights, projection = plan.baseline.reduce(table, labels, limits)
    size = len(np.unique(limits.groups[weights != 0]) if projection is None else projection.offset)
    return unsearched(plan, weights[None], size, "baseline"), by_fold, projection
