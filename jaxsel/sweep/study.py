"""The TOML study file that drives `jaxsel sweep`."""

import dataclasses
import json
import math
import os
from collections.abc import Iterator, Mapping
from contextlib import nullcontext
from itertools import product
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import (
    BeforeValidator,
    Field,
    StrictInt,
    create_model,
    field_validator,
    model_validator,
)

from jaxsel.base.checks import InputError, located, unknown
from jaxsel.base.limits import MOST_SEEDS, MOST_SETUPS, check_product, check_runs
from jaxsel.base.paths import user_path
from jaxsel.base.user_code import name_of
from jaxsel.data.readers.options import Input
from jaxsel.data.recipes.section import Section
from jaxsel.data.recipes.toml_file import read_toml, validated
from jaxsel.data.subject import without_zeros
from jaxsel.evaluation.doubts import Check
from jaxsel.evaluation.protocols import WITHOUT_FOLDS, ProtocolName
from jaxsel.search.seeds import checked_seeds
from jaxsel.selection.settings import Settings
from jaxsel.sweep.data_sets import DataSet, data_set
from jaxsel.sweep.methods import described, named_classifier, named_criterion, named_optimizer
from jaxsel.sweep.setups import Setup, default_classifier, default_sizes

STUDY_VERSION = 1
_METHODS = ("optimizer", "classifier")
_as_list = BeforeValidator(lambda given: given if isinstance(given, list | tuple) else [given])
Count = Annotated[StrictInt, Field(ge=1)]
Names = Annotated[list[str], _as_list]
# Each is a name, or a table with `name`, an optional `label`, and settings.
Methods = Annotated[list[Any], _as_list, Field(min_length=1)]


class _Naming(Section):
    """The settings that a study spells in its own way, to fit any subject."""

    by: Literal["feature", "channel", "band"] = "feature"
    keep: Names = Field(default=[])
    start: Names = Field(default=[])
    inner_cv: Annotated[StrictInt, Field(ge=2)] | Literal["holdout", "half", "halves"] = 5
    sizes: Any = None
    tune: dict[str, list[Any]] = Field(default={})


_STRICT: dict[Any, Any] = {int: Count, int | None: Count | None}
# A clock would keep a run from repeating, and the workers divide their memory themselves.
_UNSET = *_Naming.model_fields, "max_seconds", "memory_mb"
_PLAIN: dict[str, Any] = {
    each.name: (_STRICT.get(each.type, each.type), each.default)
    for each in dataclasses.fields(Settings)
    if not isinstance(each.type, str) and each.name not in _UNSET
}
# What `grid` may vary.
Varied: Any = create_model("Varied", __base__=_Naming, **_PLAIN)


class Study(Varied):
    version: int = Field(default=STUDY_VERSION, ge=1)
    data: Path | list[DataSet]
    input: Input = Input()
    subjects: Annotated[Names, Field(min_length=1)] | None = None
    optimizers: Methods = Field(default=["lade"])
    classifiers: Methods = Field(default=[default_classifier(is_cohort=False)])
    seeds: list[int] = Field(default=[0])
    protocol: ProtocolName = "auto"
    folds: Annotated[StrictInt, Field(ge=2)] | None = None
    subject_folds: Annotated[StrictInt, Field(ge=2)] | None = None
    sessions: dict[str, Names] = Field(default={})
    ignore: Annotated[list[Check], _as_list] = Field(default=[])
    final: bool = True
    permutations: Annotated[StrictInt, Field(ge=0, le=MOST_SEEDS)] = 0
    grid: dict[str, Annotated[list[Any], Field(min_length=1)]] = Field(default={})
    # Each has a `label`, and may have `optimizers` and whatever `grid` may vary.
    variants: list[dict[str, Any]] = Field(default=[])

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
        if self.folds and self.protocol in WITHOUT_FOLDS:
            raise InputError(f"folds has no meaning with protocol = {self.protocol!r}")
        if self.subject_folds and self.protocol != "cohort":
            raise InputError("subject_folds needs protocol = 'cohort'")
        if self.sessions and self.protocol != "sessions":
            raise InputError("sessions needs protocol = 'sessions'")
        runs = [without_zeros(run) for each in self.sessions.values() for run in each]
        if len(set(runs)) < len(runs):
            raise InputError(f"sessions: run {max(runs, key=runs.count)} is in two of them")
        return self

    @field_validator("data", mode="wrap")
    @classmethod
    def _one_or_several(cls, given: Any, _: Any) -> Path | list[DataSet]:
        if isinstance(given, str | os.PathLike):
            return Path(given)
        if not isinstance(given, list | tuple) or not given:
            raise InputError(f"give a path, or a list of them, got {given!r}")
        return [data_set(each, place) for place, each in enumerate(given)]

    def as_record(self) -> dict[str, Any]:
        """Return it in plain values, with a user's objects by their names."""
        own = "optimizers", "classifiers", "criterion", "grid", "variants"
        plain = self.model_copy(update=dict.fromkeys(own)).model_dump(mode="json", warnings=False)
        texts = (json.dumps(getattr(self, name), default=_label) for name in own)
        return plain | dict(zip(own, map(json.loads, texts), strict=True))

    def setups(self, plugins: Mapping[str, Any] = {}) -> list[Setup]:
        self._check_size()
        setups: dict[str, Setup] = {}
        for setup in self._all_setups(plugins):
            for known in (setup.identity, setup.name):
                if (other := setups.setdefault(known, setup)) is not setup:
                    raise InputError(
                        f"optimizers, classifiers, grid and variants give the same twice: "
                        f"{other.name}; and {setup.name}"
                    )
        return list({id(setup): setup for setup in setups.values()}.values())

    def _check_size(self) -> None:
        """Count the setups and the runs without listing them."""
        of_variants = [variant.get("optimizers") for variant in self.variants] or [None]
        optimizers = [each if isinstance(each, list) else self.optimizers for each in of_variants]
        factors = {
            "optimizers in the variants" if self.variants else "optimizers": sum(
                map(len, optimizers)
            ),
            "classifiers": len(self.classifiers),
            **{f"values of {key}": len(values) for key, values in self.grid.items()},
        }
        check_product("setups", factors, MOST_SETUPS)
        check_runs(len(self.seeds), 1, self.permutations, math.prod(factors.values()))

    def _all_setups(self, plugins: Mapping[str, Any]) -> Iterator[Setup]:
        if not self.variants:
            yield from self._setups_of(None, self.optimizers, {}, plugins)
        for index, variant in enumerate(self.variants):
            changes = dict(variant)
            label, optimizers = changes.pop("label", None), changes.pop("optimizers", None)
            with located(f"variants[{index}]"):
                if not isinstance(label, str) or not label.strip():
                    raise InputError("give it a label")
                if optimizers is not None and (not isinstance(optimizers, list) or not optimizers):
                    raise InputError(f"optimizers must be a list of them, got {optimizers!r}")
                changes = _flat_settings(changes)
                if twice := changes.keys() & self.grid.keys():
                    raise InputError(f"{min(twice)} is in the grid too")
                yield from self._setups_of(label, optimizers or self.optimizers, changes, plugins)

    def _setups_of(
        self,
        variant: str | None,
        optimizers: list[Any],
        changes: dict[str, Any],
        plugins: Mapping[str, Any],
    ) -> Iterator[Setup]:
        points = [dict(zip(self.grid, each, strict=True)) for each in product(*self.grid.values())]
        own = self.model_dump(include=set(Varied.model_fields))
        for optimizer, classifier, point in product(
            enumerate(optimizers), enumerate(self.classifiers), points
        ):
            varied = changes | point
            with located("grid") if point else nullcontext():
                plain = {key: value for key, value in varied.items() if "." not in key}
                plain["criterion"] = named_criterion((own | plain)["criterion"], plugins)
                settings = validated(Varied, own | plain)
            methods = (
                _method("optimizer", optimizer, varied, plugins),
                _method("classifier", classifier, varied, plugins),
            )
            labels: dict[str, Any] = dict(
                zip(_METHODS, (label for label, _ in methods), strict=True)
            )
            if spelled := ", ".join(filter(None, [variant, _spelled(point)])):
                labels |= {"settings": spelled} | {
                    key: value if isinstance(value, int | float) else _label(value)
                    for key, value in point.items()
                }
            yield _setup(labels, [method for _, method in methods], settings)


