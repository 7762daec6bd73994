"""Lays out `--help` alike for all commands."""

from typing import Any

from typer.core import TyperCommand, TyperGroup

from jaxsel.selection.declarations import GROUPS


class PlainCommand(TyperCommand):
    """A command whose help shows the groups of options in one order, and no type for a flag."""

    def get_params(self, ctx: Any) -> list[Any]:
        return _tidied(super().get_params(ctx))


class PlainGroup(TyperGroup):
    """The list of commands, whose help shows no type for a flag."""

    def get_params(self, ctx: Any) -> list[Any]:
        return _tidied(super().get_params(ctx))


def _tidied(parameters: list[Any]) -> list[Any]:
    """Sort the parameters by group, and blank the flags' types, that of `--help` included."""
    for parameter in parameters:
        if getattr(parameter, "is_flag", False):
            parameter.metavar = ""
    return sorted(parameters, key=_place_of_group)


def _place_of_group(parameter: Any) -> int:
    """Return the place of a parameter's group. A command's own groups precede the shared ones."""
    group = getattr(parameter, "rich_help_panel", None)
    return GROUPS.index(group) if group in GROUPS else 0
