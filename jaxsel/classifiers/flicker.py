"""Tell which flickering light was looked at: canonical correlation, and TRCA's templates."""

from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, fields
from typing import Any, ClassVar

import numpy as np
from jaxtyping import Float

from jaxsel.base.checks import InputError, listed, number
from jaxsel.classifiers.base import (
    Classifier,
    Trainer,
)
from jaxsel.classifiers.flicker_fit import FlickerTrainer
from jaxsel.classifiers.flicker_scores import (
    N_HARMONICS,
    Spectrum,
)
from jaxsel.classifiers.settings import ClassWeight, ClassWeights, positive
from jaxsel.data.bank import SSVEP, Cells
from jaxsel.data.frequencies import frequency_in


@dataclass(frozen=True)
class CCA(Classifier):
    """Canonical correlation of each trial with sines and cosines at each class's frequency and its
    next two harmonics (Lin et al. 2007). It takes a bank of the kind `ssvep`.

    The spectrum is levelled first, in the place of a filter bank, and each score is taken less its
    usual value when another light is looked at. One class may have no frequency, such as rest. It
    wins where no light scores above a threshold that the training trials set.

    Args:
        frequencies: A mapping from label to Hz, or to `None` for rest. By default a name such as
            `13 Hz` or `8.4` tells it. If several classes are left, training finds theirs.
        regularization: The share of the mean variance that is added to each channel's.
        class_weight: As in `LinearSVM`.

    Examples:
        >>> from jaxsel.classifiers import CCA
        >>> import jaxsel
        >>> classifier = CCA({"left": 13, "right": 17, "rest": None})
        >>> selector = jaxsel.Selector(classifier=classifier, max_features=3)
        >>> classifier.frequencies["left"]
        13
    """

    frequencies: Mapping[Any, float | None] | None = None
    _: KW_ONLY
    regularization: float = 1e-3
    class_weight: ClassWeight = None

    takes: ClassVar[str] = "flicker"

    @property
    def has_templates(self) -> bool:
        return False

    @property
    def tunable(self) -> tuple[str, ...]:
        return ("regularization",)

    def on(self, cells: Cells) -> "BoundCCA":
        """Return this classifier for a bank with these cells."""
        given = {field.name: getattr(self, field.name) for field in fields(CCA)}
        return BoundCCA(**given, cells=cells, uses_templates=self.has_templates)

    def trainer(self, classes: Sequence[Any]) -> Trainer:
        raise InputError("cca and trca take a subject's `bank` as X")


@dataclass(frozen=True)
class TRCA(CCA):
    """`CCA`, joined with each trial's correlation with its class's mean after task-related
    component analysis (Nakanishi et al. 2018).

    Templates know the phase, so they tell lights apart that are close in frequency, from short
    trials. The training trials decide how much they count: where the phase is not locked to the
    event, it is next to nothing. All classes share the spatial filters.

    Args:
        frequencies: As in `CCA`.
        regularization: As in `CCA`.
        class_weight: As in `LinearSVM`.

    Examples:
        >>> from jaxsel.classifiers import TRCA
        >>> import jaxsel
        >>> selector = jaxsel.Selector(classifier=TRCA(), max_features=3)
        >>> selector.classifier.tunable  # what `tune` may search
        ('regularization',)
    """

    @property
    def has_templates(self) -> bool:
        return True


@dataclass(frozen=True, kw_only=True)
class BoundCCA(CCA):
    """A `CCA` or a `TRCA` that knows its bank's cells."""

    cells: Cells
    uses_templates: bool

    @property
    def has_templates(self) -> bool:
        return self.uses_templates

    @property
    def references_itself(self) -> bool:
        return self.cells.has_cap_reference

    def trainer(self, classes: Sequence[Any]) -> Trainer:
        regularization = positive("regularization", self.regularization)
        class_weights = ClassWeights.checked(self.class_weight, classes)
        hertz = self._hertz(classes)
        place = [grid.kind for grid in self.cells.grids].index(SSVEP)
        grid, first = self.cells.grids[place], self.cells.columns[place].start
        low, high = grid.bands[0][0], grid.bands[-1][1]
        if outside := [f"{one:g}" for one in hertz if one > high or 0 < N_HARMONICS * one < low]:
            raise InputError(
                f"the bank's bands from {low:g} to {high:g} Hz lack {listed(outside)} Hz; "
                "widen bank.ssvep in the recipe"
            )
        return FlickerTrainer(
            spectrum=Spectrum.of(grid),
            hertz=hertz,
            regularization=regularization,
            class_weights=class_weights,
            first=first,
            finds_frequencies=bool(np.isnan(hertz).any()),
            has_templates=self.uses_templates,
            is_own_reference=self.references_itself,
        )

    def _hertz(self, classes: Sequence[Any]) -> Float[np.ndarray, " classes"]:
        """Return each class's frequency: 0 for rest, and NaN for one that is to be found."""
        if not isinstance(self.frequencies or {}, Mapping):
            raise InputError(f"frequencies must map labels to Hz, got {self.frequencies!r}")
        given = {str(label): hertz for label, hertz in (self.frequencies or {}).items()}
        if strange := [label for label in given if label not in map(str, classes)]:
            raise InputError(f"frequencies names {strange[0]!r}, but the classes are {classes}")
        told = [given.get(str(label), frequency_in(label) or np.nan) or 0 for label in classes]
        hertz = np.array([own if own != own else number("a frequency", own, 0) for own in told])
        if np.isnan(hertz).sum() == 1 and hertz.all():
            hertz = np.nan_to_num(hertz)
        if np.sum(hertz == 0) > 1:
            raise InputError("frequencies gives None to several classes, but only one can be rest")
        return hertz.astype(np.float32)
