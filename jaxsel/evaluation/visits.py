"""Subjects who are one person by their names, as `anna_day1` and `anna_day2` are."""

import dataclasses
from collections import defaultdict
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from jaxsel.base.checks import listed
from jaxsel.data.signals.blocks import NO_HONEST_SPLIT, can_split, numbered
from jaxsel.data.sources.naming import recognized
from jaxsel.data.sources.spellings import told_by
from jaxsel.data.subject import Subject


def people_of(names: Sequence[str]) -> dict[str, str]:
    """Return the person of each name. A name that shares its person with no other stays."""
    visits, spelled = defaultdict(list), dict[str, str]()
    paths = [Path("/", name.replace("/", "_").replace("\0", "") + ".x") for name in names]
    for name, read in zip(names, recognized(paths), strict=True):
        is_spelled = read.session or read.run.isdecimal() or "subject" in told_by(name)[0]
        if is_spelled and read.subject and read.subject in name:
            visits[spelled.setdefault(read.subject.casefold(), read.subject)].append(name)
    shared = {name: person for person, own in visits.items() if own[1:] for name in own}
    return {name: shared.get(name, name) for name in names}


def visit_notes(people: dict[str, str]) -> list[str]:
    """Say which names count as one person, if any do."""
    if (n_people := len(set(people.values()))) == len(people):
        return []
    first = next(person for name, person in people.items() if name != person)
    example = listed((name for name, person in people.items() if person == first), 3)
    return [
        f"By their names, the {len(people)} subjects are {n_people} people, whose visits stay "
        f"together: {first} has {example}."
    ]


def joined_visits(subjects: Sequence[Subject]) -> tuple[list[Subject], list[str]]:
    """Return a subject for each person, with the visits as sessions, and notes that say so."""
    people = people_of([subject.name for subject in subjects])
    visits: dict[str, list[Subject]] = defaultdict(list)
    notes = visit_notes(people)
    for subject in subjects:
        own = visits[people[subject.name]]
        if not own or _has_the_same_features(subject, own[0]):
            own.append(subject.in_order(own[0].feature_names) if own else subject)
        else:
            notes.append(f"Left out {subject.name}: its features are not those of {own[0].name}.")
    return [_joined(name, own) if own[1:] else own[0] for name, own in visits.items()], notes


def _has_the_same_features(first: Subject, second: Subject) -> bool:
    is_alike = first.X.shape[1:] == second.X.shape[1:] and first.cells == second.cells
    return is_alike and set(first.feature_names) == set(second.feature_names)


def _joined(name: str, visits: Sequence[Subject]) -> Subject:
    classes = tuple(dict.fromkeys(name for visit in visits for name in visit.class_names))
    labels = np.array([classes.index(name) for visit in visits for name in visit.y])
    whose = np.array([visit.name for visit in visits for _ in visit.labels])
    blocks = numbered(whose, np.concatenate(list(map(_blocks_of, visits))))
    caveats = [one for visit in visits for one in visit.caveats if one != NO_HONEST_SPLIT]
    is_honest, spans = can_split(blocks, labels), _joined_spans(visits)
    tests = [visit.is_test for visit in visits if visit.is_test is not None]
    return dataclasses.replace(
        visits[0],
        name=name,
        X=np.concatenate([visit.X for visit in visits]),
        labels=labels,
        class_names=classes,
        runs=np.array([f"{visit.name}/{run}" for visit in visits for run in visit.runs]),
        files=tuple(file for visit in visits for file in visit.files),
        is_test=np.concatenate(tests) if len(tests) == len(visits) else None,
        sessions=np.concatenate([named_sessions(visit) for visit in visits]),
        blocks=blocks
        if is_honest and (spans is not None or blocks.max() + 1 < len(blocks))
        else None,
        spans=spans if is_honest else None,
        caveats=tuple(dict.fromkeys(caveats if is_honest else [*caveats, NO_HONEST_SPLIT])),
    )


def _blocks_of(visit: Subject) -> np.ndarray:
    if NO_HONEST_SPLIT in visit.caveats or np.ptp(visit.labels) == 0:
        return visit.labels
    return np.arange(len(visit.labels)) if visit.blocks is None else visit.blocks


def _joined_spans(visits: Sequence[Subject]) -> np.ndarray | None:
    """Put the visits one after another on the axis of samples."""
    if all(visit.spans is None for visit in visits):
        return None
    parts, end = [], 0
    for visit in visits:
        apart = np.arange(len(visit.labels))[:, None] + [0, 1]
        parts.append(end + (apart if visit.spans is None else visit.spans))
        end = parts[-1].max()
    return np.concatenate(parts)


def named_sessions(subject: Subject) -> list[str]:
    """Name each trial's session so that no other subject shares it."""
    own = [""] * len(subject.labels) if subject.sessions is None else subject.sessions
    return [f"{subject.name}/{session}" for session in own]
