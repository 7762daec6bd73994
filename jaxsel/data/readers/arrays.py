"""Find signals or features among a file's variables, where only one reading makes sense."""

import dataclasses
import re
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from jaxsel.base.checks import InputError, listed, look_up
from jaxsel.data.readers.axes import Arranged, arranged, axes_of_bands, axes_of_signals
from jaxsel.data.readers.options import Input
from jaxsel.data.readers.structs import from_berlin, from_fieldtrip
from jaxsel.data.readers.targets import spread_evenly
from jaxsel.data.readers.variables import Variables, floats_in, texts_in
from jaxsel.data.readers.vectors import (
    CHANNEL_NAMES,
    Ambiguity,
    as_vector,
    column_of,
    from_one_hot,
    label_variable,
    label_vector,
    last_name,
)
from jaxsel.data.signals.channels import standard_name
from jaxsel.data.signals.recording import (
    UNLABELLED,
    VOLTS_PER_UNIT,
    Event,
    Recording,
    code_of,
    epoch_events,
    events_in,
    numbered_channels,
)
from jaxsel.data.tables.columns import kind_of_variable, unix_unit
from jaxsel.data.tables.continuous import is_continuous
from jaxsel.data.tables.table import Table, numbered_names

_RATE_NAMES = ("srate", "fs", "sfreq", "fsample", "rate", "sampling_rate", "samplerate")
_CLASS_NAMES = ("class", "classes", "classname", "class_names", "classnames")
_FREQUENCY_NAMES = ("freqs", "frequencies")
_BAND_NAMES = ("bands", "band_names")
_FEATURE_NAMES = ("feature_names", "names", "columns")
# As in X_train, Xtest and valid_y.
_PART = re.compile(r"_?(train|test|val)(?:ing|id(?:ation)?)?$|^(train|test|val)(?:ing|id)?_?", re.I)
# BCI Competition III, set I: a trial's channels and samples, and the rate that its files lack.
_ECOG_TRIAL = (64, 3000)
_ECOG_RATE = 1000


def content_of(
    variables: Variables, options: Input, true_labels: Sequence[str] | None = None
) -> Recording | Table:
    if "cnt" in variables and "mrk.pos" in variables:
        return from_berlin(variables)
    structs = [name.removesuffix("trial") for name in variables if last_name(name) == "trial"]
    structs = [each for each in structs if {f"{each}label", f"{each}time"} <= variables.keys()]
    if structs:
        given = options.signals and f"{options.signals}."
        labels = label_vector(variables, options.label) if options.label else None
        return from_fieldtrip(variables, given if given in structs else _only(structs), labels)
    arrays = _arrays(variables)
    most_axes = max((value.ndim for value in arrays.values()), default=0)
    names = [name for name, value in arrays.items() if value.ndim == most_axes]
    if options.signals:
        look_up("array", options.signals, arrays)
        return _content(variables, options.signals, options, true_labels)
    by_part = {_part(name): name for name in names}
    if most_axes == 3 and len(by_part) == len(names) > 1 and "train" in by_part and all(by_part):
        order = (by_part[part] for part in ("train", "val", "test") if part in by_part)
        return _joined({name: _content(variables, name, options, None) for name in order})
    name = _only([name for name in names if name.lower() == "x"] or names)
    return _content(variables, name, options, true_labels)


def holds_only_labels(variables: Variables) -> bool:
    if _arrays(variables) or any(isinstance(value, list) for value in variables.values()):
        return bool(len(variables) == 1 and texts_in(*variables.values()))
    return label_vector(variables, None) is not None


def _arrays(variables: Variables) -> dict[str, np.ndarray]:
    """Return the variables that may be signals or features.

    A fourth axis of length 1, as neural networks take, is removed.
    """
    found = {}
    for name, value in variables.items():
        if np.ndim(value if isinstance(value, np.ndarray) else 0) == 4 and 1 in value.shape[1:]:
            value = value.squeeze(3 if value.shape[3] == 1 else value.shape.index(1, 1))
        if _is_numeric(value, 2, 3, 4) and from_one_hot(value) is None:
            found[name] = value
    return found


def _part(name: str) -> str | None:
    match = _PART.search(name)
    return (match[1] or match[2]).lower() if match else None


