"""The float64 ridge on aligned trials."""

import jax
import numpy as np
import pytest
from sklearn.linear_model import RidgeClassifier

from jaxsel.classifiers.settings import ClassWeights
from jaxsel.runtime.programs import double_precision
from jaxsel.transforms.planes import Labelled, fit_planes
from tests.helpers import planted


@pytest.mark.parametrize("has_kernel", [False, True])
@pytest.mark.parametrize(
    ("n_inputs", "n_classes", "class_weight"), [(12, 2, {0: 3}), (90, 3, "balanced")]
)
def test_the_planes_equal_scikit_learns_in_float64(n_inputs, n_classes, class_weight, has_kernel):
    X, y = planted(0, 60, n_inputs, n_classes)
    X = X.astype(float) + 5
    is_counted = np.arange(60) >= 13
    class_weights = ClassWeights.checked(class_weight, list(range(n_classes)))
    trials = Labelled(X, y, class_weights).only(is_counted)
    with double_precision():
        planes = jax.jit(fit_planes)(trials, 2.0, X @ X.T if has_kernel else None)
    peer = RidgeClassifier(2, class_weight=class_weight).fit(X[is_counted], y[is_counted])
    np.testing.assert_allclose(planes.slopes, np.atleast_2d(peer.coef_), rtol=0, atol=1e-9)
    np.testing.assert_allclose(planes.intercepts, peer.intercept_, rtol=0, atol=1e-9)
