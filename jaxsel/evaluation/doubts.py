"""Why a held-out score would mislead. A doubt withholds the score, unless the user overrules it."""

import warnings
from collections.abc import Collection, Iterable, Sequence
from typing import Literal, NamedTuple, TypeAlias, get_args

from jaxsel.base.checks import InputError, unknown
from jaxsel.selection.trials import Trials

# The names by which a user overrules what the checks of the data do.
Check: TypeAlias = Literal[
    "blocks", "copies", "clusters", "visits", "sessions", "drift", "ica", "store"
]
CHECKS: tuple[str, ...] = get_args(Check)
# A table's option `features` does for the commands what `columns` does for arrays.
OF_ARRAYS = "blocks", "copies", "clusters", "visits", "drift", "columns"


class Doubt(NamedTuple):
    """A reason to withhold a score, with the check that raised it."""

    check: Check
    cause: str
    remedy: str = ""  # the data that would give a score

    def __str__(self) -> str:
        way = "--protocol k-fold" if self.check in OF_PROTOCOLS else f"--ignore {self.check}"
        return f"{self.cause} {self.remedy} To get the score anyway, give {way}."


# Naming a protocol overrules these.
OF_PROTOCOLS = "blocks", "ica"
# These spoil only a score that learns from the subject's own labels.
OF_OWN_SPLITS = "blocks", "copies", "clusters"
ONE_BLOCK = Doubt(
    "blocks",
    "One class was recorded in a single block, so slow drift can pass for the class.",
    "Two blocks of each class would give a score, and so would a cohort of several people.",
)
ONE_PERSON = Doubt(
    "blocks",
    "One class has only a single person, so a score would only tell the people apart.",
    "Two people in each class would give a score.",
)
CUT_BLOCKS = Doubt("blocks", "The folds cut through blocks of related trials.")
COPIES = Doubt(
    "copies",
    "Test trials are copies of training trials.",
    "More distinct trials of each class would give a score.",
)
CLUSTERS = Doubt(
    "clusters",
    "The trials fall into clusters of one class, so a score may come from recognizing a recording "
    "or a person.",
    "A score needs each trial's source, in a column `subject` or `trial` or as `groups`, and "
    "several sources of each class.",
)
SHARED_TARGETS = Doubt(
    "clusters",
    "Trials with one value of the target are alike, so a score may come from recognizing their "
    "source.",
    "More sources, such as rated trials or people, would give a score.",
)
BLENDS = Doubt(
    "clusters",
    "Many trials are blends of others, as SMOTE makes them, so test trials leak into training.",
    "The original trials alone would give a score, and their unequal classes are weighted.",
)
NO_TEST_LEFT = Doubt(
    "blocks",
    "The test trials repeat or overlap training trials, or share a source with them.",
    "A test set from other sources would give a score, and so may a number of folds.",
)
DRIFT = Doubt(
    "drift",
    "The target drifts, and each test trial's neighbours in training give its value away.",
    "Contiguous folds with a gap would give a sound score, and a number of folds draws those.",
)
ICA = Doubt(
    "ica",
    "The ICA was fitted, without labels, on trials that the folds test.",
    "With files.test or epochs.test_share in the recipe, the test trials are kept from it.",
)


class Examined(NamedTuple):
    """Trials after a look at the data.

    Attributes:
        trials: With related ones in one block.
        notes: What was done. The score is sound.
        doubts: These withhold the score.
        caveats: The causes of the doubts that the user has overruled.
    """

    trials: Trials
    notes: Sequence[str] = ()
    doubts: Sequence[Doubt] = ()
    caveats: Sequence[str] = ()

    def noting(self, note: str) -> "Examined":
        return self._replace(notes=[*self.notes, note])

    def doubting(self, doubt: Doubt, ignore: Collection[str]) -> "Examined":
        if doubt.check in ignore:
            return self._replace(caveats=list(dict.fromkeys([*self.caveats, doubt.cause])))
        return self._replace(doubts=[*self.doubts, doubt])

    def for_cohort(self) -> "Examined":
        """Keep a doubted subject, to be scored without its own labels."""
        if not self.doubts:
            return self
        return self._replace(trials=self.trials._replace(has_own_split=False))

    def or_refuse(self, whose: str = "") -> Trials:
        """Return the trials to a Python function, which has nothing to give but their score."""
        for doubt in self.doubts:
            raise InputError(
                f"{whose}there is no held-out score. {doubt.cause} {doubt.remedy} To get the score "
                f"anyway, give ignore=[{doubt.check!r}]."
            )
        for said in (*self.notes, *self.caveats):
            warnings.warn(whose + said, stacklevel=3)
        return self.trials


def checked_names(ignore: str | Iterable[str], known: Sequence[str] = CHECKS) -> tuple[str, ...]:
    """Return the names of the checks to overrule, each once and in order."""
    names = [ignore] if isinstance(ignore, str) else list(ignore)
    for name in names:
        if name not in known:
            raise InputError(f"ignore: {unknown('check', name, known)}")
    return tuple(sorted(set(names)))
