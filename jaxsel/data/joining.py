"""Join the trials of several visits or files into one subject's."""

import dataclasses
from collections.abc import Sequence

import numpy as np
from jaxtyping import Float, Int

from jaxsel.base.checks import InputError
from jaxsel.data.signals.blocks import NO_HONEST_SPLIT, can_split, numbered
from jaxsel.data.subject import Subject


def has_the_same_features(first: Subject, second: Subject) -> bool:
    is_alike = first.X.shape[1:] == second.X.shape[1:] and first.cells == second.cells
    return is_alike and set(first.feature_names) == set(second.feature_names)


def joined_subjects(name: str, visits: Sequence[Subject]) -> Subject:
    """Return the visits' trials one after another. Each visit is a session."""
    classes = tuple(dict.fromkeys(name for visit in visits for name in visit.class_names))
    labels = joined_labels(visits, classes)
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
        target=joined_targets(visits),
    )


def joined_labels(
    subjects: Sequence[Subject], classes: Sequence[str]
) -> Int[np.ndarray, " trials"]:
    """Return each trial's place among these classes."""
    names = (subject.class_names[label] for subject in subjects for label in subject.labels)
    return np.array(list(map(classes.index, names)))


def joined_targets(subjects: Sequence[Subject]) -> Float[np.ndarray, " trials"] | None:
    kinds = {subject.target is None: subject for subject in subjects}
    if len(kinds) > 1:
        raise InputError(
            f"{kinds[True].files[0]} has classes, but {kinds[False].files[0]} a continuous target; "
            "name it as input.target"
        )
    return None if True in kinds else np.concatenate([subject.y for subject in subjects])


def _blocks_of(visit: Subject) -> np.ndarray:
    if NO_HONEST_SPLIT in visit.caveats or len(set(visit.y)) == 1:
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
