"""Several subjects' trials as one problem."""

import dataclasses
from collections.abc import Collection, Mapping, Sequence
from contextlib import suppress

import numpy as np

from jaxsel.base.checks import InputError, listed, located
from jaxsel.data.bank import check_same_cells
from jaxsel.data.joining import joined_labels, joined_targets, named_sessions
from jaxsel.data.signals.blocks import NO_HONEST_SPLIT, numbered
from jaxsel.data.subject import Subject
from jaxsel.evaluation.visits import people_of, visit_notes

POOL = "all subjects"


def aligned(subjects: Sequence[Subject], purpose: str) -> list[Subject]:
    """Put the features of subjects who all have the same ones in one order."""
    if len(subjects) < 2:
        raise InputError(f"{purpose} leaves subjects out of the search, so it needs at least two")
    first = subjects[0]
    for subject in subjects[1:]:
        if subject.cells is not None and first.cells is not None:
            with located(f"subject {subject.name}"):
                check_same_cells(subject.cells, first.cells, f"that of {first.name}")
        for lacking, having in ((subject, first), (first, subject)):
            for part in ("channels", "feature_names", "class_names"):
                present = set(getattr(lacking, part))
                if missing := [name for name in getattr(having, part) if name not in present]:
                    raise InputError(
                        f"subject {lacking.name} lacks {listed(dict.fromkeys(missing))}, which "
                        f"{having.name} has; {purpose} needs the same channels and classes in all"
                    )
    return [subject.in_order(first.feature_names) for subject in subjects]


def is_one_class_per_subject(subjects: Mapping[str, Subject]) -> bool:
    """Whether this is a study like one of patients and controls, which is a single problem."""
    classes: set[str] = set()
    for name in subjects:
        with suppress(InputError):  # A damaged subject is reported when it is planned.
            if len(present := set(subjects[name].y)) > 1:
                return False
            classes |= present
    return len(classes) > 1


def pooled(subjects: Sequence[Subject], ignore: Collection[str] = ()) -> Subject:
    """Return all trials as one subject's, in which each person is a run."""
    is_by_subject = is_one_class_per_subject({subject.name: subject for subject in subjects})
    if (target := joined_targets(subjects)) is None and is_by_subject:
        names = tuple(dict.fromkeys(name for subject in subjects for name in subject.class_names))
        subjects = [
            dataclasses.replace(
                subject,
                class_names=names,
                labels=np.full(len(subject.X), names.index(subject.y[0])),
            )
            for subject in subjects
        ]
    first, *others = subjects = aligned(subjects, "leave-one-subject-out")
    labels = joined_labels(subjects, first.class_names)
    people = {subject.name: subject.name for subject in subjects}
    if "visits" not in ignore:
        people = people_of(list(people))
    owners = np.array([people[subject.name] for subject in subjects for _ in subject.labels])
    caveats = [
        caveat for subject in subjects for caveat in subject.caveats if caveat != NO_HONEST_SPLIT
    ]
    has_one_spatial = all(
        subject.sensors == first.sensors and np.array_equal(subject.spatial, first.spatial)  # type: ignore[arg-type]
        for subject in others
    )
    return dataclasses.replace(
        first,
        name=POOL,
        X=np.concatenate([subject.X for subject in subjects]),
        labels=labels,
        runs=owners,
        blocks=numbered(owners) if is_by_subject else None,
        spans=None,
        caveats=tuple(dict.fromkeys(caveats)),
        notes=(*(first.notes if first.label_column else ()), *visit_notes(people)),
        is_test=None,
        sessions=np.concatenate([named_sessions(subject) for subject in subjects]),
        covariances=None,
        target=target,
        spatial=first.spatial if has_one_spatial else None,
    )
