"""The one compiled loop: it owns the budget, the best so far, stopping and the history."""

from collections.abc import Callable
from typing import Any, NamedTuple, Protocol

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, ArrayLike, Bool, Float, Int, PRNGKeyArray, PyTree

from jaxsel.optimizers.base import Costs, Genes, Optimizer, Space, pytree_dataclass, static
from jaxsel.search.stopping import Limits, Tally

# The most generations that one call runs before it returns their history to the host.
HISTORY_ROWS = 512


class Scored(NamedTuple):
    costs: Costs
    n_unconverged: Int[Array, " members"]


class Domain(Space, Protocol):
    """A space, as the loop sees it."""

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
    best_genes: Float[Array, " genes"]
    tally: Tally


@jax.jit
def start(search: Search, seed: Int[ArrayLike, ""]) -> Run:
    """Draw the first population. `advance` scores it, so that the scorer is compiled once."""
    first_key, key = jax.random.split(jax.random.key(seed))
    genes = search.domain.sample(first_key, search.population)
    state = search.optimizer.init(genes, jnp.full(search.population, jnp.inf, jnp.float32))
    return Run(key, state, genes[0], Tally.at_start())


@jax.jit
def advance(
    search: Search, run: Run, n_generations: Int[ArrayLike, ""]
) -> tuple[Run, dict[str, Array], Int[Array, ""]]:
    """Run until a limit is met, or for `n_generations`. Also return the history and its length."""
    score = search.objective.scorer(search.domain)

    def goes_on(carry: tuple[Run, dict[str, Array], Array]) -> Bool[Array, ""]:
        run, _, n_rows = carry
        return (n_rows < n_generations) & ~jnp.any(search.limits.met(run.tally))

    def record(carry: tuple[Run, dict[str, Array], Array]) -> tuple[Run, dict[str, Array], Array]:
        run, history, n_rows = carry
        run, row = _generation(search, score, run)
        return run, {name: history[name].at[n_rows].set(row[name]) for name in row}, n_rows + 1

    _, row = jax.eval_shape(lambda run: _generation(search, _unscored, run), run)
    history = jax.tree.map(lambda value: jnp.zeros((HISTORY_ROWS, *value.shape), value.dtype), row)
    return lax.while_loop(goes_on, record, (run, history, jnp.int32(0)))


def _unscored(genes: Genes) -> Scored:
    """Has a scorer's shapes, to size the history without tracing the real one twice."""
    return Scored(jnp.zeros(len(genes), jnp.float32), jnp.zeros(len(genes), jnp.int32))


def _generation(
    search: Search, score: Callable[[Genes], Scored], run: Run
) -> tuple[Run, dict[str, Array]]:
    optimizer, domain, tally = search.optimizer, search.domain, run.tally
    is_first = tally.generation < 0
    ask_key, repair_key = jax.random.split(jax.random.fold_in(run.key, tally.generation + 1))
    proposal = optimizer.ask(ask_key, domain, run.state)
    genes = jnp.where(is_first, run.state.genes, domain.repair(repair_key, proposal.genes))

    counted = jnp.arange(len(genes)) < search.limits.evaluations - tally.evaluations
    scored = score(genes)
    costs = jnp.where(counted & jnp.isfinite(scored.costs), scored.costs, jnp.inf)

    # A batch that the budget cut short is the last, and must not pass for a round of failures.
    state = lax.switch(
        jnp.where(is_first, 0, jnp.where(jnp.all(counted), 1, 2)),
        [
            lambda: optimizer.init(genes, costs),
            lambda: optimizer.tell(run.state, proposal._replace(genes=genes), costs),
            lambda: run.state,
        ],
    )
    leader = jnp.argmin(costs)
    best_genes = jnp.where(costs[leader] < tally.best_cost, genes[leader], run.best_genes)
    tally = tally.after(
        costs[leader],
        evaluations=jnp.sum(counted, dtype=jnp.int32),
        unconverged=jnp.sum(scored.n_unconverged, where=counted, dtype=jnp.int32),
    )
    row = {
        "evaluations": tally.evaluations,
        "best_cost": tally.best_cost,
        "mean_cost": jnp.mean(state.costs, where=jnp.isfinite(state.costs)),
        "best_size": domain.sizes(best_genes[None])[0],
        "mean_size": jnp.mean(domain.sizes(state.genes), dtype=jnp.float32),
    }
    return Run(run.key, state, best_genes, tally), row | (proposal.info or {})
