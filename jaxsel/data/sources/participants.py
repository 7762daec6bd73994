"""Each person's class from a list of participants, such as BIDS's participants.tsv."""

from collections.abc import Sequence
from pathlib import Path

from jaxsel.base.checks import InputError, listed, located
from jaxsel.data.readers.event_files import is_column
from jaxsel.data.readers.ratings import thresholded
from jaxsel.data.readers.side_tables import filled_cells, side_table
from jaxsel.data.recipes.recipe import Recipe
from jaxsel.data.signals.channels import words_in
from jaxsel.data.signals.epochs import event_key
from jaxsel.data.sources.files import SubjectFiles
from jaxsel.data.sources.spellings import told_by
from jaxsel.data.subject import without_zeros
from jaxsel.data.tables.columns import kind_by_name
from jaxsel.data.tables.table import name_key
from jaxsel.data.tables.text import read_text

_NAMES = "participants.tsv", "participants.csv"
_FOLDERS_UP = 4


def list_of(study: Sequence[SubjectFiles]) -> Path | None:
    """Return the list of participants beside or above the recordings, if there is one."""
    above = study[0].sources[0].path.absolute().parents[:_FOLDERS_UP]
    places = (folder / name for folder in above for name in _NAMES)
    return next(filter(Path.is_file, places), None)


def columns_of(path: Path, study: Sequence[SubjectFiles]) -> dict[str, dict[str, str]]:
    """Return each column's value for each subject, which is empty where the list has none."""
    with side_table(path) as table:
        of_people = (name for name in table.names if kind_by_name(name) == "subject")
        key = next(of_people, table.names[0])
        people = filled_cells(table, key)
        rows = {files.name: _row_of(files, people) for files in study}
        return {
            name: {person: "" if row is None else cells[row] for person, row in rows.items()}
            for name in table.names
            if name and name != key
            for cells in [filled_cells(table, name)]
        }


def _row_of(files: SubjectFiles, people: Sequence[str]) -> int | None:
    spelled = told_by(files.sources[0].path.stem)[0].get("subject", "")
    for name in filter(None, (files.name, spelled)):
        for form in (name_key, _bare):
            rows = [row for row, person in enumerate(people) if form(person) == form(name)]
            if len(rows) > 1:
                raise InputError(f"{people[rows[0]]} is listed {len(rows)} times; keep one row")
            if rows:
                return rows[0]
    return None


def _bare(name: str) -> str:
    """Strip a person's name of its prefix and zeros, so that `sub-007`, `S7` and `7` are equal."""
    words = [without_zeros(word) for word in words_in(name)]
    has_prefix = len(words) > 1 and (words[0] in ("s", "p") or kind_by_name(words[0]) == "subject")
    return " ".join(words[1:] if has_prefix else words)


def with_listed_classes(
    study: list[SubjectFiles], recipe: Recipe
) -> tuple[list[SubjectFiles], list[str]]:
    """Give each subject its class, if `input.label` names a column of the list. `epochs.events`
    may choose and rename the classes. Also return a note on those who have none."""
    label = recipe.input.answers
    path = list_of(study)
    if not label or path is None or is_column(study[0].sources[0].path, label):
        return study, []
    if name_key(label) not in name_key(read_text(path).text):
        return study, []  # The list's own faults do not matter then.
    columns = {name_key(name): values for name, values in columns_of(path, study).items()}
    if (values := columns.get(name_key(label))) is None:
        return study, []
    with located(path):
        classes = thresholded(list(values.values()), recipe.input.threshold).tolist()
        if recipe.epochs.events:
            renamed = {event_key(old): new for old, new in recipe.epochs.events.items()}
            classes = [renamed.get(event_key(name), "") for name in classes]
        if not any(classes):
            among = " that epochs.events names" if recipe.epochs.events else ""
            raise InputError(f"column {label!r} has no class{among} for {listed(values, 3)}")
    kept = [
        files._replace(sources=[one._replace(label=name, is_listed=True) for one in files.sources])
        for files, name in zip(study, classes, strict=True)
        if name
    ]
    lacking = [person for person, name in zip(values, classes, strict=True) if not name]
    note = f"Skipped, as {path.name} gives them none of the classes: {listed(lacking)}"
    return kept, [note] if lacking else []
