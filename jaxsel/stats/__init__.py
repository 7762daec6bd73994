"""Tests and intervals for tables of results. Intervals are 95%, and tests two-sided at 5%."""

from jaxsel.stats.base import Undefined
from jaxsel.stats.chance import chance_level, permutation_pvalue
from jaxsel.stats.means import corrected_t, one_sample_t
from jaxsel.stats.pairs import holm, paired_tests, wins
from jaxsel.stats.ranks import friedman
from jaxsel.stats.runs import by_subject, compare, summarize
from jaxsel.stats.subsets import selection_frequency, stability
from jaxsel.stats.within import describe, signs

__all__ = [
    "Undefined",
    "by_subject",
    "chance_level",
    "compare",
    "corrected_t",
    "describe",
    "friedman",
    "holm",
    "one_sample_t",
    "paired_tests",
    "permutation_pvalue",
    "selection_frequency",
    "signs",
    "stability",
    "summarize",
    "wins",
]
