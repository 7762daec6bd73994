"""Band power: the spectral density integrated from a band's low edge up to its high edge."""

from typing import Literal

import numpy as np
from pydantic import Field, field_validator

from jaxsel.data.features.base import Band, PerChannel, Signals, logarithm
from jaxsel.data.features.welch import Welch
from jaxsel.data.section import check_below_nyquist

Edges = dict[str, tuple[float, float]]

_MOTOR_BANDS = {"mu": (8.0, 13.0), "low_beta": (13.0, 20.0), "high_beta": (20.0, 30.0)}


class BandPower(Welch):
    kind: Literal["band_power"] = "band_power"
    bands: Edges = Field(default=_MOTOR_BANDS, min_length=1)

    @field_validator("bands")
    @classmethod
    def _edges_ascend(cls, bands: Edges) -> Edges:
        for name, (low, high) in bands.items():
            if not 0 <= low < high:
                raise ValueError(f"band {name!r} must be [low, high] in Hz, got {[low, high]}")
        return bands

    def compute(self, signals: Signals, rate: float) -> PerChannel:
        frequencies, density = self.spectrum(signals, rate)
        bin_width = frequencies[1]
        bands = [Band(name, *edges) for name, edges in self.bands.items()]
        powers = []
        for name, low, high in bands:
            check_below_nyquist(f"band {name!r}", high, rate)
            # The high edge is left out, so that adjacent bands share no bin.
            inside = (frequencies >= low) & (frequencies < high)
            if not inside.any():
                raise ValueError(f"band {name!r} falls between bins {bin_width:g} Hz apart")
            powers.append(density[..., inside].sum(axis=-1) * bin_width)
        return PerChannel(logarithm(np.stack(powers, axis=-1), self.log), bands)
