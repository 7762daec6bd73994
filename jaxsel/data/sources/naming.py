"""Read subjects, sessions, runs and tasks from the names of files and folders."""

import os
import re
from collections import Counter, defaultdict
from collections.abc import Sequence
from pathlib import Path
from statistics import median
from typing import NamedTuple

from jaxsel.data.sources.false_subjects import without_false_subjects
from jaxsel.data.sources.spellings import (
    names_a_group,
    names_no_person,
    session_in,
    stem_of,
    told_by,
)
from jaxsel.data.subject import without_zeros

# As in SCP1_TRAIN, Competition_test, Traindata_0, Testdata and train_X.
_PART = re.compile(
    r"[ _-]*(?<![a-z])(train(?:ing)?|test)(?:_?data|_?set|_x)?(?:_\d+)?$", re.IGNORECASE
)
# BCI2000 puts the session and the run after the person's name.
_BCI2000 = re.compile(r"(.*[^\W_])([ _-]?)S(\d{3})R(\d{2,})")
_FEWEST_NAMED_PEOPLE = 3


class Name(NamedTuple):
    subject: str
    run: str = "1"
    session: str | None = None
    is_test: bool = False


def a_subject_per_file(paths: Sequence[Path]) -> list[Name]:
    """Take each file for a subject, unless files differ only by `train` and `test`.

    Where names are equal, the folders tell the subjects apart.
    """
    stems = {path: stem_of(path) for path in paths}
    rests = {path: (path.absolute().parent, _PART.sub("", stems[path])) for path in paths}
    is_test = {
        path: part[1].lower() == "test" for path in paths if (part := _PART.search(stems[path]))
    }
    sides = Counter(rest for rest, _ in {(rests[path], side) for path, side in is_test.items()})
    is_split = {path: path in is_test and sides[rests[path]] == 2 for path in paths}
    places = {
        path: rests[path] if is_split[path] else (rests[path][0], stems[path]) for path in paths
    }
    n_folders = Counter(name for _, name in set(places.values()))

    def subject(path: Path) -> str:
        folder, name = places[path]
        if name and n_folders[name] == 1:
            return name
        return folder.name if len(n_folders) == 1 or not name else f"{folder.name}_{name}"

    return [
        Name(subject(path), stems[path], None, is_test[path])
        if is_split[path]
        else Name(subject(path))
        for path in paths
    ]


class _Reading(NamedTuple):
    subject: str
    group: tuple[str, ...]  # what stands before the subject, as `patients` or `controls`
    told: dict[str, str]
    below: str  # the folders that tell neither
    stem: str
    is_test: bool | None


def recognized(paths: Sequence[Path]) -> list[Name]:
    """Read the names by the usual spellings. Without any, a subject is a folder, or else a file."""
    top, below = below_their_folder(paths)
    below = without_false_subjects(below)
    readings = [_read(path, top, infers_sessions=True) for path in below]
    if not _has_several_sessions(readings):
        readings = [_read(path, top, infers_sessions=False) for path in below]
    readings = _by_first_parts(readings)
    groups: dict[str, set[tuple[str, ...]]] = defaultdict(set)
    for each in readings:
        groups[each.subject.casefold()].add(each.group)
    by_subject: dict[str, dict[int, _Reading]] = defaultdict(dict)
    for place, each in enumerate(readings):
        prefix = each.group if len(groups[each.subject.casefold()]) > 1 else ()
        own = each._replace(subject="_".join([*prefix, each.subject]))
        by_subject[own.subject.casefold()][place] = own
    names: dict[int, Name] = {}
    for files in by_subject.values():
        names |= zip(files, _of_one_subject(list(files.values())), strict=True)
    return [names[place] for place in range(len(paths))]


def below_their_folder(paths: Sequence[Path]) -> tuple[Path, list[Path]]:
    """Return the deepest folder that holds them all, and their paths within it."""
    whole = [Path(os.path.normpath(path.absolute())) for path in paths]
    top = Path(os.path.commonpath([path.parent for path in whole]))
    return top, [path.relative_to(top) for path in whole]


def _has_several_sessions(readings: Sequence[_Reading]) -> bool:
    """Whether some person has several sessions.

    Files such as `data_20240311` may each be another person.
    """
    pairs = {(each.subject, each.told.get("session")) for each in readings}
    counts = Counter(subject for subject, session in pairs if session)
    return any(count > 1 and not names_no_person(name) for name, count in counts.items())


