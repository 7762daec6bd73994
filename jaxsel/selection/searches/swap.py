"""The local search `swap`, for a batch of runs: take the best exchange until none gains."""

import dataclasses
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, Float, Int

from jaxsel.base.checks import InputError
from jaxsel.base.columns import RUN, repeated
from jaxsel.classifiers import Ridge
from jaxsel.classifiers.linalg import computed_once
from jaxsel.classifiers.settings import balanced_rows
from jaxsel.classifiers.solvers.least_squares import signs_of
from jaxsel.classifiers.subset import first_true
from jaxsel.optimizers.swap import NEEDS_THE_RIDGE
from jaxsel.representations.base import Start
from jaxsel.representations.forward_selection import columns_by_group
from jaxsel.runtime.programs import Effort
from jaxsel.runtime.sizing import check_memory
from jaxsel.search.criteria import ERROR_SCALES, SQUARED_ERRORS, balanced_closeness
from jaxsel.search.driver import GENERATION
from jaxsel.search.encodings import Switches
from jaxsel.search.genome import Genome
from jaxsel.search.kernel import Dataset
from jaxsel.search.objective import COST_STEP, Problem, SubsetObjective
from jaxsel.selection.plan import Plan, Stage
from jaxsel.selection.presets import Preferences
from jaxsel.selection.searches.base import SearchProblem
from jaxsel.selection.searches.exchanges import GroupedTrials, errors_after_exchanges
from jaxsel.selection.searches.wrapper import Wrapper, gain_by_chance
from jaxsel.selection.subsets import BestOfSizes, Subsets, best_among, only_candidate

LOCAL_OPTIMUM = "local-optimum"
# A move's cost grows with the square of the size, so one that is left open has a limit.
_MOST_BY_DEFAULT = 64
# Far more than a search takes. It sizes the history.
_MOVES_PER_SLOT, _SPARE_MOVES = 8, 64
_BYTES_PER_PAIR = 48


class _Rules(NamedTuple):
    objective: SubsetObjective
    columns_of: Int[np.ndarray, "groups+1 width"]  # the free groups, the required, and none
    fewest: np.int32
    most: np.int32
    n_moves: np.int32
    target_cost: np.float32


class _Path(NamedTuple):
    slots: Int[Array, " slots"]
    products: Float[Array, "*subjects 2 folds slots width width groups"]
    n_moves: Int[Array, ""]
    goes_on: Bool[Array, ""]
    visited: Int[Array, "moves slots"]
    costs: Float[Array, " moves"]


@dataclass(frozen=True)
class SwapSearch(Wrapper):
    """Takes the best exchange of one group, until none lowers the ridge's squared error."""

    @property
    def preferences(self) -> Preferences:
        return Preferences(criterion="squared-error")

    def planned(self, plan: Plan) -> Plan:
        _check_settings(plan)
        plan, shape = super().planned(plan), plan.task.shape
        n_kept = max(stage.genome.most_features() for stage in plan.stages)
        n_bytes = _BYTES_PER_PAIR * shape.n_folds * n_kept * shape.trial[0] * shape.sizes.classes
        check_memory(n_bytes, shape.sizes.trials, "swap", "lower max_features")
        return plan._replace(
            trainer=plan.trainer.replace(scores_populations=False),
            step_bytes=max(plan.step_bytes, n_bytes),
            is_brief=True,
        )

    def alone(self, plan: Plan, genome: Genome) -> tuple[Plan, Genome]:
        if not _has_open_size(plan):
            return plan, genome
        n_given = 0 if genome.start is None else int(np.sum(genome.start))
        n_free, fewest = genome.encoding.n_items, genome.encoding.min_size
        encoding = Switches(n_free, fewest, min(max(_MOST_BY_DEFAULT, fewest, n_given), n_free))
        return plan, dataclasses.replace(genome, encoding=encoding)

    def size_price(self, plan: Plan, genome: Genome) -> np.float32:
        """Return the user's price, or for an open size what a group gains by chance."""
        given = super().size_price(plan, genome)
        return gain_by_chance(plan, genome) if _has_open_size(plan) and not given else given

    def needs_start(self, plan: Plan, genome: Genome) -> bool:
        """Whether it takes a start. Where the size is open, one subject's subset grows from nothing
        instead."""
        grows = _has_open_size(plan) and not plan.trusts_start
        return super().needs_start(plan, genome) and not grows

    def searched(self, problem: SearchProblem, starts: Sequence[Start | None]) -> list[Subsets]:
        found = []
        for stage, start in zip(problem.plan.stages, starts, strict=True):
            if stage.genome.is_settled:
                found.append(only_candidate(problem.plan, stage, problem.batch.n_runs))
            else:
                found += _local_optima(problem, stage, start)
        return found


