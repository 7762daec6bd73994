"""Find signals or features among a file's variables, where only one reading makes sense."""

import dataclasses
import itertools
import re
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from jaxsel.base.checks import InputError, listed, look_up
from jaxsel.data.readers.options import Input
from jaxsel.data.readers.structs import from_berlin, from_fieldtrip
from jaxsel.data.readers.variables import Variables, floats_in, texts_in
from jaxsel.data.readers.vectors import (
    CHANNEL_NAMES,
    Ambiguity,
    as_vector,
    column_of,
    from_one_hot,
    label_vector,
    last_name,
)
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
from jaxsel.data.tables.table import Table, numbered_names

_RATE_NAMES = ("srate", "fs", "sfreq", "fsample", "rate", "sampling_rate", "samplerate")
_CLASS_NAMES = ("class", "classes", "classname", "class_names", "classnames")
_FEATURE_NAMES = ("feature_names", "names", "columns")
# As in X_train, Xtest and valid_y.
_PART = re.compile(r"_?(train|test|val)(?:ing|id(?:ation)?)?$|^(train|test|val)(?:ing|id)?_?", re.I)
# BCI Competition III, set I: a trial's channels and samples, and the rate that its files lack.
_ECOG_TRIAL = (64, 3000)
_ECOG_RATE = 1000
# Without names, the longer of two axes is time if it is this many times as long.
_CLEARLY_LONGER = 4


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
        if _is_numeric(value, 2, 3) and from_one_hot(value) is None:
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
    if options.label and options.label_column:
        labels: np.ndarray | None = column_of(variables, options.label, options.label_column)
    else:
        labels = label_vector(variables if options.label else others, options.label, array.shape)
    if labels is None and true_labels is not None and len(true_labels) in array.shape:
        labels = np.array(true_labels)
    if array.ndim == 2 and rate is None and not options.axes:
        return _features(variables, array, labels, options)
    recording = _recording(variables, array, labels, rate, options)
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
    names = texts_in(_named(variables, CHANNEL_NAMES, texts_in))
    if options.channels and sorted(map(str.casefold, options.channels)) != sorted(
        map(str.casefold, names)
    ):
        names = options.channels
    is_ecog = array.shape[1:] == _ECOG_TRIAL and variables.get("X") is array
    axes = options.axes or (["trials", "channels", "samples"] if is_ecog else None)
    axes = axes or _axes(array.shape, labels, names)
    if len(axes) != array.ndim:
        raise InputError(
            f"input.axes names {len(axes)} axes, but the array has shape {array.shape}"
        )
    order = [axes.index(axis) for axis in ("trials", "channels", "samples") if axis in axes]
    signals = array.transpose(order)[(None,) * (3 - array.ndim)]
    channels = names or numbered_channels(signals.shape[1])
    recording = Recording(signals, rate, channels, is_epoched=array.ndim == 3)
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


def _axes(shape: tuple[int, ...], labels: np.ndarray | None, names: Sequence[str]) -> list[Any]:
    def is_plausible(axes: tuple[str, ...]) -> bool:
        size = dict(zip(axes, shape, strict=True))
        if labels is not None and len(labels) != size.get("trials", size["samples"]):
            return False
        return not names or len(names) == size["channels"]

    kinds = ("channels", "samples", "trials")[: len(shape)]
    orders = list(filter(is_plausible, itertools.permutations(kinds)))
    if len(orders) > 1 and (labels is not None or len(shape) == 2):
        orders = [
            axes
            for axes in orders
            if shape[axes.index("samples")] >= _CLEARLY_LONGER * shape[axes.index("channels")]
        ]
    if len(orders) != 1:
        raise Ambiguity(
            f"the order of the axes of {' x '.join(map(str, shape))} is not clear: set input.axes, "
            f"as in {[*kinds[2:], *kinds[:2]]}"
        )
    return list(orders[0])


def _features(
    variables: Variables, array: np.ndarray, labels: np.ndarray | None, options: Input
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
    texts = {} if labels is None else {options.label or "label": labels}
    beside = {}
    for key, value in variables.items():
        vector = as_vector(value)
        if vector is None or len(vector) != len(array) or key == options.label:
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
    )


def _only(names: Sequence[str]) -> str:
    if not names:
        raise Ambiguity(
            "no variable is an array of numbers with two or three axes; save epochs as trials x "
            "channels x samples"
        )
    if len(names) > 1:
        raise Ambiguity(f"several variables may hold the data ({listed(names)}): set input.signals")
    return names[0]


def _named(variables: Variables, names: Sequence[str], fits: Callable[[Any], object]) -> Any:
    found = (value for key, value in variables.items() if last_name(key) in names and fits(value))
    return next(found, None)


def _is_numeric(value: Any, *n_axes: int) -> bool:
    is_array = isinstance(value, np.ndarray) and value.dtype.kind in "fiub"
    return is_array and value.ndim in n_axes and (value.ndim == 3 or min(value.shape) > 1)
