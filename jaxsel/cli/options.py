"""Options that several commands share."""

from pathlib import Path
from typing import Annotated, Any, TypeAlias

from typer import Option

Encoding: TypeAlias = Annotated[
    str | None, Option(help="Of a text file that is not UTF-8, such as cp1252.")
]
Decimal: TypeAlias = Annotated[
    str | None, Option(help="A table's decimal mark, where its numbers leave that open.")
]
Device: TypeAlias = Annotated[str, Option(help="cpu, gpu or auto. A missing GPU is an error.")]
Deterministic: TypeAlias = Annotated[
    bool, Option("--deterministic", help="Let a GPU give the same rows every time, more slowly.")
]
Events: TypeAlias = Annotated[
    list[str] | None, Option(help="Cut trials at this event, not the recipe's. Repeatable.")
]
Label: TypeAlias = Annotated[str | None, Option(help="A table's column of true labels.")]
Permutations: TypeAlias = Annotated[
    int | None,
    Option(
        help="Repeat it all this often with shuffled labels, for a p-value.", min=0, max=100_000
    ),
]
Sheet: TypeAlias = Annotated[str | None, Option(help="A workbook's sheet, if several hold data.")]
Task: TypeAlias = Annotated[
    list[str] | None, Option(help="Only the files of this task, as in BIDS. Repeatable.")
]


def with_given(section: Any, **options: object) -> Any:
    """A recipe's table, changed by the options that were given."""
    return section.model_copy(update={name: value for name, value in options.items() if value})


Plugins = Annotated[
    list[Path] | None,
    Option("--plugin", help="A Python file with your optimizers or criteria. Repeatable."),
]
