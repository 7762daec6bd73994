"""Sort files by their subject, run and part of a split."""

import os
import re
from collections.abc import Sequence
from functools import partial
from pathlib import Path
from typing import NamedTuple

from pydantic import Field, ValidationInfo, field_validator

from jaxsel.base.checks import InputError, listed, located, look_up
from jaxsel.base.paths import user_path
from jaxsel.data.readers.bids import one_version_each
from jaxsel.data.readers.files import HEADER_OF, companions, is_surely_a_recording
from jaxsel.data.readers.vectors import Ambiguity
from jaxsel.data.recipes.section import Section, as_list
from jaxsel.data.signals.recording import Recording
from jaxsel.data.sources.false_subjects import refuse_ambiguous_subjects
from jaxsel.data.sources.folders import recordings_in
from jaxsel.data.sources.label_files import assigned, holds_labels, labels_beside
from jaxsel.data.sources.naming import a_subject_per_file, below_their_folder, recognized
from jaxsel.data.sources.other_readings import other_readings
from jaxsel.data.sources.spellings import stem_of, told_by
from jaxsel.data.subject import without_zeros

# In the place of a pattern: recognize the usual spellings.
AUTO = "auto"


class Source(NamedTuple):
    """One run's file, and what its name tells."""

    run: str
    path: Path
    is_test: bool = False
    label: str | None = None  # of all its trials
    session: str | None = None
    labels: Path | None = None  # the file of its true labels
    recording: Recording | None = None  # of one that is no file; `path` then only names it
    is_listed: bool = False  # whether `label` is from a list of participants

    @property
    def run_name(self) -> str:
        """The run's name with its session, since run numbers may start anew in each session."""
        return self.run if self.session is None else f"{self.session}/{self.run}"


class SubjectFiles(NamedTuple):
    """The files of one subject."""

    name: str
    sources: list[Source]
    notes: Sequence[str] = ()
    gain: float = 1.0  # that brings its signals to the unit of the other subjects'

    @property
    def true_labels(self) -> list[Path]:
        return list(dict.fromkeys(each.labels for each in self.sources if each.labels))


class Files(Section):
    """A recipe's `[files]` table."""

    pattern: str | None = None
    runs: list[str] | None = Field(default=None, min_length=1)
    test: str | None = None
    true_labels: str = r"true.?labels?|^(test.?)?(labels?|y)[_.]"
    task: list[str] | None = Field(default=None, min_length=1)

    _task_as_list = field_validator("task", mode="before")(as_list)

    @field_validator("pattern", "test", "true_labels")
    @classmethod
    def _is_expression(cls, pattern: str | None, info: ValidationInfo) -> str | None:
        try:
            groups = re.compile(pattern or "(?P<subject>)").groupindex
        except RecursionError:
            raise InputError("its brackets are nested too deeply") from None
        except (re.error, OverflowError, ValueError) as error:
            raise InputError(f"not a regular expression: {error}") from None
        if info.field_name == "pattern" and pattern != AUTO and "subject" not in groups:
            raise InputError("the pattern needs a group (?P<subject>...)")
        return pattern

    def match(self, path: Path, top: Path | None = None) -> dict[str, str | None] | None:
        found = self.pattern and self.pattern != AUTO and _search(self.pattern, path, top)
        return found.groupdict() if found and found["subject"] else None

    def run_of(self, path: Path, top: Path | None = None) -> str | None:
        run = (self.match(path, top) or told_by(stem_of(path))[0]).get("run")
        return run and without_zeros(run)

    def is_test(self, path: Path) -> bool:
        return self.test is not None and bool(_search(self.test, path))

    def wants(self, run: str) -> bool:
        return self.runs is None or run in map(without_zeros, self.runs)


def _search(pattern: str, path: Path, top: Path | None = None) -> re.Match[str] | None:
    """Search a file's name for a pattern.

    A pattern with a slash sees the folders too: first those below `top`, and then one more at a
    time, since a folder further up may match by accident.
    """
    if "/" not in pattern:
        return re.search(pattern, path.name, re.I)
    whole = Path(os.path.normpath(path.absolute()))
    above = [folder for folder in whole.parents if top is None or top.is_relative_to(folder)]
    texts = [*(whole.relative_to(folder).as_posix() for folder in above), whole.as_posix()]
    return next(filter(None, (re.search(pattern, text, re.I) for text in texts)), None)


