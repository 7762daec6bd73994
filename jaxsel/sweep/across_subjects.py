"""The designs in which an outer fold splits the subjects: a cohort, and a shared subset."""

import dataclasses
from collections import Counter
from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import lru_cache
from typing import NamedTuple

from jaxsel.base.checks import InputError, listed, located
from jaxsel.data.filling import completed, with_usual_sensors
from jaxsel.data.subject import Subject
from jaxsel.evaluation.doubts import OF_OWN_SPLITS, Examined
from jaxsel.evaluation.outer_folds import OuterFold, cohort_splits, subject_splits
from jaxsel.evaluation.pool import POOL, aligned
from jaxsel.evaluation.protocols import NAME_SESSIONS
from jaxsel.evaluation.relatives import repeating_subjects
from jaxsel.evaluation.visits import joined_visits
from jaxsel.runtime.sizing import Split
from jaxsel.search.choices import chosen_classifier
from jaxsel.selection.artifacts import find_suspects
from jaxsel.selection.designs.cohort.admission import (
    admit,
    cohort_notes,
    of_most,
    poolable,
    with_usual_classes,
)
from jaxsel.selection.designs.cohort.layout import lay_out_cohort
from jaxsel.selection.designs.shared import lay_out_shared
from jaxsel.selection.layout import LaidOut
from jaxsel.selection.members import SubjectFolds
from jaxsel.selection.trials import Trials, check_sessions
from jaxsel.sweep.experiments import Experiment, Inputs
from jaxsel.sweep.setups import Setup

# With fewer subjects, a cohort seldom beats each subject's own trials.
_WORTH_SUGGESTING = 5


class Gathered(NamedTuple):
    """The subjects of one setup, read and checked."""

    subjects: dict[str, Subject]  # with the same features, in one order
    trials: dict[str, Trials]
    described: list[Subject]
    left_out: Mapping[str, str] = {}
    notes: Sequence[str] = ()
    borrowed: Mapping[str, Sequence[str]] = {}


class AcrossSubjects(NamedTuple):
    """How subjects are gathered, split and laid out."""

    gather: Callable[[Inputs, Setup], Gathered]
    splits: Callable[[int, int, int], list[Split]]  # of so many subjects, in folds, for a seed
    lay_out: Callable[..., LaidOut]


class AllSubjects:
    """Makes one experiment of all subjects, for each setup."""

    names = (POOL,)

    def __init__(self, inputs: Inputs, way: AcrossSubjects) -> None:
        self._inputs, self._way = inputs, way
        self._gathered = lru_cache(2)(lambda setup: way.gather(inputs, inputs.setups[setup]))

    def experiment(self, setup: int, number: int) -> Experiment:
        inputs, protocol, way = self._inputs, self._inputs.protocol, self._way
        subjects, real, described, left_out, notes, borrowed = self._gathered(setup)
        first = next(iter(subjects))
        settings = inputs.setups[setup].settings_for(subjects[first])
        check_sessions(real.values(), NAME_SESSIONS)
        artifacts, suspects = find_suspects(
            subjects[first], inputs.recipe, real[first].representation
        )

        @lru_cache(1)
        def folds_of(seed: int, shuffle: int) -> SubjectFolds:
            everyone, splits = [], []
            for name, subject in subjects.items():
                everyone.append(protocol.shuffled(subject, real[name], shuffle, inputs.seeds[0]))
                splits.append(protocol.splits(subject, everyone[-1], seed))
            return SubjectFolds.of(everyone, splits)

        def lay_out(fold: OuterFold) -> LaidOut:
            folds = folds_of(fold.seed, fold.shuffle)
            given = settings, real, folds, fold.search_seed, fold.split
            return way.lay_out(*given, suspects, needs_controls=not fold.shuffle)

        return Experiment(
            described=described,
            sources=list(map(Subject.without_trials, subjects.values())),
            artifacts=artifacts,
            trials=real,
            splits=lambda seed, _: way.splits(len(real), protocol.subject_folds, seed),
            lay_out=lay_out,
            tested=lambda _: POOL,
            left_out=left_out,
            notes=notes,
            borrowed=borrowed,
        )

    def subjects(self, setup: int, numbers: Sequence[int]) -> Mapping[str, Trials]:
        return self._gathered(setup).trials


def suits_a_cohort(subjects: Iterable[Subject]) -> bool:
    kinds = Counter(
        (frozenset(subject.feature_names), frozenset(subject.y if subject.target is None else ()))
        for subject in subjects
    )
    return max(kinds.values(), default=0) >= _WORTH_SUGGESTING


