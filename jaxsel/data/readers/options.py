"""A recipe's `[input]` table: the options for what a file does not state itself."""

from typing import Literal

from pydantic import Field, field_validator

from jaxsel.base.checks import InputError
from jaxsel.data.recipes.section import Section

Axis = Literal["trials", "channels", "samples"]


class Input(Section):
    rate: float | None = Field(default=None, gt=0)
    unit: Literal["V", "mV", "uV"] | None = None
    channels: list[str] | None = Field(default=None, min_length=1)
    first_time: float | None = None
    signals: str | None = None
    axes: list[Axis] | None = None
    label: str | None = None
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
        if axes and sorted(axes) not in (
            ["channels", "samples"],
            ["channels", "samples", "trials"],
        ):
            raise InputError(
                "name channels, samples and any trials once each, in the array's order"
            )
        return axes
