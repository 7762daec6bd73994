"""Population optimizers. They see vectors in the unit cube and costs, never features."""

from jaxsel.optimizers.base import Optimizer
from jaxsel.optimizers.lade import LADE

__all__ = ["LADE"]

BY_NAME: dict[str, Optimizer] = {"lade": LADE()}
