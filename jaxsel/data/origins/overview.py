"""A small table of the people, sessions and classes that were understood."""

from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from jaxsel.base.checks import listed
from jaxsel.data.subject import Subject

_MOST_ROWS = 12
_MOST_CLASSES = 8
_MOST_NAMES = 3


class Person(NamedTuple):
    name: str
    n_sessions: int
    trials: Counter[str]  # by class

    @classmethod
    def of(cls, subject: Subject) -> "Person":
        n_sessions = 1 if subject.sessions is None else len(set(subject.sessions))
        return cls(
            subject.name,
            n_sessions,
            Counter(np.array(subject.class_names)[subject.labels].tolist()),
        )


def overview(people: Sequence[Person]) -> list[str]:
    """Return a table with a row for each person.

    Among many people, those with the same sessions and classes share a row.
    """
    groups: dict[object, list[Person]] = {}
    for person in people:
        kind = person.n_sessions, frozenset(person.trials)
        groups.setdefault(person.name if len(people) <= _MOST_ROWS else kind, []).append(person)
    rows = [[f"People ({len(people)})", "Sessions each", "Trials of each class"]]
    for alike in groups.values():
        trials = sum((person.trials for person in alike), Counter[str]())
        counts = (f"{name}: {trials[name]}" for name in sorted(trials))
        names = listed((person.name for person in alike), _MOST_NAMES)
        rows.append([names, str(alike[0].n_sessions), listed(counts, _MOST_CLASSES)])
    first, second = (max(len(row[column]) for row in rows) for column in (0, 1))
    return [f"{names:<{first}}   {count:>{second}}   {classes}" for names, count, classes in rows]
