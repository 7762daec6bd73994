"""Find the labels, subjects, groups and features among a table's columns."""

import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from jaxsel.base.checks import InputError, listed
from jaxsel.data.readers.options import Input
from jaxsel.data.signals.blocks import numbered
from jaxsel.data.signals.channel_types import type_by_name
from jaxsel.data.signals.channels import is_electrode, words_in
from jaxsel.data.sources.spellings import names_a_group
from jaxsel.data.tables.columns import channel_and_band, is_date, kind_by_name, kind_by_values
from jaxsel.data.tables.continuous import MOST_CLASSES, is_continuous
from jaxsel.data.tables.table import GROUP_NAMES, LABEL_NAMES, SUBJECT_NAMES, Table

_MOST_GROUPS = 6
_CODE = re.compile(r"\d+[-_/]\w|.*\.[a-z]{3}$")  # as `12_3` and `7.edf` are
OF_PEOPLE = {"gender", "sex", "handedness", "handed", "race", "ethnicity", "site", "education"}
_EVENT_NAMES = {"marker", "trigger", "trig", "event", "stim", "stimulus", "cue"}


class Roles(NamedTuple):
    label: int
    subject: int | None
    group: int | None
    # The columns that are no features, each with a kind of `columns.kind_by_name` or `other`.
    left_out: dict[int, str]
    features: list[int]
    other_label: int | None = None  # a column that may hold the labels as well


def find_roles(table: Table, options: Input) -> Roles:
    group = table.column(options.group) if options.group else None
    dropped = [table.column(name) for name in options.drop]
    kept = [table.column(name) for name in options.features]
    label = table.column(options.answers) if options.answers else None
    subject = _role(table, options.subject, SUBJECT_NAMES, taken=[group, label, *dropped, *kept])
    other_label = None
    if label is None:
        label, other_label = label_column(table, taken=[subject, group, *dropped, *kept])
    if group is None:
        group = _role(table, None, GROUP_NAMES, taken=[label, subject, *dropped, *kept])
    free = [each for each in range(len(table.names)) if each not in (label, subject, group)]
    n_of_electrodes = sum(channel_and_band(table.names[each]) is not None for each in free)
    is_of_eeg = 2 * n_of_electrodes >= len(free)
    labels = numbered(np.array(table.texts(label)))
    kinds = {
        column: "other" if column in dropped else _kind(table, column, labels, is_of_eeg)
        for column in free
        if column not in kept
    }
    left_out = {column: kind for column, kind in kinds.items() if kind}
    if subject is None:
        subject = next((column for column, kind in left_out.items() if kind == "subject"), None)
    features = [column for column in free if column not in left_out]
    left_out = {column: kind for column, kind in left_out.items() if column != subject}
    return Roles(label, subject, group, left_out, features, other_label)


def _kind(table: Table, column: int, labels: np.ndarray, is_of_eeg: bool) -> str | None:
    name = table.names[column]
    if name in table.units:
        return None
    values = table.values[:, column]
    words = set(words_in(name))
    if words & _EVENT_NAMES and words <= {*_EVENT_NAMES, "id", "code", "type", "value"}:
        return "other"
    is_ratio = "idx" in words and np.any(values % 1 > 0)  # as `engagement_idx` is
    if (kind := kind_by_name(name)) and not is_ratio:
        return "other" if words & {*LABEL_NAMES, *_EVENT_NAMES} else kind
    if np.isnan(values).all():
        return _kind_of_text(table.cells(column))
    if channel_and_band(name) or is_electrode(name):
        return None
    # A feature's channel comes first. `engagement_index` and `sample_entropy` are features.
    is_foreign = is_of_eeg and type_by_name(name.partition("_")[0]) not in (None, "misc")
    if is_foreign or (2 * labels.max() < len(labels) and _repeats(values, labels)):
        return "other"
    return kind_by_values(values)


def _kind_of_text(cells: Sequence[str]) -> str | None:
    """Return the kind of a column of text.

    Remarks and dates are left out, but not numbers in a form that is not read, as `12 uV`.
    """
    if 2 * sum(map(is_date, cells)) > len(cells):
        return "clock"
    if 2 * sum(bool(_CODE.match(cell)) for cell in cells) > len(cells):
        return "other"
    starts = [cell.lstrip("+-(<>~$ ")[:1] for cell in cells]
    return "other" if 2 * sum(start.isdecimal() for start in starts) < len(starts) else None


