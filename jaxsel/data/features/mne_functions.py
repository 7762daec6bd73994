"""The parameters and outputs of each function of mne-features, so that a recipe is checked without
the library."""

from collections.abc import Callable, Mapping
from itertools import combinations, pairwise, permutations
from numbers import Real
from typing import Annotated, Any, Literal, NamedTuple, Self, TypeAlias

import pywt
from pydantic import Field, field_validator, model_serializer

from jaxsel.base.checks import InputError
from jaxsel.data.features.base import Band, Edges, broadband
from jaxsel.data.features.wavelet import WaveletName, wavelet_levels
from jaxsel.data.recipes.section import Section, check_below_nyquist

# A function's parameters, with the library's defaults for those that the recipe leaves out.
Arguments: TypeAlias = Mapping[str, Any]
_Shares = Annotated[list[Annotated[float, Field(ge=0, le=1)]], Field(min_length=1)]
_DEEPEST_LEVEL = 6  # of the library's wavelet transforms


class _OptionalKeys(Section):
    @model_serializer(mode="wrap")
    def _without_absent_keys(self, dump: Callable[[Self], dict[str, Any]]) -> dict[str, Any]:
        return {key: value for key, value in dump(self).items() if value is not None}


class _Segments(_OptionalKeys):
    welch_n_fft: int | None = Field(default=None, ge=2)
    welch_n_per_seg: int | None = Field(default=None, ge=2)
    welch_n_overlap: int | None = Field(default=None, ge=0)


class Parameters(_OptionalKeys):
    """The parameters of all functions. The library checks few of them, and with a negative `tau`
    it would read outside the signal."""

    deriv_filt: bool | None = None
    edge: _Shares | None = None
    emb: int | None = Field(default=None, ge=2)
    fmax: float | None = Field(default=None, gt=0)
    fmin: float | None = Field(default=None, gt=0)
    freq_bands: Edges | None = None
    kmax: int | None = Field(default=None, ge=2)
    log: bool | None = None
    metric: str | None = None
    normalize: bool | None = None
    psd_method: Literal["welch", "multitaper", "fft"] | None = None
    psd_params: _Segments | None = None
    q: _Shares | None = None
    ratios: Literal["all", "only"] | None = None
    ratios_triu: bool | None = None
    ref_freq: float | None = Field(default=None, gt=0)
    tau: int | None = Field(default=None, ge=1)
    threshold: float | None = Field(default=None, ge=0)
    wavelet_name: WaveletName | None = None
    with_intercept: bool | None = None

    @field_validator("edge", "q", mode="before")
    @classmethod
    def _as_list(cls, given: Any) -> Any:
        return [given] if isinstance(given, Real) else given

    @field_validator("freq_bands", mode="before")
    @classmethod
    def _named_by_their_edges(cls, given: Any) -> Any:
        if isinstance(given, list | tuple) and all(isinstance(each, Real) for each in given):
            return {f"{low:g}-{high:g}Hz": (low, high) for low, high in pairwise(given)}
        return given


def _one(arguments: Arguments, rate: float, n_samples: int) -> list[Band]:
    return broadband([""], rate)


def _quantiles(arguments: Arguments, rate: float, n_samples: int) -> list[Band]:
    shares = arguments["q"] if isinstance(arguments["q"], list) else [arguments["q"]]
    return broadband([f"{100 * share:g}" for share in shares], rate)


def _spectral_edges(arguments: Arguments, rate: float, n_samples: int) -> list[Band]:
    highest = arguments["ref_freq"] or rate / 2
    check_below_nyquist("ref_freq", highest, rate)
    return [Band(f"{100 * share:g}", 0, highest) for share in arguments["edge"] or [0.5]]


def _line(arguments: Arguments, rate: float, n_samples: int) -> list[Band]:
    low, high = arguments["fmin"], min(arguments["fmax"], rate / 2)
    if low >= high:
        raise InputError(f"fmin must be below {high:g} Hz, got {low:g}")
    names = ["intercept", "slope", "mse", "r2"]
    return [Band(name, low, high) for name in (names if arguments["with_intercept"] else names[1:])]


