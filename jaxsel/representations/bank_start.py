"""Where a bank's search starts: at elimination's channels, with weights that follow a ridge."""

from collections.abc import Sequence
from typing import cast

import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, Float, Int

from jaxsel.classifiers.bank_ridge import BankTrainer
from jaxsel.classifiers.bank_search import MontageSearch
from jaxsel.classifiers.bank_weighting import BY_WINDOW, MIXED, SIDE_BY_SIDE
from jaxsel.classifiers.base import Sizes
from jaxsel.classifiers.linalg import group_sums
from jaxsel.representations.base import Start, TrainingSet
from jaxsel.representations.elimination import (
    Order,
    Orders,
    Steps,
    eliminated,
    falling,
    required_first,
    start_of,
)
from jaxsel.search.genome import Genome
from jaxsel.search.kernel import Dataset

# Above so many channels a step is dear, so it mixes all cells and drops a larger share.
_FEW_CHANNELS, _ROOMS = 16, (16, 32)
_SHARE_OF_FEW, _SHARE_OF_MANY, _SHARE_OF_MOST = 0.15, 0.32, 0.5
# A round gives a band or a window the root of its slopes' length. More would leave only the best.
_ROUNDS, _POWER = 3, 0.25
# With more unknowns in the ridge, the weights start equal, and the elimination mixes more.
_MOST_UNKNOWNS, _MOST_ELIMINATED = 4096, 768


def channel_orders(training: TrainingSet, genomes: Sequence[Genome], needs_plain: bool) -> Orders:
    """Eliminate channels with all cells at equal weights, down to the fewest that a search may
    keep. The plain order mixes the rhythms into one covariance, as without a bank. The order for
    the start keeps the cells apart, as far as that is quick."""
    data, batch, trainer, sizes, allowed, _ = training
    search = MontageSearch(**vars(trainer))
    order, n_groups = required_first(allowed, batch.n_runs), len(allowed.is_required)
    if not any(genome.encoding.n_items for genome in genomes):
        return Orders(order, order)
    fewest = min(genome.size_range.start for genome in genomes)
    middle = min(max(fewest, _FEW_CHANNELS), n_groups)

    def room(n_groups: int) -> int:
        n_kept = allowed.most_features(n_groups)
        rooms = (room for room in _ROOMS if n_kept <= room)
        return min(next(rooms, sizes.features), sizes.features)

    def by(trainer: MontageSearch, order: Order, counts: list[int]) -> Order:
        def take_steps(steps: Steps, order: Order, n_kept: int) -> Order:
            shared = trainer.with_room(n_kept, sizes.trials), steps
            return np.asarray(batch.get(batch.map(_eliminate, shared, (data, order))))

        return eliminated(allowed, order, counts, room, take_steps)

    plain = search.replace(layout=MIXED)
    first_steps = falling(n_groups, max(middle, 2 * _FEW_CHANNELS), _SHARE_OF_MOST)
    first_steps += falling(min(n_groups, 2 * _FEW_CHANNELS), middle, _SHARE_OF_MANY)
    last_steps = falling(middle, fewest, _SHARE_OF_FEW)
    order = by(plain, order, first_steps)
    weighting = search.weighting.replace(n_kept=room(middle))
    (finest,) = weighting.finest(sizes.trials, _MOST_ELIMINATED, SIDE_BY_SIDE, BY_WINDOW).layouts
    for_start = by(search.replace(layout=search.layout or finest), order, last_steps)
    return Orders(by(plain, order, last_steps) if needs_plain else for_start, for_start)


def bank_starts(
    order: Order, training: TrainingSet, genomes: Sequence[Genome], rooms: Sequence[Sizes]
) -> list[Start]:
    """Return each run's channels and weights, for each genome in its room."""
    batch, trainer = training.batch, cast(BankTrainer, training.trainer)
    starts = []
    for genome, room in zip(genomes, rooms, strict=True):
        is_kept, is_on = start_of(genome, order, training.allowed)
        weighting = trainer.weighting.replace(n_kept=room.closely_kept)
        weighting = weighting.finest(room.trials, _MOST_UNKNOWNS, SIDE_BY_SIDE)
        weights = np.ones((batch.n_runs, len(genome.hyperparameters)), np.float32)
        if weighting.layouts == (SIDE_BY_SIDE,):
            search = MontageSearch(**vars(trainer.replace(weighting=weighting)))
            weights = np.asarray(batch.get(batch.map(_reweigh, search, (training.data, is_kept))))
        starts.append(np.hstack([is_on, weights], dtype=np.float32))
    return starts


def _eliminate(
    shared: tuple[MontageSearch, Steps], run: tuple[Dataset, Int[Array, " groups"]]
) -> Int[Array, " groups"]:
    (trainer, steps), (data, order) = shared, run
    trainer = trainer.replace(subjects=data.owners)
    X, one_hot = jnp.asarray(data.X), jnp.asarray(data.one_hot)
    present = jnp.sum(one_hot, axis=1)

    def importance(is_left: Bool[Array, " channels"]) -> Float[Array, " channels"]:
        view = trainer.weighting.view(is_left)
        slopes = trainer.slopes(view, trainer.inputs(view, X, present), one_hot, present)
        # Each kind has an equal say. The strongest would fill a montage with electrodes that agree.
        parts = trainer.weighting.set_of_block[view.block_of_input][None, :]
        by_kind = [view.channel_energies(slopes * (parts == part)) for part in np.unique(parts)]
        energies = sum(jnp.nan_to_num(own / jnp.sum(own)) for own in by_kind)
        return jnp.zeros(len(is_left)).at[view.channels].add(energies)

    return steps.sort(order, importance)


def _reweigh(
    trainer: MontageSearch, run: tuple[Dataset, Bool[Array, " channels"]]
) -> Float[Array, " factors"]:
    """Train on the cells side by side, favour the bands and windows with large slopes, and repeat.
    That amounts to a penalty between the ridge's and the group lasso's."""
    (data, is_kept), weighting = run, trainer.weighting
    trainer = trainer.replace(subjects=data.owners)
    X, one_hot = jnp.asarray(data.X), jnp.asarray(data.one_hot)
    present = jnp.sum(one_hot, axis=1)
    inputs = trainer.inputs(weighting.view(is_kept), X, present)

    def one_round(_: Int[Array, ""], factors: Float[Array, " factors"]) -> Float[Array, " factors"]:
        view = weighting.replace(band_window_weights=factors).view(is_kept)
        slopes = trainer.slopes(view, inputs, one_hot, present)
        squares = group_sums(jnp.sum(slopes**2, axis=0), view.block_of_input, len(view.weights))
        strengths = weighting.band_window_energies(squares * view.weights**2)
        return jnp.concatenate([_relative(sums) for of_kind in strengths for sums in of_kind])

    return lax.fori_loop(0, _ROUNDS, one_round, jnp.asarray(weighting.band_window_weights))


def _relative(energies: Float[Array, " n"]) -> Float[Array, " n"]:
    return jnp.nan_to_num((energies / jnp.max(energies)) ** _POWER, nan=1)
