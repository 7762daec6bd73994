"""Models that train under `vmap`, a whole population and all folds at once."""

from jaxsel.classifiers.base import Classifier
from jaxsel.classifiers.linear_svm import LinearSVM

__all__ = ["LinearSVM"]

BY_NAME: dict[str, Classifier] = {"linear-svm": LinearSVM()}