def sort_files(given: Sequence[Path], files: Files) -> tuple[list[SubjectFiles], list[str]]:
    """Return each subject's files in the order of their runs, and notes on what was skipped."""
    given = list(map(user_path, given))
    paths, notes = _with_folders_opened(given, files)
    for path in paths:
        path.open("rb").close()  # A missing file fails now, not after the others are done.
    # A wildcard also catches the files that a header points to.
    parts = {part for path in paths for part in companions(path)}
    paths = [path for path in paths if path not in parts and not _is_companion(path, paths)]
    labels = [path for path in paths if _holds_labels(path, files)]
    paths = [path for path in paths if path not in labels]
    if not paths:
        raise InputError(
            f"{listed(labels, 3)}: by files.true_labels these hold only labels; give their "
            "recordings too"
        )
    has_folders = any(path.is_dir() for path in given)
    is_recognized = files.pattern == AUTO or (has_folders and not any(map(files.match, paths)))
    paths = _of_the_task(paths, files, is_recognized, notes)
    if is_recognized or files.pattern:
        paths, versions = one_version_each(paths)
        notes += _skipped("they are other versions of a recording", versions)
    if is_recognized:
        refuse_ambiguous_subjects(*below_their_folder(paths))
    if is_recognized or not files.pattern:
        names = (recognized if is_recognized else a_subject_per_file)(paths)
        named = [
            (name.subject, Source(name.run, path, name.is_test, session=name.session))
            for name, path in zip(names, paths, strict=True)
        ]
        notes += _on_naming(named, files, is_recognized)
        notes += other_readings(paths, names) if is_recognized else []
    else:
        named = _by_pattern(paths, files)
    if files.test is not None:
        named = [(name, own._replace(is_test=files.is_test(own.path))) for name, own in named]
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
                raise InputError(
                    f"{source.path}: subject {subject.name}, run {source.run_name} is already "
                    f"given by {other.path}; leave one out, or tell them apart in files.pattern"
                )
        own = labels_of.get(source.path) or next(iter(labels_beside(source.path)), None)
        subject.sources.append(source._replace(labels=own))
    if not by_subject:
        raise InputError(
            f"{listed(skipped, 3)}: not among the recipe's files.runs ({listed(files.runs or [])})"
        )
    subjects = sorted(by_subject.values(), key=lambda subject: subject.name)
    for subject in subjects:
        subject.sources.sort(
            key=lambda source: (source.is_test, source.session or "", len(source.run), source.run)
        )
    return subjects, notes + _skipped("the recipe's files.runs leaves their runs out", skipped)


def _skipped(reason: str, paths: Sequence[Path]) -> list[str]:
    names = listed((path.name for path in paths), 3)
    return [f"Skipped, as {reason}: {names}"] if paths else []


def _with_folders_opened(given: Sequence[Path], files: Files) -> tuple[list[Path], list[str]]:
    paths: list[Path] = []
    others: list[Path] = []
    for path in given:
        if path.is_dir():
            own, rest = recordings_in(path, files.match, partial(_holds_labels, files=files))
            paths += own
            others += rest
        else:
            paths.append(path)
    recordings = list(filter(is_surely_a_recording, others))
    notes = _skipped("they do not match the recipe's files.pattern", recordings)
    unknown = [
        path for path in others if path not in recordings and not _is_found_beside(path, paths)
    ]
    return paths, notes + _skipped("they seem to be no recordings", unknown)


def _is_found_beside(path: Path, recordings: Sequence[Path]) -> bool:
    return any(path in labels_beside(each) for each in recordings if each.stem == path.stem)


def _of_the_task(paths: list[Path], files: Files, needs_one: bool, notes: list[str]) -> list[Path]:
    task_of = {path: told_by(stem_of(path))[0].get("task", "") for path in paths}
    tasks = {task.casefold(): task for task in sorted(task_of.values()) if task}
    if files.task is None:
        if needs_one and len(tasks) > 1:
            raise Ambiguity(
                f"{paths[0].parent}: the recordings are of several tasks "
                f"({listed(tasks.values())}); choose with --task",
                ("files.task", next(iter(tasks.values()))),
            )
        return paths
    with located(paths[0].parent):
        wanted = [
            look_up("task", each.removeprefix("task-").casefold(), tasks) for each in files.task
        ]
    kept = [path for path in paths if tasks.get(task_of[path].casefold()) in wanted]
    notes += _skipped("they are not of that task", [path for path in paths if path not in kept])
    return kept


def _on_naming(named: list[tuple[str, Source]], files: Files, is_recognized: bool) -> list[str]:
    if is_recognized:
        note = "No name matches the recipe's files.pattern, so the usual spellings were used"
        return [] if files.pattern in (None, AUTO) else [note]
    n_recognized = len({each.subject for each in recognized([own.path for _, own in named])})
    note = (
        "Each file is taken as a subject, though the names seem to tell runs or sessions. To join "
        'those, give their folder, or set files.pattern = "auto" in a recipe'
    )
    return [note] if n_recognized < len(dict(named)) else []


def _holds_labels(path: Path, files: Files) -> bool:
    is_named_so = bool(_search(files.true_labels, path))
    return not is_surely_a_recording(path) and (is_named_so or holds_labels(path))


def _is_companion(path: Path, paths: Sequence[Path]) -> bool:
    header = HEADER_OF.get(path.suffix.lower())
    return header is not None and path.with_suffix(header) in paths


def _by_pattern(paths: Sequence[Path], files: Files) -> list[tuple[str, Source]]:
    sorted_out = []
    top = below_their_folder(paths)[0]
    for path in paths:
        groups = files.match(path, top)
        if groups is None:
            raise InputError(
                f"{path}: the name does not match the recipe's files.pattern, {files.pattern}"
            )
        source = Source(
            files.run_of(path, top) or path.stem,
            path,
            False,
            groups.get("label"),
            groups.get("session"),
        )
        sorted_out.append((str(groups["subject"]), source))
    return sorted_out
