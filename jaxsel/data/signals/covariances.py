"""Each trial's covariance between channels, per frequency band."""

import numpy as np
from jaxtyping import Float
from pydantic import Field, field_validator

from jaxsel.base.checks import InputError, located
from jaxsel.data.features.base import Edges, Signals, check_length, fading
from jaxsel.data.recipes.section import Section
from jaxsel.data.signals.filters import BandPass, filtered


class Covariances(Section):
    """A recipe's `[covariances]` table.

    Each epoch is band-passed alone, by a Butterworth filter of this `order`.
    """

    bands: Edges = Field(default={"mu_beta": (8.0, 30.0)}, min_length=1)
    order: int = Field(default=8, ge=2, le=40, multiple_of=2)
    half_life: float | None = Field(default=None, gt=0)

    @field_validator("bands")
    @classmethod
    def _can_be_filtered(cls, bands: Edges) -> Edges:
        for name, (low, high) in bands.items():
            if not 0 < low < high:
                raise InputError(f"band {name!r} must be [low, high] above 0 Hz, got {[low, high]}")
        return bands

    def compute(
        self, signals: Signals, rate: float
    ) -> Float[np.ndarray, "trials bands channels channels"]:
        check_length("a covariance", signals, 2)
        shares = fading(np.arange(signals.shape[-1]) / rate, self.half_life)
        by_band = []
        for name, (low, high) in self.bands.items():
            with located(f"covariances, band {name!r}"):
                sections = BandPass(low=low, high=high, order=self.order).sections(rate)
            passed = filtered(signals, sections)
            passed -= passed.mean(axis=-1, keepdims=True)
            passed *= np.sqrt(shares)
            by_band.append((passed @ passed.mT).astype(np.float32))
        return np.stack(by_band, axis=1)
