"""The local search `swap`, for a batch of runs: take the best exchange until none gains."""

import dataclasses
import math
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, Float, Int, Shaped

from jaxsel.base.checks import InputError
from jaxsel.base.columns import RUN, Columns
from jaxsel.classifiers import Ridge
from jaxsel.classifiers.linalg import computed_once
from jaxsel.classifiers.settings import balanced_rows
from jaxsel.classifiers.solvers.least_squares import signs_of
from jaxsel.classifiers.subset import first_true
from jaxsel.optimizers.swap import NEEDS_THE_RIDGE
from jaxsel.runtime.device_batch import DeviceBatch
from jaxsel.runtime.programs import Effort
from jaxsel.runtime.sizing import check_memory
from jaxsel.search.choices import chosen_classifier
from jaxsel.search.criteria import SQUARED_ERRORS, balanced_closeness
from jaxsel.search.driver import GENERATION
from jaxsel.search.encodings import Switches
from jaxsel.search.kernel import Dataset
from jaxsel.search.objective import COST_STEP, Problem, SubsetObjective
from jaxsel.selection.searches.exchanges import Trials, errors_after_exchanges
from jaxsel.selection.greedy_start import columns_by_group
from jaxsel.selection.presets import criterion_name
from jaxsel.selection.runs import Task
from jaxsel.selection.searches import SizeSearch

LOCAL_OPTIMUM = "local-optimum"
# A move's cost grows with the square of the size, so one that is left open has a limit.
_MOST_BY_DEFAULT = 64
# Far more than a search takes. It sizes the history.
_MOVES_PER_SLOT, _SPARE_MOVES = 8, 64
_BYTES_PER_PAIR = 48


class Ends(NamedTuple):
    """The best subset that each run's path met at each size. A last column holds no group."""

    is_on: Bool[np.ndarray, "runs sizes groups+1"]
    changes: Int[np.ndarray, "runs sizes"]
    costs: Float[np.ndarray, "runs sizes"]
    n_evaluations: Int[np.ndarray, " runs"]
    stop_reason: Shaped[np.ndarray, " runs"]
    history: Columns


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


def for_swap(stage: SizeSearch, task: Task) -> SizeSearch:
    """Refuse what `swap` cannot do, and give a size that is left open a price and a limit."""
    settings, genome = task.settings, stage.genome
    if not isinstance(chosen_classifier(settings.classifier), Ridge):
        raise InputError(NEEDS_THE_RIDGE)
    if (name := criterion_name(settings)) not in SQUARED_ERRORS:
        raise InputError(f"swap's criterion is squared-error, so it cannot search by {name}")
    if genome.is_scaled or genome.hyperparameters:
        raise InputError("swap only exchanges features, so it can neither scale nor tune")
    is_open = settings.max_features is None and settings.sizes is None
    if is_open and not settings.size_penalty:
        # About what the best of so many useless groups gains by chance.
        price = math.log(max(genome.n_groups, 2)) / (4 * task.shape.n_effective)
        stage = stage.with_objective(cost_per_group=np.float32(price))
    if is_open:
        n_start = 0 if genome.start is None else int(np.sum(genome.start))
        n_items, fewest = genome.encoding.n_items, genome.encoding.min_size
        encoding = Switches(n_items, fewest, min(max(_MOST_BY_DEFAULT, fewest, n_start), n_items))
        genome = dataclasses.replace(genome, encoding=encoding)
    n_kept, shape = genome.most_features(), task.shape
    n_bytes = _BYTES_PER_PAIR * shape.n_folds * n_kept * shape.trial[0] * shape.sizes.classes
    check_memory(n_bytes, shape.sizes.trials, "swap", "lower max_features")
    # Where the size is open, one subject's search grows from nothing until no feature pays.
    needs_start = stage.needs_start and (task.kind == "cohort" or not is_open)
    return SizeSearch(dataclasses.replace(stage.search, domain=genome), needs_start)


def local_optima(stage: SizeSearch, problems: Problem, batch: DeviceBatch) -> Ends:
    genome, limits = stage.genome, stage.search.limits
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
    start = problems.start
    if start is None:
        own = np.zeros(n_free, bool) if genome.start is None else np.asarray(genome.start)
        start = np.tile(own, (batch.n_runs, 1))
    found = batch.map(
        _descend,
        rules,
        problems._replace(start=start),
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
    is_on[:, :, -1] = False
    n_on = sizes - n_required
    n_neighbours = (n_free - n_on) * (n_on + (n_on < most)) + n_on * (n_on > fewest)
    spent = 1 + np.cumsum(n_neighbours, axis=1)
    run, move = np.nonzero(np.isfinite(costs) | (np.arange(n_rows) == n_moves[:, None]))
    history = {"evaluations": spent[run, move], "best_cost": costs[run, move]}
    reasons = np.where(n_moves < rules.n_moves, LOCAL_OPTIMUM, "generations")
    return Ends(
        is_on,
        np.sum(is_on[:, :, :n_free] != np.asarray(start)[:, None], axis=2),
        by_size.min(axis=2),
        spent[runs, n_moves],
        np.where(costs[runs, n_moves] <= rules.target_cost, "target", reasons).astype(object),
        {RUN: run, **history, "best_size": sizes[run, move], GENERATION: move},
    )


def _descend(
    rules: _Rules, problem: Problem, n_slots: int, n_required: int, n_rows: int
) -> tuple[Int[Array, "moves slots"], Float[Array, " moves"], Int[Array, ""]]:
    """Return the subsets on one run's path, their costs, and the number of moves."""
    objective, trainer = rules.objective, rules.objective.training.trainer
    nothing = len(rules.columns_of) - 1
    n_free, groups = nothing - n_required, jnp.arange(nothing + 1, dtype=jnp.int32)
    was_on, n_subjects = (
        jnp.pad(jnp.asarray(problem.start), (0, n_required + 1)),
        problem.n_subjects,
    )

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
            mean_over_subjects(part) / 4 for part in for_each_subject(errors, trials, path.products)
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


def _by_group(rules: _Rules, data: Dataset) -> Trials:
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
    return Trials.of(computed_once(X), signs, jax.vmap(counts_of)(*map(jnp.asarray, data.folds)))
