"""How many runs make a batch on this device."""

import math
from collections.abc import Hashable
from typing import NamedTuple

import joblib

from jaxsel.runtime.device_batch import Layout
from jaxsel.runtime.devices import device_bytes, is_on_cpu, sibling_devices

# A GPU has two batches under way at once, and an estimate of memory may be short.
_SHARE_OF_MEMORY = 1 / 4
# A GPU's batches have one of these widths, so that few programs serve all sweeps. A wider one
# would only keep finished work from the disk for longer.
WIDTHS = 1, 4, 16, 64, 256
# A CPU's program has room for so many runs, as far as what they hold stays within so many bytes.
_MOST_TURNS, _BYTES_OF_TURNS = 32, 8 * 2**20
# Runs that each hold much would gain little from a spare one, which only fills pauses.
_MOST_HELD_AT_ONCE = 2**28


class Needs(NamedTuple):
    """What one run of some shape takes."""

    held_bytes: int  # its trials and its search's state
    working_bytes: int  # while it is computed
    is_alone: bool  # It has a clock, or the host computes for it.
    has_threads: bool  # On a CPU it fills all cores by itself.
    n_evaluations: int  # at most
    programs: frozenset[Hashable]  # the searches that it compiles

    @property
    def n_turns(self) -> int:
        """The room of a CPU's program. It follows from the run alone, so that one program, with
        one way of rounding, serves a `Selector` and every sweep."""
        if self.is_alone or self.has_threads or not is_on_cpu():
            return 1
        return min(_power_of_two_below(_BYTES_OF_TURNS // self.held_bytes), _MOST_TURNS)


class BatchSize(NamedTuple):
    per_device: int
    n_devices: int
    bytes_per_run: int
    at_once: int  # batches in one process
    n_turns: int = 1
    can_narrow: bool = False

    @property
    def n_runs(self) -> int:
        return self.per_device * self.n_devices * self.n_turns

    @property
    def layout(self) -> Layout:
        devices = sibling_devices()[: self.n_devices] if self.n_devices > 1 else ()
        return Layout(self.per_device, devices, self.n_turns)

    def narrowed(self, n_left: int) -> "BatchSize":
        """Take the first width that holds these runs, but the widest only if they fill it."""
        if not self.can_narrow:
            return self
        share = math.ceil(n_left / self.n_devices)
        wanted = WIDTHS[-1] if share >= WIDTHS[-1] else min(share, WIDTHS[-2])
        width = next(width for width in WIDTHS if width >= wanted)
        return self._replace(per_device=min(width, self.per_device))

    def halved(self) -> "BatchSize | None":
        if self.per_device > 1:
            return self._replace(per_device=self.per_device // 2)
        if self.n_devices * self.at_once * self.n_turns > 1:
            return self._replace(n_devices=max(self.n_devices // 2, 1), at_once=1, n_turns=1)
        return None


def size_batches(
    needs: Needs, n_runs: int, per_device: int | None = None, uses_all_devices: bool = True
) -> BatchSize:
    """Choose how many of `n_runs` such runs to compute at once. A GPU takes as many as fit."""
    n_bytes = needs.held_bytes + needs.working_bytes
    if needs.is_alone:
        return BatchSize(1, 1, n_bytes, at_once=1)
    that_fit = max(int(min(_SHARE_OF_MEMORY * device_bytes() / n_bytes, 2**20)), 1)
    available = len(sibling_devices()) if uses_all_devices else 1
    n_devices = min(available, math.ceil(n_runs / (per_device or 1)))
    if not is_on_cpu():
        widest = per_device or min(_power_of_two_below(that_fit), WIDTHS[-1])
        can_narrow = per_device is None
        return BatchSize(widest, n_devices, n_bytes, min(that_fit, 2), can_narrow=can_narrow)
    size = BatchSize(per_device or 1, min(n_devices, that_fit), n_bytes, 1)  # in one memory
    at_once = max(
        min(math.ceil(joblib.cpu_count() / size.n_devices) + 1, that_fit // size.n_runs), 1
    )
    at_once = min(at_once, max(_MOST_HELD_AT_ONCE // needs.held_bytes, joblib.cpu_count()))
    if size.n_runs > 1:
        return size._replace(at_once=at_once)
    n_bytes = needs.held_bytes + needs.working_bytes // needs.n_turns
    return BatchSize(1, 1, n_bytes, at_once, needs.n_turns)


def _power_of_two_below(count: int) -> int:
    return 2 ** (max(count, 1).bit_length() - 1)
