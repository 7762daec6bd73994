"""List the outer folds of an evaluation, whether they hold out trials or subjects."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import nullcontext
from typing import NamedTuple

from jaxsel.base.checks import located
from jaxsel.search.seeds import fold_seed
from jaxsel.search.sizing import Split
from jaxsel.selection.settings import Settings, with_changes


class OuterFold(NamedTuple):
    """With only a seed, it stands for the selection on everything."""

    seed: int
    number: int | None = None
    split: Split | None = None
    shuffle: int = 0  # of the labels, which 0 leaves as they are

    def seeded(self, settings: Settings) -> Settings:
        own = self.seed if self.number is None else fold_seed(self.seed, self.number)
        return with_changes(settings, random_state=own)


def outer_folds(
    splits_for: Callable[[int, int], Iterable[Split]], seeds: Sequence[int], n_shuffles: int = 0
) -> Iterator[OuterFold]:
    """`splits_for` takes a seed and a shuffle. All shuffles use the first seed."""
    repeats = [(seed, 0) for seed in seeds] + [(seeds[0], 1 + each) for each in range(n_shuffles)]
    for seed, shuffle in repeats:
        with located(f"shuffle {shuffle} of the labels") if shuffle else nullcontext():
            splits = splits_for(seed, shuffle)
        yield from (OuterFold(seed, number, split, shuffle) for number, split in enumerate(splits))


def place_of(fold: OuterFold) -> str:
    shuffle = f"shuffle {fold.shuffle} of the labels: " * bool(fold.shuffle)
    return f"{shuffle}the search inside outer fold {fold.number}"
