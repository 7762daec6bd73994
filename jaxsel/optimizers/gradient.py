"""The settings that ask for a descent. `jaxsel.selection.searches` carries them out."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Gradient:
    """A descent on the validation loss, whose gradient passes through the classifier's fit.

    On a table or on covariances, each feature or group has a gate. Those with the widest gates are
    kept, and the criterion chooses among a spread of the allowed sizes. On a bank, the descent
    weights the bands and windows, in turns with a recursive elimination of the channels. It has no
    population and draws no random number.

    Args:
        steps: Of each descent: by default 40, or 8 on a bank. It takes fewer if `max_evaluations`
            or `max_generations` allow no more.
        learning_rate: The first step in a weight's logarithm: by default 0.25, or 0.45 on a bank.
            It falls to a fifth.

    Examples:
        >>> from jaxsel.optimizers import Gradient
        >>> import jaxsel
        >>> optimizer = Gradient(steps=60)
        >>> selector = jaxsel.Selector(optimizer, "knn", max_features=8)
        >>> optimizer
        Gradient(steps=60, learning_rate=None)
    """

    steps: int | None = None
    learning_rate: float | None = None


@dataclass(frozen=True)
class Auto:
    """The default search, which joins `Gradient` and `LADE` as suits the classifier.

    A bank is searched by the descent. With the linear SVM and the ridge, LA-DE starts from a
    forward selection or a recursive elimination. With the classifiers that are not linear, it
    starts from the descent's ranking. With the preset `"published"`, it is plain LA-DE.

    Examples:
        >>> import jaxsel
        >>> jaxsel.Selector().optimizer
        'auto'
    """
