"""The base of every table in a recipe."""

from typing import Any

from pydantic import BaseModel, ConfigDict, model_validator

from jaxsel.base.checks import InputError, unknown


class Section(BaseModel):
    model_config = ConfigDict(frozen=True, allow_inf_nan=False, coerce_numbers_to_str=True)

    @model_validator(mode="before")
    @classmethod
    def _refuse_unknown_keys(cls, given: Any) -> Any:
        for key in given if isinstance(given, dict) else ():
            if key not in cls.model_fields:
                raise InputError(unknown("key", key, cls.model_fields))
        return given


def as_list(given: Any) -> Any:
    """Let a recipe give one name in the place of a list of names."""
    return [given] if isinstance(given, str) else given


def check_below_nyquist(what: str, frequency: float, rate: float, may_reach: bool = True) -> None:
    if frequency > rate / 2 or (frequency == rate / 2 and not may_reach):
        relation = "above" if frequency > rate / 2 else "which must be below"
        raise InputError(
            f"{what} reaches {frequency:g} Hz, {relation} the Nyquist frequency of "
            f"{rate / 2:g} Hz; lower it"
        )
