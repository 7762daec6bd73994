"""Cut filtered windows out of samples as they come, from past samples alone.

A recording is filtered forward and then backward. Here the forward pass runs on, just as it does
there, and the backward pass begins at each window's end. So the phase is that of the training
trials, and a window differs only in what its last samples would have got from the future.
"""

import math
from collections.abc import Iterator

import numpy as np
import scipy.signal
from jaxtyping import Float

from jaxsel.data.signals.filters import resampled

Samples = Float[np.ndarray, "channels samples"]
# So many samples before a window let the resampling filter settle, at the lower of the two rates.
_MARGIN = 16


class CausalWindows:
    """Gives a window of `length` samples at `new_rate` each time that `step` samples have come.

    What it gives does not depend on how the samples were cut into chunks. A sample that is not
    finite begins a gap: the filter starts anew after it, and no window holds it.
    """

    def __init__(
        self,
        sections: list[Float[np.ndarray, "sections 6"]],
        rate: float,
        new_rate: float,
        length: int,
        step: float,
    ) -> None:
        self._sections = np.vstack(sections) if sections else None
        self._rate, self._new_rate, self._length, self._step = rate, new_rate, length, step
        self.n_needed = math.ceil(length * rate / new_rate - 1e-6)
        margin = 0 if rate == new_rate else math.ceil(_MARGIN * max(rate / new_rate, 1))
        self._n_kept = self.n_needed + margin
        self._waiting: list[Samples] = []
        self._n_samples = self._n_due = 0
        self._filtered: Samples | None = None  # since the last gap
        self._state = np.zeros(0)

    def push(self, chunk: Samples) -> Iterator[tuple[int, Samples]]:
        """Yield each window that is due, with the number of samples up to its end."""
        while chunk.shape[1]:
            end = self.n_needed + round(self._n_due * self._step)
            part, chunk = np.split(chunk, [end - self._n_samples], axis=1)
            self._waiting.append(part.copy())  # The caller may use its array again.
            self._n_samples += part.shape[1]
            if self._n_samples == end:
                self._n_due += 1
                new, self._waiting = np.hstack(self._waiting), []
                if (past := self._after(new)).shape[1] >= self.n_needed:
                    yield end, self._window(past)

    def _after(self, new: Samples) -> Samples:
        """Filter these samples forward, and return the last ones since a gap."""
        if len(gaps := np.flatnonzero(~np.isfinite(new).all(axis=0))):
            new, self._filtered = new[:, gaps[-1] + 1 :], None
        if not new.size:
            return new
        if self._sections is not None:
            if self._filtered is None:  # As if the first sample had always been there.
                self._state = scipy.signal.sosfilt_zi(self._sections)[:, None] * new[None, :, :1]
            new, self._state = scipy.signal.sosfilt(self._sections, new, zi=self._state)
        whole = new if self._filtered is None else np.hstack([self._filtered, new])
        self._filtered = whole[:, -self._n_kept :]
        return self._filtered

    def _window(self, past: Samples) -> Samples:
        if self._sections is not None:
            # A notch alone lets an offset through, from which the backward pass would start a step.
            offset = past.mean(axis=1, keepdims=True) * self._passes_offsets
            past = offset + scipy.signal.sosfilt(self._sections, (past - offset)[:, ::-1])[:, ::-1]
        if self._rate != self._new_rate:  # Reversed, so that the last sample keeps its time.
            past = resampled(past[:, ::-1], self._rate, self._new_rate)[:, ::-1]
        return past[:, -self._length :]

    @property
    def _passes_offsets(self) -> bool:
        assert self._sections is not None
        return bool(np.all(np.abs(self._sections[:, :3].sum(axis=1)) > 1e-9))
