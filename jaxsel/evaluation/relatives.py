"""Look at the trials themselves before a score is promised, since names always miss something.
The commands and the Python functions all ask here."""

import warnings
from collections import defaultdict
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float

from jaxsel.base.checks import listed
from jaxsel.data.origins.clusters import are_clustered
from jaxsel.data.origins.copies import SeenTrials, equal_rows
from jaxsel.data.signals.blocks import can_split, joined
from jaxsel.data.sources.naming import recognized
from jaxsel.data.sources.spellings import told_by
from jaxsel.data.tables.covariance_arrays import as_log_table
from jaxsel.data.tables.trials import Trials

CLUSTERS = (
    "The trials fall into tight clusters of one class, and the folds cut through them, so the "
    "score may come from recognizing a recording, a person or a near copy. Name each trial's "
    "source, in a column `subject` or `trial` or as `groups`, and do not oversample."
)
_COPIES_TESTED = "Some test trials are copies of training trials, which flatters the score."
_PIECES_OF_A_BANK = 8


class Examined(NamedTuple):
    trials: Trials  # with copies in one block
    notes: Sequence[str] = ()
    caveats: Sequence[str] = ()

    def or_warn(self, whose: str = "") -> Trials:
        for said in (*self.notes, *self.caveats):
            warnings.warn(whose + said, stacklevel=3)
        return self.trials


def examined(
    trials: Trials,
    sessions: np.ndarray | None = None,
    is_test: Bool[np.ndarray, " trials"] | None = None,
    has_given_folds: bool = False,
) -> Examined:
    """Keep copies in one fold, and warn of clusters that the folds would cut through.

    Args:
        trials: With the blocks and groups that names tell.
        sessions: Each trial's session, if known.
        is_test: The official test set, if that is what is scored.
        has_given_folds: Whether the folds take no notice of blocks, and keep only groups whole.
    """
    X, notes, caveats = _as_table(trials), [], []
    units = np.arange(len(X)) if trials.blocks is None else trials.blocks
    if trials.n_groups > 1:
        assert trials.groups is not None
        units = trials.groups if has_given_folds else joined(units, trials.groups)
    if is_test is not None:
        units = is_test
    if (copies := equal_rows(X)) is not None:
        together = joined(units, copies)
        is_cut = together.max() + 1 < len(np.unique(units))
        blocks = copies if trials.blocks is None else joined(trials.blocks, copies)
        if can_split(blocks, trials.labels):
            trials = trials._replace(blocks=blocks)
        if is_cut and (
            has_given_folds or is_test is not None or not can_split(together, trials.labels)
        ):
            return Examined(trials, [], [_COPIES_TESTED])
        n_copies, units = len(X) - copies.max() - 1, together
        notes.append(
            f"{n_copies} of {len(X)} trials are copies of others, and stay in one fold with them."
        )
    if are_clustered(X, trials.labels, units, sessions):
        caveats.append(CLUSTERS)
    return Examined(trials, notes, caveats)


def _as_table(trials: Trials) -> Float[np.ndarray, "trials features"]:
    if trials.cells is None:
        return as_log_table(trials.X)
    pieces = np.array_split(trials.X, min(_PIECES_OF_A_BANK, trials.X.shape[2]), axis=2)
    return np.hstack([np.einsum("tck,tck->tc", piece, piece) for piece in pieces])


def among_subjects(trials: Mapping[str, Trials]) -> list[str]:
    """Return caveats on subjects who may be one person, by their trials or by their names."""
    seen, caveats = SeenTrials(), []
    pairs = [
        f"{name} those of {original}"
        for name, subject in trials.items()
        if (original := seen.original_of(name, _as_table(subject)))
    ]
    if pairs:
        caveats.append(
            f"Some subjects repeat the trials of others ({listed(pairs, 3)}), so a new person is "
            "not what is scored. Leave the copies out."
        )
    return caveats + of_one_name(list(trials))


def of_one_name(names: Sequence[str]) -> list[str]:
    """Return a caveat if names such as `anna_day1` and `anna_day2` count as different people."""
    people = defaultdict(list)
    paths = [Path("/", name.replace("/", "_").replace("\0", "") + ".x") for name in names]
    for name, read in zip(names, recognized(paths), strict=True):
        is_spelled = read.session or read.run.isdecimal() or "subject" in told_by(name)[0]
        if is_spelled and read.subject and read.subject in name:
            people[read.subject.casefold()].append(name)
    if not (same := max(people.values(), key=len, default=[]))[1:]:
        return []
    return [
        f"By their names, {listed(same, 3)} are one person, but are scored as different people. "
        "Prepare their folder, or set files.pattern, or give each person one name."
    ]
