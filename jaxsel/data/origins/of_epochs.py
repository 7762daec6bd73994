"""The origin of a subject's epochs, from their files' names and from what the files hold."""

from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from typing import Any

import numpy as np

from jaxsel.data.origins.origin import OTHER, Identifier, Origin, Texts, splits
from jaxsel.data.readers.options import Input
from jaxsel.data.signals.channels import words_in
from jaxsel.data.signals.runs import RunEpochs
from jaxsel.data.tables.columns import kind_of_variable
from jaxsel.data.tables.table import SUBJECT_NAMES, name_key


def origin_of(runs: Sequence[RunEpochs], options: Input) -> Origin:
    def of_all(part: Callable[[RunEpochs], Any]) -> np.ndarray:
        return np.concatenate([np.broadcast_to(part(run), len(run.epochs.events)) for run in runs])

    names = dict.fromkeys(name for run in runs for name in run.epochs.identifiers)
    columns = {
        name: of_all(lambda run, name=name: run.epochs.identifiers.get(name, ""))  # type: ignore[misc]
        for name in names
    }
    times = of_all(lambda run: run.epochs.times)
    by_name = Origin(
        person=of_all(lambda _: ""),
        session=of_all(lambda run: run.source.session or ""),
        recording=of_all(lambda run: run.source.run_name),
        time=None if np.isnan(times).any() else times,
        spans=np.concatenate([run.epochs.spans for run in runs]),
    )
    parting = (
        name for name in names if _names_runs(name) and splits(columns[name], by_name.recording)
    )
    run = options.group or next(parting, "")
    identifiers = [
        Identifier(
            name, "run" if name == run else kind_of_variable(name) or OTHER, _as_numbers(values)
        )
        for name, values in columns.items()
        if name not in (options.subject, options.answers)
    ]
    return by_name.told_by(identifiers, named_people(columns, options), columns.get(run))


def named_people(columns: Mapping[str, Texts], options: Input) -> Texts | None:
    """Return each trial's person, if some identifier tells it."""
    names = [
        name for name in columns if kind_of_variable(name) == "subject" and name != options.answers
    ]
    names.sort(key=lambda name: name_key(name) not in SUBJECT_NAMES)
    return columns.get(options.subject or next(iter(names), ""))


def _names_runs(name: str) -> bool:
    return kind_of_variable(name) == "run" and any(
        word.startswith("run") for word in words_in(name)
    )


def _as_numbers(texts: Texts) -> np.ndarray:
    """Convert texts to numbers if all are numbers, so that a clock sorts by its values."""
    with suppress(ValueError):
        if np.isfinite(numbers := texts.astype(float)).all():
            return numbers
    return texts
