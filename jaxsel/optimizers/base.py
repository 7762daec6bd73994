"""What an optimizer provides: pure functions that propose vectors and learn from their costs.

The loop scores each proposal between `ask` and `tell`. It owns the budget, the constraints and
the best vector so far, and it hands over a cost of +inf in place of any that is not finite.
"""

from abc import ABC, abstractmethod
from typing import Any, ClassVar, NamedTuple, Protocol, TypeAlias

from jaxtyping import Array, ArrayLike, Float, Int, PyTree

from jaxsel.base.checks import number, one_of
from jaxsel.base.pytrees import whole
from jaxsel.optimizers.draws import Key

Genes: TypeAlias = Float[Array, "members genes"]
Costs: TypeAlias = Float[Array, " members"]


class Space(Protocol):
    """The vectors that may be proposed. Every gene lies in [0, 1].

    The first `n_switches` genes are bits, on above 0.5. Where more than `max_on` are on, the loop's
    repair keeps the highest, so a proposal can say which of its bits it prefers.
    """

    @property
    def n_switches(self) -> int: ...

    @property
    def max_on(self) -> Int[ArrayLike, ""]: ...

    def sample(self, key: Key, count: int) -> Genes:
        """Draw random vectors that meet the constraints."""

    def first_population(self, key: Key, count: int) -> Genes:
        """Like `sample`, but with the starting point, if the user gave one."""

    def repair(self, key: Key, genes: Genes) -> Genes:
        """Return genes that meet the constraints. Those that already do are unchanged."""

    def sizes(self, genes: Genes) -> Int[Array, " members"]:
        """Count what is switched on."""

    def n_points(self, levels: int) -> int:
        """Count the distinct candidates, with `levels` values for each continuous gene."""

    def points(self, ranks: Int[Array, " members"], levels: int) -> Genes:
        """Return the candidates with these numbers, which run from 0 to `n_points` - 1."""


class RunningSpace(Space, Protocol):
    """A `Space` that also tells how far the search has come. `ask` is given one."""

    @property
    def progress(self) -> Float[Array, ""]:
        """The share of the evaluations or generations that is spent, from 0 to 1."""


class Population(NamedTuple):
    """The members and their costs. It is the state of an optimizer that needs no other.

    Args:
        genes: A row per member, with values from 0 to 1.
        costs: Each member's cost. Lower is better.

    Examples:
        >>> import numpy as np
        >>> from jaxsel.optimizers import Population
        >>> state = Population(np.array([[0.9, 0.1], [0.2, 0.7]]), np.array([0.4, 0.3]))
        >>> state.genes[state.costs.argmin()].tolist()
        [0.2, 0.7]
    """

    genes: Genes
    costs: Costs


class Proposal(NamedTuple):
    """What `ask` returns: the vectors to score next.

    Args:
        genes: A row per vector, with values from 0 to 1.
        memo: What `tell` needs to know of how the genes were made.
        info: What the optimizer adapts, by name. Each becomes a column of the history.
        n_padding: How many of the last rows only keep the shape fixed.

    Examples:
        >>> import numpy as np
        >>> from jaxsel.optimizers import Proposal
        >>> proposal = Proposal(np.full((20, 8), 0.5), info={"step": 0.1})
        >>> proposal.genes.shape, proposal.n_padding
        ((20, 8), 0)
    """

    genes: Genes
    memo: PyTree = None
    info: dict[str, Float[Array, "..."]] | None = None
    n_padding: Int[Array, ""] | int = 0


class Optimizer(ABC):
    """The base of all optimizers. Write one as a frozen dataclass with `ask` and `tell`.

    The state is a `Population`, or whatever arrays `init` returns. `jaxsel.check_optimizer` tests
    a new optimizer.

    Examples:
        >>> import numpy as np
        >>> from jaxsel.optimizers import Optimizer, Population, Proposal
        >>> class Restart(Optimizer):
        ...     def ask(self, key, space, state):
        ...         return Proposal(space.sample(key, len(state.genes)))
        ...     def tell(self, state, proposal, costs):
        ...         return Population(proposal.genes, costs)
        >>> Restart().init(np.zeros((2, 8)), np.array([0.4, 0.3])).costs.tolist()
        [0.4, 0.3]
    """

    batches_per_generation: ClassVar[int] = 1
    # The scale factors whose chances it reports as `scale_probability`.
    learned_scales: ClassVar[tuple[float, ...]] = ()

    @classmethod
    def __subclasshook__(cls, kind: type) -> Any:
        """Let any class with `ask` and `tell` count as an optimizer."""
        has_both = all(callable(getattr(kind, name, None)) for name in ("ask", "tell"))
        return True if cls is Optimizer and has_both else NotImplemented

    @property
    def min_population(self) -> int:
        return 2

    def check(self) -> None:  # noqa: B027
        """Raise `ValueError` for a setting that is out of range."""

    def required_evaluations(self, space: Space) -> int | None:
        """Return the budget, for an optimizer that needs an exact one."""
        return None

    def first_population(self, key: Key, space: Space, count: int) -> Genes:
        return space.first_population(key, count)

    def init(self, genes: Genes, costs: Costs) -> Any:
        """Build the state from the scored first population.

        Args:
            genes: The first population, with a row per member.
            costs: Each member's cost.
        """
        return Population(genes, costs)

    @abstractmethod
    def ask(self, key: Key, space: RunningSpace, state: Any) -> Proposal:
        """Propose the next batch, with at least as many rows as the population.

        Args:
            key: A new key for `jax.random`.
            space: The vectors that may be proposed. It can `sample` them, and knows the `progress`.
            state: What `init` or the last `tell` returned.
        """

    @abstractmethod
    def tell(self, state: Any, proposal: Proposal, costs: Costs) -> Any:
        """Return the next state.

        Args:
            state: The state that `ask` was given.
            proposal: What `ask` returned. Its genes may have been repaired since.
            costs: The cost of each row. Lower is better, and one that is not finite is `inf`.
        """


def check_range(settings: object, low: float, high: float, *names: str) -> None:
    for name in names:
        number(f"{type(settings).__name__}'s {name}", getattr(settings, name), low, high)


def check_count(settings: object, at_least: int, *names: str) -> None:
    for name in names:
        whole(f"{type(settings).__name__}'s {name}", getattr(settings, name), at_least)


def check_choice(settings: object, name: str, *allowed: str) -> None:
    one_of(f"{type(settings).__name__}'s {name}", getattr(settings, name), *allowed)
