"""Find the subjects whose classes look like other classes of the rest, as with swapped labels.

Pooled as they are, they cancel the others' signal. A search then avoids the very features that
tell the classes apart, and no calibration can bring those back.
"""

import math
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
import scipy
from jaxtyping import Float, Int

from jaxsel.data.signals.blocks import numbered
from jaxsel.selection.designs.cohort.ranked_features import Table, ranked_features
from jaxsel.selection.trials import Trials

# For each of a subject's classes, the class of the others that it looks like.
Matching = Int[np.ndarray, " classes"]
_Pattern = Float[np.ndarray, "classes features"]

# How often a cohort of noise has someone relabelled, and named. A needless exchange of labels that
# tell little does no harm, but a missed one does.
_FALSE_EXCHANGES, _FALSE_NAMES = 0.2, 0.01
# With many trials, a pattern of one's own leans measurably towards any other. So the cosine between
# the two must reach this.
_LEAST_LIKENESS = 0.4


class _Subject(NamedTuple):
    """A subject's class means. Its rows are independent: the trials of one class in a block count
    as one."""

    X: Table
    labels: Int[np.ndarray, " rows"]
    means: _Pattern  # of each class, less the mean of those
    noise: float  # the variance of a mean, on average
    can_be_tested: bool

    @classmethod
    def of(cls, trials: Trials) -> "_Subject":
        X, labels = ranked_features(trials).astype(float), trials.labels
        if trials.blocks is not None and trials.has_own_split:
            rows = numbered(trials.blocks, labels)
            X = pd.DataFrame(X).groupby(rows).mean().to_numpy()
            labels = labels[np.unique(rows, return_index=True)[1]]
        counts = np.bincount(labels)
        means = np.array([X[labels == label].mean(axis=0) for label in range(len(counts))])
        variance = np.sum((X - means[labels]) ** 2) / max(len(X) - len(counts), 1) / X.shape[1]
        noise = variance * np.mean(1 / counts) * (1 - 1 / len(counts))
        return cls(X, labels, means - means.mean(axis=0), noise, trials.has_own_split)

    def relabelled(self, matching: Matching) -> "_Subject":
        return self._replace(labels=matching[self.labels], means=self.means[matching.argsort()])


class _Exchange(NamedTuple):
    pvalue: float
    matching: Matching


def matched_classes(subjects: Sequence[Trials]) -> list[Matching]:
    """Return the class under which each subject's classes are to be pooled."""
    return [exchange.matching for exchange in _exchanges(list(map(_Subject.of, subjects)))]


def swapped_label_notes(subjects: Mapping[str, Trials]) -> list[str]:
    """Name the subjects whose labels clearly contradict those of the others."""
    cohort = list(map(_Subject.of, subjects.values()))
    exchanges = dict(zip(subjects, _exchanges(cohort), strict=True))
    named = [name for name in subjects if exchanges[name].pvalue < _FALSE_NAMES / len(subjects)]
    rest = [one for name, one in zip(subjects, cohort, strict=True) if name not in named]
    if not named or not _agree(rest):
        return []
    notes, classes = [], subjects[named[0]].classes.tolist()
    for name in named:
        pairs = [
            f"its {own!r} looks like their {classes[other]!r}"
            for own, other in zip(classes, exchanges[name].matching, strict=True)
            if own != classes[other]
        ]
        notes.append(
            f"Subject {name} contradicts the others: {', and '.join(pairs)}. Check whether its "
            "labels are swapped. The cohort's model learned from it with those classes exchanged, "
            "and it is scored by its labels as they are."
        )
    if len(named) >= len(rest):
        notes.append("Half of the subjects or more are named, so the others may be the wrong ones.")
    return notes


def _agree(subjects: Sequence[_Subject]) -> bool:
    """Whether they have a common pattern that someone could contradict."""
    pairs = zip(subjects, _patterns_of_others(subjects), strict=True)
    cosines = [_likeness(subject.means, subject.noise, pattern) for subject, pattern in pairs]
    return bool(np.median(cosines) >= _LEAST_LIKENESS)


def _likeness(means: _Pattern, noise: float, pattern: _Pattern) -> float:
    """Return the cosine between the pattern and these means, as if they held no noise."""
    along = np.sum(means * pattern) / (np.linalg.norm(pattern) or 1)
    return float(along / (np.sqrt(max(np.sum(means**2) - noise * means.size, along**2)) or 1))


