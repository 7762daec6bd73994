"""Find related trials by their features, since names always miss something, and keep them in one
fold. The commands and the Python functions all ask here."""

import warnings
from collections.abc import Collection, Iterable, Sequence
from itertools import compress

import numpy as np
from jaxtyping import Bool, Float

from jaxsel.data.origins.clusters import Kind, as_blocks, kind_of_clusters
from jaxsel.data.origins.copies import SeenTrials, equal_rows
from jaxsel.data.origins.giveaways import giveaways, halves, left_out_note
from jaxsel.data.origins.shared_targets import sources_by_target
from jaxsel.data.signals.blocks import Numbers, can_split, find_blocks, joined, rows_apart
from jaxsel.evaluation import doubts
from jaxsel.evaluation.doubts import Examined
from jaxsel.runtime.sizing import Split
from jaxsel.selection.drift import gap_of, with_drift
from jaxsel.selection.trials import Trials

Table = Float[np.ndarray, "trials features"]
_DRIFTS = "The target drifts or the trials overlap"


def examined(
    trials: Trials,
    ignore: Collection[str] = (),
    sessions: np.ndarray | None = None,
    is_test: Bool[np.ndarray, " trials"] | None = None,
    runs: np.ndarray | None = None,
) -> Examined:
    """Join copies and tight clusters into blocks. Where that cannot be done, doubt the score.

    Args:
        trials: With the blocks and groups that names tell.
        ignore: The checks that the user has overruled.
        sessions: Each trial's session, if known.
        is_test: The official test set, if that is what is scored.
        runs: Each trial's run, within which a continuous target may drift.
    """
    X = trials.as_table()
    if trials.target is not None:
        found = _with_sources(_with_copies(Examined(trials), X, ignore), X, ignore)
        return _with_gap(found, ignore, runs)
    return _with_clusters(_with_copies(Examined(trials), X, ignore), X, ignore, sessions, is_test)


def examined_arrays(trials: Trials, ignore: Collection[str], draws_folds: bool) -> Examined:
    """Examine a user's arrays, and also the order of their rows, at which no reader has looked."""
    if trials.target is not None:
        return examined(trials, ignore, runs=trials.groups)
    if not draws_folds or trials.blocks is not None or trials.n_groups > 1:
        return examined(trials, ignore, trials.sessions)
    blocks = find_blocks(trials.labels, np.zeros(len(trials.X)), X=trials.as_table())
    if blocks.numbers is None or "blocks" in ignore:
        found = examined(trials, ignore, trials.sessions)
        if blocks.caveats or blocks.numbers is not None:
            return found.doubting(doubts.ONE_BLOCK if blocks.caveats else doubts.CUT_BLOCKS, ignore)
        return found
    found = examined(trials._replace(blocks=blocks.numbers), ignore, trials.sessions)
    return found.noting("The rows were recorded in blocks of one class, which stay in one fold.")


def without_giveaways(
    trials: Trials, ignore: Collection[str]
) -> tuple[Trials, Bool[np.ndarray, " features"]]:
    """Return a user's arrays with zeros in the columns that give the label away, and which those
    are. The columns stay, so that the results have the user's shape."""
    names, is_left_out = trials.feature_names, np.zeros(trials.X.shape[1], bool)
    labels = trials.labels if trials.target is None else halves(trials.target)
    if not names or "columns" in ignore or not (found := giveaways(trials.X, labels, names)):
        return trials, is_left_out
    is_left_out[found] = True
    warnings.warn(
        left_out_note(compress(names, is_left_out), "give ignore=['columns']"), stacklevel=3
    )
    return trials._replace(X=np.where(is_left_out, 0, trials.X)), is_left_out


def _with_copies(found: Examined, X: Table, ignore: Collection[str]) -> Examined:
    if (copies := equal_rows(X)) is None:
        return found
    blocks = joined(_blocks(found.trials), copies)
    if "copies" in ignore or not can_split(blocks, found.trials.labels):
        units = _units(found.trials)
        is_cut = joined(units, copies).max() + 1 < len(np.unique(units))
        return found.doubting(doubts.COPIES, ignore) if is_cut else found
    return found._replace(trials=found.trials._replace(blocks=blocks)).noting(
        f"{len(X) - copies.max() - 1} of {len(X)} trials are copies of others, and stay in one "
        "fold with them."
    )