def _repeats(values: np.ndarray, labels: np.ndarray) -> bool:
    """Whether a column is the labels again, under other codes."""
    _, firsts = np.unique(labels, return_index=True)
    is_copy = np.array_equal(values[firsts][labels], values)
    return is_copy and len(np.unique(values)) == len(firsts) and len(values) >= 20


def label_column(table: Table, taken: Sequence[int | None] = ()) -> tuple[int, int | None]:
    """Return the column of the labels, and any other that may hold them.

    It is the one with a usual name, or else the only one of text, or else the last or the first if
    that alone holds a few whole numbers. If both do and there is no header, it is the last, as
    public tables are saved.
    """
    if table.label:
        return table.column(table.label), None
    named = _role(table, None, LABEL_NAMES, taken, must_be_one=True)
    if named is not None:
        return named, None
    texts, ends = _texts_and_ends(table, taken, ())
    if not table.has_header and not texts and len(ends) == 2:
        return ends[0], ends[1]
    found = texts or ends
    if len(found) == 1:
        found += _rivals(table, found[0], [*ends, *_groups_of_people(table, taken)])
    if len(found) != 1:
        choices = f" ({listed(table.names[column] for column in found)})" if found else ""
        way = "give --label"
        if not found and is_continuous(table.texts(len(table.names) - 1)):
            way += f", or for a continuous target --target, as in --target {table.names[-1]!r}"
        raise InputError(f"it is not clear which column holds the labels{choices}: {way}")
    return found[0], None


def label_candidates(table: Table, taken: Sequence[int], passed: Sequence[int]) -> list[int]:
    """Return the columns that may hold the labels, but for the `passed` ones."""
    named = (table.find(name) for name in LABEL_NAMES)
    found = [each for each in named if each is not None and each not in (*taken, *passed)]
    texts, ends = _texts_and_ends(table, taken, passed)
    return found or texts or ends


def _texts_and_ends(
    table: Table, taken: Sequence[int | None], passed: Sequence[int]
) -> tuple[list[int], list[int]]:
    """Return the columns of text, and the last and the first if they hold a few whole numbers."""
    free = [
        column
        for column, name in enumerate(table.names)
        if column not in taken and (not kind_by_name(name) or _may_be_labels(table, column))
    ]
    texts = [each for each in free if each not in passed and np.isnan(table.values[:, each]).all()]
    ends = [each for each in dict.fromkeys(free[-1:] + free[:1]) if each not in passed]
    return (
        [column for column in texts if len(set(table.cells(column))) > 1],
        [column for column in ends if _is_discrete(table, column)],
    )


def _groups_of_people(table: Table, taken: Sequence[int | None]) -> list[int]:
    """Return the columns named `group` that have few values.

    They may hold a diagnosis as well as a run.
    """
    return [
        column
        for column, name in enumerate(table.names)
        if column not in taken and "group" in words_in(name)
        if 1 < len(set(table.cells(column))) <= _MOST_GROUPS
    ]


def _rivals(table: Table, found: int, others: Sequence[int]) -> list[int]:
    """Return the columns that are as likely the labels. What describes a person, such as their
    gender, is seldom the one to classify."""
    describes_people = not OF_PEOPLE.isdisjoint(words_in(table.names[found]))
    return [
        column
        for column in dict.fromkeys(others)
        if column != found
        and (describes_people or any(map(names_a_group, set(table.cells(column)))))
    ]


def _may_be_labels(table: Table, column: int) -> bool:
    """Whether a column that is named like an identifier may hold the labels.

    `class_id` may, and so may `patient` if it says yes or no.
    """
    words = words_in(table.names[column])
    is_flag = words in (["patient"], ["level"]) and len(set(table.cells(column))) <= 3
    return is_flag or bool(set(words) & {*LABEL_NAMES, *_EVENT_NAMES, "task", "state", "category"})


def _is_discrete(table: Table, column: int) -> bool:
    values = np.unique(table.values[np.isfinite(table.values[:, column]), column])
    return 2 <= len(values) <= min(MOST_CLASSES, len(table.values) / 2) and not np.any(values % 1)


def _role(
    table: Table,
    given: str | None,
    usual: Sequence[str],
    taken: Sequence[int | None],
    must_be_one: bool = False,
) -> int | None:
    if given:
        return table.column(given)
    found = [column for name in usual if (column := table.find(name)) not in (None, *taken)]
    if must_be_one and len(found) > 1:
        names = listed(table.names[column] for column in found if column is not None)
        raise InputError(
            f"several columns may hold the labels ({names}): give --label, and leave the others "
            "out with --drop"
        )
    return found[0] if found else None
