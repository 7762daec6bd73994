"""Where a bank's search starts: elimination chooses the channels and a descent the weights of the
cells, in turns."""

import math
from collections.abc import Sequence
from functools import partial
from typing import cast

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from jaxsel.classifiers.bank_ridge import MOST_UNKNOWNS, BankTrainer
from jaxsel.classifiers.bank_search import MontageSearch
from jaxsel.classifiers.bank_weighting import MIXED, SIDE_BY_SIDE
from jaxsel.gradients.cells import Learned, learn_cell_weights
from jaxsel.gradients.descent import Descent
from jaxsel.representations.base import Descended, Start, TrainingSet
from jaxsel.representations.elimination import (
    Order,
    Steps,
    eliminated,
    falling,
    required_first,
    survivors,
)
from jaxsel.search.genome import Genome
from jaxsel.search.kernel import AnyValues, Dataset, subjects_sum
from jaxsel.search.objective import Problem

RunValues = Float[np.ndarray, "runs factors"]

# Above so many channels a step is dear, so it drops a larger share, and no descent takes more.
_FEW_CHANNELS, _ROOMS = 16, (16, 32)
_SHARE_OF_FEW, _SHARE_OF_MANY, _SHARE_OF_MOST = 0.15, 0.32, 0.5
# The first descent has about so many channels. More tell the weights no better.
_FIRST_CHANNELS, _ROOM_STEP = 8, 4


def channel_order(training: TrainingSet, genomes: Sequence[Genome]) -> Order:
    """Eliminate channels with all cells at equal weights, down to the fewest that a search may
    keep. The rhythms are mixed into one covariance, as without a bank."""
    order = required_first(training.allowed, training.batch.n_runs)
    if not any(genome.encoding.n_items for genome in genomes):
        return order
    return _eliminated(training, order, training.allowed.n_usable, _fewest(genomes), None)


def equal_starts(order: Order, training: TrainingSet, genomes: Sequence[Genome]) -> list[Start]:
    """Return each genome's start at this order's channels, with equal weights."""
    ones = np.ones((len(order), len(genomes[0].hyperparameters)) if genomes else 0, np.float32)
    return [np.hstack([_leads(order, training, genome), ones]) for genome in genomes]


def descended_starts(
    training: TrainingSet, genomes: Sequence[Genome], starts: Sequence[Start], descent: Descent
) -> Descended:
    """Learn the weights at elimination's channels, eliminate again with those weights, and learn
    them anew for each genome's channels."""
    allowed, cells = training.allowed, cast(BankTrainer, training.trainer).weighting.cells
    equal = np.zeros((training.batch.n_runs, len(cells.factors)), np.float32)
    if not genomes[0].encoding.n_items:
        alone = _learned(training, *_fixed_channels(training, genomes[0]), equal, descent)
        return Descended([np.asarray(alone.weights)] * len(genomes), np.asarray(alone.n_diverged))

    def learned(order: Order, size: int, logarithms: AnyValues) -> Learned:
        size = max(min(size, _FEW_CHANNELS), int(allowed.is_required.sum()))
        is_kept, n_kept = survivors(order, allowed, size), allowed.most_features(size)
        return _learned(training, is_kept, n_kept, logarithms, descent)

    sizes = [genome.size_at_start for genome in genomes]
    order = _order_of(starts[0], training, genomes[0])
    first = learned(order, int(np.clip(_FIRST_CHANNELS, min(sizes), max(sizes))), equal)
    n_left = min(_FEW_CHANNELS, allowed.n_usable)
    order = _eliminated(training, order, n_left, _fewest(genomes), np.asarray(first.in_mixture))
    by_size = [learned(order, size, first.logarithms) for size in sizes]
    pairs = zip(genomes, by_size, strict=True)
    return Descended(
        [np.hstack([_leads(order, training, genome), own.weights]) for genome, own in pairs],
        np.sum([own.n_diverged for own in (first, *by_size)], axis=0),
    )


def _fewest(genomes: Sequence[Genome]) -> int:
    return min(genome.size_at_start for genome in genomes)


def _free_groups(training: TrainingSet, genome: Genome) -> Int[np.ndarray, " free"]:
    """Return the number that each of a genome's free groups has in an order."""
    _, firsts = np.unique(genome.group_of_feature, return_index=True)
    return training.allowed.groups[firsts[: genome.encoding.n_items]]


def _leads(order: Order, training: TrainingSet, genome: Genome) -> Float[np.ndarray, "runs free"]:
    """Return by how many places each free group leads the first that is off. So a start says which
    are on, and still holds the order."""
    places = order.argsort(axis=1)[:, _free_groups(training, genome)]
    return (genome.size_at_start - places).astype(np.float32)


def _order_of(start: Start, training: TrainingSet, genome: Genome) -> Order:
    leads = np.tile(np.where(training.allowed.is_required, np.inf, -np.inf), (len(start), 1))
    leads[:, _free_groups(training, genome)] = start[:, : genome.encoding.n_items]
    return np.argsort(-leads, axis=1, kind="stable")