def _check_settings(plan: Plan) -> None:
    resolved, settings = plan.task.resolved, plan.task.settings
    if not isinstance(plan.classifier, Ridge):
        raise InputError(NEEDS_THE_RIDGE)
    if (name := resolved.criterion_name) not in SQUARED_ERRORS:
        raise InputError(f"swap's criterion is squared-error, so it cannot search by {name}")
    if resolved.genome == "scaled" or settings.tune:
        raise InputError("swap only exchanges features, so it can neither scale nor tune")
    if settings.error_weight != 1:
        raise InputError("swap takes no error_weight; divide size_penalty by it instead")


def _has_open_size(plan: Plan) -> bool:
    return plan.task.settings.max_features is None and plan.task.settings.sizes is None


def _local_optima(problem: SearchProblem, stage: Stage, start: Start | None) -> list[Subsets]:
    """Descend from each run's start, and return the best subset that its path met."""
    batch, genome, limits = problem.batch, stage.genome, stage.limits
    n_free, n_groups, n_required = genome.encoding.n_items, genome.n_groups, genome.n_required
    most = int(np.asarray(genome.max_on))
    fewest = genome.encoding.min_size if genome.n_on is None else most
    # Rounded up, so that similar sizes compile once.
    n_slots = n_required + min(4 * math.ceil(most / 4), n_free)
    n_rows = _MOVES_PER_SLOT * n_slots + _SPARE_MOVES
    columns_of = columns_by_group(np.asarray(genome.group_of_feature), n_groups)
    rules = _Rules(
        stage.objective,
        np.pad(columns_of, ((0, 1), (0, 0)), constant_values=-1),
        np.int32(fewest),
        np.int32(most),
        np.int32(min(int(np.asarray(limits.batches)) + fewest, n_rows - 1)),
        np.float32(np.asarray(limits.target_cost)),
    )
    if start is None:
        own = np.zeros(n_free, bool) if genome.start is None else np.asarray(genome.start)
        start = np.tile(own, (batch.n_runs, 1))
    found = batch.map(
        _descend,
        rules,
        Problem(problem.data, start, problem.n_subjects),
        n_slots,
        n_required,
        n_rows,
        effort=Effort.FULL,
        long_formulas=True,
    )
    visited, costs, n_moves = map(np.asarray, batch.get(found))

    # The empty subset, and others that are too small, have no cost.
    runs, sizes = np.arange(batch.n_runs), np.sum(visited < n_groups, axis=2)
    by_size = np.where(
        sizes[:, None] == np.array(genome.size_range)[:, None], costs[:, None], np.inf
    )
    is_on = np.zeros((*by_size.shape[:2], n_groups + 1), bool)
    np.put_along_axis(is_on, visited[runs[:, None], by_size.argmin(axis=2)], True, axis=2)
    is_on[:, :, -1] = False  # This column stands for no group.
    n_on = sizes - n_required
    n_neighbours = (n_free - n_on) * (n_on + (n_on < most)) + n_on * (n_on > fewest)
    spent = 1 + np.cumsum(n_neighbours, axis=1)
    run, move = np.nonzero(np.isfinite(costs) | (np.arange(n_rows) == n_moves[:, None]))
    history = {"evaluations": spent[run, move], "best_cost": costs[run, move]}
    reasons = np.where(n_moves < rules.n_moves, LOCAL_OPTIMUM, "generations")
    reasons = np.where(costs[runs, n_moves] <= rules.target_cost, "target", reasons)
    changes = np.sum(is_on[:, :, :n_free] != np.asarray(start)[:, None], axis=2)
    weights = is_on[:, :, np.minimum(genome.group_of_feature, n_groups)]
    return best_among(
        problem.plan,
        stage,
        BestOfSizes(is_on.sum(axis=2), changes, by_size.min(axis=2), weights, {}),
        n_evaluations=spent[runs, n_moves],
        n_unconverged=np.zeros(batch.n_runs, int),
        stop_reason=reasons.astype(object),
        cause=repeated("", batch.n_runs),
        history={RUN: run, **history, "best_size": sizes[run, move], GENERATION: move},
    )


