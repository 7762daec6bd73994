"""Write a commented recipe from what some recordings hold."""

import json
import re
import textwrap
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from jaxsel.base.checks import listed, located
from jaxsel.data.channel_types import BRAIN_TYPES
from jaxsel.data.labels import Labeller
from jaxsel.data.preprocessing import find_faults
from jaxsel.data.readers.headsets import may_hold_signals
from jaxsel.data.recipe import Recipe
from jaxsel.data.recording import Recording
from jaxsel.data.runs import read_source
from jaxsel.data.sources import SubjectFiles
from jaxsel.data.table import Table

_MOST_FILES, _MOST_EVENTS, _FEWEST_TRIALS, _RAREST_SHARE = 24, 40, 4, 0.05
_NO_CLASS = re.compile(
    r"(?<![a-z])(start|begin|end|stop|complete|finish|pause|break|fix|cross|comment|sync|beep|"
    r"response)|t0$",
    re.IGNORECASE,
)
_REST = re.compile(r"rest|baseline|relax|idle", re.IGNORECASE)
_LONGEST, _SHORTEST_FOR_RHYTHMS = 4.0, 1.0  # seconds


@dataclass
class _Kind:
    durations: list[float] = field(default_factory=list)
    subjects: set[str] = field(default_factory=set)
    is_class: bool = True


@dataclass
class Survey:
    """What the first subjects' files hold."""

    n_files: int = 0
    subjects: set[str] = field(default_factory=set)
    rates: set[float | None] = field(default_factory=set)
    channels: dict[str, str] = field(default_factory=dict)  # their types
    faulty: dict[str, str] = field(default_factory=dict)
    kinds: dict[str, _Kind] = field(default_factory=lambda: defaultdict(_Kind))
    onsets: list[list[tuple[float, str]]] = field(default_factory=list)  # of continuous files
    epoch_seconds: float | None = None
    notes: dict[str, None] = field(default_factory=dict)

    def add(self, subject: str, recording: Recording) -> None:
        self.n_files += 1
        self.subjects.add(subject)
        self.rates.add(recording.rate)
        self.channels |= zip(recording.channels, recording.types, strict=True)
        self.notes |= dict.fromkeys(recording.notes)
        is_brain = np.isin(recording.types, BRAIN_TYPES)
        faults = find_faults(recording.signals[:, is_brain], recording.of_type(*BRAIN_TYPES))
        self.faulty |= {name: fault for fault, names in faults.items() for name in names}
        named = [(event, recording.name_of(event)) for event in recording.events if event.code]
        for event, name in named:
            self.kinds[name].durations.append(event.duration)
            self.kinds[name].subjects.add(subject)
            self.kinds[name].is_class = event.is_class
        if recording.is_epoched:
            self.epoch_seconds = recording.duration or _LONGEST
        else:
            self.onsets.append(sorted((event.onset, name) for event, name in named))

    @property
    def classes(self) -> list[str]:
        """The events that every subject has often, and that are not named like bookkeeping."""
        counts = {
            name: len(kind.durations)
            for name, kind in sorted(self.kinds.items())
            if kind.is_class and kind.subjects == self.subjects
            if self.epoch_seconds or not _NO_CLASS.search(name)
        }
        least = max(_FEWEST_TRIALS, _RAREST_SHARE * max(counts.values(), default=0))
        often = [name for name, count in counts.items() if count >= least]
        tasks = [name for name in often if not _REST.search(name)]
        chosen = tasks if len(tasks) > 1 else often
        return chosen if 1 < len(chosen) <= _MOST_EVENTS else []

    @property
    def trial_seconds(self) -> float:
        """How long the classes' events last, or else how soon the next one follows."""
        classes = self.classes
        lasts = min((np.median(self.kinds[name].durations) for name in classes), default=0)
        steps = [np.diff([time for time, name in own if name in classes]) for own in self.onsets]
        apart = np.concatenate([[], *steps])
        follows = np.quantile(apart, 0.25) if len(apart) else _LONGEST
        return self.epoch_seconds or float(lasts if lasts >= _SHORTEST_FOR_RHYTHMS else follows)


def surveyed(study: Sequence[SubjectFiles], recipe: Recipe) -> Survey:
    survey = Survey()
    for files in study:
        labeller = Labeller(files, recipe)
        for source in files.sources:
            with located(source.path):
                content, _ = read_source(source, recipe, labeller)
                if isinstance(content, Table):
                    raise ValueError(
                        "these look like samples, but of no stated rate: give --rate"
                        if may_hold_signals(content)
                        else "a table of features needs no recipe; give it to `jaxsel select`"
                    )
                if not content.rate:
                    raise ValueError("the file gives no sampling rate: give --rate")
            survey.add(files.name, content)
        if survey.n_files >= _MOST_FILES:
            break
    return survey


def recipe_text(study: Sequence[SubjectFiles], given: Recipe, survey: Survey) -> str:
    n_files = sum(len(each.sources) for each in study)
    rates = sorted(filter(None, survey.rates))
    head = f"Written by `jaxsel init` from {survey.n_files} of {n_files} recordings."
    parts = [
        [*_comment(f"{head} Confirm the classes under [epochs.events]."), "version = 1"],
        _files(study, given),
        ["[input]", f"rate = {given.input.rate:g}"] if given.input.rate else [],
        _preprocessing(survey, rates),
        *_epochs_and_features(survey, rates[0]),
    ]
    return "\n\n".join("\n".join(lines) for lines in parts if lines) + "\n"


