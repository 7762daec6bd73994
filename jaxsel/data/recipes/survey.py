"""Survey the first recordings of a study, and suggest its classes."""

import re
from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field

import numpy as np

from jaxsel.base.checks import InputError, located
from jaxsel.data.bank import EVOKED, RHYTHMS
from jaxsel.data.readers.headsets import may_hold_signals
from jaxsel.data.readers.vectors import Ambiguity
from jaxsel.data.recipes.paradigms import STATES, Paradigm, Sample, by_names, by_signals
from jaxsel.data.recipes.recipe import Recipe
from jaxsel.data.signals.channel_types import BRAIN_TYPES, strangers
from jaxsel.data.signals.channels import is_by_the_eyes
from jaxsel.data.signals.epochs import Epoching, Epochs
from jaxsel.data.signals.preprocessing import find_faults
from jaxsel.data.signals.recording import UNLABELLED, Recording
from jaxsel.data.signals.runs import read_source
from jaxsel.data.sources.files import AUTO, SubjectFiles
from jaxsel.data.sources.labels import Labeller
from jaxsel.data.sources.other_readings import ClassesByName, classes_by_ending, classes_by_name
from jaxsel.data.sources.participants import columns_of, list_of
from jaxsel.data.sources.spellings import names_a_group
from jaxsel.data.tables.continuous import is_continuous
from jaxsel.data.tables.feature_table import subjects_in
from jaxsel.data.tables.table import Table

_MOST_FILES = 24
MOST_EVENTS = 40
_FEWEST_TRIALS = 4
_RAREST_SHARE = 0.05
_NO_CLASS = re.compile(
    r"(?<![a-z])(start|begin|end|stop|complete|finish|pause|break|fix|cross|comment|sync|beep|"
    r"response)|t0$",
    re.IGNORECASE,
)
_REST = re.compile(r"rest|baseline|relax|idle", re.IGNORECASE)
LONGEST_TRIAL = 4.0  # seconds
SHORTEST_FOR_RHYTHMS = 1.0  # seconds
# Events that last so long are states, which are cut into windows. Sleep is scored in 30 s.
_SHORTEST_STATE = 12
_WINDOW = 2
_SLEEP_WINDOW = 30
_MOST_GROUPS = 8
RATE_FOR_RHYTHMS = 60  # Above this rate the motor bands fit.
LONGEST_FLICKER, _SHORTEST_TASK = 5.0, 2.0  # seconds
# The signals of so many subjects tell the paradigm, each by up to about so many values.
_MOST_SAMPLED, _MOST_VALUES = 3, 4_000_000
_USUAL_RATE = 250
_TRIAL = "trial"  # stands for every event that has a target
_OF_CLASSES = re.compile(r"group|diagnos|class|label|condition|status|patho", re.IGNORECASE)


@dataclass
class _Kind:
    durations: list[float] = field(default_factory=list)
    subjects: set[str] = field(default_factory=set)
    is_class: bool = True