def _descend(
    rules: _Rules, problem: Problem, n_slots: int, n_required: int, n_rows: int
) -> tuple[Int[Array, "moves slots"], Float[Array, " moves"], Int[Array, ""]]:
    """Return the subsets on one run's path, their costs, and the number of moves."""
    objective, trainer = rules.objective, rules.objective.training.trainer
    nothing = len(rules.columns_of) - 1
    n_free, groups = nothing - n_required, jnp.arange(nothing + 1, dtype=jnp.int32)
    was_on = jnp.pad(jnp.asarray(problem.start), (0, n_required + 1))
    n_subjects = problem.n_subjects

    def for_each_subject(function: Callable[..., Any], *arguments: Any) -> Any:
        return function(*arguments) if n_subjects is None else jax.vmap(function)(*arguments)

    def mean_over_subjects(values: Array) -> Array:
        if n_subjects is None:
            return values
        return (
            lax.fori_loop(1, n_subjects, lambda one, total: total + values[one], values[0])
            / n_subjects
        )

    trials = for_each_subject(partial(_by_group, rules), problem.data)

    def products_with(kept: Int[Array, " slots"]) -> Array:
        return for_each_subject(lambda own: own.products_with(kept), trials)

    # What a group adds to the cost by being on. For the start's groups that may be below 0.
    zero, is_free = jnp.float32(0), groups < n_free
    prices = objective.with_penalties(zero, is_free, jnp.where(was_on, -1, 1) * is_free)
    fixed_price = objective.with_penalties(zero, jnp.int32(n_required), jnp.sum(was_on))

    def costs_around(path: _Path) -> tuple[Float[Array, ""], Float[Array, "slots groups"]]:
        errors = partial(errors_after_exchanges, slots=path.slots, alpha=trainer.alpha)  # type: ignore[attr-defined]
        now, after = (
            mean_over_subjects(part) / ERROR_SCALES[objective.criterion]
            for part in for_each_subject(errors, trials, path.products)
        )
        price = fixed_price + jnp.sum(prices[path.slots])
        return now + price, after + price + prices[None, :] - prices[path.slots][:, None]

    def move(path: _Path) -> _Path:
        now, after = costs_around(path)
        slots, n_on = path.slots, jnp.sum(path.slots < n_free)
        sizes = n_on - (slots < n_free)[:, None] + (groups < n_free)[None, :]
        can_enter = (groups < n_free) & jnp.all(slots[:, None] != groups[None, :], axis=0)
        is_allowed = (
            ((slots < n_free) | (slots == nothing))[:, None]
            & (can_enter | (groups == nothing))[None, :]
            & (jnp.minimum(n_on + 1, rules.fewest) <= sizes)
            & (sizes <= rules.most)
        )
        after = jnp.where(is_allowed & jnp.isfinite(after), after, jnp.inf)
        slot = jnp.argmin(jnp.min(after, axis=1))
        group = jnp.argmin(after[slot]).astype(jnp.int32)
        is_short = n_on < rules.fewest
        now = jnp.where(is_short | ~jnp.isfinite(now), jnp.inf, now)
        # Rounding may promise a gain that is none, and the search must not then go in circles.
        has_gained = now < path.costs[path.n_moves - 1]
        gains = has_gained & (after[slot, group] < now - COST_STEP) & (now > rules.target_cost)
        goes_on = (is_short | gains) & (path.n_moves < rules.n_moves)
        return _Path(
            slots.at[slot].set(group),
            lax.dynamic_update_slice_in_dim(path.products, products_with(group[None]), slot, -4),
            path.n_moves + goes_on,
            goes_on,
            path.visited.at[path.n_moves].set(slots),
            path.costs.at[path.n_moves].set(now),
        )

    places, is_taken = first_true(was_on, n_slots - n_required)
    slots = jnp.hstack([groups[n_free:nothing], jnp.where(is_taken, places, nothing)])
    products = products_with(slots)
    visited, costs = jnp.full((n_rows, n_slots), nothing), jnp.full(n_rows, jnp.inf, jnp.float32)
    start = _Path(slots, products, jnp.int32(0), jnp.bool_(True), visited, costs)
    end = lax.while_loop(lambda path: path.goes_on, move, start)
    return end.visited, end.costs, end.n_moves


def _by_group(rules: _Rules, data: Dataset) -> GroupedTrials:
    one_hot, signs = jnp.asarray(data.one_hot), signs_of(jnp.asarray(data.one_hot))
    class_weights = rules.objective.training.trainer.class_weights  # type: ignore[attr-defined]

    def counts_of(train: Array, tested: Array, is_counted: Array) -> Float[Array, "2 trials"]:
        validation = jnp.zeros_like(train).at[tested].add(is_counted)
        if rules.objective.criterion is balanced_closeness:
            validation = balanced_rows(one_hot, validation)
        shares = validation / (jnp.sum(validation) * len(signs))
        return jnp.stack([train * class_weights.of_trials(one_hot, train), shares])

    columns = rules.columns_of.T
    X = jnp.where((columns >= 0)[None], jnp.take(data.X, columns, axis=1, mode="clip"), 0)
    return GroupedTrials.of(
        computed_once(X), signs, jax.vmap(counts_of)(*map(jnp.asarray, data.folds))
    )
