"""Options that several commands share."""

from typing import Annotated, TypeAlias

from typer import Option

Encoding: TypeAlias = Annotated[
    str | None, Option(help="Of a text file that is not UTF-8, such as cp1252.")
]
Decimal: TypeAlias = Annotated[
    str | None, Option(help="A table's decimal mark, where its numbers leave that open.")
]
