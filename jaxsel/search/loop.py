"""The one compiled loop: it owns the budget, the best so far, stopping and the history."""

from collections.abc import Callable
from typing import Any, NamedTuple, Protocol, TypeAlias

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, ArrayLike, Bool, Int, PRNGKeyArray, PyTree, UInt32

from jaxsel.optimizers.base import Costs, Genes, Optimizer, Space, pytree_dataclass, static
from jaxsel.search.front import Front
from jaxsel.search.stopping import Limits, Tally

# The most batches that one call runs before it returns their history to the host.
HISTORY_ROWS = 512


class Scored(NamedTuple):
    costs: Costs
    n_unconverged: Int[Array, " members"]


class Domain(Space, Protocol):
    """A space, as the loop sees it."""

    @property
    def size_range(self) -> range:
        """The values that `sizes` can take."""

    def repair(self, key: PRNGKeyArray, genes: Genes) -> Genes:
        """Return genes that meet the constraints. Those that already do are unchanged."""

    def sizes(self, genes: Genes) -> Int[Array, " members"]:
        """Count what is switched on."""


class Objective(Protocol):
    def scorer(self, domain: Any) -> Callable[[Genes], Scored]:
        """Do the work that all generations share, and return the function that scores a batch."""


@pytree_dataclass
class Search:
    optimizer: Optimizer
    domain: Domain
    objective: Objective
    limits: Limits
    population: int = static()


class Run(NamedTuple):
    """All that a search needs in order to go on."""

    key: PRNGKeyArray
    state: PyTree
    front: Front
    tally: Tally


History: TypeAlias = dict[str, Array]


@jax.jit
def start(search: Search, seeds: UInt32[ArrayLike, " runs"]) -> Run:
    """Draw each run's first population. `advance` scores it, so that the scorer compiles once."""

    def start_one(seed: UInt32[Array, ""]) -> Run:
        first_key, key = jax.random.split(jax.random.key(seed, impl="threefry2x32"))
        genes = search.optimizer.first_population(first_key, search.domain, search.population)
        state = search.optimizer.init(genes, jnp.full(search.population, jnp.inf, jnp.float32))
        front = Front.empty(search.domain.size_range, genes.shape[1])
        return Run(key, state, front, Tally.at_start())

    return _for_each_run(start_one, seeds)


@jax.jit
def advance(
    search: Search, runs: Run, n_batches: Int[ArrayLike, ""]
) -> tuple[Run, History, Int[Array, " runs"]]:
    """Go on until a limit is met, or for `n_batches`. Also return the history and its length."""
    score = search.objective.scorer(search.domain)

    def goes_on(carry: tuple[Run, History, Array]) -> Bool[Array, ""]:
        run, _, n_rows = carry
        return (n_rows < n_batches) & ~jnp.any(search.limits.met(run.tally))

    def record(carry: tuple[Run, History, Array]) -> tuple[Run, History, Array]:
        run, history, n_rows = carry
        run, row = _one_batch(search, score, run)
        return run, {name: history[name].at[n_rows].set(row[name]) for name in row}, n_rows + 1

    def advance_one(run: Run) -> tuple[Run, History, Array]:
        _, row = jax.eval_shape(lambda run: _one_batch(search, _unscored, run), run)
        history = jax.tree.map(lambda cell: jnp.zeros((HISTORY_ROWS, *cell.shape), cell.dtype), row)
        return lax.while_loop(goes_on, record, (run, history, jnp.int32(0)))

    return _for_each_run(advance_one, runs)


def _for_each_run(function: Callable[[PyTree], PyTree], runs: PyTree) -> PyTree:
    """`vmap`, except for a lone run, whose loop then need not mask its whole state at each step."""
    if len(jax.tree.leaves(runs)[0]) > 1:
        return jax.vmap(function)(runs)
    return jax.tree.map(lambda leaf: leaf[None], function(jax.tree.map(lambda leaf: leaf[0], runs)))


def _unscored(genes: Genes) -> Scored:
    """Has a scorer's shapes, to size the history without tracing the real one twice."""
    return Scored(jnp.zeros(len(genes), jnp.float32), jnp.zeros(len(genes), jnp.int32))


def _one_batch(search: Search, score: Callable[[Genes], Scored], run: Run) -> tuple[Run, History]:
    optimizer, domain, tally = search.optimizer, search.domain, run.tally
    ask_key, repair_key = (jax.random.fold_in(run.key, 2 * tally.batches + use) for use in (0, 1))
    proposal = optimizer.ask(ask_key, domain, run.state)
    genes = domain.repair(repair_key, proposal.genes)

    is_first = tally.batches == 0
    rows = jnp.arange(len(genes))
    genes = jnp.where(is_first, jnp.resize(run.state.genes, genes.shape), genes)
    is_wanted = jnp.ones(len(genes), bool) if proposal.is_padding is None else ~proposal.is_padding
    is_wanted = jnp.where(is_first, rows < search.population, is_wanted)
    is_counted = is_wanted & (rows < search.limits.evaluations - tally.evaluations)
    scored = score(genes)
    costs = jnp.where(is_counted & jnp.isfinite(scored.costs), scored.costs, jnp.inf)

    # A batch that the budget cut short is the last, and must not pass for a round of failures.
    is_whole = jnp.all(is_counted == is_wanted)
    state = lax.switch(
        jnp.where(is_first, 0, jnp.where(is_whole, 1, 2)),
        [
            lambda: optimizer.init(genes[: search.population], costs[: search.population]),
            lambda: optimizer.tell(run.state, proposal._replace(genes=genes), costs),
            lambda: run.state,
        ],
    )
    front = run.front.updated(genes, costs, domain.sizes(genes), domain.size_range)
    tally = tally.after(
        jnp.min(costs),
        evaluations=jnp.sum(is_counted, dtype=jnp.int32),
        unconverged=jnp.sum(scored.n_unconverged, where=is_counted, dtype=jnp.int32),
    )
    row = {
        "evaluations": tally.evaluations,
        "best_cost": tally.best_cost,
        "mean_cost": jnp.mean(state.costs, where=jnp.isfinite(state.costs)),
    }
    if domain.size_range.start > 0:
        row["best_size"] = domain.sizes(front.best_genes[None])[0]
        row["mean_size"] = jnp.mean(domain.sizes(state.genes), dtype=jnp.float32)
    return Run(run.key, state, front, tally), row | (proposal.info or {})
