"""The ways to find a subset: a population, `swap`, or a baseline that scores no candidate."""

from jaxsel import baselines
from jaxsel.optimizers import Swap
from jaxsel.search.choices import chosen_optimizer, named
from jaxsel.selection.searches.base import Search
from jaxsel.selection.searches.baseline import FilterSearch, ProjectionSearch
from jaxsel.selection.searches.population import PopulationSearch
from jaxsel.selection.searches.swap import SwapSearch
from jaxsel.selection.settings import Settings


def search_of(settings: Settings) -> Search:
    """Return the search that the setting `optimizer` stands for. That may be a search itself."""
    method: object = settings.optimizer
    if isinstance(method, Search):
        return method
    if not isinstance(method, baselines.Baseline):
        method = named(method, baselines.BY_NAME)
    if isinstance(method, baselines.Filter):
        return FilterSearch(method)
    if isinstance(method, baselines.PCA):
        return ProjectionSearch(method)
    if isinstance(method, Swap):
        return SwapSearch()
    optimizer = chosen_optimizer(method, settings.population)
    return PopulationSearch(optimizer, int(settings.population))
