"""Entropies, fractal dimensions and statistics, computed by the library mne-features.

Whatever the rate, the library cuts Welch's segments to 256 samples, ends each spectrum at 256 Hz,
and follows an autocorrelation for 50 samples. Beyond those it gives 0 or -1, or fails, so its
arguments are adapted to the rate here.
"""

import inspect
import math
import warnings
from collections.abc import Callable, Iterator, Mapping
from functools import partial
from typing import Any, ClassVar, Literal, Self

import numpy as np
import scipy.fft
from jaxtyping import Float
from pydantic import Field, field_validator, model_validator

from jaxsel.base.checks import InputError, listed, located, naming_damage, unknown
from jaxsel.base.extras import import_mne_features
from jaxsel.data.features.base import Family, PerChannel, Signals, check_length, classic_bands
from jaxsel.data.features.mne_functions import BIVARIATE, FUNCTIONS, Arguments, Parameters

# The SVD functions make a matrix of samples x samples for each series that they are given.
_MOST_ENTRIES = 2**24

_SEGMENT_SAMPLES = 256
_HIGHEST_HZ = 256
_FEWEST_FOR_A_LINE = 3
# A band-pass filter needs this much room below the Nyquist frequency.
_TRANSITION_HZ = 0.5
_FINER = "widen it, lengthen the epochs, or raise psd_params.welch_n_fft"


class MneFeatures(Family):
    """Features that functions of mne-features compute from each channel.

    `functions` are the library's names, and `parameters` has a table for any of them. The library
    is imported only to compute. `adapt_to_rate` adapts its limits in samples, which suit only rates
    up to 256 Hz.
    """

    undefined: ClassVar[str] = (
        "the channel is flat there, or the epoch is too short for that function; exclude the "
        "channel, lengthen the epochs, or leave the function out"
    )

    kind: Literal["mne_features"] = "mne_features"
    functions: list[str] = Field(min_length=1)
    parameters: dict[str, Parameters] = Field(default={})
    adapt_to_rate: bool = True

    @model_validator(mode="before")
    @classmethod
    def _has_functions(cls, given: Any) -> Any:
        if isinstance(given, Mapping) and set(given) <= set(cls.model_fields) - {"functions"}:
            raise InputError('name its functions, as in functions = ["higuchi_fd", "kurtosis"]')
        return given

    @field_validator("functions")
    @classmethod
    def _are_of_one_channel(cls, names: list[str]) -> list[str]:
        for name in names:
            if name in BIVARIATE:
                raise InputError(
                    f"{name} is of pairs of channels, but a feature must belong to one channel; "
                    "leave it out, and see [covariances] for what channels share"
                )
            if name not in FUNCTIONS:
                raise InputError(unknown("function", name, FUNCTIONS))
            if names.count(name) > 1:
                raise InputError(f"{name} is listed twice")
        return names

    @field_validator("parameters", mode="before")
    @classmethod
    def _are_the_functions_own(cls, given: Any) -> Any:
        for name, table in given.items() if isinstance(given, Mapping) else ():
            if name not in FUNCTIONS:
                raise InputError(unknown("function", name, FUNCTIONS))
            if not isinstance(table, Mapping | Parameters):
                raise InputError(f"{name} takes a table of parameters, got {table!r}")
            known = FUNCTIONS[name].parameters
            for key in table.model_dump() if isinstance(table, Parameters) else table:
                if key not in known:
                    raise InputError(f"{name}: {unknown('parameter', key, known)}")
        return given

    @model_validator(mode="after")
    def _has_no_idle_parameters(self) -> Self:
        if idle := [name for name in self.parameters if name not in self.functions]:
            raise InputError(f"there are parameters for {listed(idle)}, which functions lacks")
        return self

    def compute(self, signals: Signals, rate: float) -> PerChannel:
        series = np.asarray(signals, float).reshape(-1, signals.shape[-1])
        blocks = []
        bands = []
        for name, function, arguments in self._calls(rate):
            check_length(name, signals, FUNCTIONS[name].fewest_samples(arguments))
            with located(name):
                outputs = FUNCTIONS[name].outputs(arguments, rate, series.shape[-1])
                if self.adapt_to_rate:
                    function, arguments = _adapted(
                        name, function, arguments, rate, series.shape[-1]
                    )
            with naming_damage(f"function {name} of mne-features failed", FUNCTIONS[name].way_out):
                blocks.append(_applied(function, arguments, series, len(outputs)))
            bands += [
                band._replace(name=f"{name}_{band.name}" if band.name else name) for band in outputs
            ]
        return PerChannel(np.hstack(blocks).reshape(*signals.shape[:2], len(bands)), bands)

    def _calls(self, rate: float) -> Iterator[tuple[str, Callable[..., Any], Arguments]]:
        """Yield each function, with its name and all of its arguments."""
        library = import_mne_features().get_univariate_funcs(float(rate))
        for name in self.functions:
            function = library[name]
            signature = inspect.signature(library[name]).parameters
            arguments = {key: signature[key].default for key in FUNCTIONS[name].parameters}
            if "freq_bands" in arguments:
                # The library's own reach 100 Hz, which few recordings do.
                arguments["freq_bands"] = classic_bands(rate)
            arguments |= self.parameters.get(name, Parameters()).model_dump()
            if arguments.get("ratios") == "all":
                # One call would put the powers of all channels before the first ratio.
                yield name, function, arguments | {"ratios": None}
                arguments["ratios"] = "only"
            yield name, function, arguments


