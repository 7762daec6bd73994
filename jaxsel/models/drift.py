"""Whether new trials are on the scale of those that a model was trained on."""

import numpy as np
from jaxtyping import Bool, Float

from jaxsel.data.tables.covariance_arrays import as_table
from jaxsel.transforms.scaling import Scaler

# Another day moves features by a few standard deviations, and another unit by dozens.
_FARTHEST, _LARGEST_RATIO, _FEWEST_TRIALS, _MOST_TRIALS = 12, 300, 5, 200
OFF_SCALE = (
    "the features are far from those that the model was trained on; check that their unit "
    "is the same"
)


def is_off_scale(
    X: Float[np.ndarray, "trials features ..."],
    scaler: Scaler,
    support: Bool[np.ndarray, " features"],
    is_bank: bool = False,
) -> bool:
    """Judged by the typical kept feature, so that one artifact does not count."""
    scaled = scaler.transform(X[:: 1 + len(X) // _MOST_TRIALS])
    if X.ndim > 2:
        level = np.median((np.mean(scaled**2, axis=2) if is_bank else as_table(scaled))[:, support])
        return not 1 / _LARGEST_RATIO < level < _LARGEST_RATIO
    if not scaler.offset.any() and np.all(scaler.factor == 1):
        return False  # Without scaling, a model does not know its features' size.
    kept = scaled[:, support & (scaler.factor != 0)]
    if not kept.size:
        return False
    spread = np.median(kept.std(axis=0)) if len(np.unique(kept, axis=0)) >= _FEWEST_TRIALS else 1
    is_far = np.median(np.abs(np.median(kept, axis=0))) > _FARTHEST
    return bool(is_far or 0 < spread < 1 / _LARGEST_RATIO or spread > _LARGEST_RATIO)
