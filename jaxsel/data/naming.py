"""What the names of files and folders tell of subjects, sessions, runs and tasks."""

import os
import re
from collections import Counter, defaultdict
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

from jaxsel.data.subject import without_zeros

# As in SCP1_TRAIN, Competition_test, Traindata_0, Testdata and train_X.
_PART = re.compile(
    r"[ _-]*(?<![a-z])(train(?:ing)?|test)(?:_?data|_?set|_x)?(?:_\d+)?$", re.IGNORECASE
)
# BIDS's spellings go first, so that the session in `ses-S001` is not taken for a subject.
_SPELLINGS = [
    (kind, re.compile(rf"(?<![a-z]){form}", re.IGNORECASE))
    for kind, form in (
        ("task", r"task-([a-z\d]+)"),
        ("session", r"ses-([a-z\d]+)"),
        ("subject", r"(sub-[a-z\d]+)"),
        ("session", r"(?:session|sess|ses|day)[ _-]?(\d+)"),
        ("run", r"(?:run|block)[ _-]?(\d+)"),
        ("subject", r"((?:subject|subj|sub|participant|patient|vp)[ _-]?\d+)"),
        ("subject", r"(?<!\d)((?!p300)[sp]\d+)"),
        ("run", r"r(\d+)"),
    )
]
_ENDING = re.compile(r"([_-](i?eeg|raw|epo))+$", re.IGNORECASE)


class Name(NamedTuple):
    subject: str
    run: str = "1"
    session: str | None = None
    is_test: bool = False


def stem_of(path: Path) -> str:
    return Path(path.name.removesuffix(".gz")).stem


def told_by(name: str) -> tuple[dict[str, str], str]:
    """The subject, session, run and task that a name spells, and what is left of it."""
    told: dict[str, str] = {}
    for kind, spelling in _SPELLINGS:
        if kind not in told and (found := spelling.search(name)):
            told[kind], name = found[1], f"{name[: found.start()]}_{name[found.end() :]}"
    if "run" in told:
        told["run"] = without_zeros(told["run"])
    return told, re.sub(r"[ _-]{2,}", "_", _ENDING.sub("", name)).strip(" _-.")


def a_subject_per_file(paths: Sequence[Path]) -> list[Name]:
    """Unless files differ only by `train` and `test`. Where names are equal, the folders tell the
    subjects apart."""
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
    group: tuple[str, ...]  # the folders above the subject, as `patients` and `controls`
    told: dict[str, str]
    below: str  # the folders below it that tell nothing
    stem: str
    is_test: bool | None


def recognized(paths: Sequence[Path]) -> list[Name]:
    """By the usual spellings. Without any, a subject is a folder, or else a file."""
    whole = [Path(os.path.normpath(path.absolute())) for path in paths]
    top = Path(os.path.commonpath([path.parent for path in whole]))
    readings = [_read(path, top) for path in whole]
    groups: dict[str, set[tuple[str, ...]]] = defaultdict(set)
    for each in readings:
        groups[each.subject.casefold()].add(each.group)
    by_subject: dict[str, dict[int, _Reading]] = defaultdict(dict)
    for place, each in enumerate(readings):
        prefix = each.group * (len(groups[each.subject.casefold()]) > 1)
        own = each._replace(subject="_".join([*prefix, each.subject]))
        by_subject[own.subject.casefold()][place] = own
    names: dict[int, Name] = {}
    for files in by_subject.values():
        names |= zip(files, _of_one_subject(list(files.values())), strict=True)
    return [names[place] for place in range(len(paths))]


def _read(path: Path, top: Path) -> _Reading:
    told: dict[str, str] = {}
    plain: list[str] = []
    group, is_test = None, None
    for part in (*path.relative_to(top).parts[:-1], stem_of(path)):
        own, rest = told_by(part)
        if side := _PART.search(rest):
            is_test, rest = side[1].lower() == "test", rest[: side.start()]
        if "subject" in own and group is None:
            group, plain = tuple(plain), []
        elif rest and rest.lower() not in ("eeg", "ieeg") and (not own or part == stem_of(path)):
            plain.append(rest)
        told |= own
    folders = [each for each in plain if each in path.parent.parts]
    if "subject" in told:
        subject = told["subject"]
    elif not folders and (of_top := _subject_above(top)) and ("run" in told or not plain):
        subject = of_top
    elif plain:
        subject, folders = plain[0], folders[1:]
    else:
        subject = top.name
    return _Reading(subject, group or (), told, "_".join(folders), stem_of(path), is_test)


def _subject_above(top: Path) -> str | None:
    """For one subject's files, as in `S01/day1/run1.edf`."""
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