def _applied(
    function: Callable[..., Any],
    arguments: Arguments,
    series: Float[np.ndarray, "series samples"],
    n_outputs: int,
) -> Float[np.ndarray, "series outputs"]:
    """Call the function on many series at once, which it takes for channels. A flat one gives NaN,
    since some functions would fail on it and others would make a number up."""
    values = np.full((len(series), n_outputs), np.nan)
    varying = np.flatnonzero(np.ptp(series, axis=1) > 0)
    step = max(_MOST_ENTRIES // series.shape[1] ** 2, 1)
    # What is undefined comes back as NaN, and the caller reports its channel and trial.
    with warnings.catch_warnings(action="ignore"):
        for first in range(0, len(varying), step):
            rows = varying[first : first + step]
            values[rows] = function(series[rows], **arguments).reshape(len(rows), n_outputs)
    return values


def _adapted(
    name: str, function: Callable[..., Any], arguments: Arguments, rate: float, n_samples: int
) -> tuple[Callable[..., Any], Arguments]:
    """Return the function and its arguments, adapted to this rate and length.

    Refuse what these epochs cannot give.
    """
    if name == "decorr_time":
        return partial(_decorrelation_time, rate=rate), arguments
    if name == "energy_freq_bands":
        bands = {
            band: (low, max(high - _TRANSITION_HZ, (low + high) / 2) if high == rate / 2 else high)
            for band, (low, high) in arguments["freq_bands"].items()
        }
        return function, {**arguments, "freq_bands": bands}
    if "psd_method" not in arguments:
        return function, arguments
    # Segments of a second or more put the frequencies at most 1 Hz apart.
    segments = {"welch_n_fft": max(_SEGMENT_SAMPLES, math.ceil(rate))}
    segments |= arguments["psd_params"] or {}
    arguments = {**arguments, "psd_params": segments}
    is_welch = arguments["psd_method"] == "welch"
    length = min(segments["welch_n_fft"], n_samples) if is_welch else n_samples
    frequencies = scipy.fft.rfftfreq(length, 1 / rate)
    _check_ranges(arguments, frequencies, rate)
    if name == "spect_edge_freq":
        # It looks for the first frequency from ref_freq on, and compares two rounded sums.
        last = frequencies[frequencies <= min(_HIGHEST_HZ, rate / 2)][-1]
        arguments["ref_freq"] = min(arguments["ref_freq"] or last, last - frequencies[1] / 2)
        arguments["edge"] = [min(share, 1 - 1e-12) for share in arguments["edge"] or [0.5]]
    return function, arguments


def _check_ranges(
    arguments: Arguments, frequencies: Float[np.ndarray, " bins"], rate: float
) -> None:
    """Refuse a range of which the library's spectrum holds too little."""
    ranges = {
        f"band {band!r}": (*edges, 1) for band, edges in arguments.get("freq_bands", {}).items()
    }
    if "fmin" in arguments:
        high = min(arguments["fmax"], rate / 2)
        ranges["the range from fmin to fmax"] = arguments["fmin"], high, _FEWEST_FOR_A_LINE
    if arguments.get("ref_freq"):
        ranges["the range up to ref_freq"] = 0, arguments["ref_freq"], 2
    for what, (low, high, needed) in ranges.items():
        if high > _HIGHEST_HZ:
            raise InputError(
                f"{what} reaches {high:g} Hz, but the spectra of mne-features end at "
                f"{_HIGHEST_HZ} Hz; lower it, or use the kind band_power"
            )
        if np.sum((frequencies >= low) & (frequencies <= high)) < needed:
            raise InputError(
                f"{what} is too narrow for frequencies {frequencies[1]:.3g} Hz apart; {_FINER}"
            )


def _decorrelation_time(
    series: Float[np.ndarray, "series samples"], rate: float
) -> Float[np.ndarray, " series"]:
    """Return the first lag, in seconds, at which the circular autocorrelation is not positive. It
    sums to 0, so there is one."""
    spectrum = scipy.fft.rfft(series - series.mean(axis=1, keepdims=True))
    autocorrelation = scipy.fft.irfft(np.abs(spectrum) ** 2, series.shape[1])
    return np.argmax(autocorrelation <= 0, axis=1) / rate
