"""The options that several commands share."""

from pathlib import Path
from typing import Annotated, Any, TypeAlias

from typer import Option

from jaxsel.cli.declared import option_for
from jaxsel.selection.declarations import COMPUTING, MAIN, TABLES, declarations
from jaxsel.sweep.settings import ScoringSettings, TableSettings

_DECLARED = declarations(ScoringSettings, TableSettings)

Sheet: TypeAlias = Annotated[str | None, option_for(_DECLARED["sheet"])]
Encoding: TypeAlias = Annotated[str | None, option_for(_DECLARED["encoding"])]
Decimal: TypeAlias = Annotated[str | None, option_for(_DECLARED["decimal"])]
Permutations: TypeAlias = Annotated[int | None, option_for(_DECLARED["permutations"])]

OutputFolder: TypeAlias = Annotated[
    Path,
    Option(
        "--output", "-o", help="The folder for the results.", metavar="FOLDER", rich_help_panel=MAIN
    ),
]
Events: TypeAlias = Annotated[
    list[str] | None,
    Option(help="Cut trials at this event, not the recipe's. Repeatable.", metavar="NAME"),
]
Task: TypeAlias = Annotated[
    list[str] | None,
    Option(help="Use only the files of this task, as in BIDS. Repeatable.", metavar="NAME"),
]
Label: TypeAlias = Annotated[
    str | None, Option(help="The column of true labels.", metavar="COLUMN", rich_help_panel=TABLES)
]
Device: TypeAlias = Annotated[
    str,
    Option(
        help="Where to compute: cpu, gpu or auto. A missing GPU is an error.",
        metavar="NAME",
        rich_help_panel=COMPUTING,
    ),
]
Deterministic: TypeAlias = Annotated[
    bool,
    Option(
        "--deterministic",
        help="Let a GPU give the same results every time, more slowly.",
        rich_help_panel=COMPUTING,
    ),
]
Plugins: TypeAlias = Annotated[
    list[Path] | None,
    Option(
        "--plugin",
        help="A Python file with your optimizers or criteria. Repeatable.",
        metavar="FILE",
        rich_help_panel=COMPUTING,
    ),
]


def with_given(section: Any, **options: object) -> Any:
    """Return a section of a recipe, changed by those of the options that were given."""
    return section.model_copy(update={name: value for name, value in options.items() if value})
