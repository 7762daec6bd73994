"""Turn what a user gives for `optimizer` and `classifier`, a name or an object, into the object."""

from jaxsel import classifiers, optimizers
from jaxsel.checks import look_up, whole_number
from jaxsel.classifiers.base import Classifier
from jaxsel.optimizers.base import Optimizer


def chosen_classifier(choice: str | Classifier) -> Classifier:
    if isinstance(choice, Classifier) and not isinstance(choice, type):
        return choice
    return look_up("classifier", choice, classifiers.BY_NAME)


def chosen_optimizer(choice: str | Optimizer, population: int) -> Optimizer:
    if not isinstance(choice, Optimizer):
        choice = look_up("optimizer", choice, optimizers.BY_NAME)
    choice.check()
    whole_number(f"{type(choice).__name__}'s population", population, choice.min_population)
    return choice