def _content(
    variables: Variables, name: str, options: Input, true_labels: Sequence[str] | None
) -> Recording | Table:
    array = _arrays({name: variables[name]})[name]
    if part := _part(name):
        # X_test goes with y_test, though y_train may be as long.
        own = {_PART.sub("", key): value for key, value in variables.items() if _part(key) == part}
        variables = {key: value for key, value in variables.items() if not _part(key)} | own
        named: dict[str, Any] = {
            key: getattr(options, key) for key in ("label", "subject", "group")
        }
        options = options.model_copy(
            update={k: _PART.sub("", n) for k, n in named.items() if n and _part(n) == part}
        )
    rate = options.rate or _stated_rate(variables)
    others = {k: each for k, each in variables.items() if k not in (options.subject, options.group)}
    label, labels = options.label, None
    if label and options.label_column:
        labels = column_of(variables, label, options.label_column)
    elif "classes" not in (options.axes or ()):
        label = label_variable(variables if label else others, label, array.shape)
        labels = None if label is None else as_vector(variables[label])
        # Beside a continuous recording, a continuous vector is more likely another sensor.
        if rate and not options.label and array.ndim == 2 and labels is not None:
            labels = None if is_continuous(labels) else labels
    if labels is None and true_labels is not None and len(true_labels) in array.shape:
        labels = np.array(true_labels)
    if array.ndim == 2 and rate is None and not options.axes:
        return _features(variables, array, labels, label, options)
    channels = _channel_names(variables, options)
    axes = options.axes
    if not axes and not rate and (labels is None or len(labels) in array.shape):
        axes = axes_of_bands(array.shape, labels, channels)
    if axes and "bands" in axes:
        return _features_by_band(variables, arranged(array, axes), labels, label, options)
    recording = _recording(variables, array, labels, rate, options)
    recording.label_variable = label if labels is not None else None
    _add_stretches(recording, variables, options)
    return recording


def _stated_rate(variables: Variables) -> float | None:
    for name, value in variables.items():
        size = len(value) if isinstance(value, list) else np.size(value)
        if last_name(name) in _RATE_NAMES and size == 1:
            return float(floats_in(value, name).flat[0])
    return None


def _joined(parts: dict[str, Any]) -> Recording:
    """Join the training, validation and test parts into one recording.

    Validation trials count as training trials, since the search makes its own inner folds.
    """
    first, *_ = own = list(parts.values())
    if len({each.signals.shape[1:] for each in own}) > 1:
        raise Ambiguity(f"{listed(parts)} differ in shape: set input.signals, or input.axes")
    events: list[Event] = []
    stretches: dict[str, list[Event]] = {kind: [] for kind in first.stretches}
    for name, each in parts.items():
        for kind, found in stretches.items():
            found += [e._replace(onset=e.onset + len(events)) for e in each.stretches.get(kind, ())]
        events += [event._replace(is_test=_part(name) == "test") for event in each.events]
    return dataclasses.replace(
        first,
        signals=np.concatenate([each.signals for each in own]),
        events=[event._replace(onset=number) for number, event in enumerate(events)],
        stretches=stretches,
    )


def _add_stretches(recording: Recording, variables: Variables, options: Input) -> None:
    """Keep as identifiers the variables with a value for each epoch, and those that the recipe
    names."""
    vectors = {k: each for k, value in variables.items() if (each := as_vector(value)) is not None}
    for given in filter(None, (options.subject, options.group)):
        recording.set_stretches(given, look_up("variable", given, vectors))
        recording.part_at(given)
    labels = [event.code for event in recording.events]
    if not recording.is_epoched:
        return
    for name, values in vectors.items():
        if len(values) == len(labels) and name != options.label and values.tolist() != labels:
            recording.set_stretches(name, values)


def _recording(
    variables: Variables,
    array: np.ndarray,
    labels: np.ndarray | None,
    rate: float | None,
    options: Input,
) -> Recording:
    names = _channel_names(variables, options)
    is_ecog = array.shape[1:] == _ECOG_TRIAL and variables.get("X") is array
    axes = options.axes or (["trials", "channels", "samples"] if is_ecog else None)
    per_sample = None if options.target and array.ndim == 2 else labels
    trials = arranged(array, axes or axes_of_signals(array.shape, per_sample, names))
    signals, labels = trials.values, _labels_of(trials, labels, variables, options)
    channels = names or numbered_channels(signals.shape[1])
    recording = Recording(signals, rate, channels, is_epoched=array.ndim > 2)
    if trials.blocks is not None:
        recording.set_stretches("block", (1 + trials.blocks).astype(str))
    if options.target and labels is not None and not recording.is_epoched and rate:
        recording.events = spread_evenly(labels, signals.shape[-1] / rate)
        labels = None
    unit = "".join(texts_in(_named(variables, ("unit", "units"), texts_in))[:1])
    unit = re.sub("[\N{MICRO SIGN}\N{GREEK SMALL LETTER MU}]", "u", unit)
    recording.unit = unit if unit in VOLTS_PER_UNIT else None
    if is_ecog and not rate:
        recording.rate = _ECOG_RATE
        recording.types = ["ecog"] * 64
        recording.unit = "uV"
        recording.notes.append("The rate is that of BCI Competition III, I")
    needed = len(signals) if recording.is_epoched else signals.shape[-1]
    if labels is not None and len(labels) != needed:
        raise InputError(
            f"there are {len(labels)} labels for {needed} trials or samples; check input.axes"
        )
    if recording.is_epoched:
        recording.events = epoch_events([UNLABELLED] * needed if labels is None else list(labels))
    elif labels is not None and rate:
        recording.events = events_in(list(labels), rate, [UNLABELLED, "0"])
    codes = {event.code for event in recording.events}
    classes = texts_in(_named(variables, _CLASS_NAMES, texts_in))
    for first in (1, 0):
        numbered = {str(code): name for code, name in enumerate(classes, start=first)}
        if codes == numbered.keys():
            recording.event_names = numbered
    return recording