def _bands(arguments: Arguments, rate: float, n_samples: int) -> list[Band]:
    bands = [Band(name, *edges) for name, edges in arguments["freq_bands"].items()]
    for band in bands:
        check_below_nyquist(f"band {band.name!r}", band.high_hz, rate)
    if not arguments.get("ratios"):
        return bands
    if len(bands) < 2:
        raise InputError("ratios need two bands or more")
    pairs = combinations(bands, 2) if arguments["ratios_triu"] else permutations(bands, 2)
    return [
        Band(f"{a.name}_to_{b.name}", min(a.low_hz, b.low_hz), max(a.high_hz, b.high_hz))
        for a, b in pairs
    ]


def _levels(arguments: Arguments, rate: float, n_samples: int) -> list[Band]:
    depth = min(pywt.dwt_max_level(n_samples, arguments["wavelet_name"]), _DEEPEST_LEVEL)
    return wavelet_levels(depth, rate)


def _details(arguments: Arguments, rate: float, n_samples: int) -> list[Band]:
    """Return a wavelet transform's details, from the fastest to the slowest."""
    _, *details = _levels(arguments, rate, n_samples)
    return details[::-1]


def _level_statistics(arguments: Arguments, rate: float, n_samples: int) -> list[Band]:
    return [
        level._replace(name=f"{level.name}_{name}")
        for level in _levels(arguments, rate, n_samples)
        for name in ("mean", "std")
    ]


def _for_embedding(arguments: Arguments) -> int:
    """Return the length that gives as many delay vectors as each has entries."""
    return int((arguments["emb"] - 1) * arguments["tau"] + arguments["emb"])


def _for_matches(arguments: Arguments) -> int:
    """Return the length that gives two patterns to compare."""
    return int(arguments["emb"] + 2)


def _for_wavelet(arguments: Arguments) -> int:
    return int(2 * pywt.Wavelet(arguments["wavelet_name"]).dec_len)


class Function(NamedTuple):
    """One of the library's functions of a single channel.

    Attributes:
        parameters: The names of those that it takes.
        outputs: Names what it gives for a channel, in its order, from the rate and the length.
        fewest_samples: Below this length it fails, or gives a number that means nothing.
        way_out: What to do if the library fails.
    """

    parameters: tuple[str, ...] = ()
    outputs: Callable[[Arguments, float, int], list[Band]] = _one
    fewest_samples: Callable[[Arguments], int] = lambda arguments: 4
    way_out: str = "change its parameters, lengthen the epochs, or leave it out"


_PSD = "psd_method", "psd_params"
FUNCTIONS = {
    "app_entropy": Function(("emb", "metric"), fewest_samples=_for_matches),
    "decorr_time": Function(),
    "energy_freq_bands": Function(("freq_bands", "deriv_filt"), _bands),
    "higuchi_fd": Function(("kmax",), fewest_samples=lambda arguments: 3 * arguments["kmax"]),
    "hjorth_complexity": Function(),
    "hjorth_complexity_spect": Function(("normalize", *_PSD)),
    "hjorth_mobility": Function(),
    "hjorth_mobility_spect": Function(("normalize", *_PSD)),
    # It fits a line to pieces of 16 samples up to half the epoch, and needs two such lengths.
    "hurst_exp": Function(fewest_samples=lambda arguments: 36),
    "katz_fd": Function(),
    "kurtosis": Function(),
    "line_length": Function(),
    "mean": Function(),
    "pow_freq_bands": Function(
        ("freq_bands", "normalize", "ratios", "ratios_triu", "log", *_PSD), _bands
    ),
    "ptp_amp": Function(),
    "quantile": Function(("q",), _quantiles),
    "rms": Function(),
    "samp_entropy": Function(("emb", "metric"), fewest_samples=_for_matches),
    "skewness": Function(),
    "spect_edge_freq": Function(("ref_freq", "edge", *_PSD), _spectral_edges),
    "spect_entropy": Function(_PSD),
    "spect_slope": Function(
        ("fmin", "fmax", "with_intercept", *_PSD),
        _line,
        way_out="mne-features 0.3.2 can compute it only with a NumPy below 2.4",
    ),
    "std": Function(),
    "svd_entropy": Function(("tau", "emb"), fewest_samples=_for_embedding),
    "svd_fisher_info": Function(("tau", "emb"), fewest_samples=_for_embedding),
    "teager_kaiser_energy": Function(("wavelet_name",), _level_statistics, _for_wavelet),
    "variance": Function(),
    "wavelet_coef_energy": Function(("wavelet_name",), _details, _for_wavelet),
    "zero_crossings": Function(("threshold",)),
}
BIVARIATE = "max_cross_corr", "nonlin_interdep", "phase_lock_val", "spect_corr", "time_corr"