def _exchanges(cohort: Sequence[_Subject]) -> list[_Exchange]:
    """Make the clearest exchange until none is left, since each one sharpens the common pattern."""
    subjects, unchanged = list(cohort), np.arange(len(cohort[0].means))
    made = [_Exchange(1, unchanged)] * len(subjects)
    for _ in range(len(subjects) * len(unchanged)):
        proposals = list(map(_best_exchange, subjects, _patterns_of_others(subjects)))
        place = int(np.argmin([proposal.pvalue for proposal in proposals]))
        pvalue, matching = proposals[place]
        if pvalue >= _FALSE_EXCHANGES / len(subjects):
            break
        subjects[place] = subjects[place].relabelled(matching)
        made[place] = _Exchange(min(pvalue, made[place].pvalue), matching[made[place].matching])
    return _named_as_by_most(made, unchanged)


def _named_as_by_most(made: list[_Exchange], unchanged: Matching) -> list[_Exchange]:
    """Undo an exchange that more subjects got than were left alone, and give its reverse to the
    rest."""
    counts = Counter(tuple(exchange.matching) for exchange in made)
    commonest = max([tuple(unchanged), *counts], key=counts.__getitem__)
    back, clearest = np.argsort(commonest), min(exchange.pvalue for exchange in made)
    renamed = []
    for pvalue, matching in made:
        if tuple(matching) == commonest:
            pvalue = 1
        elif np.array_equal(matching, unchanged):
            pvalue = clearest
        renamed.append(_Exchange(pvalue, back[matching]))
    return renamed


def _patterns_of_others(subjects: Sequence[_Subject]) -> Iterator[_Pattern]:
    """Sum the class means of all but one subject, on the features that tell their classes apart.
    Which those are shows even where their signs disagree."""
    # In units of the pattern's own size, so that no subject outvotes the rest.
    sizes = np.array([np.sqrt(np.mean(subject.means**2)) or 1 for subject in subjects])
    means = np.array([subject.means for subject in subjects]) / sizes[:, None, None]
    noises = np.array([subject.noise for subject in subjects]) / sizes**2
    excess = np.mean(means**2, axis=1) - noises[:, None]
    all_means, all_excess = means.sum(axis=0), excess.sum(axis=0)
    for own_means, own_excess in zip(means, excess, strict=True):
        yield (all_means - own_means) * (all_excess - own_excess).clip(0)


def _best_exchange(subject: _Subject, pattern: _Pattern) -> _Exchange:
    """Match the subject's classes to the others', and test each cycle of that matching."""
    unchanged = np.arange(len(pattern))
    tested = [_Exchange(1, unchanged)]
    if subject.can_be_tested:
        _, best = scipy.optimize.linear_sum_assignment(subject.means @ pattern.T, maximize=True)
        for cycle in _cycles(best):
            matching = np.where(np.isin(unchanged, cycle), best, unchanged)
            tested.append(_Exchange(_pvalue(subject, pattern[matching] - pattern, cycle), matching))
    return min(tested, key=lambda exchange: exchange.pvalue)


def _cycles(matching: Matching) -> Iterator[list[int]]:
    """Yield the sets of classes that take each other's places."""
    for first in range(len(matching)):
        cycle = [first]
        while matching[cycle[-1]] != first:
            cycle.append(int(matching[cycle[-1]]))
        if len(cycle) > 1 and first == min(cycle):
            yield cycle


def _pvalue(subject: _Subject, change: _Pattern, cycle: list[int]) -> float:
    """Test by Student's t whether the rows of these classes lie along the change of their pattern.
    It is corrected for the number of cycles of this length."""
    along = [subject.X[subject.labels == label] @ change[label] for label in cycle]
    degrees = sum(map(len, along)) - len(cycle)
    gain = sum(values.mean() for values in along)
    means = subject.means[cycle] - subject.means[cycle].mean(axis=0)
    if degrees < 1 or _likeness(means, subject.noise, change[cycle]) < _LEAST_LIKENESS:
        return 1
    variance = sum(len(values) * values.var() for values in along) / degrees
    error = np.sqrt(variance * sum(1 / len(values) for values in along))
    n_cycles = math.perm(len(change), len(cycle)) // len(cycle)
    return float(n_cycles * scipy.special.stdtr(degrees, -gain / error)) if error else 0
