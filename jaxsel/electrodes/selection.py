"""Search for the montage of least cost, at each count of electrodes."""

import math
import time
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import product
from operator import itemgetter
from typing import Any, NamedTuple

import jax
import numpy as np
import pandas as pd
from jaxtyping import Bool, Float
from numpy.typing import ArrayLike

from jaxsel.base.checks import InputError, located, look_up, whole_numbers
from jaxsel.base.defaults import DEFAULT_MEMORY_MB
from jaxsel.data.signals.channel_types import warn_of_others
from jaxsel.electrodes.cost import (
    INFORMATION_WEIGHT,
    MontageObjective,
    SharedCosts,
    Terms,
    make_study,
)
from jaxsel.electrodes.features import checked_combinations
from jaxsel.electrodes.inputs import Signals, checked_signals, remarks
from jaxsel.optimizers import BPSO
from jaxsel.optimizers.base import Optimizer
from jaxsel.runtime import programs
from jaxsel.runtime.devices import is_on_cpu
from jaxsel.runtime.sizing import equal_parts
from jaxsel.search.choices import chosen_optimizer
from jaxsel.search.constraints import Constraints, make_genome
from jaxsel.search.driver import Progress, history_frame, part_of, run_search
from jaxsel.search.genome import Genome
from jaxsel.search.loop import Evolution, SearchState
from jaxsel.search.memo import Memo
from jaxsel.search.seeds import checked_seeds
from jaxsel.search.stopping import Budget, Limits, make_limits

DEFAULT_EVALUATIONS = 1500
# A chunk waits for its slowest ICA, and late in a search most of it is empty.
CPU_CHUNK = 8
# The sources, their scores, and the adaptive filter's copy, in float32.
_BYTES_PER_SAMPLE = 12
_RUN = ["count", "optimizer", "features", "seed"]


@dataclass(frozen=True, eq=False)
class Montages:
    """The results of `jaxsel.select_electrodes`.

    Attributes:
        table: A row per `count`, `optimizer`, combination of `features` and `seed`, with the best
            `electrodes`, their `cost`, and its terms.
        history: A row per run and generation.
        subjects: Their names.
        channels: All electrodes.
        notes: What was noticed in the signals.
    """

    table: pd.DataFrame
    history: pd.DataFrame = field(repr=False)
    subjects: list[str]
    channels: list[str]
    notes: list[str]
    _study: SharedCosts = field(repr=False)

    def patterns(
        self, subject: str, electrodes: Sequence[str] | None = None
    ) -> Float[np.ndarray, "sources channels"]:
        """Return how each ICA source shows at every channel, with the strongest source first.

        Args:
            subject: One of `subjects`.
            electrodes: Those whose signals are unmixed. By default all.
        """
        index = look_up("subject", subject, {name: n for n, name in enumerate(self.subjects)})
        is_on = np.zeros(len(self.channels), bool)
        rows = {name: row for row, name in enumerate(self.channels)}
        is_on[[look_up("electrode", name, rows) for name in electrodes or rows]] = True
        return self._study.patterns(index, is_on)


class _Plan(NamedTuple):
    name: str
    optimizer: Optimizer
    genome: Genome
    limits: Limits


def select_electrodes(
    signals: Mapping[str, ArrayLike] | Iterable[ArrayLike],
    count: int | Iterable[int],
    *,
    rate: float,
    channels: Sequence[str] | None = None,
    optimizer: str | Optimizer | Sequence[str | Optimizer] | Mapping[str, Optimizer] = "abc-asf",
    features: str | Sequence[str] = "all",
    population: int = 50,
    max_evaluations: int | None = None,
    seeds: int | Iterable[int] = (0,),
    progress: Progress | None = None,
) -> Montages:
    """Choose electrodes that share little information, and whose ICA sources resemble those of all
    electrodes. No labels are used, so the cost says nothing of accuracy.

    Args:
        signals: An array of channels x samples per subject, in a list or by name, already
            filtered. The paper takes 30 s at 128 Hz, from 4 to 30 Hz.
        count: How many electrodes to keep, or several such numbers.
        rate: The sampling rate in Hz.
        channels: The electrodes' names.
        optimizer: A name or an object from `jaxsel.optimizers`, or several.
        features: Of `adaptive_ar`, `hjorth`, `psd` and `wavelet`, joined by `+`; `all`; `each` for
            all 15 combinations; or a list of such texts.
        population: Candidates per generation.
        max_evaluations: The budget of each run, 1,500 by default. A subset that any run has met
            before counts, but is not scored again.
        seeds: A list or a count.
        progress: Called now and then with the share that is done.

    Examples:
        >>> import numpy as np
        >>> import jaxsel
        >>> signals = np.random.default_rng(0).laplace(size=(4, 1280))
        >>> signals[1] = signals[0] + 0.1 * signals[1]  # Cz nearly repeats C3.
        >>> montages = jaxsel.select_electrodes(
        ...     {"anna": signals}, 3, rate=128, channels=["C3", "Cz", "C4", "Pz"], features="psd"
        ... )
        >>> sorted({"C4", "Pz"} & set(montages.table.electrodes[0]))
        ['C4', 'Pz']
    """
    checked = checked_signals(signals, rate, channels)
    warn_of_others(checked.channels, "leave them out of the signals")
    n_channels = len(checked.channels)
    counts = whole_numbers("count", count, at_least=1)
    if counts[-1] > n_channels:
        raise InputError(f"count is {counts[-1]}, but there are only {n_channels} channels")
    combinations = checked_combinations([features] if isinstance(features, str) else list(features))
    seed_list = checked_seeds(seeds)
    optimizers = _by_name(optimizer, population)
    plans = {
        size: [_plan(*named, size, n_channels, population, max_evaluations) for named in optimizers]
        for size in counts
    }
    study, n_unconverged = make_study(checked.values, checked.rate, tuple(combinations))
    notes = remarks(checked)

    rows: list[dict[str, Any]] = []
    histories = []
    n_runs = len(counts) * len(optimizers) * len(combinations) * len(seed_list)
    for size in counts:
        memo = _empty_memo(plans[size], n_channels, len(combinations), len(seed_list))
        chunk = _chunk(checked, size, population)
        for plan, which, seed in product(plans[size], range(len(combinations)), seed_list):
            objective = MontageObjective(study, np.int32(which), size, chunk)
            search = Evolution(plan.optimizer, plan.genome, objective, plan.limits, population)
            began = time.perf_counter()
            outcomes = run_search(search, [seed], None, part_of(progress, len(rows), n_runs), memo)
            end = jax.tree.map(itemgetter(0), jax.device_get(outcomes.state))
            run = dict(
                zip(_RUN, (size, plan.name, "+".join(combinations[which]), seed), strict=True)
            )
            spent = {
                "n_evaluations": int(outcomes.n_evaluations[0]),
                "n_scored": int(end.memo.n_used - memo.n_used),
                "seconds": time.perf_counter() - began,
            }
            rows.append(run | _found(end, plan.genome, which, checked) | spent)
            history = history_frame(outcomes.history, 0).reset_index()
            history = history.drop(columns=["best_size", "mean_size"])
            histories.append(pd.DataFrame(run, index=history.index).join(history))
            memo = end.memo
        n_unconverged += int(memo.values.n_unconverged.sum())
    if n_unconverged:
        notes.append(
            f"Warning: {n_unconverged} ICAs reached the step limit, and stand as they were"
        )
    history = pd.concat(histories, ignore_index=True)
    return Montages(pd.DataFrame(rows), history, checked.subjects, checked.channels, notes, study)


