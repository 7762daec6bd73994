"""Gradients of the validation loss through a classifier's fit, and descents on them."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from jaxsel.classifiers import CSPLDA, KNN, LDA, MLP, PNN, KernelSVM, LinearSVM, Ridge, TangentRidge
from jaxsel.classifiers.base import Classifier, Sizes
from jaxsel.gradients.base import DifferentiableFit
from jaxsel.gradients.kernel_svm import KernelSVMFit
from jaxsel.gradients.linear import RidgeFit, SquaredHingeFit
from jaxsel.gradients.neighbours import SoftNeighbours
from jaxsel.gradients.network import GatedNetwork

_FITS: dict[type[Classifier], type[DifferentiableFit]] = {
    Ridge: RidgeFit,
    TangentRidge: RidgeFit,
    LinearSVM: SquaredHingeFit,
    KernelSVM: KernelSVMFit,
    KNN: SoftNeighbours,
    PNN: SoftNeighbours,
    MLP: GatedNetwork,
}
# What `shrinkage="auto"` counts as, and the least that gives the weights an effect.
_USUAL_SHRINKAGE, _LEAST_SHRINKAGE = 0.2, 0.05
_TANGENT_ALPHA = 3


def fit_kind(classifier: Classifier) -> type[DifferentiableFit] | None:
    """Return the kind of a classifier's differentiable fit, if it has one."""
    stand_in = _stand_in(classifier, n_trials=1)
    return next((fit for kind, fit in _FITS.items() if isinstance(stand_in, kind)), None)


def differentiable_fit(
    classifier: Classifier, classes: Sequence[Any], sizes: Sizes
) -> DifferentiableFit:
    """Return the differentiable fit of a classifier that has one, with room for all features."""
    kind = fit_kind(classifier)
    trainer = _stand_in(classifier, sizes.train).trainer(classes)
    if kind is RidgeFit:
        return RidgeFit(trainer.alpha, trainer.class_weights)  # type: ignore[attr-defined]
    if kind is SoftNeighbours:
        return SoftNeighbours(trainer.sized(sizes).class_weights)  # type: ignore[attr-defined]
    assert kind is not None
    n_trials = min(sizes.trials, kind.most_trials or sizes.trials)
    sizes = sizes._replace(trials=n_trials, pair=min(sizes.pair, n_trials))
    return kind(trainer.sized(sizes))  # type: ignore[call-arg]


def _stand_in(classifier: Classifier, n_trials: int) -> Classifier:
    """Return the classifier itself, or one that makes about the same decisions and has a gradient.

    The hinge is differentiated in its dual form. A shrunk LDA has the slopes of a ridge, and by
    default it ignores a feature's weight. The log variances of CSP are nearly linear in the tangent
    space.
    """
    if isinstance(classifier, LinearSVM) and classifier.loss == "hinge":
        C = classifier.C or 1
        return KernelSVM("poly", C, 1, 0, 1, class_weight=classifier.class_weight)
    if isinstance(classifier, LDA):
        given = _USUAL_SHRINKAGE if classifier.shrinkage == "auto" else classifier.shrinkage or 0
        shrinkage = np.clip(float(given), _LEAST_SHRINKAGE, 1 - _LEAST_SHRINKAGE)
        return Ridge(n_trials * shrinkage / (1 - shrinkage), class_weight=classifier.class_weight)
    if isinstance(classifier, CSPLDA):
        return as_tangent_ridge(classifier)
    return classifier


def as_tangent_ridge(classifier: Classifier) -> TangentRidge:
    """Return the tangent ridge that sees covariances as this classifier does."""
    if isinstance(classifier, TangentRidge):
        return classifier
    assert isinstance(classifier, CSPLDA)
    return TangentRidge(
        _TANGENT_ALPHA,
        classifier.regularization,
        reference=classifier.reference,
        class_weight=classifier.class_weight,
    )
