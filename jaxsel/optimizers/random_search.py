"""Random search, the control that any optimizer should beat."""

from jaxsel.base.pytrees import traced
from jaxsel.optimizers.base import Costs, Optimizer, Population, Proposal, Space
from jaxsel.optimizers.draws import Key


@traced
class Random(Optimizer):
    """Independent random candidates, under the same constraints and budget.

    Examples:
        >>> from jaxsel.optimizers import Random
        >>> import jaxsel
        >>> optimizer = Random()
        >>> selector = jaxsel.Selector(optimizer, max_evaluations=5000)
        >>> optimizer
        Random()
    """

    @property
    def min_population(self) -> int:
        return 1

    def ask(self, key: Key, space: Space, state: Population) -> Proposal:
        return Proposal(space.sample(key, len(state.genes)))

    def tell(self, state: Population, proposal: Proposal, costs: Costs) -> Population:
        return Population(proposal.genes, costs)
