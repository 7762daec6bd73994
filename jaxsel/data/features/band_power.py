"""Band power: the spectral density integrated from a band's low edge up to its high edge."""

from collections.abc import Callable
from typing import Any, Literal, Self

import numpy as np
from jaxtyping import Bool, Float
from pydantic import Field, TypeAdapter, field_validator, model_serializer

from jaxsel.base.checks import InputError
from jaxsel.data.features.base import Band, Edges, PerChannel, Signals, classic_bands, logarithm
from jaxsel.data.features.welch import Welch, weighted_sum
from jaxsel.data.recipes.section import Section, check_below_nyquist

_MOTOR_BANDS = {"mu": (8.0, 13.0), "low_beta": (13.0, 20.0), "high_beta": (20.0, 30.0)}
_EDGES: TypeAdapter[Edges] = TypeAdapter(Edges, config=Section.model_config)


class BandPower(Welch):
    """The power in each frequency band.

    With `relative`, each power is divided by that from the lowest of the bands' edges to the
    highest.
    """

    kind: Literal["band_power"] = "band_power"
    bands: Edges | Literal["classic"] = Field(default=_MOTOR_BANDS)
    mean: Literal["arithmetic", "geometric"] = "arithmetic"
    relative: bool = False

    @field_validator("bands", mode="before")
    @classmethod
    def _classic_or_a_table(cls, given: Any) -> Any:
        """Check `bands` as a word or as a table, since a union would report the faults of both."""
        if not isinstance(given, str):
            return _EDGES.validate_python(given)
        if given != "classic":
            raise InputError(
                f'must be "classic" or a table like {{ alpha = [8, 13] }}, got {given!r}'
            )
        return given

    @model_serializer(mode="wrap")
    def _without_an_idle_key(self, dump: Callable[[Self], dict[str, Any]]) -> dict[str, Any]:
        """Leave out `relative` if it is false, so that the recipe equals that of a store without
        the key."""
        return {key: part for key, part in dump(self).items() if key != "relative" or part}

    def compute(self, signals: Signals, rate: float) -> PerChannel:
        named = classic_bands(rate) if self.bands == "classic" else self.bands
        bands = [Band(name, *edges) for name, edges in named.items()]
        if not self.relative:
            return PerChannel(logarithm(self._powers(signals, rate, bands), self.log), bands)
        if len(bands) < 2:
            raise InputError("relative band power needs two bands or more: one alone is always 1")
        lows, highs = zip(*named.values(), strict=True)
        powers = self._powers(signals, rate, [*bands, Band("total", min(lows), max(highs))])
        with np.errstate(invalid="ignore"):
            shares = powers[..., :-1] / powers[..., -1:]
        bands = [band._replace(name=f"relative_{band.name}") for band in bands]
        return PerChannel(logarithm(shares, self.log), bands)

    def _powers(
        self, signals: Signals, rate: float, bands: list[Band]
    ) -> Float[np.ndarray, "trials channels bands"]:
        frequencies, shares, densities = self.segments(signals, rate)
        widths = frequencies[1] * bins_in(bands, frequencies, rate)
        powers = (density @ widths for density in densities)
        if self.mean == "arithmetic":
            return weighted_sum(shares, powers)
        with np.errstate(divide="ignore"):
            return np.exp(weighted_sum(shares, map(np.log, powers)))


def bins_in(
    bands: list[Band], frequencies: Float[np.ndarray, " bins"], rate: float
) -> Bool[np.ndarray, "bins bands"]:
    """Return which frequency bins lie in each band, or refuse a band that has none."""
    is_inside = np.zeros((len(frequencies), len(bands)), bool)
    for own, (name, low, high) in zip(is_inside.T, bands, strict=True):
        check_below_nyquist(f"band {name!r}", high, rate)
        # The high edge is left out, so that adjacent bands share no bin.
        own[(frequencies >= low) & (frequencies < high)] = True
        if not own.any():
            step = np.diff(frequencies).max(initial=0)
            raise InputError(f"band {name!r} falls between bins {step:g} Hz apart")
    return is_inside
