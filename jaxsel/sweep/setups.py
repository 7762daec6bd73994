"""A setup is an optimizer, a classifier and settings, in terms that fit any subject."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from jaxsel.base.checks import look_up
from jaxsel.data.subject import Subject
from jaxsel.optimizers.base import Optimizer
from jaxsel.results.manifest import Method, unit_names
from jaxsel.search.choices import chosen_classifier
from jaxsel.selection.plan import DEFAULT_EVALUATIONS
from jaxsel.selection.presets import stops_early
from jaxsel.selection.settings import Settings, with_changes


class Setup(NamedTuple):
    labels: Mapping[str, Any]  # the columns that name it: optimizer, classifier and any grid
    settings: Settings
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
        return chosen_classifier(self.settings.classifier).takes_covariances

    @property
    def method(self) -> Method:
        optimizer = self.settings.optimizer
        if isinstance(optimizer, Optimizer):
            return Method(self.labels, self.by, True, optimizer.learned_scales)
        return Method(self.labels, self.by, False, ())

    def with_fixed_budget(self) -> "Setup":
        """As version 1 of the saved work ran it, under the same identity."""
        if not stops_early(self.settings):
            return self
        budget = max(DEFAULT_EVALUATIONS, 2 * self.settings.population)
        return self._replace(settings=with_changes(self.settings, max_evaluations=budget))

    def seen(self, subject: Subject) -> Subject:
        """With what the classifier takes as its X."""
        return subject.with_covariances_as_X() if self.takes_covariances else subject

    def settings_for(self, subject: Subject) -> Settings:
        return with_changes(
            self.settings,
            feature_groups=None if self.by == "feature" else unit_names(subject, self.by),
            keep_features=_columns_named(subject, self.keep),
            initial_features=_columns_named(subject, self.start),
        )


def _columns_named(subject: Subject, names: Sequence[str]) -> list[int] | None:
    """A channel's or a band's name stands for all its features."""
    if not names:
        return None
    columns: dict[str, list[int]] = {}
    for labels in (subject.channels, subject.bands, subject.feature_names):
        for column, label in enumerate(labels):
            columns.setdefault(label, []).append(column)
    return [each for name in names for each in look_up("feature, channel or band", name, columns)]
