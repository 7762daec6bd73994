"""The one compiled loop: it owns the budget, the best so far, stopping and the history."""

from collections.abc import Callable
from functools import partial, reduce
from typing import Any, NamedTuple, Protocol, TypeAlias

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, ArrayLike, Bool, Float, Int, PyTree, UInt32

from jaxsel.base.pytrees import static, traced
from jaxsel.classifiers.batch import batch_max
from jaxsel.optimizers.base import Costs, Genes, Optimizer, Proposal, Space
from jaxsel.optimizers.draws import Key, key_of, split, subkey
from jaxsel.search.front import Front
from jaxsel.search.stopping import Limits, Tally


class Scored(NamedTuple):
    """The costs that a scorer returns for a batch."""

    costs: Costs
    n_unconverged: Int[Array, " members"] | None = None
    memo: PyTree = None
    # Added to the costs where the best is chosen. The optimizer can still climb by smaller steps.
    margins: Costs | None = None


class Proposed(NamedTuple):
    """The batch that a scorer is given."""

    genes: Genes
    is_counted: Bool[Array, " members"]  # the costs of the others are ignored
    memo: PyTree  # what the scorer has kept from earlier batches


class Asked(NamedTuple):
    """An optimizer's repaired proposal, and which of its rows the budget covers."""

    proposal: Proposal  # with the genes to score
    is_counted: Bool[Array, " members"]  # the first so many
    is_whole: Bool[Array, ""]  # unless the budget cuts it short


class Domain(Space, Protocol):
    """A `Space` that also tells the loop which sizes its candidates can have."""

    @property
    def size_range(self) -> range:
        """The values that `sizes` can take."""


class _RunningDomain:
    """A domain that also tells how far the search has come."""

    def __init__(self, domain: Domain, progress: Float[Array, ""]) -> None:
        self._domain = domain
        self.progress = progress

    def __getattr__(self, name: str) -> Any:
        return getattr(self._domain, name)


class Objective(Protocol):
    """What a search minimizes."""

    def scorer(self, domain: Any) -> Callable[[Proposed], Scored]:
        """Do the work that all generations share, and return the function that scores a batch."""


@traced
class Evolution:
    """An optimizer, with the space that it searches, its objective and its limits."""

    optimizer: Optimizer
    domain: Domain
    objective: Objective
    limits: Limits
    population: int = static()

    def goes_on(self, run: "SearchState") -> Bool[Array, ""]:
        return ~reduce(jnp.logical_or, self.limits.met(run.tally))

    def held(self, before: "SearchState", after: "SearchState") -> "SearchState":
        """Undo a step of a run that was over, and only waits for the others of its batch."""
        return jax.tree.map(partial(jnp.where, self.goes_on(before)), after, before)


class SearchState(NamedTuple):
    """All that a search needs in order to go on."""

    key: Key
    state: PyTree
    front: Front
    tally: Tally
    memo: PyTree


History: TypeAlias = dict[str, Array]


def start(search: Evolution, seed: UInt32[ArrayLike, ""], memo: PyTree = None) -> SearchState:
    """Draw a run's first population. `advance` scores it, so that the scorer compiles once."""
    first_key, key = split(key_of(seed))
    genes = search.optimizer.first_population(first_key, search.domain, search.population)
    state = search.optimizer.init(genes, jnp.full(search.population, jnp.inf, jnp.float32))
    front = Front.empty(search.domain.size_range, genes.shape[1])
    return SearchState(key, state, front, Tally.at_start(), memo)


class _Loop(NamedTuple):
    run: SearchState
    history: Int[Array, "rows cells"]
    turn: Int[Array, ""]


def advance(
    search: Evolution, run: SearchState, n_batches: Int[Array, ""], n_rows: int, is_alone: bool
) -> tuple[SearchState, History, Int[Array, ""]]:
    """Go on until a limit is met, or for `n_batches`. Also return the history and its length.

    The history has room for `n_rows` batches. A run that `is_alone` is under no `vmap`, and so
    need not hold its state still while others go on.
    """
    score = search.objective.scorer(search.domain)

    def record(loop: _Loop) -> _Loop:
        """All runs write the same row, which is far cheaper under `vmap` than a row for each."""
        run, row = _one_batch(search, score, loop.run)
        history = lax.dynamic_update_index_in_dim(loop.history, _as_words(row), loop.turn, 0)
        return _Loop(run if is_alone else search.held(loop.run, run), history, loop.turn + 1)

    _, row = jax.eval_shape(lambda run: _one_batch(search, _unscored, run), run)
    history = jnp.zeros((n_rows, sum(cell.size for cell in row.values())), jnp.int32)
    end = lax.while_loop(
        lambda loop: (loop.turn < n_batches) & batch_max(search.goes_on(loop.run)),
        record,
        _Loop(run, history, jnp.int32(0)),
    )
    return end.run, _as_columns(end.history, row), end.run.tally.batches - run.tally.batches


