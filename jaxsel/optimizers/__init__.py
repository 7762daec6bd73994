"""Population optimizers. They see vectors in the unit cube and costs, never features."""

from jaxsel.optimizers.abc_asf import ABCASF
from jaxsel.optimizers.adaptive_ga import AdaptiveGA
from jaxsel.optimizers.base import Optimizer
from jaxsel.optimizers.bee_colony import ABC
from jaxsel.optimizers.bpso import BPSO
from jaxsel.optimizers.de import DE
from jaxsel.optimizers.exhaustive import Exhaustive
from jaxsel.optimizers.ga import GA
from jaxsel.optimizers.lade import LADE
from jaxsel.optimizers.pso import PSO
from jaxsel.optimizers.random_search import Random
from jaxsel.optimizers.saabc import SAABC

__all__ = [
    "ABC",
    "ABCASF",
    "BPSO",
    "DE",
    "GA",
    "LADE",
    "PSO",
    "SAABC",
    "AdaptiveGA",
    "Exhaustive",
    "Random",
]

BY_NAME: dict[str, Optimizer] = {
    "lade": LADE(),
    "de": DE(),
    "bpso": BPSO(),
    "pso": PSO(),
    "ga": GA(),
    "adaptive-ga": AdaptiveGA(),
    "abc": ABC(),
    "saabc": SAABC(),
    "abc-asf": ABCASF(),
    "random": Random(),
    "exhaustive": Exhaustive(),
}
