"""Feature families. Each is a recipe table with a `kind` and a `compute` method."""

from collections.abc import Mapping
from typing import Annotated, Any, TypeAlias, get_args

from pydantic import BeforeValidator, Field

from jaxsel.base.checks import InputError, look_up
from jaxsel.data.features.adaptive_ar import AdaptiveAR
from jaxsel.data.features.band_power import BandPower
from jaxsel.data.features.base import Family
from jaxsel.data.features.hjorth import Hjorth
from jaxsel.data.features.mne_features import MneFeatures
from jaxsel.data.features.psd import PSD
from jaxsel.data.features.walsh import WalshHadamard
from jaxsel.data.features.wavelet import Wavelet
from jaxsel.data.features.wavelet_packet import WaveletPacket
from jaxsel.data.features.window_means import WindowMeans

_AnyFamily: TypeAlias = (
    BandPower
    | PSD
    | WalshHadamard
    | Wavelet
    | WaveletPacket
    | AdaptiveAR
    | Hjorth
    | WindowMeans
    | MneFeatures
)
_BY_KIND = {family.model_fields["kind"].default: family for family in get_args(_AnyFamily)}


def _with_its_kind(given: Any) -> Any:
    """Check a feature table's `kind`, which is `band_power` unless the table names another."""
    if isinstance(given, Family):
        return given
    if not isinstance(given, Mapping):
        raise InputError(f'must be a table such as {{ kind = "band_power" }}, got {given!r}')
    table = {"kind": "band_power", **given}
    look_up("kind", table["kind"], _BY_KIND)
    return table


AnyFeature: TypeAlias = Annotated[
    _AnyFamily, Field(discriminator="kind"), BeforeValidator(_with_its_kind)
]