def _as_words(row: History) -> Int[Array, " cells"]:
    """Pack a row of the history into one array, so that one kernel writes it."""
    return jnp.concatenate([row[name].ravel().view(jnp.int32) for name in sorted(row)])


def _as_columns(words: Int[Array, "rows cells"], like: History) -> History:
    names = sorted(like)
    parts = jnp.split(words, np.cumsum([like[name].size for name in names[:-1]]), axis=1)
    return {
        name: part.view(like[name].dtype).reshape(-1, *like[name].shape)
        for name, part in zip(names, parts, strict=True)
    }


def _unscored(batch: Proposed) -> Scored:
    """Return zeros in a scorer's shapes, to size the history without tracing the real scorer
    twice."""
    return Scored(jnp.zeros(len(batch.genes), jnp.float32), memo=batch.memo)


def _finite_mean(costs: Costs) -> Float[Array, ""]:
    """Return the mean of the finite costs.

    One reduction gives both sums. With a cheap cost function, each one shows in the run time.
    """
    is_finite = jnp.isfinite(costs)
    terms = jnp.where(is_finite, costs, 0), is_finite.astype(costs.dtype)
    zero = jnp.zeros((), costs.dtype)
    total, count = lax.reduce(terms, (zero, zero), lambda a, b: (a[0] + b[0], a[1] + b[1]), (0,))
    return total / count


def _one_batch(
    search: Evolution, score: Callable[[Proposed], Scored], run: SearchState
) -> tuple[SearchState, History]:
    asked = ask(search, run)
    return tell(
        search, run, asked, score(Proposed(asked.proposal.genes, asked.is_counted, run.memo))
    )


def ask(search: Evolution, run: SearchState) -> Asked:
    """Get the optimizer's next batch, repair it, and cut it to the budget."""
    optimizer = search.optimizer
    domain = search.domain
    tally = run.tally
    ask_key, repair_key = (subkey(run.key, 2 * tally.batches + use) for use in (0, 1))
    progress = jnp.maximum(*search.limits.shares_spent(tally))
    proposal = optimizer.ask(ask_key, _RunningDomain(domain, progress), run.state)
    genes = domain.repair(repair_key, proposal.genes)

    is_first = tally.batches == 0
    genes = jnp.where(is_first, jnp.resize(run.state.genes, genes.shape), genes)
    n_wanted = jnp.where(is_first, search.population, len(genes) - proposal.n_padding)
    n_left = search.limits.evaluations - tally.evaluations
    is_counted = jnp.arange(len(genes)) < jnp.minimum(n_wanted, n_left)
    return Asked(proposal._replace(genes=genes), is_counted, n_wanted <= n_left)


def tell(
    search: Evolution, run: SearchState, asked: Asked, scored: Scored
) -> tuple[SearchState, History]:
    """Give the optimizer a batch's costs. Return the next state, and a row of the history."""
    optimizer = search.optimizer
    domain = search.domain
    tally = run.tally
    proposal, is_counted, is_whole = asked
    is_first = tally.batches == 0
    genes = proposal.genes
    n_counted = jnp.sum(is_counted, dtype=jnp.int32)
    costs = jnp.where(is_counted & jnp.isfinite(scored.costs), scored.costs, jnp.inf)

    # A batch that the budget cut short is the last, and must not pass for a round of failures.
    state = jax.tree.map(
        lambda first, told, old: jnp.where(is_first, first, jnp.where(is_whole, told, old)),
        optimizer.init(genes[: search.population], costs[: search.population]),
        optimizer.tell(run.state, proposal, costs),
        run.state,
    )
    if scored.margins is not None:
        costs += scored.margins
    front = run.front.updated(genes, costs, domain.sizes(genes), domain.size_range)
    n_unconverged: Int[Array, ""] | int = 0
    if scored.n_unconverged is not None:
        n_unconverged = jnp.sum(scored.n_unconverged, where=is_counted, dtype=jnp.int32)
    tally = tally.after(jnp.min(front.costs), n_counted, n_unconverged)
    row = {
        "evaluations": tally.evaluations,
        "best_cost": tally.best_cost,
        "mean_cost": _finite_mean(state.costs),
    }
    if domain.size_range.start > 0:
        row["best_size"] = domain.sizes(front.best_genes[None])[0]
        row["mean_size"] = jnp.mean(domain.sizes(state.genes), dtype=jnp.float32)
    return SearchState(run.key, state, front, tally, scored.memo), row | (proposal.info or {})
