"""Turn what a user gives for `optimizer` and `classifier`, a name or an object, into the object."""

from collections.abc import Mapping
from typing import Any

from jaxsel import classifiers, optimizers
from jaxsel.base.checks import InputError, look_up, whole_number
from jaxsel.base.lazy import sklearn
from jaxsel.base.user_code import UserCode, is_ours
from jaxsel.classifiers.base import REGRESSORS, Classifier
from jaxsel.classifiers.scikit_learn import ScikitLearn
from jaxsel.optimizers.base import Optimizer
from jaxsel.optimizers.evosax import PREFIX
from jaxsel.optimizers.foreign import Foreign
from jaxsel.optimizers.swap import NEEDS_THE_RIDGE


def chosen_classifier(choice: Any) -> Classifier:
    """Return one of our classifiers, which may wrap one of scikit-learn's."""
    if isinstance(choice, Classifier):
        return choice
    if not isinstance(choice, str) and isinstance(choice, sklearn.base.BaseEstimator):
        if not sklearn.base.is_classifier(choice):
            raise InputError(f"{type(choice).__name__} is not a classifier; {REGRESSORS}")
        return ScikitLearn(choice)
    return look_up("classifier", choice, classifiers.BY_NAME)


def named(choice: object, others: Mapping[str, Any] = {}) -> Any:
    """Return the optimizer of this name, or one of the others. An object is returned as it is."""
    if isinstance(choice, type) and issubclass(choice, Optimizer):
        raise InputError(f"give an optimizer, not its class: {choice.__name__}()")
    if isinstance(choice, Optimizer | optimizers.Auto | optimizers.Gradient | optimizers.Swap):
        return choice
    if isinstance(choice, str) and choice.startswith(PREFIX):
        return optimizers.Evosax(choice.removeprefix(PREFIX))
    return look_up("optimizer", choice, {**optimizers.BY_NAME, **optimizers.OF_SUBSETS, **others})


def chosen_optimizer(choice: object, population: int) -> Optimizer:
    """Return a checked population optimizer."""
    given = optimizer = named(choice)
    if isinstance(given, optimizers.Swap):
        raise InputError(NEEDS_THE_RIDGE)
    if isinstance(given, optimizers.Auto | optimizers.Gradient):
        name = type(given).__name__.lower()
        raise InputError(f"{name} works through a classifier's fit; name an optimizer such as lade")
    if not is_ours(given) or isinstance(given, optimizers.Evosax):
        optimizer = Foreign(UserCode(given))
    optimizer.check()
    whole_number(f"{type(given).__name__}'s population", population, optimizer.min_population)
    return optimizer
