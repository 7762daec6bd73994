"""Which subject, run and part of a split each file belongs to."""

import re
from collections import Counter
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

from pydantic import Field, ValidationInfo, field_validator

from jaxsel.base.checks import listed
from jaxsel.data.label_files import assigned, holds_labels, labels_beside
from jaxsel.data.readers import through_mne
from jaxsel.data.readers.files import HEADER_OF
from jaxsel.data.section import Section
from jaxsel.data.subject import without_zeros

# As in SCP1_TRAIN, Competition_test, Traindata_0, Testdata and train_X.
_PART = re.compile(
    r"[ _-]*(?<![a-z])(train(?:ing)?|test)(?:_?data|_?set|_x)?(?:_\d+)?$", re.IGNORECASE
)


class Source(NamedTuple):
    run: str
    path: Path
    is_test: bool = False
    label: str | None = None  # of all its trials
    session: str | None = None
    labels: Path | None = None  # the file of its true labels

    @property
    def run_name(self) -> str:
        """Run numbers may start anew in each session."""
        return self.run if self.session is None else f"{self.session}/{self.run}"


class SubjectFiles(NamedTuple):
    name: str
    sources: list[Source]

    @property
    def true_labels(self) -> list[Path]:
        return list(dict.fromkeys(each.labels for each in self.sources if each.labels))


class Files(Section):
    pattern: str | None = None
    runs: list[str] | None = Field(default=None, min_length=1)
    test: str | None = None
    true_labels: str = r"true.?labels?|^(test.?)?(labels?|y)[_.]"

    @field_validator("pattern", "test", "true_labels")
    @classmethod
    def _is_expression(cls, pattern: str | None, info: ValidationInfo) -> str | None:
        try:
            groups = re.compile(pattern or "(?P<subject>)").groupindex
        except re.error as error:
            raise ValueError(f"not a regular expression: {error}") from None
        if info.field_name == "pattern" and "subject" not in groups:
            raise ValueError("the pattern needs a group (?P<subject>...)")
        return pattern

    def match(self, path: Path) -> dict[str, str | None] | None:
        found = self.pattern and _search(self.pattern, path)
        return found.groupdict() if found and found["subject"] else None

    def run_of(self, path: Path) -> str | None:
        run = (self.match(path) or {}).get("run")
        return run and without_zeros(run)

    def wants(self, run: str) -> bool:
        return self.runs is None or run in map(without_zeros, self.runs)


def _search(pattern: str, path: Path) -> re.Match[str] | None:
    """A pattern with a slash sees the folders too."""
    return re.search(pattern, path.absolute().as_posix() if "/" in pattern else path.name, re.I)


def sort_files(paths: Sequence[Path], files: Files) -> tuple[list[SubjectFiles], list[Path]]:
    """Return each subject's files in the order of their runs, and the files of unwanted runs."""
    for path in paths:
        path.open("rb").close()  # A missing file fails now, not after the others are done.
    # A wildcard also catches the files that a header points to.
    paths = [path for path in paths if not _is_companion(path, paths)]
    labels = [path for path in paths if _holds_labels(path, files)]
    paths = [path for path in paths if path not in labels]
    if not paths:
        raise ValueError(
            f"{listed(labels, 3)}: by files.true_labels these hold only labels; give their "
            "recordings too"
        )
    named = _by_pattern(paths, files) if files.pattern else _by_names(paths)
    if (test := files.test) is not None:
        named = [(name, own._replace(is_test=bool(_search(test, own.path)))) for name, own in named]
    tests = {source.path for _, source in named if source.is_test}
    labels_of = assigned(labels, {source.path: name for name, source in named}, tests)
    by_subject: dict[str, SubjectFiles] = {}
    skipped = []
    for name, source in sorted(named, key=lambda pair: pair[0]):
        if not files.wants(source.run):
            skipped.append(source.path)
            continue
        subject = by_subject.setdefault(name.casefold(), SubjectFiles(name, []))
        for other in subject.sources:
            if other.run_name == source.run_name:
                raise ValueError(
                    f"{source.path}: subject {subject.name}, run {source.run_name} is already "
                    f"given by {other.path}; leave one out, or tell them apart in files.pattern"
                )
        own = labels_of.get(source.path) or next(iter(labels_beside(source.path)), None)
        subject.sources.append(source._replace(labels=own))
    if not by_subject:
        raise ValueError(
            f"{listed(skipped, 3)}: not among the recipe's files.runs ({listed(files.runs or [])})"
        )
    subjects = sorted(by_subject.values(), key=lambda subject: subject.name)
    for subject in subjects:
        subject.sources.sort(
            key=lambda source: (source.is_test, source.session or "", len(source.run), source.run)
        )
    return subjects, skipped


def _holds_labels(path: Path, files: Files) -> bool:
    is_recording = path.name.lower().endswith(through_mne.SUFFIXES)
    return not is_recording and bool(_search(files.true_labels, path) or holds_labels(path))


def _is_companion(path: Path, paths: Sequence[Path]) -> bool:
    header = HEADER_OF.get(path.suffix.lower())
    return header is not None and path.with_suffix(header) in paths


def _by_pattern(paths: Sequence[Path], files: Files) -> list[tuple[str, Source]]:
    sorted_out = []
    for path in paths:
        groups = files.match(path)
        if groups is None:
            raise ValueError(
                f"{path}: the name does not match the recipe's files.pattern, {files.pattern}"
            )
        source = Source(
            files.run_of(path) or path.stem, path, False, groups.get("label"), groups.get("session")
        )
        sorted_out.append((str(groups["subject"]), source))
    return sorted_out


def _by_names(paths: Sequence[Path]) -> list[tuple[str, Source]]:
    """Each file is a subject, unless files differ only by `train` and `test`. Where names are
    equal, the folders tell the subjects apart."""
    stems = {path: Path(path.name.removesuffix(".gz")).stem for path in paths}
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
        (
            subject(path),
            Source(stems[path], path, is_test[path]) if is_split[path] else Source("1", path),
        )
        for path in paths
    ]
