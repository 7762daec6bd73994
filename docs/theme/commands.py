"""A MkDocs hook that writes the reference of the commands from the options that they declare."""

from typing import Any

import typer.main
from mkdocs.config.defaults import MkDocsConfig
from mkdocs.structure.files import File, Files

from jaxsel.cli import app
from jaxsel.selection.declarations import MAIN
from jaxsel.sweep.study_terms import STUDY_KEYS

_PAGE = "reference/commands.md"
_INTRODUCTION = """# Commands and options

These are the options that `jaxsel COMMAND --help` lists. [Commands](../commands.md) explains them.
Most options of `select` are also keys of a study file, which its tables name.
"""


def on_files(files: Files, config: MkDocsConfig) -> Files:
    files.append(File.generated(config, _PAGE, content=command_reference()))
    return files


def command_reference() -> str:
    """Return the page as Markdown."""
    root: Any = typer.main.get_command(app)
    return "\n".join([_INTRODUCTION, *map(_section, root.commands.values())])


def _section(command: Any) -> str:
    """Return a command's summary, its arguments, and a table for each group of its options."""
    parameters = command.get_params(typer.Context(command))
    arguments = [each for each in parameters if each.param_type_name == "argument"]
    groups: dict[str, list[Any]] = {}
    for option in parameters:
        if option.param_type_name == "option" and "--help" not in option.opts:
            groups.setdefault(option.rich_help_panel or MAIN, []).append(option)

    lines = [f"## jaxsel {command.name}", "", command.help, ""]
    lines += [f"- `{each.name.upper()}`: {each.help}" for each in arguments]
    for group, options in groups.items():
        lines += ["", f"**{group}**", "", *_table(options, has_keys=command.name == "select")]
    return "\n".join([*lines, ""])


def _table(options: list[Any], has_keys: bool) -> list[str]:
    header = ["Option", "Default", "Meaning"]
    if has_keys:
        header.append("In a study")
    rows = [header, ["---" for _ in header]]
    for option in options:
        row = [_spelling(option), _default(option), option.help]
        if has_keys:
            key = STUDY_KEYS.get(option.opts[0])
            row.append(f"`{key}`" if key else "")
        rows.append(row)
    return [f"| {' | '.join(row)} |" for row in rows]


def _spelling(option: Any) -> str:
    names = ", ".join([*option.opts, *option.secondary_opts])
    return f"`{names} {option.metavar}`" if option.metavar else f"`{names}`"


def _default(option: Any) -> str:
    if option.required:
        return "required"
    return "" if option.default is None or option.is_flag else f"`{option.default}`"
