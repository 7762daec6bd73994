"""The fast Walsh-Hadamard transform, in sequency order."""

from typing import Literal, Self

import numpy as np
from jaxtyping import Float
from pydantic import Field, model_validator

from jaxsel.base.checks import InputError
from jaxsel.data.features.band_power import bins_in
from jaxsel.data.features.base import Band, Edges, Family, PerChannel, Signals, logarithm

_COUNT = 16


class WalshHadamard(Family):
    """The first Walsh-Hadamard coefficients of each channel, or their power in bands.

    Coefficient k is the mean of the signal, padded with zeros to a power of two, times the Walsh
    function with k changes of sign. The first `count` are kept. Of 3 s at 160 Hz, 16 reach 2.5 Hz.

    A rhythm's phase differs between trials, and the signs of its coefficients with it. `bands`
    therefore gives the logarithm of the summed squares in each band of sequencies instead, of the
    signal less its mean.
    """

    kind: Literal["walsh_hadamard"] = "walsh_hadamard"
    count: int = Field(default=_COUNT, ge=1)
    bands: Edges | None = None

    @model_validator(mode="after")
    def _count_or_bands(self) -> Self:
        if self.bands and self.count != _COUNT:
            raise InputError("give count or bands, not both")
        return self

    def compute(self, signals: Signals, rate: float) -> PerChannel:
        length = 2 ** (signals.shape[-1] - 1).bit_length()
        count = length if self.bands else self.count
        if count > length:
            raise InputError(f"{self.kind} has only {length} coefficients, not {count}")
        if self.bands:  # Beside the padding, an offset would be a step with power in every band.
            signals = signals - signals.mean(axis=-1, keepdims=True)
        values = _first_coefficients(signals, length, count)
        sequencies = (np.arange(count) + 1) // 2 * rate / length
        if not self.bands:
            return PerChannel(values, [Band(f"walsh_{k}", f, f) for k, f in enumerate(sequencies)])
        bands = [Band(name, *edges) for name, edges in self.bands.items()]
        powers = values**2 @ bins_in(bands, sequencies, rate)
        named = [band._replace(name=f"walsh_{band.name}") for band in bands]
        return PerChannel(logarithm(powers, True), named)


def _first_coefficients(
    signals: Signals, length: int, count: int
) -> Float[np.ndarray, "trials channels count"]:
    *shape, n_samples = signals.shape
    n_blocks = 2 ** (count - 1).bit_length()
    # The first Walsh functions are constant on blocks, so only the blocks' sums matter.
    sums = np.add.reduceat(signals, np.arange(0, n_samples, length // n_blocks), axis=-1)
    values = np.zeros((*shape, n_blocks, 1))
    values[..., : sums.shape[-1], 0] = sums
    while values.shape[-2] > 1:
        # Joining two halves without a change of sign, or with one, doubles the sequencies.
        left, right = values[..., ::2, :], values[..., 1::2, :]
        right = right * (-1.0) ** np.arange(right.shape[-1])
        values = np.stack([left + right, left - right], axis=-1).reshape(*left.shape[:-1], -1)
    return values[..., 0, :count] / length
