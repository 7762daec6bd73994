"""A setup is an optimizer, a classifier and settings, in terms that fit any subject."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, fields
from typing import Any

import numpy as np

from jaxsel.base.checks import InputError, look_up
from jaxsel.base.digests import digest
from jaxsel.data.bank import SSVEP
from jaxsel.data.subject import Subject
from jaxsel.representations import Representation, representation_named
from jaxsel.results.manifest import Method, unit_names
from jaxsel.search.choices import chosen_classifier
from jaxsel.selection.searches import optimizer_at_work, search_of
from jaxsel.selection.settings import Settings, as_dict, with_changes

# These change no result. A run's seed comes from its schedule.
_WITHOUT_EFFECT = "labels", "memory_mb", "random_state"


@dataclass(frozen=True, eq=False)
class Setup:
    """Settings that are resolved once. `identity` is a digest of all that can change a result."""

    labels: Mapping[str, Any]  # the columns that name it: optimizer, classifier and any grid
    settings: Settings
    by: str = "feature"
    keep: Sequence[str] = ()
    start: Sequence[str] = ()
    identity: str = field(init=False)

    def __post_init__(self) -> None:
        own = {each.name: getattr(self, each.name) for each in fields(self) if each.init}
        named = own | {"settings": None} | as_dict(self.settings)
        effective = {name: value for name, value in named.items() if name not in _WITHOUT_EFFECT}
        object.__setattr__(self, "identity", digest(effective))

    def identity_with(self, settings: Settings) -> str:
        """Return a digest of it and of what a subject changed in its settings. A user's code is
        not read again, since running it may have changed what it holds."""
        own = as_dict(self.settings)
        changed = {name: new for name, new in as_dict(settings).items() if new is not own[name]}
        return digest(self.identity, changed)

    @property
    def name(self) -> str:
        methods = [self.labels["optimizer"], self.labels["classifier"]]
        return ", ".join([*methods, *filter(None, [self.labels.get("settings")])])

    @property
    def representation(self) -> type[Representation]:
        """The kind of trials that its classifier takes."""
        return representation_named(chosen_classifier(self.settings.classifier).takes)

    @property
    def method(self) -> Method:
        """What the tables of results need to know of it."""
        learned_scales = getattr(optimizer_at_work(self.settings), "learned_scales", ())
        return Method(self.labels, self.by, search_of(self.settings).is_wrapper, learned_scales)

    @property
    def is_for_montage(self) -> bool:
        """Whether it chooses channels, and so many that they can be their own reference."""
        counts = [self.settings.max_features, *np.ravel(self.settings.sizes)]  # type: ignore[arg-type]
        return self.by == "channel" and 1 not in counts

    def settings_for(self, subject: Subject) -> Settings:
        """Return the settings with the names of features turned into this subject's columns."""
        is_grouped = self.by != "feature"
        if self.representation.weights_bands and self.by == "band":
            is_grouped = False  # Its bands are always searched.
            if self.settings.sizes is not None or self.settings.max_features is not None:
                raise InputError("bank-ridge weights its bands, and takes a count only by channel")
        return with_changes(
            self.settings,
            feature_groups=unit_names(subject, self.by) if is_grouped else None,
            keep_features=_columns_named(subject, self.keep),
            initial_features=_columns_named(subject, self.start),
        )


def default_classifier(is_cohort: bool) -> str:
    return "ridge" if is_cohort else str(Settings.classifier)


def classifier_for(
    subjects: Mapping[str, Subject], recipe: Mapping[str, Any], is_cohort: bool
) -> str | None:
    """Name the default classifier of data that the usual one does not suit: the ridge for a
    target, and TRCA for a bank that has only the narrow bands of flickering lights."""
    for name in subjects:
        with suppress(InputError):  # A damaged subject is reported when it is planned.
            if subjects[name].target is not None:
                return "ridge"
            is_flicker = not recipe.get("features") and recipe.get("bank", {}).get("kinds") == [
                SSVEP
            ]
            return "trca" if is_flicker and not is_cohort else None
    return None


def default_sizes(by: str) -> str | None:
    """Return the sizes to compare if none are given: a spread of them for a search by channel."""
    return "auto" if by == "channel" else None


def _columns_named(subject: Subject, names: Sequence[str]) -> list[int] | None:
    """Return the columns of these features. A channel's or a band's name stands for all its
    features."""
    if not names:
        return None
    columns: dict[str, list[int]] = {}
    for labels in (subject.channels, subject.bands, subject.feature_names):
        for column, label in enumerate(labels):
            columns.setdefault(label, []).append(column)
    return [each for name in names for each in look_up("feature, channel or band", name, columns)]
