"""The coefficients of a discrete wavelet transform, with symmetric padding."""

from typing import Literal

import numpy as np
import pywt
from pydantic import Field, field_validator

from jaxsel.base.checks import InputError, unknown
from jaxsel.data.features.base import Band, Family, PerChannel, Signals, check_length


class Decomposition(Family):
    wavelet: str = "db4"
    level: int = Field(default=2, ge=1, le=16)

    @field_validator("wavelet")
    @classmethod
    def _is_known(cls, name: str) -> str:
        if name not in pywt.wavelist(kind="discrete"):
            raise InputError(unknown("wavelet", name, pywt.wavelist(kind="discrete")))
        return name

    def check_level(self, signals: Signals) -> None:
        """Beyond this level, every coefficient depends on the padding."""
        needed = (pywt.Wavelet(self.wavelet).dec_len - 1) * 2**self.level
        check_length(f"{self.wavelet} at level {self.level}", signals, needed)


class Wavelet(Decomposition):
    """`approximation` and `detail` are those of the last level."""

    kind: Literal["wavelet"] = "wavelet"
    coefficients: Literal["approximation", "detail", "all"] = "approximation"

    def compute(self, signals: Signals, rate: float) -> PerChannel:
        self.check_level(signals)
        parts = pywt.wavedec(signals, self.wavelet, "symmetric", self.level)
        levels = [Band(f"a{self.level}", 0, rate / 2 ** (self.level + 1))]
        levels += [
            Band(f"d{n}", rate / 2 ** (n + 1), rate / 2**n) for n in range(self.level, 0, -1)
        ]
        kept = {"approximation": slice(1), "detail": slice(1, 2), "all": slice(None)}[
            self.coefficients
        ]
        bands = [
            level._replace(name=f"{self.wavelet}_{level.name}_{index}")
            for level, part in zip(levels[kept], parts[kept], strict=True)
            for index in range(part.shape[-1])
        ]
        return PerChannel(np.concatenate(parts[kept], axis=-1), bands)
