"""Makes Typer's options from declared settings."""

import inspect
from collections.abc import Callable, Iterable
from typing import Annotated, Any, TypeVar

from typer import Option

from jaxsel.selection.declarations import Declaration

Command = TypeVar("Command", bound=Callable[..., Any])

_FLAGS = bool, bool | None
_WHOLE_NUMBERS = int, int | None
_REAL_NUMBERS = float, float | None
_REPEATED = list[str], list[str] | None, dict[str, list[Any]]


def with_options(settings: Iterable[Declaration]) -> Callable[[Command], Command]:
    """Give a command an option for each setting. It receives their values in its `**options`.

    Typer finds a command's options in its signature, so they are added there.
    """

    def decorate(command: Command) -> Command:
        signature = inspect.signature(command)
        own = [each for each in signature.parameters.values() if each.kind != each.VAR_KEYWORD]
        parameters = [*own, *map(_parameter, settings)]
        command.__signature__ = signature.replace(parameters=parameters)  # type: ignore[attr-defined]
        return command

    return decorate


def option_for(setting: Declaration) -> Any:
    """Return Typer's description of a setting's option."""
    names = setting.option
    if setting.type == bool | None:
        names += "/--no-" + setting.option.removeprefix("--")
    is_bounded = setting.type in _WHOLE_NUMBERS
    return Option(
        names,
        help=f"{setting.help} Repeatable." if setting.type in _REPEATED else setting.help,
        metavar=setting.metavar or _usual_metavar(setting),
        min=setting.at_least if is_bounded else None,
        max=setting.at_most if is_bounded else None,
        rich_help_panel=setting.group,
    )


def _usual_metavar(setting: Declaration) -> str:
    if setting.type in _WHOLE_NUMBERS:
        return "N"
    return "X" if setting.type in _REAL_NUMBERS else "NAME"


def _parameter(setting: Declaration) -> inspect.Parameter:
    """Return a setting as a command's parameter. What is no flag and no number comes as text."""
    kind: Any = setting.type
    default = setting.default
    if kind in _REPEATED:
        kind = list[str] | None
        default = None
    elif kind not in (*_FLAGS, *_WHOLE_NUMBERS, *_REAL_NUMBERS):
        kind = str | None
        default = None if default is None else str(default)
    annotation = Annotated[kind, option_for(setting)]
    return inspect.Parameter(
        setting.name, inspect.Parameter.KEYWORD_ONLY, default=default, annotation=annotation
    )
