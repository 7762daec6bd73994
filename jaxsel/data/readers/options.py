"""A recipe's `[input]` table: the options for what a file does not state itself."""

from typing import Literal, Self

from pydantic import Field, field_validator, model_validator

from jaxsel.base.checks import InputError
from jaxsel.data.recipes.section import Section

Axis = Literal["trials", "channels", "samples", "classes", "blocks", "bands"]


class Input(Section):
    rate: float | None = Field(default=None, gt=0)
    unit: Literal["V", "mV", "uV"] | None = None
    channels: list[str] | None = Field(default=None, min_length=1)
    first_time: float | None = None
    signals: str | None = None
    axes: list[Axis] | None = None
    classes: list[str] | None = Field(default=None, min_length=2)
    bands: list[str] | None = Field(default=None, min_length=1)
    label: str | None = None
    target: str | None = None
    label_column: int | None = Field(default=None, ge=1)
    threshold: float | None = None
    subject: str | None = None
    group: str | None = None
    drop: list[str] = Field(default=[])
    features: list[str] = Field(default=[])
    sheet: str | None = None
    encoding: str | None = None
    decimal: str | None = None

    @field_validator("axes")
    @classmethod
    def _names_each_axis_once(cls, axes: list[Axis] | None) -> list[Axis] | None:
        named = set(axes or ())
        has_values = "channels" in named and len(named & {"samples", "bands"}) == 1
        if axes and (len(named) < len(axes) or not has_values or named == {"channels", "bands"}):
            raise InputError(
                "name channels, samples or bands, and any trials, classes and blocks once each, in "
                "the array's order"
            )
        return axes

    @model_validator(mode="after")
    def _has_classes_or_a_target(self) -> Self:
        if self.target and (self.label or self.threshold is not None):
            raise InputError("a target is continuous, so it takes neither a label nor a threshold")
        return self

    @property
    def answers(self) -> str | None:
        """The name of what is to be predicted, be it labels or a target."""
        return self.label or self.target

    def with_target_as_label(self) -> Self:
        """Return the options for a reader, which finds a target where it would find labels."""
        return self.model_copy(update={"label": self.answers})