def _by_name(given: Any, population: int) -> list[tuple[str, Optimizer]]:
    if not isinstance(given, Mapping):
        several = [given] if isinstance(given, str | Optimizer) else given
        given = {each if isinstance(each, str) else repr(each): each for each in several}
    if not given:
        raise InputError("no optimizer is given")
    return [(name, chosen_optimizer(each, population)) for name, each in given.items()]


def _plan(
    name: str,
    optimizer: Optimizer,
    count: int,
    n_channels: int,
    population: int,
    budget: int | None,
) -> _Plan:
    # On the paper's genome of indices, binary PSO would have no bit to move.
    kind = "mask" if isinstance(optimizer, BPSO) else "indices"
    genome = make_genome(kind, Constraints(count, count), n_channels)
    with located(f"{count} of {n_channels} electrodes"):
        limits = make_limits(Budget(budget), optimizer, genome, population, DEFAULT_EVALUATIONS)
    return _Plan(name, optimizer, genome, limits)


def _empty_memo(plans: list[_Plan], n_channels: int, n_combinations: int, n_seeds: int) -> Memo:
    budget = n_combinations * n_seeds * int(np.sum([plan.limits.evaluations for plan in plans]))
    capacity = min(
        math.comb(n_channels, plans[0].genome.encoding.max_size), 2 ** budget.bit_length()
    )
    terms = np.zeros(n_combinations, np.float32)
    return Memo.empty(capacity, n_channels, Terms._make([terms, terms, np.int32(0)]))


def _chunk(signals: Signals, count: int, population: int) -> int:
    n_subjects, _, n_samples = signals.values.shape
    that_fit = DEFAULT_MEMORY_MB * 2**20 // (_BYTES_PER_SAMPLE * n_subjects * count * n_samples)
    wanted = CPU_CHUNK if is_on_cpu() else math.inf
    return equal_parts(population + 1, min(that_fit, wanted))


def _found(end: SearchState, genome: Genome, which: int, signals: Signals) -> dict[str, Any]:
    is_on = np.asarray(programs.call(Genome.weights, genome, end.front.genes))[0] > 0
    terms = end.memo.values_of(is_on)
    information = float(terms.information[which])
    correlation = float(terms.correlation[which])
    n_subjects, n_channels, _ = signals.values.shape
    count = int(is_on.sum())
    per_pair = information / max(n_subjects * count * (count - 1), 1)
    per_source = correlation / (n_subjects * count * n_channels)
    return {
        "cost": INFORMATION_WEIGHT * information - correlation,
        "electrodes": [name for name, on in zip(signals.channels, is_on, strict=True) if on],
        "information": information,
        "correlation": correlation,
        "cost_per_term": INFORMATION_WEIGHT * per_pair - per_source,
        "explained": _explained(signals, is_on),
    }


def _explained(signals: Signals, is_on: Bool[np.ndarray, " channels"]) -> float:
    """Return the mean share of a channel's variance that a regression on the montage recovers."""
    chosen = signals.correlations[:, is_on]
    inverses = np.linalg.pinv(chosen[:, :, is_on], rtol=1e-10, hermitian=True)
    return float(np.mean(np.sum(chosen * (inverses @ chosen), axis=1)))
