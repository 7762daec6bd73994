"""The local search for the ridge. `jaxsel.selection.searches.exchanges` carries it out."""

from typing import Any, NoReturn

from jaxsel.base.checks import InputError
from jaxsel.base.pytrees import traced
from jaxsel.optimizers.base import Costs, Optimizer, Proposal, Space
from jaxsel.optimizers.draws import Key

NEEDS_THE_RIDGE = "swap works on the ridge's own equations, so it needs the classifier ridge"


@traced
class Swap(Optimizer):
    """An exact local search for the ridge, on the squared error of the inner folds.

    Each move scores every way to add, drop or exchange one feature or group, and takes the best.
    It ends where none lowers the cost. It has no population and draws no random number.

    Examples:
        >>> from jaxsel.optimizers import Swap
        >>> import jaxsel
        >>> optimizer = Swap()
        >>> selector = jaxsel.Selector(optimizer, "ridge", max_features=10)
        >>> optimizer
        Swap()
    """

    @property
    def min_population(self) -> int:
        return 1

    def ask(self, key: Key, space: Space, state: Any) -> NoReturn:
        raise InputError(NEEDS_THE_RIDGE)

    def tell(self, state: Any, proposal: Proposal, costs: Costs) -> NoReturn:
        raise InputError(NEEDS_THE_RIDGE)