def _channel_names(variables: Variables, options: Input) -> list[str]:
    """Return the recipe's names, unless the file has the same ones in an order of its own."""
    names = texts_in(_named(variables, CHANNEL_NAMES, texts_in))
    given = options.channels or names
    return names if sorted(map(str.casefold, given)) == sorted(map(str.casefold, names)) else given


def _labels_of(
    trials: Arranged, labels: np.ndarray | None, variables: Variables, options: Input
) -> np.ndarray | None:
    """Name the classes of an axis by the recipe, by a variable of frequencies, or by number."""
    if trials.classes is None:
        return labels
    count = trials.classes.max() + 1
    own = _named(variables, (*_CLASS_NAMES, *_FREQUENCY_NAMES), lambda v: np.size(v) == count)
    stated = texts_in(own) or [f"{hertz:g}Hz" for hertz in np.ravel([] if own is None else own)]
    names = options.classes or stated or list(map(str, range(1, count + 1)))
    if len(set(names)) != count:
        raise InputError(
            f"input.classes has {len(set(names))} names for an axis of {count} classes"
        )
    return np.array(names)[trials.classes]


def _features_by_band(
    variables: Variables,
    trials: Arranged,
    labels: np.ndarray | None,
    label: str | None,
    options: Input,
) -> Table:
    """Return trials x channels x bands as a table that knows each column's channel and band."""
    n_trials, n_channels, n_bands = trials.values.shape
    channels = _channel_names(variables, options) or numbered_channels(n_channels)
    bands = options.bands or texts_in(_named(variables, _BAND_NAMES, texts_in))
    bands = bands or [f"band{number}" for number in range(1, n_bands + 1)]
    for kind, names, count in (("channels", channels, n_channels), ("bands", bands, n_bands)):
        if len(set(names)) != count:
            raise InputError(
                f"there are {len(set(names))} names for {count} {kind}; check input.axes"
            )
    units = {f"{own}_{band}": (own, band) for own in map(standard_name, channels) for band in bands}
    variables = {**variables, "feature_names": list(units)}
    if trials.blocks is not None:
        variables["block"] = 1 + trials.blocks
    labels = _labels_of(trials, labels, variables, options)
    if labels is not None and len(labels) != n_trials:
        raise InputError(f"there are {len(labels)} labels for {n_trials} trials; check input.axes")
    table = _features(variables, trials.values.reshape(n_trials, -1), labels, label, options)
    note = f"The array is taken for {n_trials} trials x {n_channels} channels x {n_bands} bands"
    notes = [] if options.axes else [f"{note}; if it holds samples, set input.rate"]
    return dataclasses.replace(table, units=units, notes=notes)


def _features(
    variables: Variables,
    array: np.ndarray,
    labels: np.ndarray | None,
    label: str | None,
    options: Input,
) -> Table:
    if labels is None and len(array) < array.shape[1] and unix_unit(array[-2]):
        array = array.T  # As BrainFlow hands it out.
    if labels is not None and len(labels) != len(array):
        if len(labels) != array.shape[1]:
            raise InputError(
                f"there are {len(labels)} labels for an array of shape {array.shape}; check "
                "input.label"
            )
        array = array.T
    names = texts_in(
        _named(variables, _FEATURE_NAMES, lambda v: len(texts_in(v)) == array.shape[1])
    )
    is_named = options.label or (labels is not None and is_continuous(labels))
    heading = label if label and is_named else "label"
    texts = {} if labels is None else {heading: labels}
    beside = {}
    for key, value in variables.items():
        vector = as_vector(value)
        if vector is None or len(vector) != len(array) or key == heading:
            continue
        if key in (options.subject, options.group):
            texts[key] = vector
        elif kind_of_variable(key) in ("subject", "run", "source"):
            texts[last_name(key)] = vector
        else:
            beside[key] = vector
    columns = [*array.T, *texts.values()]
    return Table(
        names=[*(names or numbered_names(array.shape[1])), *texts],
        values=np.hstack([array.astype(float), np.full((len(array), len(texts)), np.nan)]),
        cells=lambda index: [code_of(cell) for cell in columns[index]],
        lines=np.arange(1, len(array) + 1),
        has_header=True,
        unit="row",
        beside=beside,
        label=heading if labels is not None else None,
    )


def _only(names: Sequence[str]) -> str:
    if not names:
        raise Ambiguity(
            "no variable is an array of numbers with two to four axes; save epochs as trials x "
            "channels x samples"
        )
    if len(names) > 1:
        said = f"several variables may hold the data ({listed(names)}): set input.signals"
        raise Ambiguity(said, ("input.signals", names[0]))
    return names[0]


def _named(variables: Variables, names: Sequence[str], fits: Callable[[Any], object]) -> Any:
    found = (value for key, value in variables.items() if last_name(key) in names and fits(value))
    return next(found, None)


def _is_numeric(value: Any, *n_axes: int) -> bool:
    is_array = isinstance(value, np.ndarray) and value.dtype.kind in "fiub"
    return is_array and value.ndim in n_axes and (value.ndim > 2 or min(value.shape) > 1)
