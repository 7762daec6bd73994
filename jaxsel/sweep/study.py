"""The TOML study file that drives `jaxsel sweep`."""

import dataclasses
import json
import math
import operator
import os
from collections.abc import Iterator, Mapping
from contextlib import nullcontext
from functools import reduce
from itertools import product
from pathlib import Path
from types import UnionType
from typing import Annotated, Any, NamedTuple, Self, Union, get_args, get_origin

from pydantic import (
    BeforeValidator,
    Field,
    StrictInt,
    create_model,
    field_validator,
    model_validator,
)

from jaxsel.base.checks import InputError, located, unknown
from jaxsel.base.limits import MOST_SETUPS, check_product, check_runs
from jaxsel.base.paths import user_path
from jaxsel.base.user_code import name_of
from jaxsel.data.readers.options import Input
from jaxsel.data.recipes.section import Section
from jaxsel.data.recipes.toml_file import read_toml, validated
from jaxsel.data.subject import without_zeros
from jaxsel.evaluation.protocols import Protocol
from jaxsel.search.seeds import checked_seeds
from jaxsel.selection.declarations import Declaration, declarations, filled
from jaxsel.selection.settings import Settings
from jaxsel.sweep.data_sets import DataSet, data_set
from jaxsel.sweep.from_settings import make_protocol, make_setup
from jaxsel.sweep.methods import described, named_classifier, named_optimizer, with_settings
from jaxsel.sweep.settings import ScoringSettings, SetupSettings
from jaxsel.sweep.setups import Setup, default_classifier

STUDY_VERSION = 1
_METHOD_KINDS = "optimizer", "classifier"
# In Python, these keys may hold a user's objects.
_KEYS_WITH_OBJECTS = "optimizers", "classifiers", "criterion", "grid", "variants"

_as_list = BeforeValidator(lambda given: given if isinstance(given, list | tuple) else [given])
Names = Annotated[list[str], _as_list]
# Each is a name, or a table with `name`, an optional `label`, and settings.
Methods = Annotated[list[Any], _as_list, Field(min_length=1)]


class _Variant(NamedTuple):
    """Named changes to a study. A study without variants has one, with no label."""

    label: str | None
    optimizers: list[Any]
    changes: dict[str, Any]


class _LabelledMethod(NamedTuple):
    """An optimizer or a classifier, with its name in the results."""

    label: str
    instance: Any


def _keys(*classes: type) -> dict[str, Any]:
    """Return the settings that these dataclasses declare, as fields for pydantic."""
    declared = declarations(*classes).values()
    return {each.name: (_key_type(each), each.default) for each in declared if each.in_study}


def _key_type(setting: Declaration) -> Any:
    """Return its type for pydantic. Whole numbers get their bounds, and one name is a list."""
    whole_number = Annotated[StrictInt, Field(ge=setting.at_least, le=setting.at_most)]
    checked: dict[Any, Any] = {int: whole_number, list[str]: Names}
    is_union = get_origin(setting.type) in (Union, UnionType)
    members = get_args(setting.type) if is_union else [setting.type]
    return reduce(operator.or_, [checked.get(member, member) for member in members])


# The keys of one setup, which `grid` and `variants` may vary.
Varied: Any = create_model("Varied", __base__=Section, **_keys(SetupSettings, Settings))
_SharedWithSelect: Any = create_model("SharedWithSelect", __base__=Varied, **_keys(ScoringSettings))


