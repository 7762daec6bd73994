"""How well a model did on trials that it never saw. What those leave undefined is NaN."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int

from jaxsel.search.criteria import predicted


class Metrics(NamedTuple):
    held_out: float
    balanced_accuracy: float
    kappa: float
    roc_auc: float
    rmse: float
    precision: Float[np.ndarray, " classes"]
    recall: Float[np.ndarray, " classes"]
    confusion: Int[np.ndarray, "true predicted"]


def measure_metrics(
    labels: Int[np.ndarray, " trials"],
    decisions: Float[np.ndarray, "outputs trials"],
    outputs: Float[np.ndarray, "classes trials"] | None,
) -> Metrics:
    identity = np.eye(max(len(decisions), 2), dtype=int)
    members = identity[labels].T
    confusion = members @ identity[predicted(decisions)]
    n_true, n_predicted = confusion.sum(axis=1), confusion.sum(axis=0)
    accuracy = np.trace(confusion) / len(labels)
    by_chance = n_true @ n_predicted / len(labels) ** 2
    areas = [
        _area_under_roc(is_member > 0, values)
        for is_member, values in zip(members[-len(decisions) :], decisions, strict=True)
        if np.ptp(is_member)
    ]
    with np.errstate(invalid="ignore"):
        precision, recall = np.diag(confusion) / n_predicted, np.diag(confusion) / n_true
        kappa = (accuracy - by_chance) / (1 - by_chance)
    return Metrics(
        held_out=accuracy,
        balanced_accuracy=float(np.nanmean(recall)),
        kappa=kappa,
        roc_auc=float(np.mean(areas)) if areas else np.nan,
        rmse=np.nan if outputs is None else float(np.sqrt(np.mean((outputs - members) ** 2))),
        precision=precision,
        recall=recall,
        confusion=confusion,
    )


def accuracies(
    labels: Int[np.ndarray, " trials"], decisions: Float[np.ndarray, "outputs trials"]
) -> tuple[float, float]:
    """Plain, and balanced."""
    is_right, counts = predicted(decisions) == labels, np.bincount(labels)
    recalls = np.bincount(labels, is_right)[counts > 0] / counts[counts > 0]
    return float(is_right.mean()), float(recalls.mean())


def _area_under_roc(
    is_member: Bool[np.ndarray, " trials"], values: Float[np.ndarray, " trials"]
) -> float:
    """scikit-learn's checks of its input would take a tenth of a small run's time."""
    others = np.sort(values[~is_member])
    beaten = [np.searchsorted(others, values[is_member], side) for side in ("left", "right")]
    return float(np.mean(beaten) / len(others))
