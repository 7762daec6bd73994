"""A descent on gates for a batch of runs, as the start of their searches."""

import math
from collections.abc import Sequence

import numpy as np
from jaxtyping import PyTree

from jaxsel.gradients import differentiable_fit
from jaxsel.gradients.descent import Descent
from jaxsel.gradients.gates import AsTable, Gating, learn_gates
from jaxsel.representations.base import Descended, TrainingSet
from jaxsel.runtime.programs import Effort
from jaxsel.search.genome import Genome

# Where the size is open, the gates are as strong as so many features, and the best stand out.
MOST_GATED = 16


def gated_starts(
    training: TrainingSet,
    genomes: Sequence[Genome],
    descent: Descent,
    total: float,
    as_table: AsTable,
    source: PyTree = None,
) -> Descended:
    """Learn each run's gates once, and give them to every genome.

    Args:
        training: The runs' trials.
        genomes: They differ only in their sizes.
        descent: How far to go.
        total: The sum of the columns' squared weights.
        as_table: Turns a run's trials into the columns that are gated.
        source: What that needs besides.
    """
    allowed, batch = training.allowed, training.batch
    sizes = training.sizes._replace(power=training.sizes.power * math.ceil(total))
    fit = differentiable_fit(training.classifier, training.classes, sizes)
    groups = allowed.groups.astype(np.int32)
    gating = Gating(fit, descent, ~allowed.is_barred, groups, np.float32(total), source)
    columns = training.data, training.n_subjects
    found = batch.map(
        learn_gates, gating, columns, as_table, training.is_balanced, effort=Effort.HIGH
    )
    by_group, n_diverged = map(np.asarray, batch.get(found))
    by_feature = by_group[:, allowed.groups]
    starts = []
    for genome in genomes:
        _, firsts = np.unique(genome.group_of_feature, return_index=True)
        starts.append(by_feature[:, firsts[: genome.n_groups]])
    highest = np.nan_to_num(by_feature.max(axis=1, keepdims=True), neginf=0)
    return Descended(starts, n_diverged, np.exp(by_feature - highest))
