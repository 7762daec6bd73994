"""The list of a folder's runs, with what its tables need to know of each."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from jaxsel.base.checks import look_up
from jaxsel.data.subject import Subject


class Method(NamedTuple):
    """What the tables need to know of a setup."""

    labels: Mapping[str, Any]  # the columns that name it
    by: str  # what it keeps or drops whole: a feature, a channel or a band
    searches: bool  # False for a baseline
    scales: Sequence[float]  # whose probabilities it learns


class Features(NamedTuple):
    """What the tables need to know of a subject's features and people."""

    feature_names: Sequence[str]
    channels: Sequence[str]
    bands: Sequence[str]
    artifacts: Sequence[str] = ()  # what each may be, if not brain activity
    factors: Sequence[Sequence[Any]] = ()  # a bank's bands and windows, each as a `Factor`
    people: Sequence[Sequence[str]] = ()  # with their classes, where each has one


class Entry(NamedTuple):
    """One run. `split`, `n_train` and `n_test` are 0 for the search on all trials."""

    key: str
    seed: int
    fold: int | None
    shuffle: int
    tested: str  # the subject whose trials are held out
    split: int  # equal for runs that test the same rows
    n_train: int
    n_test: int


class Part(NamedTuple):
    """The runs of one subject in one setup."""

    setup: int
    subject: str
    method: Method
    features: Features
    entries: Sequence[Entry]


def unit_names(subject: Subject | Features, by: str) -> Sequence[str]:
    """Return the name of each feature's unit of selection: itself, its channel or its band."""
    units = {"feature": subject.feature_names, "channel": subject.channels, "band": subject.bands}
    return look_up("unit", by, units)
