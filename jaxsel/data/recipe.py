"""The TOML recipe that drives `jaxsel prepare`."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any, Self

from pydantic import Field, model_validator

from jaxsel.base.checks import located, look_up
from jaxsel.data.covariances import Covariances
from jaxsel.data.epochs import Epoching
from jaxsel.data.features import AnyFeature, BandPower
from jaxsel.data.features.welch import Welch
from jaxsel.data.preprocessing import Preprocessing
from jaxsel.data.readers.options import Input
from jaxsel.data.section import Section
from jaxsel.data.shipped import shipped_recipes
from jaxsel.data.sources import Files
from jaxsel.data.toml_file import read_toml, validated

RECIPE_VERSION = 1


class Recipe(Section):
    version: int = Field(default=RECIPE_VERSION, ge=1)
    files: Files = Files()
    input: Input = Input()
    preprocessing: Preprocessing = Preprocessing()
    epochs: Epoching = Epoching()
    features: list[AnyFeature] = Field(default=[BandPower()], min_length=1)
    covariances: Covariances | None = None

    @model_validator(mode="after")
    def _features_fit_in_epoch(self) -> Self:
        length = self.epochs.length
        for feature in self.features:
            if length and isinstance(feature, Welch) and feature.segment > length + 1e-9:
                raise ValueError(
                    f"{feature.kind}'s segment of {feature.segment:g} s is longer than the "
                    f"epoch of {length:g} s"
                )
        return self


def read_recipe(path: Path) -> Recipe:
    """A file, or else the name of a recipe that comes with jaxsel."""
    if not path.is_file() and len(path.parts) == 1:
        known = shipped_recipes()
        if not path.suffix or path.stem in known:
            path = look_up("recipe", path.stem, known)
    with located(path):
        return recipe_from(read_toml(path, "recipe"))


def recipe_from(table: Mapping[str, Any]) -> Recipe:
    return validated(Recipe, table, "recipe", RECIPE_VERSION)
