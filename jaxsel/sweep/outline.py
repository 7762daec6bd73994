"""What a plan's tables need of it, in plain values: no trials, and no settings."""

import zlib
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from jaxsel.optimizers.base import Optimizer
from jaxsel.sweep.cells import Cell
from jaxsel.sweep.plan import Plan, Run


class Method(NamedTuple):
    labels: Mapping[str, Any]
    by: str
    searches: bool
    scales: Sequence[float]  # whose probabilities it learns


class Features(NamedTuple):
    feature_names: Sequence[str]
    channels: Sequence[str]
    bands: Sequence[str]


class Entry(NamedTuple):
    """A run. The last three are 0 for the search on all trials."""

    key: str
    seed: int
    fold: int | None
    shuffle: int
    tested: str  # the subject whose trials are held out
    split: int  # equal for runs that test the same rows
    n_train: int
    n_test: int


class Part(NamedTuple):
    """One subject in one cell."""

    cell: int
    subject: str
    method: Method
    features: Features
    entries: Sequence[Entry]


def outline_of(plan: Plan) -> list[Part]:
    """In the order of subjects and cells."""
    entries: dict[tuple[int, str], list[Entry]] = {}
    for run in plan.runs:
        entries.setdefault((run.cell, run.subject), []).append(_entry(plan, run))
    methods = list(map(_method, plan.cells))
    return [
        Part(cell, name, methods[cell], Features(s.feature_names, s.channels, s.bands), own)
        for (cell, name), own in entries.items()
        for s in [plan.described[cell, name]]
    ]


def _method(cell: Cell) -> Method:
    optimizer = cell.selector.optimizer
    if isinstance(optimizer, Optimizer):
        return Method(cell.labels, cell.by, True, optimizer.learned_scales)
    return Method(cell.labels, cell.by, False, ())


def _entry(plan: Plan, run: Run) -> Entry:
    place = run.key, run.seed, run.fold, run.shuffle, plan.tested_subject(run)
    if run.test is None:
        return Entry(*place, 0, 0, 0)
    n_train = plan.n_train(run)
    split = zlib.crc32(np.sort(run.test).astype("<i4").tobytes())
    return Entry(*place, split, n_train, len(run.test))