def _gather_cohort(inputs: Inputs, setup: Setup) -> Gathered:
    """Leave out the subjects that cannot be used, and the features that most lack."""
    read, unreadable = {}, {}
    for name in inputs.subjects:
        try:
            read[name] = setup.representation.read(inputs.subjects[name])
        except InputError as error:
            unreadable[name] = str(error)
    whole = completed(list(read.values()))
    read, on_people = _as_people(whole.subjects, inputs, setup)
    features = of_most([subject.feature_names for subject in read.values()], len(read) // 2 + 1)
    if read and not features:
        raise InputError("no feature is common to most subjects, so they form no cohort")

    def trials_of(name: str) -> Trials:
        present = set(read[name].feature_names)
        if missing := [feature for feature in features if feature not in present]:
            raise InputError(f"it lacks {listed(missing)}, which most subjects have")
        found[name] = _examined(inputs, setup, read[name].in_order(features), is_cohort=True)
        return found[name].trials

    labels, found = {name: subject.y for name, subject in read.items()}, dict[str, Examined]()
    classifier = chosen_classifier(setup.settings.classifier)
    trials, left_out = admit(labels, trials_of, classifier, unreadable)
    rare = of_most([read[name].feature_names for name in trials], 1)
    whole = whole._replace(dropped=[*whole.dropped, *sorted(set(rare) - set(features))])
    subjects, notes = _with_findings(
        {name: read[name].in_order(features) for name in trials}, found
    )
    representative = _representative(list(subjects.values()))
    if whole.filled:
        representative = with_usual_sensors(
            representative, inputs.recipe, setup.representation.name
        )
    filled = {name for names in whole.filled.values() for name in names}
    as_recorded = {name: own.X for name, own in trials.items() if name not in filled}
    notes += poolable(next(iter(trials.values())).representation).notes_on(as_recorded)
    notes = [*whole.notes, *on_people, *notes, *cohort_notes(trials)]
    return Gathered(subjects, trials, [representative], left_out, notes, whole.filled)


def _gather_for_sharing(inputs: Inputs, setup: Setup) -> Gathered:
    """Read and check all subjects. Each gets a model, so one that cannot be used is an error."""
    read, found = [], {}
    for name in inputs.subjects:
        with located(f"subject {name}"):
            read.append(setup.representation.read(inputs.subjects[name]))
    whole = completed(read)
    people, on_people = _as_people(whole.subjects, inputs, setup)
    subjects = {subject.name: subject for subject in aligned(list(people.values()), "--shared")}
    for name, subject in subjects.items():
        with located(f"subject {name}"):
            found[name] = _examined(inputs, setup, subject, is_cohort=False)
    subjects, notes = _with_findings(subjects, found)
    trials = {name: result.trials for name, result in found.items()}
    described = list(map(Subject.without_trials, subjects.values()))
    notes = [*whole.notes, *on_people, *notes]
    return Gathered(subjects, trials, described, {}, notes, whole.filled)


def _as_people(
    subjects: Sequence[Subject], inputs: Inputs, setup: Setup
) -> tuple[dict[str, Subject], list[str]]:
    """Return a subject for each person, so that a held-out one is new, and notes on that."""
    ignore, notes = inputs.protocol.ignore, []
    if "copies" not in ignore:
        usual = set(with_usual_classes({one.name: one.y for one in subjects}))
        causes = repeating_subjects(
            (one.name, setup.representation.of(one).as_table(one.X))
            for one in subjects
            if one.name in usual
        )
        subjects = [subject for subject in subjects if subject.name not in causes]
        notes += [f"Left out subject {name}: {cause}." for name, cause in causes.items()]
    if "visits" not in ignore:
        subjects, on_visits = joined_visits(subjects)
        notes += on_visits
    return {subject.name: subject for subject in subjects}, notes


def _examined(inputs: Inputs, setup: Setup, subject: Subject, is_cohort: bool) -> Examined:
    """Check one subject's trials. A cohort scores a subject whose trials have no honest split
    without its own labels."""
    protocol, seed = inputs.protocol, inputs.seeds[0]
    found = protocol.examined(subject, setup.settings, inputs.has_ica(subject.name))
    for doubt in found.doubts:
        if not is_cohort or doubt.check not in OF_OWN_SPLITS:
            raise InputError(f"there is no held-out score. {doubt}".removesuffix("."))
    found = found.for_cohort()
    protocol.splits(subject, found.trials, seed)
    return found._replace(notes=[*found.notes, *protocol.fold_notes(subject, found.trials, seed)])


def _with_findings(
    subjects: Mapping[str, Subject], found: Mapping[str, Examined]
) -> tuple[dict[str, Subject], list[str]]:
    """Return the subjects with the caveats that their trials give, and the notes."""
    return {
        name: dataclasses.replace(subject, caveats=tuple(found[name].caveats))
        for name, subject in subjects.items()
    }, [f"{name}: {note}" for name in subjects for note in found[name].notes]


def _representative(subjects: Sequence[Subject]) -> Subject:
    """Return a subject without trials that has the usual sensors and rate. The cohort's model
    prepares new recordings as that one's were."""
    forms = [
        (one.sensors, one.rate, None if one.spatial is None else one.spatial.tobytes())
        for one in subjects
    ]
    commonest, _ = Counter(forms).most_common(1)[0]
    first = subjects[forms.index(commonest)]
    n_alike = sum((form[0], form[2]) == (commonest[0], commonest[2]) for form in forms)
    spatial = first.spatial if n_alike > 1 else None
    return dataclasses.replace(first.without_trials(), name=POOL, spatial=spatial)


COHORT = AcrossSubjects(_gather_cohort, cohort_splits, lay_out_cohort)
SHARED = AcrossSubjects(_gather_for_sharing, subject_splits, lay_out_shared)
