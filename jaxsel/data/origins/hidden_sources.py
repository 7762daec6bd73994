"""Find a recording or a person in a column whose name does not say so, or inside its text."""

import re
from collections.abc import Iterator

import numpy as np
import pandas as pd
from jaxtyping import Float, Shaped

from jaxsel.data.signals.blocks import Numbers, fewest_blocks, has_one_class_each, numbered
from jaxsel.data.signals.row_order import centred_within, some_features

_PART = re.compile(r"\d+|[^\W\d_]+")
_MOST_PARTS = 8
# With fewer in a class, they are more likely its conditions than its recordings.
_FEWEST_SOURCES = 3
_LEAST_SHARE_OF_VARIANCE = 0.1


def hidden_sources(
    values: Shaped[np.ndarray, " trials"],
    may_be_whole: bool,
    labels: Numbers,
    X: Float[np.ndarray, "trials features"],
) -> list[Numbers]:
    """Return the groupings by these values, or by parts of them, whose groups have one class and
    rows that are alike. `X3.V1.107` is tried as `107`, `X3`, `V1.107` and so on."""
    candidates = {groups.tobytes(): groups for groups in _by_parts(values)}
    whole = numbered(values)
    if may_be_whole:
        candidates[whole.tobytes()] = whole
    else:
        candidates.pop(whole.tobytes(), None)
    return [
        groups
        for groups in candidates.values()
        if 2 * (groups.max() + 1) <= len(groups)
        and has_one_class_each(groups, labels)
        and fewest_blocks(groups, labels) >= _FEWEST_SOURCES
        and _are_alike(groups, labels, X)
    ]


def _by_parts(values: Shaped[np.ndarray, " trials"]) -> Iterator[Numbers]:
    """Group by each part, by the first parts and by the last parts."""
    if values.dtype.kind not in "UO":
        return
    places, distinct = pd.factorize(values)
    parts = [_PART.findall(str(text)) for text in distinct]
    for rows in (parts, [row[::-1] for row in parts]):
        so_far = np.zeros(len(distinct), int)
        for index in range(min(max(map(len, rows)), _MOST_PARTS)):
            part = np.array([row[index] if index < len(row) else "" for row in rows])
            so_far = numbered(so_far, part)
            yield from (numbered(part)[places], so_far[places])


def _are_alike(groups: Numbers, labels: Numbers, X: Float[np.ndarray, "trials features"]) -> bool:
    """Whether the groups explain more of the features' ranks within a class than chance would."""
    ranks = pd.DataFrame(some_features(X)).groupby(labels).rank(pct=True).to_numpy()
    total = np.nansum(centred_within(ranks, labels) ** 2)
    within = np.nansum(centred_within(ranks, groups) ** 2)
    n_groups = groups.max() + 1
    n_classes = len(np.unique(labels))
    noise = within / (len(groups) - n_groups)
    is_clear = (total - within) / (n_groups - n_classes) > noise * (1 + 6 / np.sqrt(n_groups))
    is_large = noise < (1 - _LEAST_SHARE_OF_VARIANCE) * total / (len(groups) - n_classes)
    return bool(is_clear and is_large)