def _with_clusters(
    found: Examined,
    X: Table,
    ignore: Collection[str],
    sessions: np.ndarray | None,
    is_test: Bool[np.ndarray, " trials"] | None,
) -> Examined:
    trials, units = found.trials, _units(found.trials)
    if doubts.COPIES in found.doubts or doubts.COPIES.cause in found.caveats:
        return found  # They would pass for clusters.
    if (kind := kind_of_clusters(X, trials.labels, units, sessions)) is None:
        return found
    doubt = {Kind.BLENDS: doubts.BLENDS, Kind.NEAR_COPIES: doubts.COPIES}.get(kind, doubts.CLUSTERS)
    blocks = None
    if doubt.check not in ignore:
        blocks = as_blocks(kind, X, trials.labels, _blocks(trials), sessions)
    if blocks is not None:
        return found._replace(trials=trials._replace(blocks=blocks)).noting(
            f"The {len(X)} trials form {blocks.max() + 1} clusters of {kind.value}, each of which "
            "stays in one fold."
        )
    if is_test is not None and kind_of_clusters(X, trials.labels, is_test, sessions) is None:
        return found  # None reaches across the official split.
    return found.doubting(doubt, ignore)


def _with_sources(found: Examined, X: Table, ignore: Collection[str]) -> Examined:
    trials = found.trials
    if (sources := sources_by_target(X, trials.y)) is None:
        return found
    if joined(units := _units(trials), sources).max() + 1 == len(np.unique(units)):
        return found
    if "clusters" in ignore or not (blocks := joined(_blocks(trials), sources)).any():
        return found.doubting(doubts.SHARED_TARGETS, ignore)
    return found._replace(trials=trials._replace(blocks=blocks)).noting(
        "Trials with one value of the target are alike, as the windows of one rating are, and stay "
        "in one fold."
    )


def _with_gap(found: Examined, ignore: Collection[str], runs: np.ndarray | None) -> Examined:
    """Give a drifting target contiguous folds. Groups that are held out whole need no note."""
    trials = with_drift(found.trials, runs)
    if not trials.drifts:
        return found._replace(trials=trials._replace(spans=None))
    if trials.n_groups > 1:
        return found._replace(trials=trials)
    if "drift" in ignore:
        return found._replace(trials=found.trials._replace(spans=None)).doubting(
            doubts.DRIFT, ignore
        )
    return found._replace(trials=trials).noting(
        f"{_DRIFTS}, so the folds are contiguous, with a gap of {gap_of(trials)} trials."
    )


def _blocks(trials: Trials) -> Numbers:
    return np.arange(len(trials.X)) if trials.blocks is None else trials.blocks


def _units(trials: Trials) -> Numbers:
    """Return what no fold cuts through."""
    blocks = _blocks(trials)
    if trials.groups is None or trials.n_groups < 2:
        return blocks
    return together if (together := joined(blocks, trials.groups)).any() else blocks


def without_relatives(splits: Sequence[Split], trials: Trials) -> list[Split]:
    """Score no test trial that shares a block or samples with a training trial. Folds that are
    given may have such. A split is dropped if that leaves it under two of its classes.

    Trials without a split of their own are all scored, since their labels train nothing.
    """
    if trials.blocks is None or not trials.has_own_split:
        return list(splits)
    kept = []
    for train, test in splits:
        is_new = ~np.isin(trials.blocks[test], trials.blocks[train])
        is_new &= np.isin(test, rows_apart(trials.spans, train, len(trials.X)))
        before, after = (len(np.unique(trials.labels[rows])) for rows in (test, test[is_new]))
        if after >= min(before, 2):
            kept.append((train, test[is_new]))
    return kept


def with_given_splits(found: Examined, splits: Sequence[Split]) -> Examined:
    """Say how many test trials `without_relatives` takes from these splits."""
    kept = without_relatives(splits, found.trials)
    n_tested, n_kept = (sum(len(test) for _, test in each) for each in (splits, kept))
    if n_kept == n_tested:
        return found
    if not kept:
        return found.doubting(doubts.NO_TEST_LEFT, ())
    return found.noting(
        f"{n_tested - n_kept} of {n_tested} test trials are not scored, since they repeat or "
        "overlap training trials, or share a source with them."
    )


def with_given_drift(found: Examined, splits: Sequence[Split], ignore: Collection[str]) -> Examined:
    """Follow a user's folds of a drifting target, and doubt them if most test trials have a
    training trial within the gap."""
    spans, n_trials = found.trials.spans, len(found.trials.X)
    is_apart = [np.isin(test, rows_apart(spans, train, n_trials)) for train, test in splits]
    found = found._replace(notes=[note for note in found.notes if not note.startswith(_DRIFTS)])
    return found.doubting(doubts.DRIFT, ignore) if np.concatenate(is_apart).mean() < 0.5 else found


def repeating_subjects(tables: Iterable[tuple[str, Table]]) -> dict[str, str]:
    """Return the subjects who repeat the trials of an earlier one, each with that cause."""
    seen = SeenTrials()
    return {
        name: f"it repeats the trials of {original}"
        for name, table in tables
        if (original := seen.original_of(name, table))
    }
