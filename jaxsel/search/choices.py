"""Turn what a user gives for `optimizer` and `classifier`, a name or an object, into the object."""

from typing import Any

from sklearn.base import BaseEstimator, is_classifier

from jaxsel import classifiers, optimizers
from jaxsel.base.checks import look_up, whole_number
from jaxsel.classifiers.base import Classifier
from jaxsel.classifiers.scikit_learn import ScikitLearn
from jaxsel.optimizers.base import Optimizer


def chosen_classifier(choice: Any) -> Classifier:
    if isinstance(choice, Classifier):
        return choice
    if isinstance(choice, BaseEstimator):
        if not is_classifier(choice):
            raise ValueError(f"{type(choice).__name__} is not a classifier")
        return ScikitLearn(choice)
    return look_up("classifier", choice, classifiers.BY_NAME)


def chosen_optimizer(choice: object, population: int) -> Optimizer:
    optimizer = (
        choice
        if isinstance(choice, Optimizer)
        else look_up("optimizer", choice, optimizers.BY_NAME)
    )
    optimizer.check()
    whole_number(f"{type(optimizer).__name__}'s population", population, optimizer.min_population)
    return optimizer
