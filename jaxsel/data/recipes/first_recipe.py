"""Write a commented recipe from what some recordings hold."""

import json
import math
import re
import textwrap
from collections.abc import Sequence
from typing import Any

import numpy as np

from jaxsel.base.checks import listed
from jaxsel.base.extras import INSTALL_FEATURES, has_mne_features
from jaxsel.data.bank import EVOKED, RHYTHMS, SSVEP
from jaxsel.data.recipes.paradigms import RESPONSE_SECONDS, STATES, Paradigm
from jaxsel.data.recipes.recipe import Recipe
from jaxsel.data.recipes.section import Section
from jaxsel.data.recipes.survey import (
    LONGEST_FLICKER,
    LONGEST_TRIAL,
    MOST_EVENTS,
    RATE_FOR_RHYTHMS,
    SHORTEST_FOR_RHYTHMS,
    Survey,
)
from jaxsel.data.signals.channel_types import BRAIN_TYPES
from jaxsel.data.sources.files import AUTO, SubjectFiles
from jaxsel.data.sources.other_readings import ClassesByName

_MOST_VALUES = 8  # of a column that is listed
UNFINISHED = "# Unfinished: fill in the line below, and run the same command again."
_RATE_FOR_STATES = 32  # From this rate on, the bands from delta to beta begin to fit.
# These are quick, and defined for any signal that varies.
_FUNCTIONS = ["spect_entropy", "higuchi_fd", "katz_fd", "line_length", "skewness", "kurtosis"]


def recipe_text(
    study: Sequence[SubjectFiles], given: Recipe, survey: Survey, is_for_montage: bool
) -> str:
    n_files = sum(len(each.sources) for each in study)
    rates = sorted(filter(None, survey.rates))
    head = f"Written by `jaxsel init` from {survey.n_files} of {n_files} recordings."
    place = "[input]" if survey.listed_label else "[files]" if survey.by_name else "[epochs.events]"
    if survey.paradigm:
        head += f" They are taken for {survey.paradigm}."
    if not survey.target and not survey.holds_tables:
        head += f" Confirm the classes under {place}."
    parts = [
        [*_comment(head), "version = 1"],
        _classes_by_name(survey.by_name, given) if survey.by_name else _files(study, given, survey),
        _input(given, survey),
    ]
    if survey.paradigm:
        parts += [
            _preprocessing(survey, rates, is_for_montage),
            *_epochs_and_features(survey, survey.paradigm, rates[0]),
        ]
    return "\n\n".join("\n".join(lines) for lines in parts if lines) + "\n"


def unfinished_text(given: Recipe, place: str, likely: Any) -> tuple[str, int]:
    """Return a recipe of only what was given, with one line to fill in, and that line's number."""
    tables = {name: _set_in(getattr(given, name)) for name in ("files", "input", "epochs")}
    table, _, key = place.partition(".")
    tables[table].pop(key, None)
    line, lines = f"# {key} = {_toml(likely)}", [UNFINISHED, "version = 1"]
    for name, keys in tables.items():
        own = [f"{key} = {_toml(value)}" for key, value in keys.items()]
        if name == table:
            own += [
                "# Remove the # before the next line, and correct it. It is only a guess.",
                line,
            ]
        lines += ["", f"[{name}]", *own] if own else []
    return "\n".join(lines) + "\n", lines.index(line) + 1


def _set_in(section: Section) -> dict[str, Any]:
    return section.model_dump(mode="json", exclude_defaults=True)


def _other_keys(section: Section, *written: str) -> list[str]:
    """Return a line for each key that was given, and has no line yet."""
    return [
        f"{key} = {_toml(value)}" for key, value in _set_in(section).items() if key not in written
    ]


def _files(study: Sequence[SubjectFiles], given: Recipe, survey: Survey) -> list[str]:
    sources = [(each.name, source) for each in study for source in each.sources]
    lines = ["[files]", *_comment("Subjects, sessions and runs are recognized in the names:")]
    for subject, source in sources[:3]:
        session = f", session {source.session}" if source.session else ""
        lines += _comment(f"{source.path.name} is subject {subject}{session}, run {source.run}.", 3)
    lines += [
        *_comment(r"If that is wrong, give a pattern such as '(?P<subject>\w+)_(?P<run>\d+)'."),
        _pattern(str(given.files.pattern)),
    ]
    if survey.offered:
        said = f"The names end in {listed(survey.offered.counts)}. If those are the classes, use:"
        lines += [*_comment(said), f"# {_pattern(survey.offered.pattern)}"]
    lines += _other_keys(given.files, "pattern")
    runs = sorted({source.run for _, source in sources}, key=lambda run: (len(run), run))
    if 1 < len(runs) <= MOST_EVENTS and not given.files.runs:
        lines += [
            "# Leave out any run in which the events mean other tasks.",
            f"# runs = {_toml(runs)}",
        ]
    return lines


