"""Feature families. Each is a recipe table with a `kind` and a `compute` method."""

from typing import Annotated, TypeAlias

from pydantic import Field

from jaxsel.data.features.adaptive_ar import AdaptiveAR
from jaxsel.data.features.band_power import BandPower
from jaxsel.data.features.hjorth import Hjorth
from jaxsel.data.features.mne_features import MneFeatures
from jaxsel.data.features.psd import PSD
from jaxsel.data.features.walsh import WalshHadamard
from jaxsel.data.features.wavelet import Wavelet
from jaxsel.data.features.wavelet_packet import WaveletPacket
from jaxsel.data.features.window_means import WindowMeans

AnyFeature: TypeAlias = Annotated[
    BandPower
    | PSD
    | WalshHadamard
    | Wavelet
    | WaveletPacket
    | AdaptiveAR
    | Hjorth
    | WindowMeans
    | MneFeatures,
    Field(discriminator="kind"),
]
