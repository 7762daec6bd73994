"""The `.ts` format of the UEA archive: a trial per line, with a colon after each channel."""

import re

import numpy as np

from jaxsel.base.checks import InputError
from jaxsel.data.signals.recording import UNLABELLED, Recording, epoch_events, numbered_channels

_RATE = re.compile(r"sampl\w*[ _]?(?:rate|frequency)\D{0,8}?(\d+(?:\.\d+)?)", re.IGNORECASE)
_EOG = re.compile(r"^#\s*Channel (\d+):\s*[vh]?EOG", re.IGNORECASE | re.MULTILINE)


def stated_rate(comments: str) -> float | None:
    match = _RATE.search(comments)
    return (float(match[1]) or None) if match else None


def parse_ts(text: str) -> Recording:
    parts = re.split(r"^\s*?@data[ \t]*$", text, maxsplit=1, flags=re.IGNORECASE | re.MULTILINE)
    if len(parts) < 2:
        raise InputError("this .ts file has no @data line")
    header, body = parts
    tags = {
        name.lower(): value.split()
        for name, value in re.findall(r"^@(\w+)(.*)", header, re.MULTILINE)
    }
    has_labels, *classes = tags.get("classlabel") or ["false"]
    trials: list[np.ndarray] = []
    labels = []
    for number, line in enumerate(
        body.split("\n"), start=text[: -len(body) or None].count("\n") + 1
    ):
        if not line.strip() or line.startswith("#"):
            continue
        fields = line.strip().split(":")
        labels.append(fields.pop().strip() if has_labels.lower() == "true" else UNLABELLED)
        if classes and labels[-1].casefold() not in map(str.casefold, classes):
            raise InputError(
                f"line {number} ends in {labels[-1][:20]!r}, which is no declared class"
            )
        try:
            trials.append(np.array([each.split(",") for each in fields], dtype=float, ndmin=2))
        except ValueError as error:
            cause = "channels differ in length" if "inhomogeneous" in str(error) else error
            raise InputError(f"line {number}: {cause}") from None
        if trials[-1].shape != trials[0].shape:
            raise InputError(
                f"line {number} has channels x samples {trials[-1].shape}, not {trials[0].shape}"
            )
    if not trials:
        raise InputError("there is no trial after the @data line")
    channels = numbered_channels(len(trials[0]))
    eog = {f"Ch{number}" for number in _EOG.findall(header)}
    types = ["eog" if name in eog else "eeg" for name in channels]
    return Recording(
        np.array(trials), stated_rate(header), channels, epoch_events(labels), True, types
    )