def _flat_settings(given: Mapping[str, Any]) -> dict[str, Any]:
    """TOML reads `classifier.C` as a table."""
    flat: dict[str, Any] = {}
    for key, values in given.items():
        is_table = key in _METHODS and isinstance(values, dict)
        flat |= {f"{key}.{n}": each for n, each in values.items()} if is_table else {key: values}
    for key in flat:
        if key not in Varied.model_fields and not key.startswith(("optimizer.", "classifier.")):
            known = [*Varied.model_fields, "optimizer.NAME", "classifier.NAME"]
            raise InputError(unknown("key", key, known))
    return flat


def read_study(given: str | os.PathLike[str] | Mapping[str, Any]) -> Study:
    """`data` is relative to the file, or for a mapping to the current folder."""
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


def _method(
    kind: str, numbered: tuple[int, Any], point: Mapping[str, Any], plugins: Mapping[str, Any]
) -> tuple[str, Any]:
    """A study's optimizer or classifier: its label, and the object with the grid's settings."""
    index, given = numbered
    with located(f"{kind}s[{index}]"):
        table = dict(given) if isinstance(given, Mapping) else {"name": given}
        name, label = table.pop("name", None), table.pop("label", None)
        if not (isinstance(name, str) or _is_method(name)):
            raise InputError(f"give a name, or a table with `name` and settings; got {given!r}")
        varied = {
            key.partition(".")[2]: value
            for key, value in point.items()
            if key.startswith(f"{kind}.")
        }
        if kind == "optimizer":
            method = named_optimizer(name, table | varied, plugins)
        else:
            method = named_classifier(name, table | varied)
    return str(label or _label(name, table)), method


def _is_method(given: object) -> bool:
    return dataclasses.is_dataclass(given) or hasattr(given, "ask") or hasattr(given, "get_params")


def _label(given: Any, changes: Mapping[str, Any] = {}) -> str:
    if _is_method(given):
        given, own = described(given)
        changes = {**own, **changes}
    name = name_of(given) if callable(given) else str(given)
    return f"{name}({_spelled(changes)})" if changes else name


def _spelled(settings: Mapping[str, Any]) -> str:
    return ", ".join(f"{key}={_label(value)}" for key, value in settings.items())


def _setup(labels: Mapping[str, Any], methods: list[Any], settings: Any) -> Setup:
    arguments = settings.model_dump(exclude={"by", "keep", "start", "inner_cv"})
    if settings.sizes is None:
        arguments["sizes"] = default_sizes(settings.by)
    elif settings.sizes is False:
        arguments["sizes"] = None
    filled = Settings(*methods, cv=settings.inner_cv, **arguments)
    return Setup(labels, filled, settings.by, settings.keep, settings.start)
