"""A cell of a sweep: an optimizer, a classifier and settings, in terms that fit any subject."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

from sklearn.base import clone

from jaxsel.checks import look_up
from jaxsel.data.subject import Subject
from jaxsel.search.choices import chosen_classifier
from jaxsel.selector import Selector

if TYPE_CHECKING:
    from jaxsel.sweep.outline import Features


class Cell(NamedTuple):
    labels: Mapping[str, Any]  # the columns that name it: optimizer, classifier and any grid
    selector: Selector
    by: str = "feature"
    keep: Sequence[str] = ()
    start: Sequence[str] = ()
    identity: str = ""  # all that its results depend on

    @property
    def name(self) -> str:
        methods = [self.labels["optimizer"], self.labels["classifier"]]
        return ", ".join([*methods, *filter(None, [self.labels.get("settings")])])

    @property
    def takes_covariances(self) -> bool:
        return chosen_classifier(self.selector.classifier).takes_covariances

    def selector_for(self, subject: Subject) -> Selector:
        return clone(self.selector).set_params(
            feature_groups=None if self.by == "feature" else unit_names(subject, self.by),
            keep_features=_columns_named(subject, self.keep),
            initial_features=_columns_named(subject, self.start),
        )


def unit_names(subject: "Subject | Features", by: str) -> Sequence[str]:
    """For each feature, the name of what it goes in or out with."""
    units = {"feature": subject.feature_names, "channel": subject.channels, "band": subject.bands}
    return look_up("unit", by, units)


def _columns_named(subject: Subject, names: Sequence[str]) -> list[int] | None:
    """A channel's or a band's name stands for all its features."""
    if not names:
        return None
    columns: dict[str, list[int]] = {}
    for labels in (subject.channels, subject.bands, subject.feature_names):
        for column, label in enumerate(labels):
            columns.setdefault(label, []).append(column)
    return [each for name in names for each in look_up("feature, channel or band", name, columns)]
