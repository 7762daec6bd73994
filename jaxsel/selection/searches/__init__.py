"""The ways to find a subset: a population, a descent, `swap`, or a baseline that scores nothing."""

from jaxsel import baselines
from jaxsel.optimizers import LADE, Auto, Gradient, Swap
from jaxsel.representations import representation_named
from jaxsel.search.choices import chosen_classifier, chosen_optimizer, named
from jaxsel.selection.presets import asks_for_population, is_published
from jaxsel.selection.searches.base import Search
from jaxsel.selection.searches.baseline import FilterSearch, ProjectionSearch
from jaxsel.selection.searches.gradient import GradientSearch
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
    if isinstance(method, Gradient):
        return GradientSearch(method)
    if isinstance(method, Auto):
        return _default_search(settings)
    optimizer = chosen_optimizer(method, settings.population)
    return PopulationSearch(optimizer, int(settings.population))


def optimizer_at_work(settings: Settings) -> object:
    """Return the setting `optimizer`, or the population optimizer that `auto` runs."""
    if isinstance(settings.optimizer, Auto):
        return getattr(_default_search(settings), "optimizer", Gradient())
    return settings.optimizer


def _default_search(settings: Settings) -> Search:
    """Join a descent and LA-DE, in the way that the representation has found best."""
    classifier = chosen_classifier(settings.classifier)
    way = representation_named(classifier.takes).default_search(classifier)
    if is_published(settings) or settings.initial_features is not None:
        way = "population"
    if way == "gradient" and not asks_for_population(settings):
        return GradientSearch(Gradient())
    optimizer = chosen_optimizer(LADE(), settings.population)
    return PopulationSearch(optimizer, int(settings.population), descends=way != "population")