def _classes_by_name(found: ClassesByName, given: Recipe) -> list[str]:
    counts = listed(f"{name} ({count} files)" for name, count in found.counts.items())
    return [
        "[files]",
        *_comment(f"The {found.place} seem to tell the classes: {counts}."),
        *_comment('If they tell something else, set pattern = "auto".'),
        _pattern(found.pattern),
        *_other_keys(given.files, "pattern"),
    ]


def _pattern(pattern: str) -> str:
    """Return the line that sets `pattern`.

    In single quotes, a regular expression keeps its backslashes.
    """
    is_plain = pattern != AUTO and "'" not in pattern and pattern.isprintable()
    return f"pattern = '{pattern}'" if is_plain else f"pattern = {_toml(pattern)}"


def _input(given: Recipe, survey: Survey) -> list[str]:
    """Return what was given, and the other places that the classes may come from."""
    options = given.input
    lines = _other_keys(options, "target")
    if survey.target:
        lines += ["# A continuous target, which is no class.", f"target = {_toml(survey.target)}"]
    if survey.channels and all(re.fullmatch(r"Ch\d+", name) for name in survey.channels):
        said = "The files do not name their channels. Name them in their order, to get scalp maps."
        lines += [*_comment(said), '# channels = ["Fp1", "Fp2"]']
    for heading, choices in (
        ("Each person's class may come from a column of the list of participants:", survey.listed),
        ("The events may come from another column or stream:", survey.choices),
    ):
        offered = {
            name: counts for name, counts in choices.items() if 1 < len(counts) <= MOST_EVENTS
        }
        lines += _comment(heading) if offered else []
        for name, counts in offered.items():
            is_chosen = (
                choices is survey.listed and name == survey.listed_label and not options.answers
            )
            values = listed(
                (f"{value} ({count})" for value, count in sorted(counts.items())), _MOST_VALUES
            )
            lines.append(
                f"{'' if is_chosen else '# '}label = {_toml(name)}  # {_printable(values)}"
            )
    return ["[input]", *lines] if lines else []


def _preprocessing(survey: Survey, rates: list[float], is_for_montage: bool) -> list[str]:
    brain = [name for name, kind in survey.channels.items() if kind in BRAIN_TYPES]
    others = [f"{name} ({kind})" for name, kind in survey.channels.items() if name not in brain]
    at_rates = listed(f"{rate:g}" for rate in rates)
    lines = [
        "[preprocessing]",
        *_comment(f"{len(brain)} channels at {at_rates} Hz: {listed(brain, 256)}."),
    ]
    if others:
        lines += _comment(f"Left out: {listed(others, 64)}.")
    if survey.faulty:
        faults = listed((f"{name} is {fault}" for name, fault in survey.faulty.items()), 64)
        lines += [*_comment(f"{faults}."), f"exclude = {_toml(list(survey.faulty))}"]
    if len(rates) > 1:
        lines.append(f"resample = {rates[0]:g}")
    # The mean of a few channels would take much of their own signal away, and so would that of many
    # from a potential or a response to a light, which all of them share.
    kind = survey.paradigm.kind if survey.paradigm else None
    is_shared = kind in (EVOKED, SSVEP)
    # A montage then references itself, and needs no further electrode.
    is_wanted = not is_shared or (kind == EVOKED and is_for_montage)
    has_average = len(brain) - len(survey.faulty) >= 8 and is_wanted
    lines.append(f'reference = "{"average" if has_average else "none"}"')
    if not survey.epoch_seconds:
        lights = survey.paradigm.frequencies.values() if survey.paradigm else ()
        high = min(max(45, math.ceil(max(lights, default=0) + 3)), int(0.45 * rates[0]))
        # 1 Hz cuts into a potential, but in a fast stream the neighbours share its slow part.
        is_slow = is_shared and not lights and survey.trial_seconds >= SHORTEST_FOR_RHYTHMS
        lines.append(f"band_pass = {{ low = {0.1 if is_slow else 1}, high = {high} }}")
    return lines


def _epochs_and_features(survey: Survey, paradigm: Paradigm, rate: float) -> list[list[str]]:
    seconds = survey.trial_seconds
    epochs = ["[epochs]"]
    if survey.epoch_seconds:
        epochs.append(f"# The files hold epochs of {seconds:g} s, which are used whole.")
    elif window := survey.window:
        cause = (
            "The events last long, so they"
            if survey.classes
            else "There are no trials, so the recordings"
        )
        epochs += [f"# {cause} are cut into windows.", f"window = {window}"]
    else:
        longest = LONGEST_FLICKER if paradigm.kind == SSVEP else LONGEST_TRIAL
        stop = min(int(10 * seconds + 0.01) / 10, longest)
        if paradigm.kind == EVOKED and not paradigm.is_slow:
            stop = RESPONSE_SECONDS
        epochs += [
            *_comment(f"Seconds after an event. A trial seems to last {seconds:.1f} s."),
            f"start = {0.5 if stop >= 3 and paradigm.kind != EVOKED else 0}",
            f"stop = {stop:g}",
        ]
    has_events = survey.kinds and not survey.person_classes and not survey.target
    return [epochs, _events(survey) if has_events else [], *_features(paradigm, rate)]


