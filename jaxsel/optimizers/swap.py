"""The setting that asks for `swap`. `jaxsel.selection.searches.swap` carries it out."""

from dataclasses import dataclass

NEEDS_THE_RIDGE = "swap works on the ridge's own equations, so it needs the classifier ridge"


@dataclass(frozen=True)
class Swap:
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
