"""The fast Walsh-Hadamard transform, in sequency order."""

from typing import Literal

import numpy as np
from pydantic import Field

from jaxsel.data.features.base import Band, Family, PerChannel, Signals


class WalshHadamard(Family):
    """Coefficient k is the mean of the signal, padded with zeros to a power of two, times the Walsh
    function with k changes of sign. The first `count` are kept."""

    kind: Literal["walsh_hadamard"] = "walsh_hadamard"
    count: int = Field(default=16, ge=1)

    def compute(self, signals: Signals, rate: float) -> PerChannel:
        *shape, n_samples = signals.shape
        length, n_blocks = (2 ** (n - 1).bit_length() for n in (n_samples, self.count))
        if n_blocks > length:
            raise ValueError(f"{self.kind} has only {length} coefficients, not {self.count}")
        # The first Walsh functions are constant on blocks, so only the blocks' sums matter.
        sums = np.add.reduceat(signals, np.arange(0, n_samples, length // n_blocks), axis=-1)
        values = np.zeros((*shape, n_blocks, 1))
        values[..., : sums.shape[-1], 0] = sums
        while values.shape[-2] > 1:
            # Joining two halves without a change of sign, or with one, doubles the sequencies.
            left, right = values[..., ::2, :], values[..., 1::2, :]
            right = right * (-1.0) ** np.arange(right.shape[-1])
            values = np.stack([left + right, left - right], axis=-1).reshape(*left.shape[:-1], -1)
        sequencies = (np.arange(self.count) + 1) // 2 * rate / length
        bands = [Band(f"walsh_{k}", hz, hz) for k, hz in enumerate(sequencies)]
        return PerChannel(values[..., 0, : self.count] / length, bands)
