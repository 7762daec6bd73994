"""Choose how many runs make a batch on this device."""

import math
from typing import NamedTuple

import joblib

from jaxsel.runtime.device_batch import Layout
from jaxsel.runtime.devices import device_bytes, is_deterministic, is_on_cpu, sibling_devices
from jaxsel.runtime.sizing import equal_parts

# A GPU has two batches under way at once, and each holds more than one program's arrays.
_SHARE_OF_MEMORY = 1 / 4
# Light runs on a GPU take one of these widths, so that few programs serve all sweeps. A wider one
# would only keep finished work from the disk for longer.
WIDTHS = 1, 8, 64, 256
# Up to so many bytes a batch does not fill a card, so room that is left empty costs little time.
_LIGHT_BYTES = 2**30
# An estimate of working memory may be so many times what the compiled program takes.
_MOST_OVERESTIMATE = 8
# A CPU's program has room for so many runs, as far as what they hold stays within so many bytes.
_MOST_TURNS = 32
_BYTES_OF_TURNS = 8 * 2**20
# Runs that each hold much would gain little from a spare one, which only fills pauses.
_MOST_HELD_AT_ONCE = 2**28


class Needs(NamedTuple):
    """The memory and the work that one run of some shape takes."""

    held_bytes: int  # its trials and its search's state
    working_bytes: int  # while it is computed
    is_alone: bool  # It has a clock, or the host computes for it.
    has_threads: bool  # On a CPU it fills all cores by itself.
    n_evaluations: int  # at most

    @property
    def n_turns(self) -> int:
        """The number of runs that one call of a CPU's program can compute in a row.

        It follows from the run alone, so that one program, with one way of rounding, serves a
        `Selector` and every sweep.
        """
        if self.is_alone or self.has_threads or not is_on_cpu():
            return 1
        return min(_power_of_two_below(_BYTES_OF_TURNS // self.held_bytes), _MOST_TURNS)


class BatchSize(NamedTuple):
    """How many runs a batch holds, and how many such batches may be under way."""

    per_device: int
    n_devices: int
    bytes_per_run: int
    at_once: int  # batches in one process
    n_turns: int = 1

    @property
    def n_runs(self) -> int:
        return self.per_device * self.n_devices * self.n_turns

    @property
    def layout(self) -> Layout:
        devices = sibling_devices()[: self.n_devices] if self.n_devices > 1 else ()
        return Layout(self.per_device, devices, self.n_turns)

    def narrowed(self, share: float) -> "BatchSize | None":
        """Return a batch that takes at most this share of the memory, if there is a smaller one."""
        if self.per_device > 1:
            return self._replace(per_device=max(int(self.per_device * share), 1))
        if self.n_devices * self.at_once * self.n_turns > 1:
            return self._replace(n_devices=max(self.n_devices // 2, 1), at_once=1, n_turns=1)
        return None


def size_batches(
    needs: Needs, n_runs: int, per_device: int | None = None, can_retry: bool = False
) -> BatchSize:
    """Choose how many of `n_runs` such runs to compute at once. All their batches have this size.

    A caller who `can_retry` narrows a batch that turns out too large, and may use all devices.
    """
    n_bytes = needs.held_bytes + needs.working_bytes
    if needs.is_alone:
        return BatchSize(1, 1, n_bytes, at_once=1)
    that_fit = _that_fit(n_bytes, bytes_for_a_batch())
    available = len(sibling_devices()) if can_retry else 1
    n_devices = min(available, math.ceil(n_runs / (per_device or 1)))
    if not is_on_cpu():
        hoped = needs.held_bytes + needs.working_bytes // (_MOST_OVERESTIMATE if can_retry else 1)
        width = per_device or _width(math.ceil(n_runs / n_devices), n_bytes, hoped)
        return BatchSize(width, n_devices, n_bytes, min(that_fit, 2))
    size = BatchSize(per_device or 1, min(n_devices, that_fit), n_bytes, 1)  # in one memory
    n_cores = joblib.cpu_count()
    at_once = min(
        math.ceil(n_cores / size.n_devices) + 1,
        max(that_fit // size.n_runs, 1),
        max(_MOST_HELD_AT_ONCE // needs.held_bytes, n_cores),
    )
    if size.n_runs > 1:
        return size._replace(at_once=at_once)
    n_bytes = needs.held_bytes + needs.working_bytes // needs.n_turns
    return BatchSize(1, 1, n_bytes, at_once, needs.n_turns)


def bytes_for_a_batch() -> float:
    """Return the memory that one batch may take on the current device."""
    return _SHARE_OF_MEMORY * device_bytes()


def _width(n_runs: int, most_bytes: int, hoped_bytes: int) -> int:
    """Return how many runs a GPU takes side by side."""
    n_light = _that_fit(most_bytes, min(_LIGHT_BYTES, bytes_for_a_batch()))
    if is_deterministic():  # Another width may round otherwise, so it follows from the run alone.
        return max(width for width in WIDTHS[:-1] if width <= n_light)
    usual = next((width for width in WIDTHS if n_runs <= 2 * width - 1), WIDTHS[-1])
    if usual <= n_light:
        return usual
    return equal_parts(n_runs, min(_that_fit(hoped_bytes, bytes_for_a_batch()), WIDTHS[-1]))


def _that_fit(n_bytes: int, room: float) -> int:
    return max(int(min(room / n_bytes, 2**20)), 1)


def _power_of_two_below(count: int) -> int:
    return 2 ** (max(count, 1).bit_length() - 1)