class Study(_SharedWithSelect):
    """A checked study. It inherits the keys that are also options of `select`."""

    version: int = Field(default=STUDY_VERSION, ge=1)
    data: Path | list[DataSet]
    input: Input = Input()
    optimizers: Methods = Field(default=[Settings.optimizer])
    classifiers: Methods = Field(default=[default_classifier(is_cohort=False)])
    seeds: list[int] = Field(default=[0])
    sessions: dict[str, Names] = Field(default={})
    final: bool = True
    grid: dict[str, Annotated[list[Any], Field(min_length=1)]] = Field(default={})
    # Each has a `label`, and may have `optimizers` and whatever `grid` may vary.
    variants: list[dict[str, Any]] = Field(default=[])

    @field_validator("data", mode="wrap")
    @classmethod
    def _one_path_or_several(cls, given: Any, _: Any) -> Path | list[DataSet]:
        if isinstance(given, str | os.PathLike):
            return Path(given)
        if not isinstance(given, list | tuple) or not given:
            raise InputError(f"give a path, or a list of them, got {given!r}")
        return [data_set(each, place) for place, each in enumerate(given)]

    @field_validator("subjects")
    @classmethod
    def _at_least_one_subject(cls, given: list[str] | None) -> list[str] | None:
        if given == []:
            raise InputError("name at least one, or leave this key out to use all")
        return given

    @field_validator("seeds", mode="before")
    @classmethod
    def _count_or_list(cls, given: Any) -> list[int]:
        return checked_seeds(given)

    @field_validator("grid", mode="before")
    @classmethod
    def _with_dotted_keys(cls, given: Any) -> Any:
        return _flat_settings(given) if isinstance(given, dict) else given

    @model_validator(mode="before")
    @classmethod
    def _with_a_cohorts_classifier(cls, given: Any) -> Any:
        is_cohort = isinstance(given, Mapping) and given.get("protocol") == "cohort"
        return {"classifiers": [default_classifier(is_cohort)], **given} if is_cohort else given

    @model_validator(mode="after")
    def _fits_its_protocol(self) -> Self:
        if self.subject_folds and self.protocol != "cohort":
            raise InputError("subject_folds needs protocol = 'cohort'")
        if self.sessions and self.protocol != "sessions":
            raise InputError("sessions needs protocol = 'sessions'")
        runs = [without_zeros(run) for each in self.sessions.values() for run in each]
        if len(set(runs)) < len(runs):
            raise InputError(f"sessions: run {max(runs, key=runs.count)} is in two of them")
        return self

    def as_record(self) -> dict[str, Any]:
        """Return the study as plain values for `settings.json`. A user's objects become names."""
        without_objects = self.model_copy(update=dict.fromkeys(_KEYS_WITH_OBJECTS))
        record = without_objects.model_dump(mode="json", warnings=False)
        for key in _KEYS_WITH_OBJECTS:
            record[key] = json.loads(json.dumps(getattr(self, key), default=_label))
        return record

    def checked_protocol(self) -> Protocol:
        """Return the protocol that says which trials are held out."""
        # In a list of data, each table's groups become its blocks when it is opened.
        has_group_column = self.input.group is not None and isinstance(self.data, Path)
        return make_protocol(filled(ScoringSettings, dict(self)), has_group_column, self.sessions)

    def setups(self, plugins: Mapping[str, Any] = {}) -> list[Setup]:
        """Return a setup for each variant, optimizer, classifier and point of the grid."""
        self._check_size()
        setups = []
        earlier: dict[str, Setup] = {}  # by identity and by name
        for setup in self._all_setups(plugins):
            if same := earlier.get(setup.identity) or earlier.get(setup.name):
                raise InputError(
                    "optimizers, classifiers, grid and variants give the same twice: "
                    f"{same.name}; and {setup.name}"
                )
            earlier[setup.identity] = earlier[setup.name] = setup
            setups.append(setup)
        return setups

    def _check_size(self) -> None:
        """Refuse too many setups or runs. They are counted without being listed."""
        if self.variants:
            given = [variant.get("optimizers") for variant in self.variants]
            lists = [each if isinstance(each, list) else self.optimizers for each in given]
            factors = {"optimizers in the variants": sum(map(len, lists))}
        else:
            factors = {"optimizers": len(self.optimizers)}
        factors["classifiers"] = len(self.classifiers)
        factors |= {f"values of {key}": len(values) for key, values in self.grid.items()}
        check_product("setups", factors, MOST_SETUPS)
        check_runs(len(self.seeds), 1, self.permutations, math.prod(factors.values()))

    def _all_setups(self, plugins: Mapping[str, Any]) -> Iterator[Setup]:
        if not self.variants:
            yield from self._setups_of(_Variant(None, self.optimizers, {}), plugins)
        for index, given in enumerate(self.variants):
            with located(f"variants[{index}]"):
                yield from self._setups_of(self._checked_variant(given), plugins)

    def _checked_variant(self, given: Mapping[str, Any]) -> _Variant:
        changes = dict(given)
        label = changes.pop("label", None)
        if not isinstance(label, str) or not label.strip():
            raise InputError("give it a label")
        optimizers = changes.pop("optimizers", None)
        if optimizers is not None and (not isinstance(optimizers, list) or not optimizers):
            raise InputError(f"optimizers must be a list of them, got {optimizers!r}")
        changes = _flat_settings(changes)
        if twice := changes.keys() & self.grid.keys():
            raise InputError(f"{min(twice)} is in the grid too")
        return _Variant(label, optimizers or self.optimizers, changes)

    def _setups_of(self, variant: _Variant, plugins: Mapping[str, Any]) -> Iterator[Setup]:
        points = [dict(zip(self.grid, each, strict=True)) for each in product(*self.grid.values())]
        for numbered_optimizer, numbered_classifier, point in product(
            enumerate(variant.optimizers), enumerate(self.classifiers), points
        ):
            changes = variant.changes | point
            with located("grid") if point else nullcontext():
                values = self._values_with(changes)
            optimizer = _method("optimizer", numbered_optimizer, changes, plugins)
            classifier = _method("classifier", numbered_classifier, changes, plugins)
            values |= {"optimizer": optimizer.instance, "classifier": classifier.instance}
            labels = {"optimizer": optimizer.label, "classifier": classifier.label}
            yield make_setup(labels | _grid_labels(variant.label, point), values, plugins)

    def _values_with(self, changes: Mapping[str, Any]) -> dict[str, Any]:
        """Return one setup's checked settings. Changes with a dot are for its methods."""
        values = self.model_dump(include=set(Varied.model_fields))
        values |= {key: value for key, value in changes.items() if "." not in key}
        return validated(Varied, values).model_dump()