def _fixed_channels(
    training: TrainingSet, genome: Genome
) -> tuple[Bool[np.ndarray, "runs channels"], int]:
    """Return the channels on which the weights of a fixed montage are learned, and their number."""
    allowed, n_runs = training.allowed, training.batch.n_runs
    is_kept = np.asarray(genome.group_of_feature) < genome.n_groups
    is_kept &= ~allowed.is_barred[allowed.groups]
    if allowed.is_required.any() or allowed.n_usable <= _FEW_CHANNELS:
        return np.tile(is_kept, (n_runs, 1)), int(is_kept.sum())
    order = required_first(allowed, n_runs)
    order = _eliminated(training, order, allowed.n_usable, _FEW_CHANNELS, None)
    return survivors(order, allowed, _FEW_CHANNELS), allowed.most_features(_FEW_CHANNELS)


def _learned(
    training: TrainingSet,
    is_kept: Bool[np.ndarray, "runs channels"],
    n_kept: int,
    start: AnyValues,
    descent: Descent,
) -> Learned:
    """Descend with these channels. Few do best with their cells side by side, and more with the
    rhythms mixed."""
    trainer = MontageSearch(**vars(training.trainer))
    room = min(_ROOM_STEP * math.ceil(n_kept / _ROOM_STEP), training.sizes.features)
    apart = trainer.weighting.replace(n_kept=room, layouts=(SIDE_BY_SIDE,))
    layout = trainer.layout or (SIDE_BY_SIDE if apart.n_inputs <= MOST_UNKNOWNS else MIXED)
    shared = trainer.replace(layout=layout).with_room(room, training.sizes.trials), descent
    columns, batch = (training.problem, is_kept, start), training.batch
    return batch.get(batch.map(learn_cell_weights, shared, columns, training.is_balanced))


def _eliminated(
    training: TrainingSet, order: Order, first: int, last: int, weights: RunValues | None
) -> Order:
    """Eliminate from the first so many groups of an order down to the last."""
    allowed, batch, sizes = training.allowed, training.batch, training.sizes
    trainer = MontageSearch(**vars(training.trainer)).replace(layout=MIXED)
    if weights is None:
        weights = np.ones((batch.n_runs, len(trainer.weighting.cells.factors)), np.float32)

    def room(n_groups: int) -> int:
        rooms = (room for room in _ROOMS if allowed.most_features(n_groups) <= room)
        return min(next(rooms, allowed.most_features(allowed.n_usable)), sizes.features)

    def take_steps(steps: Steps, order: Order, n_kept: int) -> Order:
        shared = trainer.with_room(n_kept, sizes.trials), steps
        columns = training.problem, order, weights
        return np.asarray(batch.get(batch.map(_eliminate, shared, columns)))

    middle = min(max(last, _FEW_CHANNELS), first)
    counts = falling(first, max(middle, 2 * _FEW_CHANNELS), _SHARE_OF_MOST)
    counts += falling(min(first, 2 * _FEW_CHANNELS), middle, _SHARE_OF_MANY)
    counts += falling(middle, last, _SHARE_OF_FEW)
    return eliminated(allowed, order, counts, room, take_steps)


def _eliminate(
    shared: tuple[MontageSearch, Steps],
    run: tuple[Problem, Int[Array, " groups"], Float[Array, " factors"]],
) -> Int[Array, " groups"]:
    (trainer, steps), ((data, _, n_subjects), order, weights) = shared, run
    assert data is not None
    trainer = trainer.replace(weighting=trainer.weighting.replace(band_window_weights=weights))

    def importance(is_left: Bool[Array, " channels"]) -> Float[Array, " channels"]:
        return subjects_sum(partial(_importance, trainer, is_left), data, n_subjects)

    return steps.sort(order, importance)


def _importance(
    trainer: MontageSearch, is_left: Bool[Array, " channels"], data: Dataset
) -> Float[Array, " channels"]:
    """Weigh each channel by its share of a ridge's squared slopes."""
    trainer, view = trainer.replace(subjects=data.owners), trainer.weighting.view(is_left)
    X, one_hot = jnp.asarray(data.X), jnp.asarray(data.one_hot)
    present = jnp.sum(one_hot, axis=1)
    slopes = trainer.slopes(view, trainer.inputs(view, X, present), one_hot, present)
    # Each kind has an equal say. The strongest would fill a montage with electrodes that agree.
    parts = trainer.weighting.set_of_block[view.block_of_input][None, :]
    by_kind = [view.channel_energies(slopes * (parts == part)) for part in np.unique(parts)]
    energies = sum(jnp.nan_to_num(own / jnp.sum(own)) for own in by_kind)
    return jnp.zeros(len(is_left)).at[view.channels].add(energies)
