"""Band power: the spectral density integrated from a band's low edge up to its high edge."""

from typing import Literal

import numpy as np
from pydantic import Field, field_validator

from jaxsel.data.features.base import Band, PerChannel, Signals, logarithm
from jaxsel.data.features.welch import Welch, weighted_sum
from jaxsel.data.section import check_below_nyquist

Edges = dict[str, tuple[float, float]]

_MOTOR_BANDS = {"mu": (8.0, 13.0), "low_beta": (13.0, 20.0), "high_beta": (20.0, 30.0)}


class BandPower(Welch):
    kind: Literal["band_power"] = "band_power"
    bands: Edges = Field(default=_MOTOR_BANDS, min_length=1)
    mean: Literal["arithmetic", "geometric"] = "arithmetic"

    @field_validator("bands")
    @classmethod
    def _edges_ascend(cls, bands: Edges) -> Edges:
        for name, (low, high) in bands.items():
            if not 0 <= low < high:
                raise ValueError(f"band {name!r} must be [low, high] in Hz, got {[low, high]}")
        return bands

    def compute(self, signals: Signals, rate: float) -> PerChannel:
        frequencies, shares, densities = self.segments(signals, rate)
        bin_width = frequencies[1]
        bands = [Band(name, *edges) for name, edges in self.bands.items()]
        widths = np.zeros((len(frequencies), len(bands)))
        for own, (name, low, high) in zip(widths.T, bands, strict=True):
            check_below_nyquist(f"band {name!r}", high, rate)
            # The high edge is left out, so that adjacent bands share no bin.
            own[(frequencies >= low) & (frequencies < high)] = bin_width
            if not own.any():
                raise ValueError(f"band {name!r} falls between bins {bin_width:g} Hz apart")
        powers = (density @ widths for density in densities)
        if self.mean == "arithmetic":
            return PerChannel(logarithm(weighted_sum(shares, powers), self.log), bands)
        with np.errstate(divide="ignore"):
            power = np.exp(weighted_sum(shares, map(np.log, powers)))
        return PerChannel(logarithm(power, self.log), bands)
