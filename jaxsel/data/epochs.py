"""Cut trials out of a recording at its annotations."""

from typing import NamedTuple, Self

import mne
import numpy as np
from jaxtyping import Float
from pydantic import model_validator

from jaxsel.checks import listed
from jaxsel.data.section import Section

_NOT_EVENTS = ("bad", "edge")


class Epochs(NamedTuple):
    signals: Float[np.ndarray, "trials channels samples"]
    events: list[str]  # the annotation of each trial
    onsets: Float[np.ndarray, " trials"]
    n_dropped: int


class Epoching(Section):
    """`events` maps annotations to class names. Without it every annotation is a class."""

    events: dict[str, str] | None = None
    start: float = 0.5
    stop: float = 2.5

    @model_validator(mode="after")
    def _is_usable(self) -> Self:
        if self.start >= self.stop:
            raise ValueError(f"start ({self.start:g} s) must be before stop ({self.stop:g} s)")
        if self.events is not None and len(set(self.events.values())) < 2:
            raise ValueError("events must name at least two classes")
        return self

    def class_of(self, event: str) -> str:
        return event if self.events is None else self.events[event]

    def cut(self, raw: mne.io.BaseRaw) -> Epochs:
        """Epochs that leave the recording or touch a span marked `BAD` are dropped and counted."""
        present = sorted({str(text) for text in raw.annotations.description})
        if self.events is None:
            names = [name for name in present if not name.lower().startswith(_NOT_EVENTS)]
        else:
            names = [name for name in self.events if name in present]
        if not names:
            wanted = f"event {listed(self.events)}" if self.events else "event"
            raise ValueError(f"there is no {wanted} (annotations: {listed(present)})")
        codes = {name: code for code, name in enumerate(names)}
        events = np.unique(mne.events_from_annotations(raw, codes, regexp=None)[0], axis=0)
        rate = raw.info["sfreq"]
        onsets = (events[:, 0] - raw.first_samp) / rate
        if np.any(np.diff(onsets) == 0):
            raise ValueError(f"two events start at {onsets[np.diff(onsets).argmin()]:g} s")

        first, count = round(self.start * rate), round((self.stop - self.start) * rate)
        epochs = mne.Epochs(
            raw,
            events,
            tmin=first / rate,
            tmax=(first + count - 1) / rate,
            baseline=None,
            proj=False,
            preload=True,
        )
        if not len(epochs):
            raise ValueError(
                f"all {len(events)} epochs of {self.start:g} to {self.stop:g} s leave the "
                "recording or touch a span marked BAD"
            )
        return Epochs(
            signals=epochs.get_data(copy=False),
            events=[names[code] for code in epochs.events[:, 2]],
            onsets=onsets[epochs.selection],
            n_dropped=len(events) - len(epochs),
        )
