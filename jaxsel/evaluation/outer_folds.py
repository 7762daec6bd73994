"""List the outer folds of an evaluation, whether they hold out trials or subjects."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import AbstractContextManager, nullcontext
from typing import NamedTuple

from jaxsel.base.checks import InputError, located, whole_number
from jaxsel.base.lazy import sklearn
from jaxsel.base.limits import check_runs
from jaxsel.runtime.sizing import Split
from jaxsel.search.seeds import fold_seed
from jaxsel.selection.designs.cohort.admission import FEWEST_SUBJECTS


class OuterFold(NamedTuple):
    """One split of one seed. With only a seed, it stands for the selection on everything."""

    seed: int
    number: int | None = None
    split: Split | None = None
    shuffle: int = 0  # of the labels, which 0 leaves as they are

    @property
    def search_seed(self) -> int:
        return self.seed if self.number is None else fold_seed(self.seed, self.number)


def outer_folds(
    splits_for: Callable[[int, int], Iterable[Split]], seeds: Sequence[int], n_shuffles: int = 0
) -> Iterator[OuterFold]:
    """Yield the folds of each seed, and then of each shuffle. `splits_for` takes a seed and a
    shuffle. All shuffles use the first seed."""
    repeats = [(seed, 0) for seed in seeds] + [(seeds[0], 1 + each) for each in range(n_shuffles)]
    for seed, shuffle in repeats:
        with located(f"shuffle {shuffle} of the labels") if shuffle else nullcontext():
            splits = list(splits_for(seed, shuffle))
        check_runs(len(seeds), len(splits), n_shuffles)
        yield from (OuterFold(seed, number, split, shuffle) for number, split in enumerate(splits))


def subject_splits(
    n_subjects: int, n_folds: int, seed: int, fewest_searched: int = 1
) -> list[Split]:
    """Split subjects into those that a run searches on and those that it scores."""
    n_folds = min(whole_number("subject_folds", n_folds, at_least=2), n_subjects)
    splits = list(
        sklearn.model_selection.KFold(n_folds, shuffle=True, random_state=seed).split(
            range(n_subjects)
        )
    )
    if min(len(searched) for searched, _ in splits) < fewest_searched:
        raise InputError(f"{n_folds} folds of {n_subjects} subjects leave only one to search on")
    return splits


def cohort_splits(n_subjects: int, n_folds: int, seed: int) -> list[Split]:
    return subject_splits(n_subjects, n_folds, seed, fewest_searched=FEWEST_SUBJECTS - 1)


def in_fold(fold: OuterFold) -> AbstractContextManager[None]:
    """Name the fold in any error. One about the selection on everything is about the trials."""
    if fold.split is None:
        return nullcontext()
    shuffle = f"shuffle {fold.shuffle} of the labels: " if fold.shuffle else ""
    return located(f"{shuffle}the search inside outer fold {fold.number}")
