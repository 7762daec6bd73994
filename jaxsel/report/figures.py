"""The report's figures. Each takes `jaxsel.report.load(folder)`, and returns a Matplotlib figure.

One that the results are too few for raises `jaxsel.stats.Undefined`.
"""

from jaxsel.report.bank import bank_weights
from jaxsel.report.cohort import calibration
from jaxsel.report.gates import gates
from jaxsel.report.kept import frequency_map, scalp_map
from jaxsel.report.montage_figures import electrodes, sources
from jaxsel.report.rivals import ranks
from jaxsel.report.score_figures import confusions, permutations, scores, subjects
from jaxsel.report.search_figures import adaptation, anytime, convergence, fronts, sizes
from jaxsel.report.target import predictions
from jaxsel.report.verdicts import gain

__all__ = [
    "adaptation",
    "anytime",
    "bank_weights",
    "calibration",
    "confusions",
    "convergence",
    "electrodes",
    "frequency_map",
    "fronts",
    "gain",
    "gates",
    "permutations",
    "predictions",
    "ranks",
    "scalp_map",
    "scores",
    "sizes",
    "sources",
    "subjects",
]