def read_study(given: str | os.PathLike[str] | Mapping[str, Any]) -> Study:
    """Read and check a study.

    Its `data` is relative to the study file, or for a mapping to the current folder.
    """
    if isinstance(given, Mapping):
        return validated(Study, given, "study", STUDY_VERSION)
    path = user_path(given)
    with located(path):
        study = validated(Study, read_toml(path, "study"), "study", STUDY_VERSION)
    if isinstance(study.data, Path):
        return study.model_copy(update={"data": path.parent / user_path(study.data)})
    data = [
        one.model_copy(update={"path": path.parent / user_path(one.path)}) for one in study.data
    ]
    return study.model_copy(update={"data": data})


def _flat_settings(given: Mapping[str, Any]) -> dict[str, Any]:
    """Check the keys of a grid or a variant, and rejoin those that TOML splits at the dot."""
    flat: dict[str, Any] = {}
    for key, value in given.items():
        if key in _METHOD_KINDS and isinstance(value, dict):
            flat |= {f"{key}.{name}": each for name, each in value.items()}
        else:
            flat[key] = value
    for key in flat:
        if key not in Varied.model_fields and not key.startswith(("optimizer.", "classifier.")):
            known = [*Varied.model_fields, "optimizer.NAME", "classifier.NAME"]
            raise InputError(unknown("key", key, known))
    return flat


def _method(
    kind: str, numbered: tuple[int, Any], changes: Mapping[str, Any], plugins: Mapping[str, Any]
) -> _LabelledMethod:
    """Make one of a study's optimizers or classifiers, with the changes that are meant for it."""
    index, given = numbered
    with located(f"{kind}s[{index}]"):
        table = dict(given) if isinstance(given, Mapping) else {"name": given}
        name = table.pop("name", None)
        label = table.pop("label", None)
        if not (isinstance(name, str) or _is_method(name)):
            raise InputError(f"give a name, or a table with `name` and settings; got {given!r}")
        settings = table | {
            key.removeprefix(f"{kind}."): value
            for key, value in changes.items()
            if key.startswith(f"{kind}.")
        }
        if kind == "optimizer":
            name = with_settings(name, settings)
            instance = named_optimizer(name, settings, plugins)
        else:
            instance = named_classifier(name, settings)
    return _LabelledMethod(str(label or _label(name, table)), instance)


def _is_method(given: object) -> bool:
    return dataclasses.is_dataclass(given) or hasattr(given, "ask") or hasattr(given, "get_params")


def _grid_labels(variant: str | None, point: Mapping[str, Any]) -> dict[str, Any]:
    """Return the columns that tell a setup's variant and its point of the grid."""
    parts = [part for part in (variant, _as_assignments(point)) if part]
    if not parts:
        return {}
    columns = {
        key: value if isinstance(value, int | float) else _label(value)
        for key, value in point.items()
    }
    return {"settings": ", ".join(parts), **columns}


def _label(given: Any, changes: Mapping[str, Any] = {}) -> str:
    """Return a value as text, and a method with the settings that differ from its defaults."""
    if _is_method(given):
        given, own = described(given)
        changes = {**own, **changes}
    name = name_of(given) if callable(given) else str(given)
    return f"{name}({_as_assignments(changes)})" if changes else name


def _as_assignments(settings: Mapping[str, Any]) -> str:
    return ", ".join(f"{key}={_label(value)}" for key, value in settings.items())
