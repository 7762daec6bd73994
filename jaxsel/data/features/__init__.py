"""Feature families. Each is a recipe table with a `kind` and a `compute` method."""

from typing import Annotated, TypeAlias

from pydantic import Field

from jaxsel.data.features.band_power import BandPower
from jaxsel.data.features.psd import PSD

AnyFeature: TypeAlias = Annotated[BandPower | PSD, Field(discriminator="kind")]
