"""A model's features and the true labels in a new table: by their names, or else by its width."""

import dataclasses
import re
from collections.abc import Sequence

import numpy as np

from jaxsel.data.readers.options import Input
from jaxsel.data.readers.ratings import thresholded
from jaxsel.data.signals.channels import respelled
from jaxsel.data.tables.cells import is_missing
from jaxsel.data.tables.class_columns import are_class_columns, labels_of_classes
from jaxsel.data.tables.frames import with_underscores
from jaxsel.data.tables.table import LABEL_NAMES, Table, name_key, numbered_names
from jaxsel.models.fitted import FittedModel
from jaxsel.models.levels import Values
from jaxsel.models.screening import unfit

_NUMBERED = re.compile(r"column_(\d+)")


def values_in(model: FittedModel, table: Table) -> Values:
    """Return all of the model's features. One that is not kept is NaN where the table lacks it."""
    names = _names_in(model, table)
    table = dataclasses.replace(table, names=respelled(table.names, names))
    is_kept = model.weights != 0
    values = np.full((len(table.values), len(names)), np.nan)
    place_of = {name_key(name): place for place, name in enumerate(table.names)}
    for column in np.flatnonzero(~is_kept).tolist():
        if (place := place_of.get(name_key(names[column]))) is not None:
            values[:, column] = table.values[:, place]
    values[np.isinf(values)] = np.nan
    kept = [table.column(names[column]) for column in np.flatnonzero(is_kept).tolist()]
    values[:, is_kept] = table.numbers(kept, model.imputes)
    return values


def _names_in(model: FittedModel, table: Table) -> Sequence[str]:
    """Return the names that a model's features have in a table. A model of a DataFrame whose
    columns have levels or numbers keeps their names apart."""
    columns = model.origin.get("columns")
    if columns and not any(map(_NUMBERED.fullmatch, table.names)):
        return list(map(with_underscores, columns))
    return model.feature_names


def labels_in(model: FittedModel, table: Table, reading: Input, is_asked: bool) -> list[str] | None:
    """Return the true labels, if it has any. A column that `is_asked` for must be there."""
    usual = (
        [reading.answers] if reading.answers else [model.origin.get("label_column"), *LABEL_NAMES]
    )
    names = [name for name in usual if name and (is_asked or name not in model.feature_names)]
    if (name := next((each for each in names if table.find(each) is not None), None)) is None:
        classes = list(map(str, model.classes))
        labels = labels_of_classes(table, classes, usual[0] or "label", model.feature_names)
        if labels or not is_asked:
            return labels or None
    texts = table.texts(table.column(name or names[0]))
    if reading.threshold is None:
        return texts
    return thresholded(["" if is_missing(t) else t for t in texts], reading.threshold).tolist()


def numbered_as_in_training(model: FittedModel, table: Table, reading: Input, as_is: bool) -> Table:
    """Give columns without names the numbers that they had in the training table.

    The rows may have that table's layout, or that without its labels, or only its features.
    """
    own = [place for place, name in enumerate(table.names) if _NUMBERED.fullmatch(name)]
    matches = [_NUMBERED.fullmatch(name) for name in model.feature_names]
    if not all(matches):
        return table
    if as_is and not own and "columns" not in model.origin:
        return dataclasses.replace(table, names=numbered_names(len(table.names)))
    if not own or as_is or not _counts_up([table.names[place] for place in own]):
        return table
    features = [int(match[1]) for match in matches if match]
    named = _NUMBERED.fullmatch(model.origin.get("label_column") or "")
    label = int(named[1]) if named else None
    width, n_features = max([*features, label or 0]), len(features)

    def holds_labels(number: int) -> bool:
        return _holds_labels(model, table, own[number - 1], reading)

    numbers: Sequence[int] | None = None
    others = [number for number in range(1, len(own) + 1) if number not in features]
    if len(own) == n_features:
        numbers = features
    elif label and len(own) >= width and (holds_labels(label) or len(own) == width == label):
        return table
    elif label and len(own) == width - 1:
        numbers = [number for number in range(1, width + 1) if number != label]
    elif not label and len(own) >= width:
        if are_class_columns(table, [own[number - 1] for number in others]):
            return table
        if len(own) == n_features + 1 == width + 1:
            is_first, is_last = holds_labels(1), holds_labels(len(own))
            numbers = (
                None if is_first == is_last else [0, *features] if is_first else [*features, 0]
            )
    if numbers is None:
        where = f", with the labels in column {label} of {width}" if label else ""
        raise unfit(
            f"it is not clear which of its {len(own)} columns without names are the model's "
            f"{n_features} features; give just those, or the training table's layout{where}"
        )
    names = list(table.names)
    for place, number in zip(own, numbers, strict=True):
        names[place] = f"column_{number}" if number else "label"
    return dataclasses.replace(table, names=names)


def _counts_up(names: Sequence[str]) -> bool:
    return list(names) == numbered_names(len(names))


def _holds_labels(model: FittedModel, table: Table, column: int, reading: Input) -> bool:
    """Most of its cells are the model's classes or missing, or one value stands in for them."""
    texts = table.texts(column)
    if model.has_target:
        return f"column_{column + 1}" == model.origin.get("label_column")
    classes = {name_key(str(name)) for name in model.classes}
    n_fitting = sum(name_key(text) in classes or is_missing(text) for text in texts)
    is_text = bool(np.isnan(table.values[:, column]).all())
    is_placeholder = len(texts) > 2 and len(set(texts)) == 1
    return 2 * n_fitting > len(texts) or is_text or is_placeholder or reading.threshold is not None
