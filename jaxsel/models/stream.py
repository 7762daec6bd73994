"""Decide on a live signal, chunk by chunk."""

import dataclasses
import warnings
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float
from numpy.typing import ArrayLike

from jaxsel.base.checks import InputError, look_up, number
from jaxsel.data.signals.causal import CausalWindows, Samples
from jaxsel.data.signals.channels import find_channels
from jaxsel.data.signals.epochs import Epochs
from jaxsel.data.signals.recording import VOLTS_PER_UNIT, unit_by_size
from jaxsel.models.fitted import FittedModel
from jaxsel.models.levels import ENOUGH_TRIALS, Values
from jaxsel.models.new_recordings import check_takes_signals, rate_notes, recipe_of
from jaxsel.models.new_signals import input_of, spatial_of
from jaxsel.models.screening import as_unmended
from jaxsel.transforms.matrices import Raw
from jaxsel.transforms.sessions import LiveSession


class Decision(NamedTuple):
    """What a stream has decided on one window.

    Attributes:
        time: When the window ended, in seconds from the first sample.
        onset: When the event was, if the window was a trial.
        predicted: The class, or the value of a continuous target.
        probabilities: Those of the model's `classes`, or `None` for a target.
    """

    time: float
    onset: float
    predicted: Any
    probabilities: Float[np.ndarray, " classes"] | None


class Stream:
    """A model on a live signal, as `TrainedModel.stream` returns it. Its memory is constant.

    Attributes:
        channels: The rows of a chunk.
        rate: The samples in a second.
        seconds: The length of a window, after which the first decision is due.
    """

    channels: list[str]
    rate: float
    seconds: float

    def __init__(
        self,
        model: FittedModel,
        every: float,
        channels: Sequence[str] | None = None,
        rate: float | None = None,
        unit: str | None = None,
        checks_scale: bool = True,
    ) -> None:
        check_takes_signals(model)
        self._model, self._recipe, self._spatial = model, recipe_of(model), spatial_of(model)
        own_rate, epoching = model.origin["rate"], self._recipe.epochs
        self.channels = list(map(str, model.origin["sensors"] if channels is None else channels))
        self.rate = own_rate if rate is None else number("rate", rate, at_least=1)
        if checks_scale:
            rate_notes(model, self._recipe, self.rate, as_is=False)
        if not 1 <= number("every", every) * self.rate + 1e-9 < np.inf:
            raise InputError(f"every must be at least one sample, {1 / self.rate:g} s, got {every}")
        own = find_channels(self._spatial.sensors, self.channels)
        self._rows = [self.channels.index(name) for name in own]
        self._volts = None if unit is None else look_up("unit", unit, VOLTS_PER_UNIT)

        self._span = start, stop = model.origin.get("span") or epoching.span_at_events
        spans = [(start, stop), *([epoching.baseline] if epoching.baseline else [])]
        firsts = [round(begin * own_rate) for begin, _ in spans]
        counts = [max(round((end - begin) * own_rate), 1) for begin, end in spans]
        self._parts = [
            slice(n - min(firsts), n - min(firsts) + count)
            for n, count in zip(firsts, counts, strict=True)
        ]
        length = max(part.stop for part in self._parts)
        self._lag = (min(firsts) + length) / own_rate  # from an event to its decision
        sections = self._recipe.preprocessing.sections(self.rate)
        self._windows = CausalWindows(sections, self.rate, own_rate, length, every * self.rate)
        self.seconds = self._windows.n_needed / self.rate
        self._session, self._counted_until = LiveSession(), 0
        self._aligned = dataclasses.replace(
            model, predictor=model.predictor._replace(follower=None)
        )
        self._first_trials: list[tuple[Raw, Values]] | None = [] if checks_scale else None

    def push(self, chunk: ArrayLike) -> list[Decision]:
        """Take the next samples, and return the decisions that are due.

        A chunk of another shape is refused with an `InputError`, and the stream goes on with the
        next. Mark lost samples as NaN: no decision is made on a window that holds any.

        Args:
            chunk: Channels by samples, as MNE gives them. It may have any number of samples.
        """
        decisions = []
        for end, window in self._windows.push(self._spatial.matrix @ self._checked(chunk)):
            try:
                decisions.append(self._decision(end, window))
            except InputError as error:
                warnings.warn(f"a window gets no decision: {error}", stacklevel=2)
        return decisions

    def _checked(self, chunk: ArrayLike) -> Samples:
        """Return the samples of the sensors that the model needs."""
        try:
            samples = np.asarray(chunk, float)
        except (TypeError, ValueError):
            raise InputError("a chunk must be an array of numbers") from None
        if samples.ndim != 2 or len(samples) != len(self.channels):
            raise InputError(
                f"a chunk must have the shape ({len(self.channels)}, samples), with a row for each "
                f"of the stream's channels, but has {samples.shape}"
            )
        return samples[self._rows]

    def _decision(self, end: int, window: Samples) -> Decision:
        if not np.ptp(window, axis=1).all():
            raise InputError("a channel is flat")
        if self._volts is None:
            self._volts = VOLTS_PER_UNIT[unit_by_size(float(np.median(window.std(axis=1))))]
        signals, *baselines = (self._volts * window[None, :, part] for part in self._parts)
        for baseline in baselines:
            signals -= baseline.mean(axis=-1, keepdims=True)
        X, values = input_of(
            self._model, self._recipe, Epochs.of(signals, self._span), self._spatial
        )
        # Only windows that do not overlap count as trials of the session.
        self._session.is_counted = end - self._windows.n_needed >= self._counted_until
        if self._session.is_counted:
            self._counted_until = end
            self._check_scale(X, values)
        if (follower := self._model.predictor.follower) is not None:
            X = follower.follow(X, self._session)
        (predicted,), chances = self._aligned.said_of(X)
        time = end / self.rate
        own = None if chances is None else chances[0]
        return Decision(time, time - self._lag, predicted.item(), own)

    def _check_scale(self, X: Raw, values: Values) -> None:
        """Keep the first windows, and warn once if they are unlike the training trials."""
        if self._first_trials is None:
            return
        self._first_trials.append((X, values))
        if len(self._first_trials) < ENOUGH_TRIALS:
            return
        trials, levels = map(np.concatenate, zip(*self._first_trials, strict=True))
        self._first_trials = None
        try:
            notes = as_unmended(self._model.screen.screened(trials, levels).notes)
        except InputError as error:
            notes = [str(error)]
        for note in notes:
            warnings.warn(f"the stream is unlike the training trials: {note}", stacklevel=4)