@dataclass
class Survey:
    """The channels, rates and events in the first subjects' files."""

    n_files: int = 0
    subjects: set[str] = field(default_factory=set)
    rates: set[float | None] = field(default_factory=set)
    channels: dict[str, str] = field(default_factory=dict)  # their types
    faulty: dict[str, str] = field(default_factory=dict)
    kinds: dict[str, _Kind] = field(default_factory=lambda: defaultdict(_Kind))
    onsets: list[list[tuple[float, str]]] = field(default_factory=list)  # of continuous files
    epoch_seconds: float | None = None
    notes: dict[str, None] = field(default_factory=dict)
    # The events that another `input.label` would give.
    choices: dict[str, Counter[str]] = field(default_factory=lambda: defaultdict(Counter))
    # Where each person has one class: the columns of the list of participants that may hold it,
    # the one that seems to, or else what the names offer.
    listed: dict[str, Counter[str]] = field(default_factory=dict)
    listed_label: str | None = None
    by_name: ClassesByName | None = None
    offered: ClassesByName | None = None  # numbers in the names, which may be runs as well
    given_events: Mapping[str, str] = field(default_factory=dict)  # the user's classes
    target: str | None = None  # a continuous one, in the place of classes
    holds_tables: bool = False
    paradigm: Paradigm | None = None

    def add(self, subject: str, recording: Recording) -> None:
        self.n_files += 1
        self.subjects.add(subject)
        self.rates.add(recording.rate)
        self.channels |= zip(recording.channels, recording.types, strict=True)
        self.channels |= dict.fromkeys(strangers(recording.of_type("eeg")), "no electrode's name")
        self.notes |= dict.fromkeys(recording.notes)
        for name, codes in recording.choices.items():
            self.choices[name].update(codes)
        faults = find_faults(
            recording.signals[:, recording.is_brain], recording.of_type(*BRAIN_TYPES)
        )
        self.faulty |= {name: fault for fault, names in faults.items() for name in names}
        named = [(event, recording.name_of(event)) for event in recording.events if event.code]
        if recording.label_variable and is_continuous([name for _, name in named]):
            self.target = self.target or recording.label_variable
        if self.target:
            named = [(event, _TRIAL) for event, _ in named if recording.target is None]
        for event, name in named:
            self.kinds[name].durations.append(event.duration)
            self.kinds[name].subjects.add(subject)
            self.kinds[name].is_class = event.is_class
        if recording.is_epoched:
            self.epoch_seconds = recording.duration or LONGEST_TRIAL
        else:
            self.onsets.append(sorted((event.onset, name) for event, name in named))

    @property
    def classes(self) -> list[str]:
        """The events that every subject has often, and that are not named like bookkeeping."""
        if self.given_events:
            return list(self.given_events)
        if self._has_one_event_each:
            return sorted(self.kinds)
        counts = {
            name: max(len(kind.durations), sum(kind.durations) // _SHORTEST_STATE)
            for name, kind in sorted(self.kinds.items())
            if kind.is_class and kind.subjects == self.subjects
            if self.epoch_seconds or not _NO_CLASS.search(name)
        }
        least = max(_FEWEST_TRIALS, _RAREST_SHARE * max(counts.values(), default=0))
        often = [name for name, count in counts.items() if count >= least]
        tasks = [name for name in often if not _REST.search(name)]
        chosen = tasks if len(tasks) > 1 else often
        return chosen if 1 < len(chosen) <= MOST_EVENTS else []

    @property
    def is_answered(self) -> bool:
        """Whether it has found what is to be predicted."""
        return bool(self.classes or self.person_classes or self.target or self.holds_tables)

    @property
    def _has_one_event_each(self) -> bool:
        """Whether each subject has one kind of event, as patients and controls may."""
        n_pairs = sum(len(kind.subjects) for kind in self.kinds.values())
        return 1 < len(self.kinds) < n_pairs == len(self.subjects)

    @property
    def window(self) -> float | None:
        """The length of the windows to cut, unless there are trials."""
        if self.epoch_seconds:
            return None
        if not self.classes:
            return _WINDOW if not self.kinds or self.listed_label or self.by_name else None
        durations = [self.kinds[name].durations or [0] for name in self.classes]
        if min(map(np.median, durations)) < _SHORTEST_STATE:
            return None
        return _WINDOW if np.any(np.concatenate(durations) % _SLEEP_WINDOW) else _SLEEP_WINDOW

    @property
    def has_no_cues(self) -> bool:
        """Whether the epochs are pieces of a lasting state, which nothing sets off."""
        is_by_person = self._has_one_event_each or bool(self.person_classes)
        return bool(self.window) or (is_by_person and (self.epoch_seconds or 0) >= _WINDOW)

    @property
    def person_classes(self) -> list[str]:
        if self.listed_label:
            return sorted(self.listed[self.listed_label])
        return sorted(self.by_name.counts) if self.by_name else []

    @property
    def event_seconds(self) -> float:
        """How long the events of the trials last."""
        lengths = (self.kinds[name].durations or [0] for name in self._of_trials)
        return float(min(map(np.median, lengths), default=0))

    @property
    def trial_seconds(self) -> float:
        """How long the trials' events last, or else how soon the next one follows."""
        names, lasts = self._of_trials, self.event_seconds
        steps = [np.diff([time for time, name in own if name in names]) for own in self.onsets]
        apart = np.concatenate([[], *steps])
        follows = np.quantile(apart, 0.25) if len(apart) else LONGEST_TRIAL
        return self.epoch_seconds or float(lasts if lasts >= SHORTEST_FOR_RHYTHMS else follows)

    @property
    def _of_trials(self) -> list[str]:
        return [_TRIAL] if self.target and self.kinds else self.classes


def surveyed(study: Sequence[SubjectFiles], recipe: Recipe, takes_tables: bool = False) -> Survey:
    survey = Survey(given_events=recipe.epochs.events or {}, target=recipe.input.target)
    for files in study:
        # The last subject may be of another class than the first ones.
        if survey.n_files >= _MOST_FILES and (files is not study[-1] or len(survey.kinds) != 1):
            continue
        labeller = Labeller(files, recipe)
        for source in files.sources:
            with located(source.path):
                content, _ = read_source(source, recipe, labeller)
                if isinstance(content, Table) and not may_hold_signals(content):
                    if not takes_tables:
                        raise InputError(
                            "a table of features needs no recipe; give it to `jaxsel select`"
                        )
                    subject, *_ = subjects_in(content, source.path, recipe.input, False)
                    target = None if subject.target is None else subject.class_names[0]
                    return Survey(n_files=1, target=target, holds_tables=True)
                if isinstance(content, Table) or not content.rate:
                    what = (
                        "these look like samples, but of no stated"
                        if isinstance(content, Table)
                        else "the file gives no sampling"
                    )
                    raise Ambiguity(f"{what} rate: give --rate", ("input.rate", _USUAL_RATE))
            survey.add(files.name, content)
    if (path := list_of(study)) is not None:
        with suppress(ValueError):  # It is reported if a recipe names one of its columns.
            for name, values in columns_of(path, study).items():
                counts = Counter(filter(None, values.values()))
                if 1 < len(counts) <= min(_MOST_GROUPS, counts.total() / 2):
                    survey.listed[name] = counts
    if study[0].sources[0].is_listed:
        # That label took the place of the events.
        survey.kinds.clear()
        survey.listed_label = label = str(recipe.input.answers)
        survey.listed[label] = Counter(str(files.sources[0].label) for files in study)
    elif not survey.classes and study[0].sources[0].label:
        labels = Counter(str(source.label) for files in study for source in files.sources)
        survey.by_name = ClassesByName("names", labels, str(recipe.files.pattern))
    elif not survey.classes and not survey.target:
        survey.listed_label = next(filter(_OF_CLASSES.search, survey.listed), None)
        paths = [source.path for files in study for source in files.sources]
        is_open = not survey.listed_label and recipe.files.pattern == AUTO
        by_name = classes_by_name(paths) if is_open else None
        # Recordings with events of their own need more than any first word.
        if by_name and (len(survey.kinds) < 2 or any(map(names_a_group, by_name.counts))):
            survey.by_name = by_name
        elif is_open and len(survey.kinds) < 2 and (by_ending := classes_by_ending(paths)):
            if all(name.isalpha() for name in by_ending.counts):
                survey.by_name = by_ending
            else:
                survey.offered = by_ending
    survey.paradigm = _paradigm(survey, study, recipe)
    return survey


def _paradigm(survey: Survey, study: Sequence[SubjectFiles], recipe: Recipe) -> Paradigm:
    seconds, names = survey.trial_seconds, [survey.given_events.get(n, n) for n in survey.classes]
    if survey.has_no_cues:
        return Paradigm(STATES, "nothing marks single trials")
    if found := by_names(names):
        return found
    if min(filter(None, survey.rates)) <= RATE_FOR_RHYTHMS:
        return Paradigm(
            EVOKED, "the rate is too low for rhythms", is_slow=seconds >= SHORTEST_FOR_RHYTHMS
        )
    if seconds < SHORTEST_FOR_RHYTHMS:
        return Paradigm(EVOKED, f"a trial lasts only {seconds:.2g} s")
    samples = (_sample(survey, files, recipe) for files in study[:_MOST_SAMPLED] if survey.classes)
    is_a_task = survey.event_seconds >= _SHORTEST_TASK
    found = by_signals(filter(None, samples), names, is_a_task)
    return found or Paradigm(RHYTHMS, f"a trial lasts {seconds:.1f} s, and nothing tells otherwise")


def _sample(survey: Survey, files: SubjectFiles, recipe: Recipe) -> Sample | None:
    """Return the first trials of a subject, unless its files cannot be cut alike."""
    seconds = min(survey.trial_seconds, LONGEST_FLICKER)
    epoching = Epoching() if survey.epoch_seconds else Epoching(start=0, stop=seconds)
    labeller, parts, rates = Labeller(files, recipe), list[Epochs](), set[float]()
    for source in files.sources:
        if sum(part.signals.size for part in parts) < _MOST_VALUES:
            with suppress(InputError):  # `prepare` reports it.
                recording, _ = read_source(source, recipe, labeller)
                assert isinstance(recording, Recording)
                brain = [
                    name for name in recording.of_type(*BRAIN_TYPES) if name not in survey.faulty
                ]
                names = [name for name in brain if not is_by_the_eyes(name)] or brain
                epochs = epoching.cut(recording, {name: name for name in survey.classes})
                signals = epochs.signals[:, [recording.channels.index(name) for name in names]]
                is_used = np.isfinite(signals).all(axis=(1, 2)) & (epochs.events != UNLABELLED)
                is_used &= np.arange(len(signals)) * signals[0].size < _MOST_VALUES
                parts.append(epochs._replace(signals=signals).take(is_used))
                rates.add(recording.rate or 0)
    if len(rates) != 1 or len({part.signals.shape[1:] for part in parts}) != 1:
        return None
    signals, labels = (
        np.concatenate(each) for each in zip(*(part[:2] for part in parts), strict=True)
    )
    return Sample(signals.astype(float), labels, rates.pop()) if signals.size else None
