"""Subjects who are one person by their names, as `anna_day1` and `anna_day2` are."""

from collections import defaultdict
from collections.abc import Sequence
from pathlib import Path

from jaxsel.base.checks import listed
from jaxsel.data.joining import has_the_same_features, joined_subjects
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
        if not own or has_the_same_features(subject, own[0]):
            own.append(subject.in_order(own[0].feature_names) if own else subject)
        else:
            notes.append(f"Left out {subject.name}: its features are not those of {own[0].name}.")
    return [
        joined_subjects(name, own) if own[1:] else own[0] for name, own in visits.items()
    ], notes