def _events(survey: Survey) -> list[str]:
    """Return `[epochs.events]`, in which the events that seem to be no classes are comments."""
    classes = survey.classes
    lines = _comment(
        "Each line makes an event a class. Rename the classes on the right, as you like."
    )
    if classes:
        lines.append("[epochs.events]")
    else:
        lines += [
            *_comment("Remove the # before at least two events, and here:"),
            "# [epochs.events]",
        ]
    by_count = sorted(
        survey.kinds, key=lambda name: (name not in classes, -len(survey.kinds[name].durations))
    )
    for name in sorted(
        by_count[: max(MOST_EVENTS, len(classes))], key=lambda name: (name not in classes, name)
    ):
        kind = survey.kinds[name]
        own = survey.given_events.get(name, name)
        line = f"{_toml(name)} = {_toml(own)}  # {len(kind.durations)} times"
        if any(kind.durations):
            line += f", {np.median(kind.durations):.3g} s each"
        if kind.subjects != survey.subjects:
            line += ", not in every subject"
        lines.append(line if name in classes else f"# {line}")
    if len(by_count) > MOST_EVENTS:
        lines += _comment(f"{len(by_count) - MOST_EVENTS} rarer events are not listed.")
    return lines + [line for note in survey.notes for line in _comment(f"{note}.")]


def _features(paradigm: Paradigm, rate: float) -> list[list[str]]:
    for_montages = [
        ["# For choosing electrodes with tangent-ridge or csp-lda.", "[covariances]"],
        _bank(RHYTHMS),
    ]
    if paradigm.kind == STATES and rate >= _RATE_FOR_STATES:
        return [*_features_of_states(), *(for_montages if rate > RATE_FOR_RHYTHMS else [])]
    if paradigm.kind == SSVEP:
        lights = paradigm.frequencies.values()
        edges = min(math.floor(min(lights)) - 0.5, 5.5), max(math.ceil(max(lights)) + 1.5, 44.5)
        return [[*_bank(SSVEP), f"ssvep = {_toml(list(edges))}"]]
    if paradigm.kind != RHYTHMS:
        features = ["# The course of the response to each event.", "[[features]]"]
        return [[*features, 'kind = "window_means"', "count = 8"], _bank(EVOKED)]
    bands = "bands = { mu = [8, 13], low_beta = [13, 20], high_beta = [20, 30] }"
    return [["[[features]]", 'kind = "band_power"', bands], *for_montages]


def _features_of_states() -> list[list[str]]:
    """Return the features of the recipe `resting`. Those of a missing library are a comment."""
    power = ["[[features]]", 'kind = "band_power"', 'bands = "classic"']
    said = "An entropy, two fractal dimensions and three statistics."
    others = ["[[features]]", 'kind = "mne_features"', f"functions = {_toml(_FUNCTIONS)}"]
    if not has_mne_features():
        said += (
            f" To use them, remove the # before the next three lines, and run: {INSTALL_FEATURES}"
        )
        others = [f"# {line}" for line in others]
    return [
        ["# The power in the bands from delta to gamma.", *power],
        ["# Each band's share of that power.", *power, "relative = true"],
        [*_comment(said), *others],
    ]


def _bank(kind: str) -> list[str]:
    return [
        *_comment(
            'For bank-ridge, which searches the bands and times itself. The kinds are "rhythms", '
            '"evoked" for potentials, and "ssvep" for flickering lights, which trca takes too. '
            "They can be combined."
        ),
        "[bank]",
        f"kinds = {_toml([kind])}",
    ]


def _comment(text: str, indent: int = 1) -> list[str]:
    lines = textwrap.wrap(
        _printable(text), 98 - indent, break_long_words=False, break_on_hyphens=False
    )
    return [f"#{' ' * indent}{line}" for line in lines]


def _printable(text: str) -> str:
    return "".join(each if each.isprintable() else " " for each in text)


def _toml(value: Any) -> str:
    """Write a value as TOML, which reads JSON's but for its tables and one control character."""
    if isinstance(value, dict):
        return "{ " + ", ".join(f"{_toml(key)} = {_toml(own)}" for key, own in value.items()) + " }"
    plain = int(value) if isinstance(value, float) and value.is_integer() else value
    return json.dumps(plain, ensure_ascii=False).replace("\x7f", r"\u007f")
