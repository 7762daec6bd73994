"""A model as its user holds it: it predicts from features, from MNE's objects or from a stream."""

import io
import os
import warnings
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
from jaxtyping import Float, Shaped

from jaxsel.base.atomic import replacing
from jaxsel.base.checks import InputError
from jaxsel.base.paths import user_path
from jaxsel.base.signatures import is_model_file
from jaxsel.classifiers import MODEL_PARTS
from jaxsel.classifiers.scikit_learn import HostModel
from jaxsel.data.tables.user_arrays import is_of_mne
from jaxsel.models.fitted import FittedModel, Prior
from jaxsel.models.levels import Levels
from jaxsel.models.model_file import archive_bytes, read_archive, read_file
from jaxsel.models.screening import one_class_note
from jaxsel.models.verdicts import Verdict, verdict_on
from jaxsel.transforms.predictor import Predictor, TargetScale
from jaxsel.transforms.probabilities import Calibrator
from jaxsel.transforms.projection import Projection
from jaxsel.transforms.scaling import Scaler
from jaxsel.transforms.sessions import FOLLOWERS

if TYPE_CHECKING:  # Reading signals takes a second to import.
    from jaxsel.models.stream import Stream

_Said = tuple[Shaped[np.ndarray, " trials"], Float[np.ndarray, "trials classes"] | None]