def _read(path: Path, top: Path, infers_sessions: bool) -> _Reading:
    told: dict[str, str] = {}
    plain: list[str] = []
    before = None
    is_test = None
    stem = stem_of(path)
    for part in (*path.parts[:-1], stem):
        own, rest = _by_bci2000(path) if part == stem and _is_of_bci2000(path) else told_by(part)
        if side := _PART.search(rest):
            is_test = side[1].lower() == "test"
            rest = rest[: side.start()]
        if infers_sessions and not part.startswith("sub-") and (inferred := session_in(rest))[0]:
            told.setdefault("session", inferred[0])
            rest = inferred[1]
        if "subject" in own and before is None:
            before = [*plain, *_qualifiers(part, own["subject"], rest)]
            plain = []
        elif rest and rest.lower() not in ("eeg", "ieeg") and (not own or part == stem):
            plain.append(rest)
        told |= own
    # The same number in two groups is two people, and in two conditions one.
    group = [part for part in before or () if _may_be_a_group(part, told["subject"])]
    folders = [each for each in (*(before or ()), *plain) if each in path.parent.parts]
    folders = [each for each in folders if each not in group]
    if "subject" in told:
        subject = told["subject"]
    elif (
        not folders
        and (of_top := _subject_above(top))
        and ("run" in told or all(map(names_no_person, plain)))
    ):
        subject = of_top
    elif plain:
        while len(plain) > 1 and folders and names_a_group(plain[0]):
            group.append(plain.pop(0))
            folders.pop(0)
        subject = plain[0]
        folders = folders[1:]
    else:
        subject = top.name
    return _Reading(subject, tuple(group), told, "_".join(folders), stem, is_test)


def _is_of_bci2000(path: Path) -> bool:
    """Whether a file is named as BCI2000 names it.

    `MI_S001R04.edf` is more likely PhysioNet's subject 1.
    """
    found = _BCI2000.fullmatch(stem_of(path))
    return bool(found and (path.suffix.lower() == ".dat" or not found[2]))


def _by_bci2000(path: Path) -> tuple[dict[str, str], str]:
    found = _BCI2000.fullmatch(stem_of(path))
    assert found is not None
    return {"subject": found[1], "session": found[3], "run": without_zeros(found[4])}, ""


def _qualifiers(part: str, subject: str, rest: str) -> list[str]:
    """Return the words before the subject, and those after it that name a group."""
    words = re.findall(r"[^\W_]+", rest)
    start = re.findall(r"[^\W_]+", part[: max(part.find(subject), 0)])
    return [word for word in words if names_a_group(word) or (word in start and word.isalpha())]


def _may_be_a_group(part: str, subject: str) -> bool:
    is_own_folder = part.casefold().startswith(subject.casefold())
    return names_a_group(part) or not (names_no_person(part) or is_own_folder)


def first_part(stem: str) -> str:
    return re.split(r"[ _.-]", stem, maxsplit=1)[0]


def _by_first_parts(readings: list[_Reading]) -> list[_Reading]:
    """Read names such as `1_1`, `1_2`, `2_1` and `2_2` as people with runs."""
    if any(each.told or each.subject != told_by(each.stem)[1] for each in readings):
        return readings
    counts = Counter(first_part(each.stem) for each in readings)
    are_many = len(counts) >= _FEWEST_NAMED_PEOPLE or all(re.search(r"\d", n) for n in counts)
    are_people = not any(names_a_group(name) or names_no_person(name) for name in counts)
    if len(counts) < 2 or median(counts.values()) < 2 or not (are_many and are_people):
        return readings
    return [each._replace(subject=first_part(each.stem)) for each in readings]


def _subject_above(top: Path) -> str | None:
    """Return the subject that a folder above the files names, as in `S01/day1/run1.edf`."""
    found = (told_by(name)[0].get("subject") for name in reversed(top.parts[-3:]))
    return next(filter(None, found), None)


def _of_one_subject(files: list[_Reading]) -> list[Name]:
    sessions = [each.told.get("session") for each in files]
    if not any(sessions) and len({each.below for each in files} - {""}) > 1:
        sessions = [each.below or None for each in files]
    runs = [each.told.get("run", "1") for each in files]
    has_split = {False, True} <= {each.is_test for each in files}
    tests = [has_split and bool(each.is_test) for each in files]
    for spelled in (
        [each.stem for each in files],
        [f"{each.stem}_test" if each.is_test else each.stem for each in files],
    ):
        if len(set(zip(sessions, runs, strict=True))) < len(files):
            runs = spelled
    return list(map(Name, [each.subject for each in files], runs, sessions, tests))
