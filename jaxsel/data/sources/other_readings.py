"""Explain names that can be read in two ways, and give the pattern for the other way."""

import re
from collections import Counter, defaultdict
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from jaxsel.base.checks import listed
from jaxsel.data.sources.naming import Name, below_their_folder, first_part
from jaxsel.data.sources.spellings import names_a_group, session_in, stem_of, told_by
from jaxsel.data.tables.columns import kind_by_name

_MOST_CLASSES = 8
_JOINT = re.compile("[ _.-]")


class ClassesByName(NamedTuple):
    place: str  # `folders` or `names`
    counts: dict[str, int]  # the files of each class
    pattern: str


def classes_by_name(paths: Sequence[Path]) -> ClassesByName | None:
    """Return the classes that the first folders or the first words of the names may stand for."""
    below = below_their_folder(paths)[1]
    is_told = all("subject" in told_by(path.as_posix().replace("/", "_"))[0] for path in below)
    ways: list[tuple[str, Callable[[Path], str], str, str]] = [
        ("folders", lambda path: path.parts[0] if len(path.parts) > 1 else "", "{}/", "[^/.]"),
        ("names", lambda path: re.split(r"[\W\d_]", path.name)[0], "^{}", "[^.]"),
    ]
    for place, class_of, form, letter in ways:
        counts = Counter(map(class_of, below))
        tells_more = any(told_by(name)[0] or session_in(name)[0] for name in counts)
        if "" in counts or tells_more or not 1 < len(counts) <= _MOST_CLASSES:
            continue
        label = form.format(f"(?P<label>{_any_of(list(counts))})")
        person = rf"{letter}*?\d+" if is_told else f"{letter}+"
        rests = {(class_of(path), _person_in(path, place, person)) for path in below}
        is_unique = place == "folders" and len({rest for _, rest in rests}) == len(rests)
        are_runs = all(told_by(rest)[0].keys() & {"run", "session"} for _, rest in rests)
        if min(Counter(name for name, _ in rests).values()) > 1 and not are_runs:
            pattern = (
                f"{label}(?P<subject>{person})" if is_unique else f"(?P<subject>{label}{person})"
            )
            return ClassesByName(place, dict(counts), pattern)
    return None


def classes_by_ending(paths: Sequence[Path]) -> ClassesByName | None:
    """Return the classes that a later part of the names may stand for, as in `Subject00_rest`. Each
    person then has several."""
    names = [_JOINT.split(stem_of(path)) for path in paths]
    if len(set(map(len, names))) > 1:
        return None
    parts = list(zip(*names, strict=True))
    for place in range(len(parts) - 1, 0, -1):
        counts = Counter(parts[place])
        spelled = f"{parts[place - 1][0]}-{parts[place][0]}", parts[place][0]
        if not 1 < len(counts) <= _MOST_CLASSES or any(map(_tells_a_run, spelled)):
            continue
        n_first = 1 + next((n for n in range(place) if len(set(parts[n])) > 1), 0)
        people = Counter(
            person for person, _ in {(tuple(own[:n_first]), own[place]) for own in names}
        )
        names_people = (
            len(people) == 1
            and kind_by_name(parts[place - 1][0]) == "subject"
            and parts[place - 1][0].isalpha()
        )
        if not names_people and np.median(list(people.values())) > 1:
            word, joint = "[^ _.-]+", _JOINT.pattern
            person, between = joint.join([word] * n_first), (joint + word) * (place - n_first)
            label = f"(?P<label>{_any_of(list(counts))})"
            return ClassesByName(
                "names", dict(counts), f"^(?P<subject>{person}){between}{joint}{label}{joint}"
            )
    return None


def _tells_a_run(part: str) -> bool:
    return bool(told_by(part)[0].keys() & {"run", "session"})


def _person_in(path: Path, place: str, person: str) -> str:
    found = re.match(person, "/".join(path.parts[1:]) if place == "folders" else path.name)
    return found[0] if found else ""


def _any_of(names: Sequence[str]) -> str:
    return "|".join(re.escape(name) for name in sorted(names, key=len, reverse=True))


def other_readings(paths: Sequence[Path], names: Sequence[Name]) -> list[str]:
    """Return a note on how ambiguous names were read, with the pattern that reads them
    otherwise."""
    below = below_their_folder(paths)[1]
    people = {name.subject for name in names}
    numbers: dict[str, set[str]] = defaultdict(set)
    for path, name in zip(below, names, strict=True):
        if number := told_by(path.as_posix().replace("/", "_"))[0].get("subject"):
            numbers[number].add(name.subject)
    by_name = classes_by_name(paths)
    if twice := next((number for number, its in numbers.items() if len(its) > 1), None):
        form = re.sub(r"\d+", r"\\d+", re.escape(twice))
        way = (
            f"(?P<session>[^/]+)/(?P<subject>{form})"
            if len(below[0].parts) > 1
            else f"(?P<subject>{form})"
        )
        return [
            _said(
                f"{listed(sorted(numbers[twice]), 3)} are taken for different people",
                "one person",
                way,
            )
        ]
    if by_name and by_name.counts.keys() == people:
        read = f"{listed(sorted(people), 3)} are taken for people"
        return [_said(read, "classes with a person in each file", by_name.pattern)]
    if (
        by_name
        and numbers
        and not any(map(names_a_group, by_name.counts))
        and len(people) < len(paths)
    ):
        read = f"{listed(by_name.counts, 3)} are taken for conditions of the same people"
        return [_said(read, "groups of different people", by_name.pattern)]
    if numbers or any(len(path.parts) > 1 for path in below):
        return []
    firsts = {first_part(stem_of(path)) for path in below}
    if len(people) < len(paths) and not any("run" in told_by(stem_of(path))[0] for path in below):
        together = Counter(name.subject for name in names).most_common(1)[0][0]
        files = [
            path.name for path, name in zip(below, names, strict=True) if name.subject == together
        ]
        return [
            _said(
                f"{listed(files, 3)} are taken for one person",
                "different people",
                r"(?P<subject>[^.]+)",
            )
        ]
    if len(firsts) < len(people) and not any(map(names_a_group, firsts)):
        way = r"(?P<subject>[^ _.-]+).(?P<session>[^.]+)"
        return [
            _said(
                "The files are taken for different people",
                "the sessions of those whom their first parts name",
                way,
            )
        ]
    return []


def _said(reading: str, other: str, pattern: str) -> str:
    return f"{reading}. If they are {other}, set files.pattern = '{pattern}' in the recipe"
