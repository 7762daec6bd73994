"""Which electrodes must be worn to compute what a selection kept."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from jaxsel.data.spatial import Spatial
from jaxsel.data.subject import Subject
from jaxsel.search.choices import chosen_classifier
from jaxsel.sweep.plan import Plan
from jaxsel.sweep.results import SubjectResult


def with_worn(plan: Plan, results: Sequence[SubjectResult]) -> list[SubjectResult]:
    """Add the table `worn`, where the store tells how its channels came from the sensors."""
    found = []
    for result in results:
        subject = plan.described[result.part.cell, result.part.subject]
        classifier = chosen_classifier(plan.cells[result.part.cell].selector.classifier)
        if result.final and subject.sensors:
            channels = list(dict.fromkeys(np.array(subject.channels)[result.final["kept"]]))
            worn = _sensors(subject, channels, classifier.references_itself)
            row = {"n_channels": len(channels), "n_worn": len(worn), "electrodes": "; ".join(worn)}
            result = result._replace(summaries=result.summaries | {"worn": pd.DataFrame([row])})
        found.append(result)
    return found


def _sensors(subject: Subject, channels: list[str], references_itself: bool) -> list[str]:
    if subject.spatial is None:  # Each of several subjects had an ICA of its own.
        return list(subject.sensors)
    kept = Spatial(subject.channel_names, list(subject.sensors), subject.spatial).only(channels)
    return (kept.among_themselves() if references_itself else kept).sensors
