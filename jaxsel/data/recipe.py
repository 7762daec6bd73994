"""The TOML recipe that drives `jaxsel prepare`."""

import tomllib
from collections.abc import Mapping
from pathlib import Path
from typing import Any, Self

from pydantic import Field, ValidationError, model_validator

from jaxsel.checks import located
from jaxsel.data.covariances import Covariances
from jaxsel.data.epochs import Epoching
from jaxsel.data.features import AnyFeature, BandPower
from jaxsel.data.features.welch import Welch
from jaxsel.data.preprocessing import Preprocessing
from jaxsel.data.readers.options import Input
from jaxsel.data.section import Section
from jaxsel.data.sources import Files
from jaxsel.data.text import UNDECODABLE, read_text

RECIPE_VERSION = 1
_LARGEST_RECIPE_BYTES = 2**20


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
    with located(path):
        if path.stat().st_size > _LARGEST_RECIPE_BYTES:
            raise ValueError("too large to be a recipe")
        return parse_recipe(read_text(path))


def parse_recipe(text: str) -> Recipe:
    try:
        table = tomllib.loads(text)
    except tomllib.TOMLDecodeError as error:
        raise ValueError(f"not valid TOML: {error}") from None
    if not table:
        raise ValueError("the recipe is empty")
    # Undecodable bytes in comments do no harm.
    if UNDECODABLE in repr(table):
        lines = enumerate(text.split("\n"), start=1)
        suspects = [number for number, line in lines if UNDECODABLE in line.partition("#")[0]]
        place = f"line {suspects[0]}" if suspects else "a value"
        raise ValueError(f"{place} is not UTF-8 text; save the file as UTF-8")
    return recipe_from(table)


def recipe_from(table: Mapping[str, Any]) -> Recipe:
    version = table.get("version")
    if isinstance(version, int) and version > RECIPE_VERSION:
        raise ValueError(f"recipe version {version} needs a newer jaxsel")
    try:
        return Recipe.model_validate(table)
    except ValidationError as error:
        first = error.errors()[0]
        place = "".join(f"[{key}]" if isinstance(key, int) else f".{key}" for key in first["loc"])
        cause = first["msg"].removeprefix("Value error, ")
        if first["type"] != "value_error" and not isinstance(first["input"], dict):
            cause += f", got {first['input']!r}"
        raise ValueError(f"{place[1:]}: {cause}" if place else cause) from None
