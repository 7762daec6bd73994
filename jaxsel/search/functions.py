"""The optimizers on any JAX function of a vector."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jax.tree_util import Partial
from jaxtyping import Array, ArrayLike, Float, Int
from numpy.typing import ArrayLike as NumpyLike

from jaxsel.base.checks import InputError, number
from jaxsel.base.pytrees import traced
from jaxsel.optimizers.base import Genes, Optimizer
from jaxsel.optimizers.draws import Key, uniform
from jaxsel.search.choices import chosen_optimizer
from jaxsel.search.combinations import grid_digits
from jaxsel.search.driver import history_frame, run_search
from jaxsel.search.loop import Evolution, Proposed, Scored
from jaxsel.search.seeds import checked_seed, checked_seeds
from jaxsel.search.stopping import Budget, make_limits

_DEFAULT_EVALUATIONS = 10_000


@dataclass(frozen=True, eq=False)
class Minimum:
    """The result of `jaxsel.minimize`. With `seeds`, each array has a first axis of seeds.

    Attributes:
        x: The best vector.
        cost: Its cost, or inf if no cost was finite.
        n_evaluations: Vectors scored.
        stop_reason: The limit that ended the search.
        history: A row per seed and generation.
    """

    x: Float[np.ndarray, "*seeds dimensions"]
    cost: Float[np.ndarray, "*seeds"]
    n_evaluations: Int[np.ndarray, "*seeds"]
    stop_reason: np.ndarray
    history: pd.DataFrame


def minimize(
    cost: Callable[[Float[Array, " dimensions"]], Float[ArrayLike, ""]],
    lower: NumpyLike,
    upper: NumpyLike,
    *,
    optimizer: str | Optimizer = "lade",
    population: int = 50,
    max_evaluations: int | None = None,
    max_generations: int | None = None,
    patience: int | None = None,
    target_cost: float | None = None,
    max_seconds: float | None = None,
    random_state: int | None = 0,
    seeds: int | Iterable[int] | None = None,
) -> Minimum:
    """Minimize a function inside a box, in float32. A cost that is not finite counts as the worst.

    Args:
        cost: A function of one vector that `jax.jit` and `jax.vmap` accept. The search compiles
            once per function; a `jax.tree_util.Partial` changes its data without compiling again.
        lower: The lower bounds. One of `lower` and `upper` may be a single number.
        upper: The upper bounds.
        optimizer: A name, an object from `jaxsel.optimizers`, or your own.
        population: Vectors per generation.
        max_evaluations: The budget per seed. With no other bound on the run it is 10,000.
        max_generations: Stop after this many generations beyond the first population.
        patience: Stop after this many generations without a lower cost.
        target_cost: Stop once a cost is at most this.
        max_seconds: Stop after about this long, not counting compilation.
        random_state: The seed of a single run.
        seeds: A list or a count, in place of `random_state`. All runs advance in one `vmap`.

    Examples:
        >>> import jaxsel
        >>> result = jaxsel.minimize(lambda x: ((x - 1) ** 2).sum(), [-5, -5], [5, 5])
        >>> print(result.x.round(2), result.n_evaluations)
        [1. 1.] 10000
    """
    target_cost = None if target_cost is None else number("target_cost", target_cost)
    budget = Budget(max_evaluations, max_generations, patience, target_cost, max_seconds)
    search = function_search(cost, lower, upper, optimizer, population, budget)
    seed_list = [checked_seed(random_state)] if seeds is None else checked_seeds(seeds)
    outcomes = run_search(search, seed_list, max_seconds)
    front = jax.device_get(outcomes.state.front)
    runs = np.arange(len(seed_list))

    def stacked(values: Any) -> Any:
        return np.asarray(values)[0 if seeds is None else slice(None)]

    histories = [history_frame(outcomes.history, run) for run in runs.tolist()]
    if seeds is None:
        history = histories[0]
    else:
        history = pd.concat(histories, keys=seed_list, names=["seed"])
    return Minimum(
        x=stacked(_vectors(search.domain, front.genes[runs, front.costs.argmin(axis=1)])),
        cost=stacked(front.costs.min(axis=1).astype(float)),
        n_evaluations=stacked(outcomes.n_evaluations),
        stop_reason=stacked(outcomes.stop_reason.astype(str)),
        history=history,
    )


def function_search(
    cost: Callable[..., Any],
    lower: NumpyLike,
    upper: NumpyLike,
    choice: object,
    population: int,
    budget: Budget,
) -> Evolution:
    box = _checked_box(lower, upper)
    optimizer = chosen_optimizer(choice, population)
    objective = _FunctionObjective(cost if isinstance(cost, Partial) else Partial(cost))
    limits = make_limits(budget, optimizer, box, population, _DEFAULT_EVALUATIONS)
    return Evolution(optimizer, box, objective, limits, int(population))


@traced
class _Box:
    """The unit cube, stretched onto the user's bounds."""

    lower: Float[np.ndarray, "1 dimensions"]
    upper: Float[np.ndarray, "1 dimensions"]

    n_switches = max_on = 0
    size_range = range(1)

    def sample(self, key: Key, count: int) -> Genes:
        return uniform(key, count, self.lower.size)

    first_population = sample

    def n_points(self, levels: int) -> int:
        return levels**self.lower.size

    def points(self, ranks: Int[Array, " members"], levels: int) -> Genes:
        return grid_digits(ranks, [levels] * self.lower.size) / np.float32(levels - 1)

    def repair(self, key: Key, genes: Genes) -> Genes:
        return genes

    def sizes(self, genes: Genes) -> Int[Array, " members"]:
        return jnp.zeros(len(genes), jnp.int32)


@jax.jit
def _vectors(box: _Box, genes: Float[ArrayLike, "members genes"]) -> Genes:
    return jnp.clip(box.lower + (box.upper - box.lower) * genes, box.lower, box.upper)


@traced
class _FunctionObjective:
    cost: Partial

    def scorer(self, box: _Box) -> Callable[[Proposed], Scored]:
        _check_cost(self.cost, box.lower[0])

        def score(batch: Proposed) -> Scored:
            costs = jax.vmap(self.cost)(_vectors(box, batch.genes))
            return Scored(costs.reshape(-1).astype(jnp.float32))

        return score


def _checked_box(lower: NumpyLike, upper: NumpyLike) -> _Box:
    shapes = {np.shape(lower), np.shape(upper)} - {()}
    if len(shapes) > 1 or any(len(shape) > 1 or shape == (0,) for shape in shapes):
        raise InputError(
            "lower and upper must be vectors of one length, "
            f"but have shapes {np.shape(lower)} and {np.shape(upper)}"
        )
    with np.errstate(all="ignore"):
        low, high = np.broadcast_arrays(*(np.array(b, np.float32, ndmin=2) for b in (lower, upper)))
        is_bad = ~np.isfinite(high - low) | (low > high)
    if is_bad.any():
        place = is_bad.argmax()
        raise InputError(
            f"the bounds of dimension {place} must be finite and ascending, "
            f"got {low[0, place]:g} and {high[0, place]:g}"
        )
    return _Box(low, high)


def _check_cost(cost: Callable[..., Any], vector: Float[ArrayLike, " dimensions"]) -> None:
    try:
        result = jax.eval_shape(cost, vector)
    except jax.errors.JAXTypeError as error:
        raise InputError(
            "cost must be written with jax.numpy, with no Python branch on its values "
            f"({type(error).__name__})"
        ) from error
    if getattr(result, "size", None) != 1:
        raise InputError(f"cost must return one number, but returns {result}")