@dataclass(frozen=True, eq=False)
class TrainedModel(FittedModel):
    """A fitted model, as `jaxsel.load_model` and `jaxsel.calibrate` return it.

    Attributes:
        classes: The labels, sorted. A model of a continuous target has none.
        feature_names: All features that were offered.
        weights: The factor on each scaled feature, 0 where it is not kept.
        origin: For a model from `jaxsel select`: its `subject`, `optimizer`, `classifier`,
            `held_out` score, `recipe` and `caveats`.
        takes: The form of its trials: `"table"`, `"covariances"`, or for a bank `"bank"` or
            `"flicker"`.
    """

    def predict(
        self, X: Any, *, as_is: bool = False, every: float | None = None
    ) -> Shaped[np.ndarray, " trials"]:
        """Return each trial's predicted class, or its target.

        The trials are first compared with the training trials. Another gain or a faulty channel is
        mended with a warning, or else refused. Give all features, so that each channel is checked.

        Args:
            X: A DataFrame with the `kept_names` among its columns, or an array of the kept features
                or of all. Of covariances it holds all, or those that `Selector.transform` keeps. A
                bank holds all channels or the kept ones. A model from `jaxsel select` also takes
                MNE's `Epochs`, or a `Raw`, which it cuts at the recipe's events.
            as_is: Neither mend nor refuse the trials.
            every: Slide the model's window over a `Raw`, with a decision every so many seconds.
                They are those of `stream`.
        """
        return self._said(X, as_is, every)[0]

    def predict_proba(
        self, X: Any, *, as_is: bool = False, every: float | None = None
    ) -> Float[np.ndarray, "trials classes"] | None:
        """Return the calibrated probability of each of the `classes`, or `None` for a target.

        A file from before version 0.3 gives its classifier's outputs, made to sum to 1, and `None`
        for an SVM or a ridge.

        Args:
            X: The trials, as `predict` takes and checks them.
            as_is: Neither mend nor refuse the trials.
            every: As for `predict`.
        """
        return self._said(X, as_is, every)[1]

    def verdict(self, X: Any, *, as_is: bool = False) -> Verdict:
        """Return the class that most of one person's trials get, with their share.

        Args:
            X: That person's trials, as `predict` takes and checks them.
            as_is: Neither mend nor refuse the trials.
        """
        return verdict_on(*self._said(X, as_is, None, is_one_class=True), self.classes)

    def stream(
        self,
        every: float = 0.25,
        *,
        channels: Sequence[str] | None = None,
        rate: float | None = None,
        unit: str | None = None,
    ) -> "Stream":
        """Return a `Stream`, whose `push` takes chunks of samples and returns the decisions that
        are due. The model must come from `jaxsel select` on recordings.

        Args:
            every: The seconds from one decision to the next.
            channels: The names of a chunk's rows. They need to include only the electrodes that
                must be worn. By default they are those of the training recordings.
            rate: The samples in a second. By default the model's.
            unit: `"V"`, `"mV"` or `"uV"`. By default the size of the first window tells volts from
                microvolts.
        """
        from jaxsel.models.stream import Stream

        return Stream(self, every, channels, rate, unit)

    def _said(self, X: Any, as_is: bool, every: float | None, is_one_class: bool = False) -> _Said:
        if every is not None:
            return self._slid_over(X, every, as_is)
        if is_of_mne(X):
            from jaxsel.models.new_trials import trials_in_mne

            new = trials_in_mne(self, X, as_is)
            trials, notes = new.X, list(new.notes)
        else:
            trials, _, own = self.screened(X, as_is)
            notes = list(own)
        predicted, chances = self.said_of(trials)
        if not (is_one_class or self.has_target or self.origin.get("is_of_people")):
            notes += one_class_note(predicted)
        warn_of([*notes, *self.caveats], depth=1)
        return predicted, chances

    def _slid_over(self, raw: Any, every: float, as_is: bool) -> _Said:
        from jaxsel.models.new_trials import recording_in_mne
        from jaxsel.models.sliding import slide

        if not is_of_mne(raw):
            raise InputError(f"every slides over MNE's Raw, but X is {type(raw).__name__}")
        decisions, notes = slide(self, recording_in_mne(self, raw), every, as_is)
        warn_of([*notes, *self.caveats], depth=2)
        _, _, predicted, chances = zip(*decisions, strict=True)
        return np.array(predicted), None if chances[0] is None else np.array(chances)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write it for `jaxsel.load_model` and `jaxsel predict`.

        Args:
            path: The file, such as `model.npz`. Only an earlier model is overwritten.
        """
        target = user_path(path)
        if target.exists() and target.stat().st_size and not is_model_file(target):
            raise InputError(f"{target}: this is not a jaxsel model, so it is not overwritten")
        with replacing(target, is_precious=True) as temporary:
            temporary.write_bytes(model_bytes(self))


# Nothing else can be built from a file.
PARTS = (
    *(TrainedModel, Predictor, Prior, Levels, Scaler, Projection, TargetScale, Calibrator),
    *FOLLOWERS,
    *MODEL_PARTS,
)


def warn_of(notes: Iterable[str], depth: int = 0) -> None:
    """Give each note as a warning, from the place that called a public function."""
    for note in notes:
        warnings.warn(note, stacklevel=3 + depth)


def can_be_saved(trained: TrainedModel) -> bool:
    return not isinstance(trained.predictor.model, HostModel)


def model_bytes(trained: TrainedModel) -> bytes:
    if not can_be_saved(trained):
        raise InputError("a scikit-learn classifier cannot be saved without pickle")
    return archive_bytes(trained)


def model_from(data: bytes) -> TrainedModel:
    """Undo `model_bytes`."""
    return read_archive(io.BytesIO(data), PARTS)


def load_model(path: str | os.PathLike[str]) -> TrainedModel:
    """Read a model from `jaxsel select`, `jaxsel calibrate`, `Selector.save` or a model's `save`.

    Args:
        path: The model's `.npz` file. It holds no pickle, so reading it runs no code.

    Examples:
        >>> import numpy as np
        >>> import jaxsel
        >>> X, y = np.random.default_rng(0).normal(size=(40, 8)), np.tile([0, 1], 20)
        >>> X[:, :2] += 2 * y[:, None]  # Only the first two features tell the class.
        >>> selector = jaxsel.Selector(classifier="ridge", max_features=2)
        >>> selector.fit(X, y).save("model.npz")
        >>> model = jaxsel.load_model("model.npz")
        >>> model.kept_names
        ['column_1', 'column_2']
        >>> model.predict([[0, 0], [2, 2]]).tolist()
        [0, 1]
    """
    return read_file(user_path(path), PARTS, TrainedModel.check)
