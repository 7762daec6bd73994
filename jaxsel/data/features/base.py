"""What a feature family returns."""

from typing import NamedTuple, TypeAlias

import numpy as np
from jaxtyping import Float

Signals: TypeAlias = Float[np.ndarray, "trials channels samples"]


class Band(NamedTuple):
    name: str
    low_hz: float
    high_hz: float


class PerChannel(NamedTuple):
    values: Float[np.ndarray, "trials channels bands"]
    bands: list[Band]
