"""Population optimizers. They see vectors in the unit cube and costs, never features."""

from jaxsel.optimizers.abc_asf import ABCASF
from jaxsel.optimizers.adaptive_ga import AdaptiveGA
from jaxsel.optimizers.base import Optimizer, Population, Proposal
from jaxsel.optimizers.bee_colony import ABC
from jaxsel.optimizers.bpso import BPSO
from jaxsel.optimizers.de import DE
from jaxsel.optimizers.evosax import Evosax
from jaxsel.optimizers.exhaustive import Exhaustive
from jaxsel.optimizers.ga import GA
from jaxsel.optimizers.gradient import Auto, Gradient
from jaxsel.optimizers.gwo import GWO
from jaxsel.optimizers.hho import HHO
from jaxsel.optimizers.lade import LADE
from jaxsel.optimizers.nsga2 import NSGA2
from jaxsel.optimizers.pso import PSO
from jaxsel.optimizers.random_search import Random
from jaxsel.optimizers.saabc import SAABC
from jaxsel.optimizers.swap import Swap
from jaxsel.optimizers.woa import WOA

__all__ = [
    "ABC",
    "ABCASF",
    "BPSO",
    "DE",
    "GA",
    "GWO",
    "HHO",
    "LADE",
    "NSGA2",
    "PSO",
    "SAABC",
    "WOA",
    "AdaptiveGA",
    "Auto",
    "Evosax",
    "Exhaustive",
    "Gradient",
    "Optimizer",
    "Population",
    "Proposal",
    "Random",
    "Swap",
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
    "gwo": GWO(),
    "woa": WOA(),
    "hho": HHO(),
    "nsga2": NSGA2(),
}
# These work through a classifier's fit, so they cannot minimize just any cost.
OF_SUBSETS: dict[str, Auto | Gradient | Swap] = {
    "auto": Auto(),
    "gradient": Gradient(),
    "swap": Swap(),
}
