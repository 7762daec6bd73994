"""Adaptive autoregressive coefficients, by Schloegl's Kalman filter."""

from typing import Literal

import numpy as np
from pydantic import Field

from jaxsel.data.features.base import Family, PerChannel, Signals, broadband, check_length

# Without a signal the covariance grows and the noise shrinks without end.
_LARGEST_TRACE = 1e12
_LEAST_NOISE = 1e-12


class AdaptiveAR(Family):
    """The coefficients of an autoregressive model that a Kalman filter adapts sample by sample.

    Each epoch is standardized, so that units do not matter. With Y the last `order` samples, and
    from a = 0, A = I and V = 1:

        e = y - a.Y;   k = A Y / (Y.A Y + V);   a += k e;   B = A - k (A Y)'
        A = B + update / order * trace(B) I;    V = (1 - update) V + update e^2

    The features are the `last` a, or its `mean` over the epoch.
    """

    kind: Literal["adaptive_ar"] = "adaptive_ar"
    order: int = Field(default=6, ge=1, le=64)
    update: float = Field(default=0.0085, ge=0, lt=1)
    estimate: Literal["last", "mean"] = "last"

    def compute(self, signals: Signals, rate: float) -> PerChannel:
        check_length(self.kind, signals, self.order + 1)
        p = self.order
        series = signals.reshape(-1, signals.shape[-1])
        spread = np.where(np.ptp(series, axis=1) > 0, series.std(axis=1), np.inf)
        # Time comes first, so that each step works on contiguous rows of all series.
        samples = np.ascontiguousarray((series.T - series.mean(axis=1)) / spread)
        a, total = np.zeros((2, p, len(series)))
        covariance = np.repeat(np.eye(p)[:, :, None], len(series), 2)
        noise = np.ones(len(series))
        diagonal = np.einsum("iis->is", covariance)
        for time in range(p, len(samples)):
            past = samples[time - p : time][::-1]
            error = samples[time] - np.einsum("is,is->s", a, past)
            pulled = np.einsum("ijs,js->is", covariance, past)
            root = np.sqrt(np.einsum("is,is->s", pulled, past).clip(0) + noise + _LEAST_NOISE)
            # One scaled vector on both sides keeps the covariance exactly symmetric.
            pulled /= root
            a += pulled * (error / root)
            covariance -= pulled[:, None] * pulled[None, :]
            diagonal += self.update / p * np.minimum(diagonal.sum(axis=0), _LARGEST_TRACE)
            noise += self.update * (error**2 - noise)
            total += a
        values = a if self.estimate == "last" else total / (len(samples) - p)
        bands = broadband([f"aar_{lag}" for lag in range(1, p + 1)], rate)
        return PerChannel(values.T.reshape(*signals.shape[:2], p), bands)
