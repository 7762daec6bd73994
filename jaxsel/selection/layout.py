"""Pad a table's rows, columns and classes to a few sizes, so that many tables share programs.

Only for classifiers that ignore padding. For the others, time would grow with the padded size.
"""

import math

from jaxsel.baselines import Baseline, Filter
from jaxsel.classifiers.base import Sizes
from jaxsel.search.choices import chosen_classifier
from jaxsel.selection.presets import criterion_of, method_of
from jaxsel.selection.settings import Settings

_FEW_ROWS, _USUAL_ROWS, _FEWEST_TESTED, _FEWEST_CLASSES = 256, 1024, 8, 8
# A longer table takes more time to search than to compile, and a wider one pays for each row.
_MOST_ROWS, _COLUMNS = 4096, 64
# A class without trials changes none of these.
_BY_COUNTS = "accuracy", "balanced-accuracy", "kappa", "f1"


def common_sizes(
    settings: Settings, sizes: Sizes, n_folds: int, has_suspects: bool
) -> Sizes | None:
    """Return the sizes to pad a run's table to, or `None` if it keeps its own."""
    rows = _FEW_ROWS if sizes.trials <= _FEW_ROWS else _power_of_two(sizes.trials, _USUAL_ROWS)
    is_small = rows <= _MOST_ROWS and sizes.features <= _COLUMNS
    if not is_small or not chosen_classifier(settings.classifier).ignores_padding:
        return None
    tested = max(sizes.validation, math.ceil(rows / max(n_folds, 2)))
    sizes = sizes._replace(trials=rows, validation=tested_rows(tested))
    method = method_of(settings)
    is_projected = isinstance(method, Baseline) and not isinstance(method, Filter)
    if is_projected or has_suspects or settings.align is not None:  # These mix the columns.
        return sizes
    if sizes.classes > 2 and criterion_of(settings) in _BY_COUNTS:
        sizes = sizes._replace(classes=_power_of_two(sizes.classes, _FEWEST_CLASSES))
    return sizes._replace(features=_COLUMNS, kept=_COLUMNS, closely_kept=_COLUMNS)


def tested_rows(count: int) -> int:
    return _power_of_two(count, _FEWEST_TESTED)


def _power_of_two(count: int, at_least: int) -> int:
    return max(2 ** (count - 1).bit_length(), at_least)