def _files(study: Sequence[SubjectFiles], given: Recipe) -> list[str]:
    sources = [(each.name, source) for each in study for source in each.sources]
    lines = ["[files]", *_comment("Subjects, sessions and runs are recognized in the names:")]
    for subject, source in sources[:3]:
        session = f", session {source.session}" * bool(source.session)
        lines += _comment(f"{source.path.name} is subject {subject}{session}, run {source.run}.", 3)
    lines += [
        *_comment(r"If that is wrong, give a pattern such as '(?P<subject>\w+)_(?P<run>\d+)'."),
        'pattern = "auto"',
    ]
    if given.files.task:
        lines.append(f"task = {_toml(given.files.task)}")
    runs = sorted({source.run for _, source in sources}, key=lambda run: (len(run), run))
    if 1 < len(runs) <= _MOST_EVENTS:
        lines += [
            "# Leave out any run in which the events mean other tasks.",
            f"# runs = {_toml(runs)}",
        ]
    return lines


def _preprocessing(survey: Survey, rates: list[float]) -> list[str]:
    brain = [name for name, kind in survey.channels.items() if kind in BRAIN_TYPES]
    others = [f"{name} ({kind})" for name, kind in survey.channels.items() if name not in brain]
    at_rates = listed(f"{rate:g}" for rate in rates)
    lines = [
        "[preprocessing]",
        *_comment(f"{len(brain)} channels at {at_rates} Hz: {listed(brain, 256)}."),
    ]
    lines += _comment(f"Left out: {listed(others, 64)}.") * bool(others)
    if survey.faulty:
        faults = listed((f"{name} is {fault}" for name, fault in survey.faulty.items()), 64)
        lines += [*_comment(f"{faults}."), f"exclude = {_toml(list(survey.faulty))}"]
    lines += [f"resample = {rates[0]:g}"] * (len(rates) > 1)
    # The mean of a few channels would take much of their own signal away.
    lines.append(f'reference = "{"average" if len(brain) - len(survey.faulty) >= 8 else "none"}"')
    if not survey.epoch_seconds:
        lines.append(f"band_pass = {{ low = 1, high = {min(45, int(0.45 * rates[0]))} }}")
    return lines


def _epochs_and_features(survey: Survey, rate: float) -> list[list[str]]:
    seconds, classes = survey.trial_seconds, survey.classes
    is_brief, epochs = seconds < _SHORTEST_FOR_RHYTHMS, ["[epochs]"]
    if survey.epoch_seconds:
        epochs.append(f"# The files hold epochs of {seconds:g} s, which are used whole.")
    elif not survey.kinds:
        epochs += ["# There are no events, so the recordings are cut into windows.", "window = 2"]
    else:
        stop = 0.8 if is_brief else min(int(10 * seconds + 0.01) / 10, _LONGEST)
        epochs += [
            *_comment(f"Seconds after an event. A trial seems to last {seconds:.1f} s."),
            f"start = {0.5 if stop >= 3 else 0}",
            f"stop = {stop:g}",
        ]
    events = [
        *_comment(
            "Each line makes an event a class. Rename the classes on the right, as you like."
        ),
        *_comment("Remove the # before at least two events, and here:") * (not classes),
        "# " * (not classes) + "[epochs.events]",
    ]
    by_count = sorted(
        survey.kinds, key=lambda name: (name not in classes, -len(survey.kinds[name].durations))
    )
    for name in sorted(by_count[:_MOST_EVENTS], key=lambda name: (name not in classes, name)):
        kind = survey.kinds[name]
        lasts = f", {np.median(kind.durations):.3g} s each" * any(kind.durations)
        some = ", not in every subject" * (kind.subjects != survey.subjects)
        line = f"{_toml(name)} = {_toml(name)}  # {len(kind.durations)} times{lasts}{some}"
        events.append("# " * (name not in classes) + line)
    events += _comment(f"{len(by_count) - _MOST_EVENTS} rarer events are not listed.") * (
        len(by_count) > _MOST_EVENTS
    )
    events += [line for note in survey.notes for line in _comment(f"{note}.")]
    if is_brief or rate <= 60:
        features = ["# The course of the response to each event.", "[[features]]"]
        return [
            epochs,
            events * bool(survey.kinds),
            [*features, 'kind = "window_means"', "count = 8"],
        ]
    bands = "bands = { mu = [8, 13], low_beta = [13, 20], high_beta = [20, 30] }"
    return [
        epochs,
        events * bool(survey.kinds),
        ["[[features]]", 'kind = "band_power"', bands],
        ["# For choosing electrodes with tangent-ridge or csp-lda.", "[covariances]"],
    ]


def _comment(text: str, indent: int = 1) -> list[str]:
    printable = "".join(each if each.isprintable() else " " for each in text)
    lines = textwrap.wrap(printable, 98 - indent, break_long_words=False, break_on_hyphens=False)
    return [f"#{' ' * indent}{line}" for line in lines]


def _toml(value: str | list[str]) -> str:
    """TOML reads JSON's strings, but for one control character."""
    return json.dumps(value, ensure_ascii=False).replace("\x7f", r"\u007f")
