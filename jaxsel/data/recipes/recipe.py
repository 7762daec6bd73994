"""The TOML recipe that drives `jaxsel prepare`."""

from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any, Self

from pydantic import Field, model_serializer, model_validator

from jaxsel.base.checks import InputError, located, look_up
from jaxsel.base.paths import user_path
from jaxsel.data.features import AnyFeature, BandPower
from jaxsel.data.features.welch import Welch
from jaxsel.data.readers.options import Input
from jaxsel.data.recipes.section import Section
from jaxsel.data.recipes.shipped import shipped_recipes
from jaxsel.data.recipes.toml_file import read_toml, validated
from jaxsel.data.signals.banking import Banking
from jaxsel.data.signals.covariances import Covariances
from jaxsel.data.signals.epochs import Epoching
from jaxsel.data.signals.preprocessing import Preprocessing
from jaxsel.data.sources.files import Files

RECIPE_VERSION = 1
# A written recipe cannot give values to all of these.
_ONLY_STORED_TOGETHER = {"start", "stop", "window", "baseline"}


class Recipe(Section):
    """How to turn recordings into features: which files, how to read and filter them, and what to
    compute."""

    version: int = Field(default=RECIPE_VERSION, ge=1)
    files: Files = Files()
    input: Input = Input()
    preprocessing: Preprocessing = Preprocessing()
    epochs: Epoching = Epoching()
    features: list[AnyFeature] = Field(default=[BandPower()])
    covariances: Covariances | None = None
    bank: Banking | None = None

    @model_validator(mode="before")
    @classmethod
    def _with_the_banks_features(cls, given: Any) -> Any:
        """Drop the default features from a recipe with a bank, which gives its own.

        A bank suits any rate and epoch, and the default features do not.
        """
        has_bank = isinstance(given, Mapping) and given.get("bank") is not None
        return {"features": [], **given} if has_bank else given

    @model_validator(mode="before")
    @classmethod
    def _as_it_was_stored(cls, given: Any) -> Any:
        """Turn `adapt_to_rate` off in a stored recipe that lacks the key.

        A store or a model spells out every key, so those features were computed without it, and new
        trials' must be too.
        """
        epochs = given.get("epochs") if isinstance(given, Mapping) else None
        if not isinstance(epochs, Mapping) or not epochs.keys() >= _ONLY_STORED_TOGETHER:
            return given
        if not isinstance(tables := given.get("features"), list):
            return given
        features = [
            {"adapt_to_rate": False, **table}
            if isinstance(table, Mapping) and table.get("kind") == "mne_features"
            else table
            for table in tables
        ]
        return {**given, "features": features}

    @model_serializer(mode="wrap")
    def _without_an_absent_bank(self, dump: Callable[[Self], dict[str, Any]]) -> dict[str, Any]:
        """Leave out `bank` if there is none, so that the recipe equals that of a store without the
        key."""
        return {key: part for key, part in dump(self).items() if key != "bank" or part is not None}

    @model_validator(mode="after")
    def _features_fit_in_epoch(self) -> Self:
        if not self.features and not self.bank:
            raise InputError("features: name at least 1 item, or add a [bank]")
        if self.input.target and self.epochs.test_share:
            raise InputError("epochs.test_share draws from each class, so it takes no input.target")
        length = self.epochs.length
        for feature in self.features:
            if length and isinstance(feature, Welch) and feature.segment > length + 1e-9:
                raise InputError(
                    f"{feature.kind}'s segment of {feature.segment:g} s is longer than the "
                    f"epoch of {length:g} s"
                )
        return self


def read_recipe(path: Path) -> Recipe:
    """Read a recipe from a file, or else by the name of one that comes with jaxsel."""
    path = user_path(path)
    if not path.is_file() and len(path.parts) == 1:
        known = shipped_recipes()
        if not path.suffix or path.stem in known:
            path = look_up("recipe", path.stem, known)
    with located(path):
        return recipe_from(read_toml(path, "recipe"))


def recipe_from(table: Mapping[str, Any]) -> Recipe:
    return validated(Recipe, table, "recipe", RECIPE_VERSION)
