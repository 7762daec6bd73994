"""Filters in second-order sections, run forward and backward, and resampling."""

from fractions import Fraction
from functools import lru_cache, partial
from typing import Any, Literal, Self

import numpy as np
import scipy.signal
from jaxtyping import Float
from pydantic import Field, model_validator

from jaxsel.base.checks import InputError, naming_damage
from jaxsel.data.recipes.section import Section, check_below_nyquist

_NOTCH_QUALITY = 30
_LARGEST_DENOMINATOR = 2000
_naming_failure = partial(
    naming_damage,
    "filter cannot be built",
    "move its frequencies away from 0 and from half the rate, or lower its order or its ripple",
    ValueError,
    OverflowError,
)


class BandPass(Section):
    """A band-pass filter.

    `order` is the band-pass's own. `ripple` and `attenuation` are the elliptic one's, in dB.
    """

    low: float = Field(gt=0)
    high: float
    order: int = Field(default=8, ge=2, le=40, multiple_of=2)
    kind: Literal["butterworth", "elliptic"] = "butterworth"
    ripple: float = Field(default=1.0, gt=0)
    attenuation: float = Field(default=50.0, gt=0)

    @model_validator(mode="after")
    def _is_possible(self) -> Self:
        if self.low >= self.high:
            raise InputError(f"low ({self.low:g} Hz) must be below high ({self.high:g} Hz)")
        if self.ripple >= self.attenuation:
            raise InputError("ripple must be below attenuation")
        return self

    def sections(self, rate: float) -> Float[np.ndarray, "sections 6"]:
        check_below_nyquist("the band-pass", self.high, rate, may_reach=False)
        # SciPy's order is that of the low-pass prototype, which a band-pass doubles.
        with _naming_failure():
            return _designed(
                self.order // 2,
                (self.low, self.high),
                self.ripple,
                self.attenuation,
                ftype="ellip" if self.kind == "elliptic" else "butter",
                output="sos",
                fs=rate,
            ).copy()


@lru_cache(64)
def _designed(*arguments: Any, **options: Any) -> Float[np.ndarray, "sections 6"]:
    """A stream needs the same filters for each window, and designing one takes a millisecond."""
    return scipy.signal.iirfilter(*arguments, **options)


def notch_sections(frequency: float, rate: float) -> Float[np.ndarray, "1 6"]:
    check_below_nyquist("the notch", frequency, rate, may_reach=False)
    with _naming_failure():
        return np.hstack(scipy.signal.iirnotch(frequency, _NOTCH_QUALITY, rate))[None]


def filtered(
    signals: Float[np.ndarray, "*series samples"], sections: Float[np.ndarray, "sections 6"]
) -> Float[np.ndarray, "*series samples"]:
    """Filter each series forward and backward.

    Its ends are extended while the filter rings, up to its own length.
    """
    with _naming_failure():
        slowest = max(np.abs(np.roots(section[3:])).max() for section in sections)
        scipy.signal.sosfilt_zi(sections)  # It fails for a pole that rounding has moved to 1.
    ringing = np.log(1e-3) / np.log(np.clip(slowest, 0.1, 1 - 1e-9))
    return scipy.signal.sosfiltfilt(
        sections, signals, padlen=int(min(ringing, signals.shape[-1] - 1))
    )


def resampled(
    signals: Float[np.ndarray, "*series samples"], rate: float, new_rate: float
) -> Float[np.ndarray, "*series new_samples"]:
    ratio = Fraction(new_rate / rate).limit_denominator(_LARGEST_DENOMINATOR)
    if abs(ratio * rate / new_rate - 1) > 1e-9:
        # No small ratio fits, and a near one would drift away from the events.
        return scipy.signal.resample(signals, round(signals.shape[-1] * new_rate / rate), axis=-1)
    # An offset, such as a headset's 4 mV, would leak through the filter as a ripple.
    offset = signals.mean(axis=-1, keepdims=True)
    return offset + scipy.signal.resample_poly(
        signals - offset, ratio.numerator, ratio.denominator, axis=-1, padtype="edge"
    )
